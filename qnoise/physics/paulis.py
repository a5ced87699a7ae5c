"""Sparse sums of Pauli strings: operators on any number of qubits, with no 2^n matrix."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import sparse

from qnoise.arrays import Complexes
from qnoise.physics import limits

PauliString = tuple[tuple[int, str], ...]
"""((0, "X"), (3, "Z")), sorted by qubit. () is the identity."""

_PRODUCTS = {
    "XY": (1j, "Z"),
    "YZ": (1j, "X"),
    "ZX": (1j, "Y"),
    "YX": (-1j, "Z"),
    "ZY": (-1j, "X"),
    "XZ": (-1j, "Y"),
}
_POWERS_OF_I = (1, 1j, -1, -1j)


def multiply_strings(left: PauliString, right: PauliString) -> tuple[complex, PauliString]:
    """The phase and the string of left·right."""
    if not left or not right or left[-1][0] < right[0][0]:
        return 1, left + right
    phase: complex = 1
    letters = dict(left)
    for qubit, letter in right:
        first = letters.pop(qubit, None)
        if first is None:
            letters[qubit] = letter
        elif first != letter:
            factor, letters[qubit] = _PRODUCTS[first + letter]
            phase *= factor
    return phase, tuple(sorted(letters.items()))


def label(string: PauliString) -> str:
    return " ".join(f"{letter}{qubit}" for qubit, letter in string) or "I"


class PauliSum:
    """An immutable Σ coefficient·string. `*` scales and `@` is the operator product."""

    __slots__ = ("_terms",)
    __array_ufunc__ = None  # makes a NumPy scalar on the left defer to __rmul__

    def __init__(self, terms: Mapping[PauliString, complex]) -> None:
        self._terms = {string: complex(value) for string, value in terms.items() if value != 0}

    @classmethod
    def collect(cls, terms: Iterable[tuple[PauliString, complex]]) -> PauliSum:
        """The sum of terms whose strings may repeat."""
        total: dict[PauliString, complex] = defaultdict(complex)
        for string, value in terms:
            total[string] += value
        return cls(total)

    @property
    def terms(self) -> Mapping[PauliString, complex]:
        return MappingProxyType(self._terms)

    @property
    def support(self) -> tuple[int, ...]:
        return tuple(sorted({qubit for string in self._terms for qubit, _ in string}))

    def __add__(self, other: PauliSum) -> PauliSum:
        return PauliSum.collect([*self._terms.items(), *other._terms.items()])

    def __sub__(self, other: PauliSum) -> PauliSum:
        return self + -other

    def __neg__(self) -> PauliSum:
        return self * -1

    def __mul__(self, factor: complex) -> PauliSum:
        return PauliSum({string: value * factor for string, value in self._terms.items()})

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> PauliSum:
        return self * (1 / divisor)

    def __matmul__(self, other: PauliSum) -> PauliSum:
        total: dict[PauliString, complex] = defaultdict(complex)
        for left, a in self._terms.items():
            for right, b in other._terms.items():
                phase, string = multiply_strings(left, right)
                total[string] += phase * a * b
        return PauliSum(total)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PauliSum) and self._terms == other._terms

    def __hash__(self) -> int:
        return hash(frozenset(self._terms.items()))

    def __repr__(self) -> str:
        return f"PauliSum({self._terms!r})"

    def adjoint(self) -> PauliSum:
        return PauliSum({string: value.conjugate() for string, value in self._terms.items()})

    def commutator(self, other: PauliSum) -> PauliSum:
        """[self, other], visiting only the pairs of strings that share a qubit."""
        acting_on: dict[int, list[PauliString]] = defaultdict(list)
        for string in other._terms:
            for qubit, _ in string:
                acting_on[qubit].append(string)
        total: dict[PauliString, complex] = defaultdict(complex)
        for left, a in self._terms.items():
            for right in dict.fromkeys(string for qubit, _ in left for string in acting_on[qubit]):
                phase, string = multiply_strings(left, right)
                if phase.imag:  # the strings anticommute
                    total[string] += 2 * phase * a * other._terms[right]
        return PauliSum(total)

    def matrix(self, qubits: int) -> sparse.csr_array:
        """The matrix in Qiskit's order: qubit 0 is the lowest bit of an index."""
        limits.require_at_most(qubits, limits.DENSE_QUBITS, "qubits in one matrix", "Use fewer qubits.")
        if self.support and self.support[-1] >= qubits:
            raise ValueError(f"the operator acts on qubit {self.support[-1]}, beyond {qubits} qubits")
        columns = np.arange(2**qubits)
        bands: dict[int, Complexes] = defaultdict(lambda: np.zeros(columns.size, complex))
        for string, value in self._terms.items():
            flips = sum(1 << qubit for qubit, letter in string if letter != "Z")
            signs = sum(1 << qubit for qubit, letter in string if letter != "X")
            value *= _POWERS_OF_I[(flips & signs).bit_count() % 4]
            bands[flips] += np.where(np.bitwise_count(columns & signs) & 1, -value, value)
        shape = (columns.size, columns.size)
        if not bands:
            return sparse.csr_array(shape, dtype=complex)
        rows = np.concatenate([columns ^ flips for flips in bands])
        entries = np.concatenate(list(bands.values()))
        matrix = sparse.csr_array((entries, (rows, np.tile(columns, len(bands)))), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    @classmethod
    def from_matrix(cls, matrix: Any) -> PauliSum:
        """Decompose a dense or sparse 2^n × 2^n matrix, dropping nothing but rounding error."""
        entries = sparse.coo_array(matrix, dtype=complex)
        entries.sum_duplicates()
        size = entries.shape[0]
        qubits = size.bit_length() - 1
        if entries.shape != (2**qubits, 2**qubits):
            raise ValueError(f"a matrix on qubits is 2^n × 2^n, not {entries.shape}")
        rounding = 2 * np.finfo(float).eps * abs(entries.data).max(initial=0)
        all_flips = entries.row ^ entries.col
        terms: dict[PauliString, complex] = {}
        for flips in np.unique(all_flips).tolist():
            band = np.zeros(size, complex)
            band[entries.col[all_flips == flips]] = entries.data[all_flips == flips]
            weights = walsh_transform(band) / size
            kept = np.flatnonzero(abs(weights) > rounding)
            fix = "Write the operator as an expression, or use a model with levels."
            limits.require_at_most(len(terms) + kept.size, limits.PAULI_TERMS, "Pauli terms", fix)
            for signs in kept.tolist():
                codes = ((qubit, (flips >> qubit & 1) + 2 * (signs >> qubit & 1)) for qubit in range(qubits))
                string = tuple((qubit, "IXZY"[code]) for qubit, code in codes if code)
                terms[string] = weights[signs] / _POWERS_OF_I[(flips & signs).bit_count() % 4]
        return cls(terms)


def local_matrix(operator: PauliSum) -> Complexes:
    """The matrix on the operator's own qubits."""
    position = {qubit: index for index, qubit in enumerate(operator.support)}
    terms = {tuple((position[q], letter) for q, letter in string): v for string, v in operator.terms.items()}
    return PauliSum(terms).matrix(len(position)).toarray()


def walsh_transform(values: np.ndarray) -> np.ndarray:
    """result[s] = Σ_c (−1)^popcount(s & c) values[c], along the first axis."""
    for bit in range(len(values).bit_length() - 1):
        low, high = values.reshape(-1, 2, 1 << bit, *values.shape[1:]).swapaxes(0, 1)
        values = np.stack([low + high, low - high], axis=1).reshape(values.shape)
    return values
