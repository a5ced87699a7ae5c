"""The step error of single trajectories' states, which no mean has to show.

Pilots run on a grid and on one at least four times finer, with the same noise, jumps and member of a mixture.
"""

from collections.abc import Callable
from contextlib import suppress
from math import ceil, inf, log

import numpy as np

from qnoise.accuracy.estimators import Inapplicable, longest_step
from qnoise.accuracy.pilots import FEWEST_PATHS, PATIENCE, SharedPaths
from qnoise.arrays import Complexes, Reals
from qnoise.errors import InputError

# The finer grid has an error too. At first order, the pilots see (3/4)² of the squared distance.
_SHARE_SEEN = 0.5
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 8


def steps_for_states(
    pilots: SharedPaths, grid_of: Callable[[int], Reals], steps: int, most_steps: int
) -> int:
    """At least `steps`, and so many that the mean infidelity is within the tolerance at each output time."""
    tolerance, grid = pilots.goal.tolerance, grid_of(steps)
    allowed, power = max(PATIENCE, pilots.run_work(grid)), 2.0 * pilots.order
    before, advice = None, "Give a --step"
    with suppress(Inapplicable):
        while len(grid) <= most_steps:
            work = pilots.work_of(len(grid) + pilots.resolution.finer_steps(grid), FEWEST_PATHS)
            if work > allowed or work == inf:
                break
            if (error := _infidelity(pilots, grid)) <= tolerance:
                return steps
            if before and error < inf:
                power = np.clip(log(before[1] / error) / log(steps / before[0]), 1, 2 * pilots.order)
            before = steps, error
            if error < 0.1:
                advice = (
                    f"At a step of {longest_step(grid):.2g}, their infidelity is {error:.2g}. "
                    "Raise --tolerance to twice that, or give a --step"
                )
            growth = np.clip(1.1 * (error / tolerance) ** (1 / power), _LEAST_GROWTH, _MOST_GROWTH)
            grid = grid_of(steps := ceil(steps * growth))
    raise InputError(
        f"It would take too long to find a step that holds single states to the tolerance of {tolerance:g}. "
        f"{advice}, at which the states are not checked."
    )


def _infidelity(pilots: SharedPaths, grid: Reals) -> float:
    """The mean over the paths, at the worst time."""
    if len(grid) < 2:
        return 0.0
    with np.errstate(all="ignore"):  # A step that is too long may overflow.
        pairs = pilots.state_pairs(grid, pilots.resolution.finer(grid))
        errors = np.concatenate([_squared_distances(*pair) for pair in pairs], axis=1)
        return float(np.nan_to_num(errors.mean(axis=1).max() / _SHARE_SEEN, nan=inf, posinf=inf))


def _squared_distances(coarse: Complexes, fine: Complexes) -> Reals:
    """Up to a phase. It bounds the infidelity, and also sees the weight of a state that is not normalised."""
    phases = np.exp(1j * np.angle(np.sum(fine.conj() * coarse, axis=1, keepdims=True)))
    return (np.linalg.norm(coarse - phases * fine, axis=1) / np.linalg.norm(fine, axis=1)) ** 2
