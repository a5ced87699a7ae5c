"""Reference curves for models on many qubits. Each method returns them with an estimate of their error."""

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import Model
from qnoise.reference.evolution import Budget, NotApplicable
from qnoise.reference.subspace import TooLarge
from qnoise.reference.wide.maps import OutOfReach
from qnoise.reference.wide.propagators import network_pairs, quadratic_pair

# These constants are empirical guesses. A change is the difference between two resolutions, relative to
# the observable's size. The bond dimension grows until the change is below this.
CONVERGED_CHANGE = 1e-3
# A larger change no longer estimates the error, so no reference is given.
MAX_RELATIVE_CHANGE = 0.05
# The reported error is this times the difference, since both resolutions may err in the same direction.
SAFETY_FACTOR = 2
# These methods get this times the work budget of a dense equation, which is too small for 50 qubits.
BUDGET_FACTOR = 1.6


def quadratic_mean(model: Model, budget: Budget) -> tuple[Reals, float]:
    try:
        pair = quadratic_pair(model)
        budget.spend(pair.work / BUDGET_FACTOR)
        return pair.fine.solution, float(pair.change.max())
    except OutOfReach as reason:
        raise NotApplicable(f"does not hold for this model: {reason}") from None


def network_mean(model: Model, budget: Budget) -> tuple[Reals, float]:
    try:
        for pair in network_pairs(model, BUDGET_FACTOR * budget.work, checks_memory=True):
            if np.max(pair.relative_change) <= CONVERGED_CHANGE:
                break
    except OutOfReach as reason:
        raise NotApplicable(f"does not hold for this model: {reason}") from None
    if not np.max(pair.relative_change) <= MAX_RELATIVE_CHANGE:
        raise TooLarge
    return pair.fine.solution, SAFETY_FACTOR * float(pair.change.max())
