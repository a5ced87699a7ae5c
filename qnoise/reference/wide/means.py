"""Reference curves for models on many qubits. Each method returns them with an estimate of their error."""

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import Model
from qnoise.reference.evolution import Budget, NotApplicable
from qnoise.reference.subspace import TooLarge
from qnoise.reference.wide.maps import OutOfReach
from qnoise.reference.wide.propagators import Pair, network_pairs, quadratic_pair
from qnoise.stages import stage

# These constants are empirical guesses. A change is the difference between two resolutions, relative to
# the observable's size. The bond dimension grows until the change is below this.
CONVERGED_CHANGE = 1e-3
# A larger change no longer estimates the error, so no reference is given.
MAX_RELATIVE_CHANGE = 0.05
# The reported error is this times the difference, since both resolutions may err in the same direction.
SAFETY_FACTOR = 2
# These methods get this times the work budget of a dense equation, which is too small for 50 qubits.
BUDGET_FACTOR = 1.6
# Two resolutions share their step error unless the finer takes this many times the maps.
DISTINCT_STEPS = 1.2
# Without damping, the step error grows by its own estimate in so many radians.
GROWTH_RADIANS = 10
_ECHOES = (
    "A tensor network drops correlations among many qubits. If the pulses or drives bring those back, as in "
    "an echo, the reference can be wrong by far more than its accuracy."
)


def quadratic_mean(model: Model, budget: Budget) -> tuple[Reals, float]:
    try:
        pair = quadratic_pair(model)
        budget.spend(pair.work / BUDGET_FACTOR)
        return pair.fine.solution, float(pair.change.max())
    except OutOfReach as reason:
        raise NotApplicable(f"does not hold for this model: {reason}") from None


def network_mean(model: Model, budget: Budget) -> tuple:
    try:
        for pair in network_pairs(model, BUDGET_FACTOR * budget.work, checks_memory=True):
            with stage(f"Comparing two bond dimensions, roughly {pair.work / 1e9:.0f} s"):
                if np.max(pair.relative_change) <= CONVERGED_CHANGE:
                    break
    except OutOfReach as reason:
        raise NotApplicable(f"does not hold for this model: {reason}") from None
    changes = np.maximum(pair.change, pair.probe_change)
    if not np.max(changes / pair.fine.sizes) <= MAX_RELATIVE_CHANGE:
        raise TooLarge
    change = float(changes.max())
    accuracy = SAFETY_FACTOR * max(change, _shared_step_error(pair, SAFETY_FACTOR * change))
    return pair.fine.solution, accuracy, *[_ECHOES] * bool(model.pulses or model.drives)


def _shared_step_error(pair: Pair, stated: float) -> float:
    """Close output times give both resolutions the same steps. If it may matter, halve them."""
    rough, fine = pair
    grown = fine.step_error.max() * fine.equation.total_radians / GROWTH_RADIANS
    if grown <= stated or fine.maps >= DISTINCT_STEPS * rough.maps:
        return 0.0
    return float(np.abs(rough.halved_solution() - fine.solution).max())
