"""Cheaper gates for the same constant blocks. This changes no result."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from qnoise.compiler.encodings.one_hot import OneHot
from qnoise.compiler.formulas.product import ProductFormula
from qnoise.compiler.optimization.parity_ladder import parity_ladder
from qnoise.compiler.synthesis.givens import column_gates
from qnoise.compiler.synthesis.line import line_gates
from qnoise.compiler.synthesis.unitary import split_diagonal, two_qubit_gates
from qnoise.ir.circuit import Circuit, Layer
from qnoise.ir.emit.elementary import count_cx
from qnoise.ir.executor import Executor
from qnoise.ir.gates import Block, Gate
from qnoise.ir.space import Space

# How many blocks are fitted, by number of qubits: a fit takes 0.03 s on three and 0.7 s on four.
FITS = {2: 1000, 3: 400, 4: 30}


class Resynthesis:
    """For the formulas that apply exp(−iHτ) whole, whose blocks are general unitaries."""

    def __init__(self, formula: ProductFormula, *, with_ladders: bool) -> None:
        self._formula = formula
        self._encoding = encoding = formula.encoding
        self._executor = Executor(Space(encoding.width, 1 if isinstance(encoding, OneHot) else None))
        self._fits_left = 0 if isinstance(encoding, OneHot) else FITS.get(encoding.width, 0)
        self._on_a_line = cache(self._fitted)
        self._with_ladders = with_ladders and encoding.width > 2 and formula.name == "exact"
        self._ladder = cache(
            lambda coupling: parity_ladder(coupling, encoding.width, encoding.model.dimension)
        )

    def apply(self, circuit: Circuit) -> Circuit:
        """For a circuit that is read only at its end."""
        if self._formula.name not in {"exact", "flips"} or not circuit.layers:
            return circuit
        layers = list(circuit.layers)
        if self._encoding.width == 2 and not isinstance(self._encoding, OneHot):
            layers = self._carry_diagonals(layers)
        # A lone block stays a whole unitary: one column of it would be the answer, not an evolution.
        first = int(any(layer.block.is_constant_unitary for layer in layers[1:]))
        layers[:first] = [layer._replace(block=self._opening(layer.block)) for layer in layers[:first]]
        if self._encoding.width > 2:
            layers[first:] = self._along_a_line(layers, first)
        return circuit.rewritten(layers)

    def _along_a_line(self, layers: list[Layer], first: int) -> Iterator[Layer]:
        relabelling: tuple[Gate, ...] = ()
        for place, layer in enumerate(layers[first:], first):
            # Noise before the first unitary or after the last is left for the light cones to remove.
            if (
                self._with_ladders
                and layer.coupling is not None
                and layer.block.is_diagonal
                and count_cx(layer.block.gates)
                and 0 < place < len(layers) - 1
                and layers[place + 1].block.is_constant_unitary
                and self._fits_left
            ):
                coupling, relabelling = self._ladder(layer.coupling)
                yield Layer(coupling.block, 0, coupling, layer.windows)
            else:
                yield layer._replace(block=self._on_a_line(layer.block, relabelling))
                relabelling = ()

    def _opening(self, block: Block) -> Block:
        """The first block meets one known bit string, so only one column of its unitary matters."""
        encoding, occupied = self._encoding, self._formula.preparation.occupied
        if not block.is_constant_unitary or not (self._fits_left or isinstance(encoding, OneHot)):
            return block
        start = self._executor.basis_state(occupied, 1)
        column = self._executor.evolve(block, start)
        if isinstance(encoding, OneHot):
            path = encoding.path
            return _cheaper(block, column_gates(column[list(path), 0], path.index(occupied[0]), path))
        return _cheaper(block, line_gates(start, column, count_cx(block.gates)))

    def _fitted(self, block: Block, relabelling: tuple[Gate, ...]) -> Block:
        """The block, for states that arrive after the cx gates of `relabelling`."""
        if not block.is_constant_unitary or not self._fits_left:
            return block
        self._fits_left -= 1
        # Unused binary levels stay empty, so their columns are free.
        inputs = np.eye(self._executor.space.dimension, self._encoding.model.dimension, dtype=complex)
        inputs = self._executor.matrix(Block(relabelling)) @ inputs
        block = Block((*relabelling[::-1], *block.gates)) if relabelling else block
        return _cheaper(
            block, line_gates(inputs, self._executor.matrix(block) @ inputs, count_cx(block.gates))
        )

    def _carry_diagonals(self, layers: list[Layer]) -> list[Layer]:
        """A two-qubit unitary takes two cx up to a diagonal, which passes through diagonal noise."""
        bases = self._formula.bases
        carried = np.ones(4, dtype=complex)
        result = []
        for position, layer in enumerate(layers):
            if layer.block.is_constant_unitary and not layer.block.is_diagonal:
                following = (each.block for each in layers[position + 1 :] if not each.block.is_diagonal)
                receiver = next(following, None)
                matrix, carried = self._executor.matrix(layer.block) * carried, np.ones(4, dtype=complex)
                passes = (
                    receiver.is_constant_unitary if receiver else not any(b.rotation.gates for b in bases)
                )
                if passes and position:
                    matrix, carried = split_diagonal(matrix)
                layer = Layer(Block(tuple(two_qubit_gates(matrix, (0, 1)))))
            result.append(layer)
        return min(layers, result, key=lambda each: sum(count_cx(layer.block.gates) for layer in each))


def _cheaper(block: Block, gates: list[Gate] | None) -> Block:
    return block if gates is None or count_cx(gates) >= count_cx(block.gates) else Block(tuple(gates))
