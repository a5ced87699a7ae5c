"""Quadratic chains, whose two-point functions obey a closed equation.

With the Majorana operators γ[2q] = Z…Z·X[q] and γ[2q + 1] = Z…Z·Y[q], the state is Γ[a, b] = ⟨iγ[a]γ[b]⟩.
Hopping, pairing, fields along Z and dephasing about Z take each such product to a sum of others.
"""

from collections.abc import Iterable
from functools import cache, lru_cache

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.model import PauliString
from qnoise.reference.wide.maps import LETTERS, PAULIS, LocalMap, OutOfReach, kron, pauli_basis

NOT_QUADRATIC = "it is not a quadratic chain"


class Covariance:
    loss = 0.0

    def __init__(self, bloch: Reals, axis: str) -> None:
        """`axis` is the letter that plays the part of Z."""
        self._turn = {"Z": (0, 1, 2, 3), "X": (0, 2, 3, 1), "Y": (0, 3, 1, 2)}[axis]
        self._bloch = bloch.copy()
        self._matrix: Reals | None = None

    def apply(self, local: LocalMap) -> None:
        first, count = local.qubits[0], len(local.qubits)
        if len(local.matrix) != 4**count or local.qubits[-1] != first + count - 1:
            raise OutOfReach(NOT_QUADRATIC)
        if self._matrix is None and count == 1:
            # The state is still a product, which any gate may prepare.
            self._bloch[first] = local.matrix @ self._bloch[first]
            return
        if self._matrix is None:
            self._matrix = _of_product(self._bloch[:, self._turn])
        linear, quadratic = _restricted(local.matrix.tobytes(), count, self._turn)
        modes = slice(2 * first, 2 * (first + count))
        rows = linear @ self._matrix[modes]
        rows[:, modes] = (quadratic @ self._matrix[modes, modes].ravel()).reshape(2 * count, -1)
        self._matrix[modes], self._matrix[:, modes] = rows, -rows.T

    def means(self, strings: Iterable[PauliString]) -> list[float]:
        matrix = _of_product(self._bloch[:, self._turn]) if self._matrix is None else self._matrix
        return [sign * matrix[first, second] for sign, first, second in map(self._as_pair, strings)]

    def _as_pair(self, string: PauliString) -> tuple[int, int, int]:
        word = "".join(LETTERS[self._turn.index(LETTERS.index(letter))] for _, letter in string)
        first, last = string[0][0], string[-1][0]
        if word == "Z":
            return -1, 2 * first, 2 * first + 1
        if first == last or "Z" in word[0] + word[-1] or word[1:-1] != "Z" * (last - first - 1):
            raise OutOfReach(NOT_QUADRATIC)
        return 1 if word[0] == "Y" else -1, 2 * first + (word[0] == "X"), 2 * last + (word[-1] == "Y")


def _of_product(bloch: Reals) -> Reals:
    _, x, y, z = bloch.T
    upper = np.zeros((len(bloch), 2, len(bloch), 2))
    for qubit in range(len(bloch)):
        between = np.cumprod(np.append(1, z[qubit + 1 :]))[:-1, None]
        upper[qubit, :, qubit + 1 :] = np.multiply.outer(
            [y[qubit], -x[qubit]], between * bloch[qubit + 1 :, 1:3]
        )
        upper[qubit, 0, qubit, 1] = -z[qubit]
    matrix = upper.reshape(2 * len(bloch), -1)
    return matrix - matrix.T


@lru_cache(maxsize=2**14)
def _restricted(entries: bytes, qubits: int, turn: tuple[int, ...]) -> tuple[Reals, Reals]:
    """What a map does to a product with one Majorana operator on its qubits, and to one with both."""
    matrix = np.frombuffer(entries).reshape(4**qubits, -1)
    left, right, parity, pairs = _sectors(qubits, turn)
    linear, quadratic = left @ matrix @ left.T, pairs @ matrix @ pairs.T / 2
    for rows, action in (left, linear), (right, linear), (parity, np.eye(1)), (pairs, quadratic):
        if np.abs(rows @ matrix - action @ rows).max() > 1e-11:
            raise OutOfReach(NOT_QUADRATIC)
    return linear, quadratic


@cache
def _sectors(qubits: int, turn: tuple[int, ...]) -> list[Reals]:
    """What a product iγγ can be on these qubits, as rows of Pauli coefficients."""
    one, x, y, z = PAULIS[list(turn)]

    def string(factors: list[Complexes]) -> Complexes:
        return kron(factors + [one] * (qubits - len(factors)))

    modes = np.array([string([z] * qubit + [end]) for qubit in range(qubits) for end in (x, y)])
    parity = string([z] * qubits)
    # Only the Hermitian part is kept, which is zero for a mode with itself.
    sectors = (
        modes,
        1j * modes @ parity,
        parity[None],
        (1j * modes[:, None] @ modes).reshape(-1, *parity.shape),
    )
    return [np.einsum("pab,sba->sp", pauli_basis(qubits), sector).real / 2**qubits for sector in sectors]
