"""The random numbers that the machine starts from, and the matrices that make angles of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from qnoise.arrays import Reals
from qnoise.ir.angles import AngleMap
from qnoise.noise.processes import Recursion
from qnoise.noise.streams import Stream


@dataclass(frozen=True)
class Inputs:
    """Under Gaussian Markov noise the angles are a sparse function of the normals, which the machine
    evaluates faster than NumPy can copy them. Any other program gets its finished angles.
    """

    angle_map: AngleMap
    stream: Stream

    @cached_property
    def are_normals(self) -> bool:
        angle_map = self.angle_map
        is_linear = angle_map.mixture is None and not len(angle_map.flips)
        return is_linear and angle_map.matrix.nnz > 0 and len(self._recursions()) == len(angle_map.processes)

    def matrices(self) -> tuple[csr_array | None, csr_array]:
        """Any recursion that turns the inputs into paths, row after row, and what then gives the angles."""
        if not self.are_normals:
            return None, eye_array(self.angle_map.columns, format="csr")
        steps, integrals = (block_diag(part, format="csr") for part in zip(*self._recursions(), strict=True))
        is_needed = (steps - eye_array(steps.shape[0])).count_nonzero()
        return csr_array(steps) if is_needed else None, csr_array(self.angle_map.matrix @ integrals)

    def batches(self, first: int, count: int, batch: int) -> Iterator[Reals]:
        if self.are_normals:
            yield from self.stream.tables(self.angle_map.processes, self.angle_map.grid, first, count, batch)
            return
        for start in range(0, count, batch):
            angles = self.angle_map.sample(self.stream, first + start, min(batch, count - start))
            yield np.ascontiguousarray(angles)

    def _recursions(self) -> list[Recursion]:
        processes = self.angle_map.processes
        distinct = {process: process.recursion(self.angle_map.grid) for process in set(processes)}
        return [found for process in processes if (found := distinct[process]) is not None]
