"""References for models on many qubits."""

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import Model
from qnoise.reference.evolution import Budget, NotApplicable
from qnoise.reference.subspace import TooLarge
from qnoise.reference.wide.maps import OutOfReach
from qnoise.reference.wide.propagators import network_pairs, quadratic_pair

# Of an observable's size: the bond dimension grows until its values change by less.
SETTLED = 1e-3
# Where two sizes differ by more, their difference no longer tells the error.
HOPELESS = 0.05
# Two sizes can agree better than either does with the truth.
SAFETY = 2
# The budget of a dense equation would leave 50 qubits too rough to test anything.
GENEROSITY = 1.6


def quadratic_mean(model: Model, budget: Budget) -> tuple[Reals, float]:
    try:
        pair = quadratic_pair(model)
        budget.spend(pair.work / GENEROSITY)
        return pair.fine.solution, float(pair.change.max())
    except OutOfReach as reason:
        raise NotApplicable(f"does not hold for this model: {reason}") from None


def network_mean(model: Model, budget: Budget) -> tuple[Reals, float]:
    try:
        for pair in network_pairs(model, GENEROSITY * budget.work, checks_memory=True):
            if np.max(pair.relative_change) <= SETTLED:
                break
    except OutOfReach as reason:
        raise NotApplicable(f"does not hold for this model: {reason}") from None
    if not np.max(pair.relative_change) <= HOPELESS:
        raise TooLarge
    return pair.fine.solution, SAFETY * float(pair.change.max())
