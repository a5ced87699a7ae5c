"""The random numbers that the machine starts from, and the matrices that make angles of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, hstack

from qnoise.arrays import Reals
from qnoise.ir.angles import AngleMap
from qnoise.lanes.vectors import empty_lanes
from qnoise.physics.noise.base import Recursion
from qnoise.physics.noise.streams import Stream


@dataclass(frozen=True)
class Inputs:
    """Under Gaussian Markov noise the angles are a sparse function of the normals, which the machine
    evaluates faster than NumPy can copy them. The angles of a mixed state follow the normals. Any other
    program gets its finished angles.
    """

    angle_map: AngleMap
    stream: Stream

    @cached_property
    def are_normals(self) -> bool:
        angle_map = self.angle_map
        return (
            not len(angle_map.flips)
            and angle_map.matrix.nnz > 0
            and len(self._recursions) == len(angle_map.processes)
        )

    def matrices(self) -> tuple[csr_array | None, csr_array]:
        """Any recursion that turns the inputs into paths, row after row, and what then gives the angles."""
        if not self.are_normals:
            return None, eye_array(self.angle_map.columns, format="csr")
        steps, integrals = (block_diag(part, format="csr") for part in zip(*self._recursions, strict=True))
        is_needed = (steps - eye_array(steps.shape[0])).count_nonzero()
        to_angles = self.angle_map.matrix @ integrals
        if mixture := self.angle_map.mixture:
            to_angles = hstack([to_angles, eye_array(self.angle_map.columns, mixture.angles.shape[1])])
        return csr_array(steps) if is_needed else None, csr_array(to_angles)

    def batches(self, first: int, count: int, batch: int) -> Iterator[Reals]:
        angle_map, starts = self.angle_map, range(0, count, batch)
        if not self.are_normals:
            for start in starts:
                yield np.ascontiguousarray(
                    angle_map.sample(self.stream, first + start, min(batch, count - start))
                )
            return
        tables = self.stream.tables(angle_map.processes, angle_map.grid, first, count, batch)
        if angle_map.mixture is None:
            yield from tables
            return
        members = angle_map.mixture.sample(self.stream, first, count)
        for start, table in zip(starts, tables, strict=True):
            yield np.concatenate(
                [table, members[:, start : start + batch]],
                out=empty_lanes(len(table) + len(members), table.shape[1]),
            )

    @cached_property
    def _recursions(self) -> list[Recursion]:
        processes = self.angle_map.processes
        distinct = {process: process.recursion(self.angle_map.grid) for process in set(processes)}
        return [found for process in processes if (found := distinct[process]) is not None]
