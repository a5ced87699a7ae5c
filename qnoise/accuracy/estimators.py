"""What the step search asks of a way to find the bias, and the one way that needs no state.

Work is in nanoseconds of one core. It is counted and never timed, so every machine takes the same steps.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from math import inf

import numpy as np

from qnoise.accuracy.goal import Goal
from qnoise.accuracy.rates import strengths
from qnoise.accuracy.resolution import Resolution
from qnoise.arrays import Reals

CALL_OVERHEAD = 1000
"""The work of calling NumPy."""

Times = tuple[int, ...]
"""The indices of the output times at which a grid is read."""
Cut = Callable[[Times, float], Reals]
"""Gives the grid for these output times and this step."""


class BiasEstimator(ABC):
    method: str
    magnitudes: Reals | float = 0.0
    """The largest magnitude that each observable has been seen to reach."""
    first_step: float = inf
    """The step at which a search had best begin."""

    @abstractmethod
    def applies(self, grid: Reals) -> bool:
        """Whether the method holds for the model, and can afford this grid."""

    @abstractmethod
    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        """The size of the bias at these output times, with shape (times, observables)."""

    def is_quick(self, grid: Reals) -> bool:
        """Whether it is so cheap and free of scatter that a search may try nearly every number of steps."""
        return True

    def lenient_excess(self, grid: Reals, times: Times) -> float:
        """Where the bias is mostly a margin for scatter, which is not worth more steps: what the search
        should take for its ratio to the tolerance. The bound that was reached is stated all the same.
        """
        return inf


class Inapplicable(Exception):
    """An estimator has found, on first use, that it cannot serve this model."""


class CommutatorBias(BiasEstimator):
    """The leading error term of a product formula, added up over time. It is a guess, and often far too high,
    since errors that decay get no credit. Only its zero, where all terms commute, is exact.
    """

    method = "commutator"

    def __init__(self, resolution: Resolution, order: int) -> None:
        self._resolution, self._order = resolution, order

    def applies(self, grid: Reals) -> bool:
        return True

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        model, step = self._resolution.model, longest_step(grid)
        rate = self._resolution.scales.error_rate(step, self._order) if step else 0.0
        return np.outer(rate * (model.times[list(times)] - model.start), self._sizes)

    @cached_property
    def _sizes(self) -> Reals:
        return strengths(self._resolution.model.observables.values())


def longest_step(grid: Reals) -> float:
    return float(np.diff(grid).max(initial=0))


def exact_budget(goal: Goal) -> float:
    """The work that one exact evaluation of the bias may take. It is less where it is only reported."""
    return 2e9 if goal.step is None else 4e8
