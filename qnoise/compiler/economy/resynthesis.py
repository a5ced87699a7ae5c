"""Cheaper gates for the same constant blocks. This changes no result."""

from functools import cache

import numpy as np

from qnoise.compiler.elementary import count_cx
from qnoise.compiler.encodings.one_hot import OneHot
from qnoise.compiler.executor import Executor
from qnoise.compiler.gates import Block, Gate
from qnoise.compiler.recipe import Recipe
from qnoise.compiler.space import Space
from qnoise.compiler.stages import Draft, Stage
from qnoise.compiler.synthesis.givens import column_gates
from qnoise.compiler.synthesis.line import line_gates
from qnoise.compiler.synthesis.unitary import split_diagonal, two_qubit_gates

# How many blocks are fitted, by number of qubits: a fit takes 0.03 s on three and 0.7 s on four.
FITS = {2: 1000, 3: 400, 4: 30}


class Resynthesis:
    """For the formulas that apply exp(−iHτ) whole, whose blocks are general unitaries."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._encoding = encoding = recipe.encoding
        self._executor = Executor(Space(encoding.width, 1 if isinstance(encoding, OneHot) else None))
        self._fits_left = 0 if isinstance(encoding, OneHot) else FITS.get(encoding.width, 0)
        self._on_a_line = cache(self._fitted)

    def apply(self, draft: Draft) -> Draft:
        """For a draft that is read only at its end."""
        if self._recipe.formula not in {"exact", "flips"} or not draft.stages:
            return draft
        stages = list(draft.stages)
        if self._encoding.width == 2 and not isinstance(self._encoding, OneHot):
            stages = self._carry_diagonals(stages)
        # A lone block stays a whole unitary: one column of it would be the answer, not an evolution.
        first = int(any(stage.block.is_constant_unitary for stage in stages[1:]))
        stages[:first] = [stage._replace(block=self._opening(stage.block)) for stage in stages[:first]]
        if self._encoding.width > 2:
            stages[first:] = [stage._replace(block=self._on_a_line(stage.block)) for stage in stages[first:]]
        return draft.rewritten(stages)

    def _opening(self, block: Block) -> Block:
        """The first block meets one known bit string, so only one column of its unitary matters."""
        encoding, occupied = self._encoding, self._recipe.preparation.occupied
        if not block.is_constant_unitary or not (self._fits_left or isinstance(encoding, OneHot)):
            return block
        start = self._executor.basis_state(occupied, 1)
        column = self._executor.evolve(block, start)
        if isinstance(encoding, OneHot):
            path = encoding.path
            return _cheaper(block, column_gates(column[list(path), 0], path.index(occupied[0]), path))
        return _cheaper(block, line_gates(start, column, count_cx(block.gates)))

    def _fitted(self, block: Block) -> Block:
        if not block.is_constant_unitary or not self._fits_left:
            return block
        self._fits_left -= 1
        # Unused binary levels stay empty, so their columns are free.
        inputs = np.eye(self._executor.space.dimension, self._encoding.model.dimension, dtype=complex)
        return _cheaper(
            block, line_gates(inputs, self._executor.matrix(block) @ inputs, count_cx(block.gates))
        )

    def _carry_diagonals(self, stages: list[Stage]) -> list[Stage]:
        """A two-qubit unitary takes two cx up to a diagonal, which passes through diagonal noise."""
        bases = self._recipe.bases
        carried = np.ones(4, dtype=complex)
        result = []
        for position, stage in enumerate(stages):
            if stage.block.is_constant_unitary and not stage.block.is_diagonal:
                following = (each.block for each in stages[position + 1 :] if not each.block.is_diagonal)
                receiver = next(following, None)
                matrix, carried = self._executor.matrix(stage.block) * carried, np.ones(4, dtype=complex)
                passes = (
                    receiver.is_constant_unitary if receiver else not any(b.rotation.gates for b in bases)
                )
                if passes and position:
                    matrix, carried = split_diagonal(matrix)
                stage = Stage(Block(tuple(two_qubit_gates(matrix, (0, 1)))))
            result.append(stage)
        return min(stages, result, key=lambda each: sum(count_cx(stage.block.gates) for stage in each))


def _cheaper(block: Block, gates: list[Gate] | None) -> Block:
    return block if gates is None or count_cx(gates) >= count_cx(block.gates) else Block(tuple(gates))
