"""The noise paths of numbered trajectories."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qnoise.arrays import Reals
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.streams import Stream


@dataclass(frozen=True, eq=False)
class PathSampler:
    """Process i draws from the stream's source i, so callers that list it there share its paths."""

    processes: Sequence[Process]
    grid: Reals
    stream: Stream

    @property
    def draws(self) -> int:
        """How many normals one trajectory takes."""
        return sum(process.draws(self.grid) for process in self.processes)

    def integrals(self, first: int, count: int) -> Reals:
        """∫Z dt over each cell, with shape (processes, cells, trajectories)."""
        integrals = np.empty((len(self.processes), len(self.grid) - 1, count))
        for index, (process, normals) in enumerate(self.inputs(first, count)):
            integrals[index] = process.integrals(self.grid, normals)
        return integrals

    def values(self, first: int, count: int) -> Reals:
        """Z at each grid point, with shape (processes, cells + 1, trajectories)."""
        values = np.empty((len(self.processes), len(self.grid), count))
        for index, (process, normals) in enumerate(self.inputs(first, count)):
            values[index] = process.values(self.grid, normals)
        return values

    def inputs(self, first: int, count: int) -> Iterator[tuple[Process, Reals]]:
        """Each process, with the argument that makes its methods give these trajectories."""
        drawn = self.stream.normals(self.processes, self.grid, first, count)
        numbers = np.arange(first, first + count, dtype=float)[None]
        for process, normals in zip(self.processes, drawn, strict=True):
            yield process, numbers if process.recording else normals
