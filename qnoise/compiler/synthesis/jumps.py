"""A jump as a unitary with an ancilla, which is then reset."""

from collections.abc import Callable

import numpy as np

from qnoise.compiler.synthesis.unitary import MAX_QUBITS, exponential, multiplexed, unitary_gates
from qnoise.ir.gates import Gate
from qnoise.ir.rotations import Turn, there_and_back
from qnoise.model import PauliSum
from qnoise.physics.paulis import local_matrix

Dilation = Callable[[float], list[Gate]]
"""Gives the gates for a value of rate × duration."""


def jump_angle(exposure: np.ndarray | float) -> np.ndarray:
    """The angle whose squared sine is 1 − exp(−exposure), the chance of a jump."""
    return np.arctan2(np.sqrt(-np.expm1(-exposure)), np.exp(-exposure / 2))


def dilation(jump: PauliSum, ancilla: int) -> Dilation:
    if not jump.support:
        return lambda exposure: []
    if len(jump.support) < MAX_QUBITS:
        couple = _flipping_bits(jump, ancilla) or _synthesised(jump, ancilla)
    else:
        couple = _term_by_term(jump, ancilla)
    return lambda exposure: [*couple(exposure), Gate("reset", (ancilla,))]


def _synthesised(jump: PauliSum, ancilla: int) -> Dilation:
    """exp(−i(B ⊗ |1⟩⟨0| + B† ⊗ |0⟩⟨1|)), with B's singular values set to the angles of their chances."""
    left, strengths, right = np.linalg.svd(local_matrix(jump))

    def gates(exposure: float) -> list[Gate]:
        generator = np.kron([[0, 0], [1, 0]], (left * jump_angle(exposure * strengths**2)) @ right)
        return unitary_gates(exponential(generator + generator.conj().T, 1.0), (*jump.support, ancilla))

    return gates


def _flipping_bits(jump: PauliSum, ancilla: int) -> Dilation | None:
    """Far fewer gates for a jump that always flips the same bits with the same phase, such as |a⟩⟨b|."""
    matrix = local_matrix(jump)
    row, column = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    states, mask = np.arange(len(matrix)), row ^ column
    strengths = np.abs(matrix[states ^ mask, states])
    expected = np.diag(strengths)[states ^ mask] * np.sign(matrix[row, column])
    if np.abs(matrix - expected).max() > 1e-14 * strengths.max():
        return None
    flips = [Gate("cx", (ancilla, qubit)) for bit, qubit in enumerate(jump.support) if mask >> bit & 1]

    def gates(exposure: float) -> list[Gate]:
        return multiplexed("ry", 2 * jump_angle(exposure * strengths**2), (*jump.support, ancilla)) + flips

    return gates


def _term_by_term(jump: PauliSum, ancilla: int) -> Dilation:
    raising = jump @ PauliSum({((ancilla, "X"),): 0.5, ((ancilla, "Y"),): -0.5j})
    terms = (raising + raising.adjoint()).terms.items()
    return lambda exposure: there_and_back(
        {string: Turn(value.real * exposure**0.5) for string, value in terms}
    )
