"""Operators in the forms that the rest of qnoise sees: matrices on levels, Pauli sums on qubits.

A matrix is a NumPy array on few levels, and a SparseMatrix on more. The functions here take either.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qnoise.arrays import Complexes, Indices, Reals
from qnoise.checks import read_only
from qnoise.physics.paulis import PauliSum, local_matrix
from qnoise.physics.sparse import SparseMatrix

LevelMatrix = np.ndarray | SparseMatrix
Operator = LevelMatrix | PauliSum

LARGEST_ARRAY = 64  # levels
_LARGEST_DIAGONALISED = 8  # qubits, or as many levels as they have states


def entries(matrix: Any) -> SparseMatrix:
    """Of a matrix in either form, or of one from SciPy."""
    if isinstance(matrix, SparseMatrix):
        return matrix
    if sparse.issparse(matrix):
        listed = matrix.tocoo()
        return SparseMatrix.collect(listed.shape[0], listed.row, listed.col, listed.data)
    rows, columns = np.nonzero(matrix)
    values = matrix[rows, columns].astype(complex)
    return SparseMatrix(len(matrix), read_only(rows), read_only(columns), read_only(values))


class Stack(NamedTuple):
    """The entries of several matrices, one after the other, so that all are treated at once."""

    owners: Indices
    """The number of each entry's matrix."""
    rows: Indices
    columns: Indices
    values: Complexes

    @classmethod
    def of(cls, matrices: Iterable[Any]) -> "Stack":
        listed = list(map(entries, matrices))
        none = np.empty(0, np.intp)
        return cls(
            np.repeat(np.arange(len(listed)), [len(each.rows) for each in listed]),
            np.concatenate([none, *(each.rows for each in listed)]),
            np.concatenate([none, *(each.columns for each in listed)]),
            np.concatenate([none + 0j, *(each.values for each in listed)]),
        )

    def matrices(self, count: int, levels: int) -> list[LevelMatrix]:
        """The reverse of `of`, for entries that are still in its order."""
        rows, columns = read_only(np.array([self.rows, self.columns]))
        values = read_only(self.values.copy())
        ends = pairwise(np.searchsorted(self.owners, np.arange(count + 1)).tolist())
        return [frozen(SparseMatrix(levels, rows[a:b], columns[a:b], values[a:b])) for a, b in ends]


def frozen(operator: Any) -> Any:
    """In the form that suits its size, and read-only."""
    if isinstance(operator, PauliSum):
        return operator
    return entries(operator) if len(operator) > LARGEST_ARRAY else read_only(np.asarray(operator))


def from_entries(levels: int, rows: Any, columns: Any, values: Any) -> LevelMatrix:
    return frozen(SparseMatrix.collect(levels, rows, columns, values))


def diagonal_matrix(values: np.ndarray) -> LevelMatrix:
    return from_entries(len(values), np.arange(len(values)), np.arange(len(values)), values)


def diagonal(matrix: Any) -> Reals:
    """Of a Hermitian matrix."""
    found = entries(matrix)
    return np.bincount(found.rows, found.values.real * (found.rows == found.columns), found.levels).astype(
        float
    )


def submatrix(matrix: Any, levels: Sequence[int] | Indices) -> Complexes:
    """The dense matrix between these levels, in their order."""
    chosen = np.array(levels, np.intp)
    return entries(matrix).at(chosen[:, None], chosen)


def adjoint(operator: Any) -> Any:
    if isinstance(operator, SparseMatrix):
        return SparseMatrix.collect(operator.levels, operator.columns, operator.rows, operator.values.conj())
    return operator.adjoint() if isinstance(operator, PauliSum) else operator.conj().T


def total(operators: Sequence[Any]) -> Operator:
    return SparseMatrix.total(operators) if isinstance(operators[0], SparseMatrix) else reduce(add, operators)


def bracket(left: Complexes, right: Complexes) -> Complexes:
    """[A, B], of matrices or of stacks of them."""
    return left @ right - right @ left


def commutator(first: Any, second: Any) -> Operator:
    """i[A, B] of Hermitian operators, which is Hermitian."""
    if isinstance(first, PauliSum):
        return first.commutator(second) * 1j
    if isinstance(first, np.ndarray):
        return 1j * bracket(first, second)
    # BA = (AB)†, and the product is cheap with the smaller operator on the left.
    half = 1j * (first @ second) if len(first.rows) < len(second.rows) else -1j * (second @ first)
    return half + adjoint(half)


def is_zero(operator: Operator) -> bool:
    return not len(operator.terms if isinstance(operator, PauliSum) else entries(operator).values)


def is_diagonal(operator: Operator) -> bool:
    if isinstance(operator, PauliSum):
        return all(letter == "Z" for string in operator.terms for _, letter in string)
    found = entries(operator)
    return found.rows.tolist() == found.columns.tolist()


def disc_bounds(operators: Iterable[Any]) -> Reals:
    """Below and above all eigenvalues of each, from Gershgorin's discs. The shape is (2, operators)."""
    listed = list(operators)
    if not listed or isinstance(listed[0], PauliSum):
        centres = np.array([each.terms.get((), 0j).real for each in listed])
        radii = np.array([sum(abs(z) for string, z in each.terms.items() if string) for each in listed])
        return np.array([centres - radii, centres + radii])
    levels, (owners, rows, columns, values) = len(listed[0]), Stack.of(listed)
    discs, which = np.unique(owners * levels + rows, return_inverse=True)
    centres = np.bincount(which, values.real * (rows == columns))
    radii = np.bincount(which, abs(values)) - abs(centres)
    # An empty row has its disc at zero.
    bounds = np.where(np.bincount(discs // levels, minlength=len(listed)) < levels, 0, [[np.inf], [-np.inf]])
    np.minimum.at(bounds[0], discs // levels, centres - radii)
    np.maximum.at(bounds[1], discs // levels, centres + radii)
    return bounds


def eigenvalue_ranges(operators: Iterable[Operator]) -> Reals:
    """The most that two values of each Hermitian operator can differ: exact if it is small, else a bound."""
    listed = list(operators)
    ranges = np.ptp(disc_bounds(listed), axis=0)
    for index, operator in enumerate(listed):
        if isinstance(operator, PauliSum):
            if len(operator.support) <= _LARGEST_DIAGONALISED and sum(map(bool, operator.terms)) > 1:
                ranges[index] = eigenvalue_range(local_matrix(operator))
        elif len(operator) <= 2**_LARGEST_DIAGONALISED and not is_diagonal(operator):
            ranges[index] = np.ptp(np.linalg.eigvalsh(np.asarray(operator)))
    return ranges


def eigenvalue_range(operator: Operator) -> float:
    return float(eigenvalue_ranges([operator])[0])


def weighted_sums(weights: Reals, operators: list[Any]) -> Sequence[Operator]:
    """Σ_k weights[j, k]·operators[k], for each j."""
    if isinstance(operators[0], PauliSum):
        return [
            PauliSum.collect(
                term for k in np.flatnonzero(row) for term in (operators[k] * row[k]).terms.items()
            )
            for row in weights
        ]
    levels, (owners, rows, columns, values) = len(operators[0]), Stack.of(operators)
    places, which = np.unique(rows * levels + columns, return_inverse=True)
    flattened = sparse.csr_array((values, (owners, which)), shape=(len(operators), len(places)))
    sums = (sparse.csr_array(weights) @ flattened).sorted_indices().tocoo()
    rows, columns = np.divmod(places[sums.col], levels)
    return Stack(sums.row, rows, columns, sums.data).matrices(len(weights), levels)
