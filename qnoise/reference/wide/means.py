"""Reference curves for models on many qubits. Each method returns them with an estimate of their error."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import Model
from qnoise.reference.evolution import Budget, NotApplicable, TooFast
from qnoise.reference.subspace import TooLarge
from qnoise.reference.wide.maps import OutOfReach, TooMuchWork
from qnoise.reference.wide.propagators import Pair, Truncated, network_pairs, quadratic_pair
from qnoise.reference.wide.revivals import AGREEMENT, revival_checks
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
# The share of the budget that may go to checking every observable for revivals.
CHECK_SHARE = 0.5


class NetworkFailure(TooLarge):
    """The message completes "the tensor network …"."""


def quadratic_mean(model: Model, budget: Budget) -> tuple[Reals, float]:
    try:
        pair = quadratic_pair(model)
        budget.spend(pair.work / BUDGET_FACTOR, TooFast)
        return pair.fine.solution, float(pair.change.max())
    except TooMuchWork:
        raise TooFast from None
    except OutOfReach as reason:
        raise NotApplicable(f"does not hold for this model: {reason}") from None


def network_mean(model: Model, budget: Budget) -> tuple[Reals, float, tuple[str, ...], float]:
    """Also a note and a margin, unless every string agrees with a check that keeps long ones."""
    spare_work = CHECK_SHARE * budget.work
    try:
        pairs = network_pairs(model, BUDGET_FACTOR * budget.work, checks_memory=True)
        budget.spend(pairs[-1].work / BUDGET_FACTOR)
        pair = _first_converged(pairs, lambda each: each.relative_change.max())
    except TooMuchWork as reason:
        raise NetworkFailure(f"is out of reach for this model: {reason}") from None
    except OutOfReach as reason:
        raise NotApplicable(f"does not hold for this model: {reason}") from None
    error, unconfirmed = pair.largest_change, 0.0
    cause = f"had not converged (the last change was {error:.1e}), and its next bond dimension is too large"
    if error <= MAX_RELATIVE_CHANGE:
        with stage("Checking the tensor network for echoes and revivals"):
            errors, distances = revival_checks(pair, spare_work)
        error, unconfirmed = float(errors.max()), float(np.fmin(distances, np.inf).max())
        cause = "cannot hold the correlations among many qubits that come back, as in an echo or a revival"
        if error <= MAX_RELATIVE_CHANGE and _may_revive(pair) and np.isinf(distances).any():
            error, cause = np.inf, "cannot rule out a revival, in this model of unequal terms and no noise"
    if not error <= MAX_RELATIVE_CHANGE:
        # Long strings get their full weight instead, and all that is discarded counts as error.
        pairs = [Pair(*(cast(Truncated, side).unweighted() for side in each)) for each in pairs]
        pair, unconfirmed = _first_converged(pairs, _change_or_loss), 0.0
        if not (error := _change_or_loss(pair)) <= MAX_RELATIVE_CHANGE:
            raise NetworkFailure(cause)
    change = max(np.maximum(pair.change, pair.probe_change).max(), error * pair.fine.sizes.max())
    accuracy = SAFETY_FACTOR * max(change, _shared_step_error(pair, SAFETY_FACTOR * change))
    if unconfirmed <= max(AGREEMENT, accuracy / pair.fine.sizes.max()):
        return pair.fine.solution, accuracy, (), 0.0
    margin = SAFETY_FACTOR * unconfirmed * float(pair.fine.sizes.max())
    return pair.fine.solution, accuracy, (revival_doubt(margin),), margin


def revival_doubt(margin: float) -> str:
    checked = "could not be checked" if np.isinf(margin) else f"could be checked only to {margin:.2g}"
    return (
        f"the accuracy of the tensor-network reference {checked} against echoes and revivals, which it misses"
    )


def _may_revive(pair: Pair) -> bool:
    """Unequal terms can be tuned to revive. Without pulses or drives, no window would have shown it."""
    model = pair.fine.equation.model
    return not (
        model.channels or model.jumps or model.pulses or model.drives or pair.fine.equation.is_uniform
    )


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
