"""Sparse sums of Pauli strings: operators on any number of qubits, with no 2^n matrix."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import product
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import sparse

from qnoise.arrays import Complexes, Indices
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
            flips, band = _band(string, value, columns)
            bands[flips] += band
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


def _band(string: PauliString, value: complex, columns: Indices) -> tuple[int, Complexes]:
    """The mask f and the entries a for which value·string |c⟩ = a[c] |c xor f⟩."""
    flips = sum(1 << qubit for qubit, letter in string if letter != "Z")
    signs = sum(1 << qubit for qubit, letter in string if letter != "X")
    value *= _POWERS_OF_I[(flips & signs).bit_count() % 4]
    return flips, np.where(np.bitwise_count(columns & signs) & 1, -value, value)


def local_matrix(operator: PauliSum, qubits: Sequence[int] | None = None) -> Complexes:
    """The dense matrix on these qubits, or else on the operator's own. The first is the lowest bit."""
    qubits = operator.support if qubits is None else qubits
    limits.require_at_most(len(qubits), limits.DENSE_QUBITS, "qubits in one matrix", "Use fewer qubits.")
    matrix = np.zeros(4 ** len(qubits), complex)
    for string, value in operator.terms.items():
        places, phases = _entries(tuple([(qubits.index(q), letter) for q, letter in string]), len(qubits))
        matrix[places] += value * phases
    return matrix.reshape(2 ** len(qubits), -1)


@lru_cache(maxsize=256)
def _entries(string: PauliString, qubits: int) -> tuple[Indices, Complexes]:
    """The places and values of the non-zero entries in a string's flattened matrix."""
    columns = np.arange(2**qubits)
    flips, phases = _band(string, 1 + 0j, columns)
    return (columns ^ flips) * columns.size + columns, phases


def occupation_changes(
    operator: PauliSum, qubits: int, most_flips: int, *, atol: float = 0.0, rtol: float = 0.0
) -> sparse.csr_array:
    """One row for each distinct transition that the operator makes: the change Δn of each qubit's occupation.

    With X = σ⁺ + σ⁻ and Y = iσ⁺ − iσ⁻, amplitudes add among strings that flip the same qubits and have Z on
    the same others. Thus XX + YY gives only (1, −1) and (−1, 1), and a diagonal string gives a row of zeros.
    An amplitude counts as zero up to `atol`, or up to `rtol` times the largest among those strings.
    A string that flips more than `most_flips` qubits has too many transitions to list, and is taken to
    change each of them alone. That can hide a conserved quantity, but never suggest a false one.
    """
    groups: dict[tuple, list[tuple[list[bool], complex]]] = defaultdict(list)
    for string, value in operator.terms.items():
        flipped = tuple(qubit for qubit, letter in string if letter != "Z")
        others = tuple(qubit for qubit, letter in string if letter == "Z")
        groups[flipped, others].append(([letter == "Y" for _, letter in string if letter != "Z"], value))
    changes: list[tuple[tuple[int, int], ...]] = []
    for (flipped, _), strings in groups.items():
        if len(flipped) > most_flips:
            changes += [((qubit, sign),) for qubit in flipped for sign in (1, -1)]
            continue
        signs = np.array(list(product((1, -1), repeat=len(flipped))))
        sizes = np.abs(sum(value * (1j * signs[:, is_y]).prod(axis=1) for is_y, value in strings))
        allowed = signs[sizes > max(atol, rtol * sizes.max())]
        changes += [tuple(zip(flipped, each, strict=True)) for each in allowed.tolist()]
    distinct = dict.fromkeys(changes)
    entries = [(row, *entry) for row, change in enumerate(distinct) for entry in change]
    rows, columns, values = np.array(entries, dtype=int).reshape(-1, 3).T
    return sparse.csr_array((values, (rows, columns)), shape=(len(distinct), qubits))


def walsh_transform(values: np.ndarray) -> np.ndarray:
    """result[s] = Σ_c (−1)^popcount(s & c) values[c], along the first axis."""
    for bit in range(len(values).bit_length() - 1):
        low, high = values.reshape(-1, 2, 1 << bit, *values.shape[1:]).swapaxes(0, 1)
        values = np.stack([low + high, low - high], axis=1).reshape(values.shape)
    return values
