"""Linear maps on the Pauli coefficients ⟨I⟩, ⟨X⟩, ⟨Y⟩, ⟨Z⟩ of one or two qubits. They are real.

The first qubit of a map is the most significant, in its matrix and in the operators that it is made from.
"""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.model import Operator, PauliSum
from qnoise.physics.paulis import local_matrix

LETTERS = "IXYZ"
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class OutOfReach(Exception):
    """The model or circuit cannot be propagated. The message says why."""


class TooMuchWork(OutOfReach):
    """The method applies, but not within its budget."""


class LocalMap(NamedTuple):
    qubits: tuple[int, ...]
    matrix: Reals
    """4 × 4 or 16 × 16. A larger one on one qubit also acts on the memory of its noise."""


MapSequence = Iterable[LocalMap]
"""What happens between two readouts."""


@cache
def pauli_basis(qubits: int) -> Complexes:
    return np.array([kron(factors) for factors in product(PAULIS, repeat=qubits)])


def kron(factors: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(np.kron, factors)


def matrix_on(operator: Operator, qubits: Sequence[int]) -> Complexes:
    assert isinstance(operator, PauliSum)
    return local_matrix(operator, qubits[::-1])


def sandwich(left: Complexes, right: Complexes) -> Reals:
    """ρ ↦ the Hermitian part of left·ρ·right†."""
    basis = pauli_basis(len(left).bit_length() - 1)
    images = (left @ basis @ right.conj().T).reshape(len(basis), -1)
    return (basis.reshape(len(basis), -1).conj() @ images.T).real / len(left)


def hamiltonian_generator(hermitian: Complexes) -> Reals:
    """ρ ↦ −i[H, ρ]."""
    return 2 * sandwich(-1j * hermitian, np.eye(len(hermitian), dtype=complex))


def dissipator(jump: Complexes) -> Reals:
    """ρ ↦ BρB† − ½{B†B, ρ}."""
    return sandwich(jump, jump) - sandwich(jump.conj().T @ jump, np.eye(len(jump), dtype=complex))


def bloch_vectors(amplitudes: Complexes) -> Reals:
    """The four Pauli coefficients of each qubit of a product state."""
    return np.einsum("qa,pab,qb->qp", amplitudes.conj(), PAULIS, amplitudes).real


def local_support(operator: Operator, what: str) -> tuple[int, ...]:
    assert isinstance(operator, PauliSum)
    if len(operator.support) > 2:
        raise OutOfReach(f"{what} acts on {len(operator.support)} qubits at once")
    return operator.support
