"""What every simulator and solver hands to the sampling loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from qnoise.arrays import Complexes, Reals


@dataclass(frozen=True)
class Sample:
    """The outcome of consecutive trajectories, which run along the last axis of every array."""

    values: Reals
    """Shape (times, observables, trajectories)."""
    shot_variance: Reals | None = None
    """The variance that finite shots add to each value."""
    averages: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Other quantities to average, such as the norm."""
    maxima: Mapping[str, float] = field(default_factory=dict)
    """Diagnostics of which the worst counts, such as truncated weight."""
    raw: "Sample | None" = None
    """The same trajectories before a correction."""
    states: Complexes | None = None
    """Of the first few, with shape (times, basis states, trajectories). They belong to `raw`, if any."""


class Engine(Protocol):
    """Computes trajectories. It can be pickled, and its answer depends only on the arguments."""

    @property
    def chunk(self) -> int:
        """How many trajectories to ask for at once. It does not depend on the machine."""

    @property
    def is_random(self) -> bool:
        """Whether two trajectories can differ by more than their shots."""

    def sample(self, first: int, count: int, threads: int) -> Sample:
        """Trajectories `first` to `first + count - 1`, on at most `threads` cores."""


@dataclass(frozen=True, eq=False)
class Repeated:
    engine: Engine
    chunk: int
    is_random = False

    def sample(self, first: int, count: int, threads: int) -> Sample:
        one = self._one
        averages = {name: np.repeat(each, count, axis=-1) for name, each in one.averages.items()}
        return Sample(np.repeat(one.values, count, axis=-1), averages=averages, maxima=one.maxima)

    @cached_property
    def _one(self) -> Sample:
        return self.engine.sample(0, 1, 1)
