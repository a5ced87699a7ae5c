"""The machine's own table of angles, in which each use of a block has consecutive rows."""

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array

from qnoise.ir.circuit import Layer
from qnoise.ir.gates import Block
from qnoise.ir.kernels import Phases, Sense
from qnoise.simulators.native.operations import ROUNDING, Operation
from qnoise.simulators.native.sensing import Sensing


class Columns:
    """A row is one of the program's angles or, in a small diagonal block, the phase of one state.

    In the binary encoding every angle depends on every site's noise, and every phase on every angle.
    Yet a phase depends on the noise of two sites only, so it is far cheaper to compute directly.
    """

    def __init__(self) -> None:
        self.count = 0
        self._rows: dict[Block, coo_array] = {}
        self._starts: dict[Layer, int] = {}
        self._uses: list[tuple[Layer, int]] = []

    def adopt(self, block: Block, operations: list[Operation]) -> list[Operation | Sensing]:
        """Choose the rows of a block, and return its operations in terms of them."""
        rows = eye_array(block.columns, format="coo")
        match operations:
            case [*before, Phases(constant, columns, slopes)] if len(constant) <= 2 * len(columns):
                if all(isinstance(operation, Sense) for operation in before):
                    moving = np.flatnonzero(slopes.any(axis=1))
                    rows = coo_array(slopes[moving] @ np.eye(block.columns)[columns])
                    phases = Phases(constant, np.arange(len(moving)), np.eye(len(constant))[:, moving])
                    operations = [*before, phases]
        self._rows[block] = rows
        return [_feeding(each, rows) if isinstance(each, Sense) else each for each in operations]

    def offset(self, layer: Layer) -> int:
        """The first row of one use of an adopted block."""
        # Feedback changes the rows, so no other use may share them.
        if layer not in self._starts or layer.block.probes:
            self._starts[layer] = self.count
            self._uses.append((layer, self.count))
            self.count += self._rows[layer.block].shape[0]
        return self._starts[layer]

    def from_inputs(self, to_angles: csr_array) -> csr_array:
        """The matrix that gives all rows, from the one that gives the program's angles."""
        values, rows, columns = [np.empty(0)], [np.empty(0, int)], [np.empty(0, int)]
        for (block, offset, *_), start in self._uses:
            own = self._rows[block]
            values.append(own.data)
            rows.append(own.row + start)
            columns.append(own.col + offset)
        places = np.concatenate(rows), np.concatenate(columns)
        from_angles = csr_array((np.concatenate(values), places), shape=(self.count, to_angles.shape[0]))
        product = from_angles @ to_angles
        # Drop the terms that cancel but for rounding.
        return csr_array(product.multiply(abs(product) > ROUNDING * (abs(from_angles) @ abs(to_angles))))


def _feeding(sense: Sense, rows: coo_array) -> Sensing:
    feedback = dict(sense.probe.feedback)
    by_column = np.array([feedback.get(column, 0.0) for column in range(rows.shape[1])])
    by_row = np.atleast_1d(rows @ by_column)
    return Sensing(sense, np.where(abs(by_row) > ROUNDING * abs(by_column).sum(), by_row, 0))
