"""What every backend and solver hands to the runner."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from qnoise.arrays import Reals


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


@dataclass(frozen=True)
class Bias:
    """The error that a finite step leaves in the mean."""

    method: str
    """How it was found: "exact", or an estimate such as "tensor-network" or "commutator"."""
    values: Reals
    """Its size, with shape (times, observables)."""

    @property
    def largest(self) -> float:
        return float(self.values.max())


class Engine(Protocol):
    """Computes trajectories. It can be pickled, and its answer depends only on the arguments."""

    @property
    def chunk(self) -> int:
        """How many trajectories to ask for at once. It does not depend on the machine."""

    def sample(self, first: int, count: int, threads: int) -> Sample:
        """Trajectories `first` to `first + count - 1`, on at most `threads` cores."""
