"""The ways to find a step bias that circuits and solvers share.

Work is counted in amplitude updates of a few nanoseconds. Counting it instead of seconds gives the same
steps on every machine.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from qnoise.accuracy.rates import strength
from qnoise.accuracy.resolution import REFINEMENT, Resolution
from qnoise.arrays import Reals
from qnoise.physics.grid import subdivided
from qnoise.physics.noise.base import Process

# For one look at the bias. A bias that is only reported gets less.
SEARCH_BUDGET, REPORT_BUDGET = 2e9, 4e8
CALL_OVERHEAD = 1000
"""The work of calling NumPy."""
MOST_PATHS, FEWEST_PATHS = 1024, 64
# More than the fewest paths only narrow the margin, which is worth this much work.
_WORK_FOR_MORE_PATHS = 1e8
# The share of its correction by which an extrapolation may be off.
_DOUBT = 0.6
# Grids whose sizes are within this ratio have about the same bias.
_ALIKE = 1.2


class BiasEstimator(Protocol):
    method: str

    def work(self, grid: Reals) -> float:
        """What `on_grid` would take; infinite where the method does not apply."""

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        """The size of the bias at these output times, with shape (times, observables)."""


class Inapplicable(Exception):
    """An estimator has found, on first use, that it cannot serve this model."""


class SharedPaths(ABC):
    """A grid against a finer one on the same noise paths, extrapolated, plus two standard errors."""

    method = "shared-paths"

    def __init__(self, resolution: Resolution, order: int, is_random: bool) -> None:
        self._resolution, self._order, self._is_random = resolution, order, is_random
        self._halvings: dict[tuple[tuple[int, ...], int], tuple[Reals, Reals]] = {}

    @abstractmethod
    def work_per_step(self, paths: int) -> float: ...

    @abstractmethod
    def changes(self, grid: Reals, fine: Reals, times: Sequence[int], paths: int) -> Iterator[Reals]:
        """What the finer grid changes, in chunks of shape (times, observables, twins, paths)."""

    def work(self, grid: Reals) -> float:
        return self._steps(grid) * self.work_per_step(self.paths(grid))

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        return self.extrapolated(
            grid, times, self.changes(grid, self._resolution.finer(grid), times, self.paths(grid))
        )

    def paths(self, grid: Reals) -> int:
        paths, steps = MOST_PATHS, self._steps(grid)
        while paths > FEWEST_PATHS and steps * self.work_per_step(paths) > _WORK_FOR_MORE_PATHS:
            paths //= 2
        return paths if self._is_random else 1

    def extrapolated(self, grid: Reals, times: Sequence[int], changes: Iterator[Reals]) -> Reals:
        """The size of the bias, from what the finer grid changes."""
        mean, variance = _mean_and_variance(changes)
        if self._resolution.resolves(grid):
            return (abs(mean) + 2 * np.sqrt(variance)) / (1 - REFINEMENT**-self._order)
        # So long a step says nothing of the finer grid's own bias, and may even share it by accident.
        fine = self._resolution.finer(grid)
        # It hardly changes from one such step to the next.
        key = tuple(times), round(np.log(len(fine)) / np.log(_ALIKE))
        if key not in self._halvings:
            finest = subdivided(fine, np.full(len(fine) - 1, 2.0))
            self._halvings[key] = _mean_and_variance(self.changes(fine, finest, times, self.paths(grid)))
        halving, its_variance = self._halvings[key]
        factor = 1 / (1 - 2.0**-self._order)
        doubt = _DOUBT * abs(halving) + 2 * np.sqrt(variance + factor**2 * its_variance)
        return abs(mean + factor * halving) + doubt

    def _steps(self, grid: Reals) -> float:
        return len(grid) + self._resolution.finer_steps(grid) * (1 if self._resolution.resolves(grid) else 4)


def _mean_and_variance(changes: Iterator[Reals]) -> tuple[Reals, Reals]:
    """The mean over paths, and the variance of that mean."""
    paths, total, squares = 0, np.zeros(()), np.zeros(())
    for chunk in changes:
        change = chunk.mean(axis=2)
        paths += change.shape[-1]
        total, squares = total + change.sum(axis=-1), squares + np.sum(change**2, axis=-1)
    return total / paths, np.maximum(squares - total**2 / paths, 0) / (max(paths - 1, 1) * paths)


def antithetic(integrals: Reals, processes: Sequence[Process], cells: Reals, steps: Reals) -> Reals:
    """The same paths with their white noise reversed within each step.

    The twin is as likely as the path. Their mean is free of the scatter that would hide the bias
    (Giles and Szpruch, Ann. Appl. Probab. 24, 1585).
    """
    white = [process.is_steady_white for process in processes]
    step = np.searchsorted(steps, (cells[:-1] + cells[1:]) / 2)
    mirror = np.lexsort((-np.arange(len(step)), step))
    widths = np.diff(cells)[:, None]
    twins = integrals.copy()
    twins[white] = integrals[white][:, mirror] * np.sqrt(widths / widths[mirror])
    return twins


class CommutatorBias:
    """The leading error term of a product formula, added up over time. Errors that decay get no credit."""

    method = "commutator"

    def __init__(self, resolution: Resolution, order: int) -> None:
        self._resolution, self._order = resolution, order

    def work(self, grid: Reals) -> float:
        return 0.0

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        model, step = self._resolution.model, np.diff(grid).max(initial=0)
        rate = self._resolution.scales.error_rate(step, self._order) if step else 0.0
        return np.outer(rate * (model.times[list(times)] - model.start), self._sizes)

    @cached_property
    def _sizes(self) -> Reals:
        return np.array([strength(operator) for operator in self._resolution.model.observables.values()])
