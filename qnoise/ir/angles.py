"""From noise paths to gate angles."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qnoise.arrays import Indices, Reals
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.paths import PathSampler
from qnoise.physics.noise.streams import INITIAL_STATE, Stream, chosen_members


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixed initial state: with probability weights[k], the first columns are angles[k]."""

    weights: Reals
    angles: Reals

    def sample(self, stream: Stream, first: int, count: int) -> Reals:
        chosen = chosen_members(self.weights, stream.uniforms(INITIAL_STATE, first, count))
        return self.angles[chosen].T


@dataclass(frozen=True, eq=False)
class AngleMap:
    """angles = matrix · (the integral of each process over each cell of the grid).

    A flip column then becomes π where its size exceeds its threshold, and 0 elsewhere.
    """

    processes: tuple[Process, ...]
    grid: Reals
    matrix: csr_array
    """Shape (columns, processes × cells)."""
    flips: Indices
    thresholds: Reals
    mixture: Mixture | None

    @property
    def columns(self) -> int:
        return self.matrix.shape[0]

    def integrals(self, stream: Stream, first: int, count: int) -> Reals:
        """The noise of consecutive trajectories, with shape (processes, cells, count)."""
        return PathSampler(self.processes, self.grid, stream).integrals(first, count)

    def sample(self, stream: Stream, first: int, count: int, integrals: Reals | None = None) -> Reals:
        """The angles of consecutive trajectories, with shape (columns, count), on their own noise or this."""
        if self.matrix.nnz:
            angles = self.apply(self.integrals(stream, first, count) if integrals is None else integrals)
        else:
            angles = np.zeros((self.columns, count))
        if self.mixture is not None:
            angles[: self.mixture.angles.shape[1]] = self.mixture.sample(stream, first, count)
        return angles

    def apply(self, integrals: Reals) -> Reals:
        """The angles for integrals of shape (processes, cells, trajectories)."""
        angles = self.matrix @ integrals.reshape(-1, integrals.shape[-1])
        angles[self.flips] = np.pi * (np.abs(angles[self.flips]) > self.thresholds[:, None])
        return angles
