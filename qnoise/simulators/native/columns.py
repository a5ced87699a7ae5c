"""The machine's own angles. They are made a window at a time, just before they are used."""

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array

from qnoise.arrays import Indices, Reals
from qnoise.ir.circuit import Layer
from qnoise.ir.gates import Block
from qnoise.ir.kernels import Phases, Sense
from qnoise.simulators.native.layout import LARGEST_PREMULTIPLIED
from qnoise.simulators.native.operations import ROUNDING, Operation, SparsePhases
from qnoise.simulators.native.sensing import Sensing

WINDOW = 512
"""Angles made at once, unless one block has more: few enough to stay in a core's cache."""


class Columns:
    """A row is one of the program's angles or, in a small diagonal block, the phase of one state.

    In the binary encoding every angle depends on every site's noise, and every phase on every angle.
    Yet a phase depends on the noise of two sites only, so it is far cheaper to compute directly.
    """

    def __init__(self) -> None:
        self.count = 0
        self.window_starts = [0]
        self._rows: dict[Block, coo_array] = {}
        self._uses: dict[Block, list[tuple[int, int]]] = {}

    def adopt(self, block: Block, operations: list[Operation]) -> list[Operation | Sensing]:
        """Choose the rows of a block, and return its operations in terms of them."""
        rows = eye_array(block.columns, format="coo")
        match operations:
            case [*before, Phases(constant, columns, slopes)] if len(constant) <= 2 * len(columns):
                if all(isinstance(operation, Sense) for operation in before):
                    moving = np.flatnonzero(slopes.any(axis=1))
                    noise = [probe.noise for probe in block.probes if probe.noise is not None]
                    identity = np.eye(block.columns)
                    rows = coo_array(np.vstack([slopes[moving] @ identity[columns], identity[noise]]))
                    phases = Phases(constant, np.arange(len(moving)), np.eye(len(constant))[:, moving])
                    operations = [*before, phases]
        self._rows[block], self._uses[block] = rows, []
        return [_feeding(each, rows) if isinstance(each, Sense) else each for each in operations]

    def opens_window(self, block: Block) -> bool:
        """Whether the next use of an adopted block needs a new window, which is then begun."""
        used = self.count - self.window_starts[-1]
        if is_full := bool(used) and used + self._rows[block].shape[0] > WINDOW:
            self.window_starts.append(self.count)
        return is_full

    def offset(self, layer: Layer) -> int:
        """The first row of this use within its window."""
        start = self.count
        self._uses[layer.block].append((start, layer.offset))
        self.count += self._rows[layer.block].shape[0]
        return start - self.window_starts[-1]

    @property
    def boundaries(self) -> Indices:
        return np.array([*self.window_starts, self.count])

    def from_inputs(self, to_angles: csr_array) -> csr_array:
        """The matrix that gives all rows, from the one that gives the program's angles."""
        values, rows, columns = [np.empty(0)], [np.empty(0, int)], [np.empty(0, int)]
        for block, own in self._rows.items():
            starts, offsets = np.array(self._uses[block], dtype=int).reshape(-1, 2).T
            values.append(np.tile(own.data, len(starts)))
            rows.append(np.add.outer(starts, own.row).ravel())
            columns.append(np.add.outer(offsets, own.col).ravel())
        places = np.concatenate(rows), np.concatenate(columns)
        from_angles = csr_array((np.concatenate(values), places), shape=(self.count, to_angles.shape[0]))
        product = from_angles @ to_angles
        if from_angles.nnz == self.count:
            return product
        # Drop the terms that cancel but for rounding.
        return csr_array(product.multiply(abs(product) > ROUNDING * (abs(from_angles) @ abs(to_angles))))


def sparse_phases(phases: Phases) -> SparsePhases:
    return _on_states(phases, np.flatnonzero(phases.slopes.any(axis=1) | (phases.constant != 0)))


def _on_states(phases: Phases, states: Indices) -> SparsePhases:
    slopes = csr_array(phases.slopes)[states]
    shape = len(states), 1 + phases.columns.max(initial=0)
    return SparsePhases(
        states,
        phases.constant[states],
        csr_array((slopes.data, phases.columns[slopes.indices], slopes.indptr), shape),
    )


def in_two_factors(phases: Phases) -> tuple[SparsePhases, Indices] | None:
    """A short table of phases, and two of its rows for each state, if that saves most of the sines.

    Noise on n single qubits gives each half of them only 2^(n/2) different phases.
    """
    states, half = len(phases.constant), len(phases.columns) // 2
    if states <= LARGEST_PREMULTIPLIED or phases.constant.any():
        return None
    tables: list[Reals] = []
    rows = []
    for is_used in np.arange(len(phases.columns)) < half, np.arange(len(phases.columns)) >= half:
        # Different slopes have different sums with these weights, which are far quicker to sort.
        weights = is_used * np.random.default_rng(0).uniform(1, 2, len(is_used))
        _, first, row = np.unique(phases.slopes @ weights, return_index=True, return_inverse=True)
        rows.append(row + sum(map(len, tables)))
        tables.append(phases.slopes[first] * is_used)
    slopes = np.concatenate(tables)
    if 2 * len(slopes) > states:
        return None
    return _on_states(
        Phases(np.zeros(len(slopes)), phases.columns, slopes), np.arange(len(slopes))
    ), np.column_stack(rows)


def _feeding(sense: Sense, rows: coo_array) -> Sensing:
    feedback = dict(sense.probe.feedback)
    by_column = np.array([feedback.get(column, 0.0) for column in range(rows.shape[1])])
    by_row = np.atleast_1d(rows @ by_column)
    noise = None if sense.probe.noise is None else int(rows.row[rows.col == sense.probe.noise][0])
    return Sensing(sense, np.where(abs(by_row) > ROUNDING * abs(by_column).sum(), by_row, 0), noise)
