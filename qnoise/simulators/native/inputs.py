"""The random numbers that the machine starts from, and the matrix that makes angles of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from qnoise.arrays import Reals
from qnoise.ir.angles import AngleMap
from qnoise.noise.processes import WhiteNoise
from qnoise.noise.streams import Stream


@dataclass(frozen=True)
class Inputs:
    """Under white noise the angles are a sparse function of the normals, which the machine evaluates faster
    than NumPy can copy them. Any other program gets its finished angles.
    """

    angle_map: AngleMap
    stream: Stream

    @property
    def are_normals(self) -> bool:
        angle_map = self.angle_map
        is_linear = angle_map.mixture is None and not len(angle_map.flips)
        is_white = all(isinstance(process, WhiteNoise) for process in angle_map.processes)
        return is_linear and is_white and angle_map.matrix.nnz > 0

    def to_angles(self) -> csr_array:
        if not self.are_normals:
            return eye_array(self.angle_map.columns, format="csr")
        grid = self.angle_map.grid
        ones = np.ones((len(grid) - 1, 1))
        deviations = np.concatenate([process.integrals(grid, ones) for process in self.angle_map.processes])
        return csr_array(self.angle_map.matrix @ diags_array(deviations.ravel()))

    def batches(self, first: int, count: int, batch: int) -> Iterator[Reals]:
        if self.are_normals:
            yield from self.stream.tables(self.angle_map.processes, self.angle_map.grid, first, count, batch)
            return
        for start in range(0, count, batch):
            angles = self.angle_map.sample(self.stream, first + start, min(batch, count - start))
            yield np.ascontiguousarray(angles)
