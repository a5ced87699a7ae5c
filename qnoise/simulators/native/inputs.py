"""The random numbers that the machine starts from, and the matrices that make angles of them."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, hstack, kron

from qnoise.arrays import Indices, Reals
from qnoise.ir.angles import AngleMap
from qnoise.lanes.vectors import empty_lanes
from qnoise.physics.noise.base import Filter
from qnoise.physics.noise.philox import DRAWS_PER_BLOCK
from qnoise.physics.noise.streams import Stream

NEVER = 2**31


class Timetable(NamedTuple):
    """When the machine makes each input, and where it keeps it. Tables begin with the number of a window."""

    draws: Indices
    """Rows of (window, first slot, block of normals, source)."""
    recursion: Indices
    """Rows of (window, slot, slot of the input before)."""
    factors: Reals
    """For each of those, what multiplies the input itself and the one before."""
    filters: Indices
    """Rows of (window, slot, first and last slot of the memories, start of the numbers)."""
    slots: Indices
    """The row of the table that holds each input."""


class Inputs:
    """Under Gaussian Markov noise the angles are a sparse function of normals, which the machine draws when
    it needs them, so that its memory does not grow with the steps. It is handed Sobol normals whole, and
    under any other noise the finished angles. The angles of a mixed state come after the normals.
    """

    def __init__(self, angle_map: AngleMap, stream: Stream) -> None:
        self._angle_map, self._stream = angle_map, stream
        recursions = {each: each.recursion(angle_map.grid) for each in set(angle_map.processes)}
        found = [recursion for each in angle_map.processes if (recursion := recursions[each]) is not None]
        self._are_normals = bool(
            len(found) == len(angle_map.processes) and angle_map.matrix.nnz and not len(angle_map.flips)
        )
        self._are_drawn = self._are_normals and stream.sampling == "random"
        self._members = angle_map.mixture.angles.shape[1] if angle_map.mixture else 0
        self._draws, self._gains, self._decays = np.empty(0, int), np.empty(0), np.empty(0)
        self._filters = np.empty((0, 4), int)
        self.filter_numbers, self._memories = np.empty(0), 0
        self.to_angles = eye_array(angle_map.columns, format="csr")
        if self._are_normals:
            runs = [(run[0], len(run)) for _, group in groupby(found, key=id) if (run := list(group))]
            self._draws = np.array([each.steps.shape[0] for each in found])
            self._gains = np.concatenate([np.tile(each.steps.diagonal(), count) for each, count in runs])
            self._decays = np.concatenate(
                [np.tile(np.append(0, each.steps.diagonal(-1)), count) for each, count in runs]
            )
            self._lay_out_filters([each.filter for each in found])
            integrals = block_diag(
                [kron(eye_array(count), each.integrals, "coo") for each, count in runs], "csr"
            )
            mixing = eye_array(angle_map.columns, self._members, format="csr")
            self.to_angles = csr_array(hstack([angle_map.matrix @ integrals, mixing], format="csr"))
        self.rows = self.to_angles.shape[1]

    def _lay_out_filters(self, filters: list[Filter | None]) -> None:
        """List each filtered input with its memories and the start of its numbers. Sources share a table."""
        starts: dict[int, int] = {}
        listed = [self._filters]
        for each, end in zip(filters, np.cumsum(self._draws), strict=True):
            if each is not None:
                if starts.setdefault(id(each), len(self.filter_numbers)) == len(self.filter_numbers):
                    self.filter_numbers = np.append(self.filter_numbers, each.table)
                inputs, first = np.arange(end - len(each.rows), end), self._memories
                self._memories += each.memories
                numbers = starts[id(each)] + each.rows * each.table.shape[1]
                listed.append(np.column_stack(np.broadcast_arrays(inputs, first, self._memories, numbers)))
        self._filters = np.concatenate(listed)

    def timetable(self, rows: csr_array, boundaries: Indices) -> Timetable:
        """For a matrix from inputs to the machine's angles, whose windows have these boundaries."""
        normals = len(self._gains)
        window = np.repeat(np.arange(len(boundaries) - 1), np.diff(rows.indptr[boundaries]))
        first, last = np.full(rows.shape[1], NEVER), np.full(rows.shape[1], -1)
        np.minimum.at(first, rows.indices, window)
        np.maximum.at(last, rows.indices, window)
        is_linked, (filtered, memory) = self._decays != 0, self._filters.T[:2]
        is_linked[filtered[1:]] = np.diff(memory) == 0
        first, last, follows = first[:normals], last[:normals], np.flatnonzero(is_linked)
        if len(follows):
            # An input is made no later than those that follow from it, and kept until the next is made.
            chain = np.cumsum(~is_linked) * 2 * NEVER
            first = np.minimum.accumulate((first + chain)[::-1])[::-1] - chain
            follows = follows[first[follows] < NEVER]
            last[follows - 1] = np.maximum(last[follows - 1], first[follows])
        draws, slots = np.empty((0, 4), int), np.arange(rows.shape[1])
        if self._are_drawn:
            draws, slots = self._allocated(first, last)
        changed = np.flatnonzero(((self._gains != 1) | (self._decays != 0)) & (first < NEVER))
        changed = changed[np.argsort(first[changed], kind="stable")]
        before = changed - (self._decays[changed] != 0)
        recursion = np.column_stack([first[changed], slots[changed], slots[before]])
        filters = np.column_stack(
            [first[filtered], slots[filtered], self._filters[:, 1:] + [self.rows, self.rows, 0]]
        )
        filters = filters[np.argsort(filters[:, 0], kind="stable")]
        factors = np.column_stack([self._gains, self._decays])[changed]
        return Timetable(draws, recursion, factors, filters, slots)

    def _allocated(self, first: Indices, last: Indices) -> tuple[Indices, Indices]:
        """Blocks of normals take turns in a ring of slots. Those that are needed for long have their own."""
        per_source = -(-self._draws // DRAWS_PER_BLOCK)
        source = np.repeat(np.arange(len(per_source)), per_source)
        number = np.arange(len(source)) - np.repeat(np.cumsum(per_source) - per_source, per_source)
        starts = (np.cumsum(self._draws) - self._draws)[source] + DRAWS_PER_BLOCK * number
        drawn, dropped = np.minimum.reduceat(first, starts), np.maximum.reduceat(last, starts)
        order = np.argsort(drawn, kind="stable")[: np.count_nonzero(drawn < NEVER)]
        turn = np.arange(len(order))
        # A ring of this size would not overwrite the block while it is needed.
        needs = np.searchsorted(drawn[order], dropped[order], side="right") - turn
        sizes = np.sort(np.append(needs, 1))
        ring = sizes[np.argmin(sizes - np.arange(len(sizes)))]
        place = np.zeros(len(source), int)
        place[order] = DRAWS_PER_BLOCK * np.where(
            needs > ring, ring + np.cumsum(needs > ring) - 1, turn % ring
        )
        self.rows = DRAWS_PER_BLOCK * (ring + np.count_nonzero(needs > ring)) + self._members
        slots = np.repeat(place - starts, np.diff(starts, append=len(first))) + np.arange(len(first))
        draws = np.column_stack([drawn, place, number, source])[order]
        return draws, np.append(slots, np.arange(self.rows - self._members, self.rows))

    def batches(self, first: int, count: int, batch: int) -> Iterator[Reals]:
        """The table of inputs for each batch, with what the machine does not draw itself."""
        angle_map, stream, starts = self._angle_map, self._stream, range(0, count, batch)
        if not self._are_normals:
            for start in starts:
                yield np.ascontiguousarray(angle_map.sample(stream, first + start, min(batch, count - start)))
            return
        members = (
            angle_map.mixture.sample(stream, first, count) if angle_map.mixture else np.empty((0, count))
        )
        given = stream.tables(angle_map.processes, angle_map.grid, first, count, batch)
        for start in starts:
            if not start or count - start < batch:
                table = empty_lanes(self.rows + self._memories, min(batch, count - start))
            table[self.rows :] = 0
            table[self.rows - self._members : self.rows] = members[:, start : start + batch]
            if not self._are_drawn:
                table[: self.rows - self._members] = next(given)
            yield table
