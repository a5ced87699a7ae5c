"""Finds the fewest steps that meet a tolerance."""

from collections.abc import Callable
from functools import cache
from math import ceil

from qnoise.errors import InputError

# Far from the tolerance the error does not yet follow its order, so no one guess is trusted further.
MAX_GROWTH = 16
# The search stops when it could save at most this share of the steps.
CLOSE_ENOUGH = 0.03


def fewest_steps(excess: Callable[[int], float], order: int, guess: int, *, most: int) -> int:
    """The least count for which `excess`, the bias over the tolerance, is at most 1."""
    excess = cache(excess)
    failing, steps = 0, min(max(guess, 1), most)
    while not excess(steps) <= 1:
        failing, needed = steps, steps * excess(steps) ** (1 / order)
        if not needed <= most:
            raise InputError(
                f"The tolerance needs about {needed / most:.2g} times the steps that a circuit may have. "
                "Raise --tolerance, shorten the time span, or check the model's units."
            )
        steps = min(ceil(1.02 * needed), MAX_GROWTH * steps, most)
    trust_order = True
    while steps - failing > max(1, CLOSE_ENOUGH * steps):
        predicted = ceil(steps * excess(steps) ** (1 / order)) if trust_order else (failing + steps) // 2
        trial = max(failing + 1, min(predicted, steps - ceil(CLOSE_ENOUGH * steps)))
        if excess(trial) <= 1:
            steps = trial
        else:
            failing, trust_order = trial, False
    return steps
