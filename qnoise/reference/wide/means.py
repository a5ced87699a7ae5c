"""Reference curves for models on many qubits. Each method returns them with an estimate of their error."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import Model
from qnoise.reference.evolution import Budget, NotApplicable, TooFast
from qnoise.reference.subspace import TooLarge
from qnoise.reference.wide.maps import OutOfReach
from qnoise.reference.wide.propagators import Pair, Truncated, network_pairs, quadratic_pair
from qnoise.reference.wide.revivals import revival_error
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


class Inaccurate(TooLarge):
    """The message completes "the tensor network …"."""


def quadratic_mean(model: Model, budget: Budget) -> tuple[Reals, float]:
    try:
        pair = quadratic_pair(model)
        budget.spend(pair.work / BUDGET_FACTOR, TooFast)
        return pair.fine.solution, float(pair.change.max())
    except OutOfReach as reason:
        raise NotApplicable(f"does not hold for this model: {reason}") from None


def network_mean(model: Model, budget: Budget) -> tuple[Reals, float]:
    try:
        pairs = network_pairs(model, BUDGET_FACTOR * budget.work, checks_memory=True)
        pair = _first_converged(pairs, lambda each: each.relative_change.max())
    except OutOfReach as reason:
        raise NotApplicable(f"does not hold for this model: {reason}") from None
    error = pair.largest_change
    cause = f"had not converged (the last change was {error:.1e}), and its next bond dimension is too large"
    if error <= MAX_RELATIVE_CHANGE:
        with stage("Checking the tensor network for echoes and revivals"):
            error = float(revival_error(pair).max())
        cause = "cannot hold the correlations among many qubits that come back, as in an echo or a revival"
    if not error <= MAX_RELATIVE_CHANGE:
        # Long strings get their full weight instead, and all that is discarded counts as error.
        pairs = [Pair(*(cast(Truncated, side).unweighted() for side in each)) for each in pairs]
        pair = _first_converged(pairs, _change_or_loss)
        if not (error := _change_or_loss(pair)) <= MAX_RELATIVE_CHANGE:
            raise Inaccurate(cause)
    change = max(np.maximum(pair.change, pair.probe_change).max(), error * pair.fine.sizes.max())
    return pair.fine.solution, SAFETY_FACTOR * max(change, _shared_step_error(pair, SAFETY_FACTOR * change))


def _first_converged(pairs: Sequence[Pair], error: Callable[[Pair], float]) -> Pair:
    """Or else the last."""
    for pair in pairs:
        with stage(f"Comparing two bond dimensions, roughly {pair.work / 1e9:.0f} s"):
            if error(pair) <= CONVERGED_CHANGE:
                break
    return pair


def _change_or_loss(pair: Pair) -> float:
    loss = float(pair.fine.losses[-1])
    return loss if loss > MAX_RELATIVE_CHANGE else float(np.maximum(loss, pair.largest_change))


def _shared_step_error(pair: Pair, stated: float) -> float:
    """Close output times give both resolutions the same steps. If it may matter, halve them."""
    rough, fine = pair
    grown = fine.step_error.max() * fine.equation.total_radians / GROWTH_RADIANS
    if grown <= stated or fine.maps >= DISTINCT_STEPS * rough.maps:
        return 0.0
    return float(np.abs(rough.halved_solution() - fine.solution).max())
