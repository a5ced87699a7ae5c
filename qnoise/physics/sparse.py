"""Matrices on many levels, whose cost follows their non-zero entries alone.

SciPy's compressed rows hold a pointer for every level, so a projector on each level would be quadratic.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.sparse import coo_array

from qnoise.arrays import Complexes, Indices
from qnoise.checks import read_only
from qnoise.physics import limits


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class SparseMatrix(NDArrayOperatorsMixin):
    """The non-zero entries of a square matrix, each once and row by row.

    Sums, products and multiples of these stay sparse. In any other use it acts as a read-only NumPy array.
    """

    levels: int
    rows: Indices
    columns: Indices
    values: Complexes

    ndim = 2
    dtype = np.dtype(complex)

    @classmethod
    def collect(cls, levels: int, rows: Any, columns: Any, values: Any) -> SparseMatrix:
        """From entries in any order. Those in one place add up."""
        places = np.asarray(rows, np.intp) * levels + np.asarray(columns, np.intp)
        sums = np.array(values, complex)
        if len(places) > 1 and (places[1:] <= places[:-1]).any():
            places, which = np.unique(places, return_inverse=True)
            sums = np.zeros(len(places), complex)
            np.add.at(sums, which, values)
        kept = sums != 0
        rows, columns = np.divmod(places[kept], levels)
        return cls(levels, read_only(rows), read_only(columns), read_only(sums[kept]))

    @classmethod
    def total(cls, terms: Sequence[SparseMatrix]) -> SparseMatrix:
        parts = zip(*((term.rows, term.columns, term.values) for term in terms), strict=True)
        return cls.collect(terms[0].levels, *map(np.concatenate, parts))

    @property
    def shape(self) -> tuple[int, int]:
        return self.levels, self.levels

    def tocoo(self) -> coo_array:
        return coo_array((self.values, (self.rows, self.columns)), shape=self.shape, copy=True)

    def at(self, rows: Any, columns: Any) -> Complexes:
        """The entries in these places."""
        places, wanted = np.append(self.rows * self.levels + self.columns, -1), rows * self.levels + columns
        found = np.searchsorted(places[:-1], wanted)
        return np.where(places[found] == wanted, np.append(self.values, 0)[found], 0)

    def _times(self, other: SparseMatrix) -> SparseMatrix:
        """The product, at a cost that the size of `other` hardly enters."""
        ours, theirs = matching(self.columns, other.rows)
        values = self.values[ours] * other.values[theirs]
        return self.collect(self.levels, self.rows[ours], other.columns[theirs], values)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, SparseMatrix) for each in options.get("out", ())):
            del options["out"]  # += gives a new matrix, as it does for any immutable value
        if method == "__call__" and not options:
            first, last = inputs[0], inputs[-1]
            if all(isinstance(each, SparseMatrix) and each.levels == self.levels for each in inputs):
                if ufunc is np.negative:
                    return self * -1
                if ufunc in (np.add, np.subtract):
                    return SparseMatrix.total([first, last if ufunc is np.add else -last])
                if ufunc is np.matmul:
                    return first._times(last)
            elif (ufunc is np.multiply or (ufunc is np.divide and first is self)) and np.isscalar(
                number := last if first is self else first
            ):
                return self.collect(self.levels, self.rows, self.columns, ufunc(self.values, number))
        arrays = (np.asarray(each) if isinstance(each, SparseMatrix) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        fix = "Use model.sparse(operator), which gives a SciPy matrix."
        limits.require_at_most(self.levels, limits.DENSE_LEVELS, "levels in a dense matrix", fix)
        matrix = np.zeros(self.shape, complex)
        matrix[self.rows, self.columns] = self.values
        return matrix if dtype is None else matrix.astype(dtype, copy=False)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"a SparseMatrix has no attribute {name!r}")
        return getattr(read_only(np.asarray(self)), name)

    def __getitem__(self, index: Any) -> Any:
        return read_only(np.asarray(self))[index]

    def __iter__(self) -> Iterator[Complexes]:
        return iter(self[:])

    def __len__(self) -> int:
        return self.levels

    def __repr__(self) -> str:
        return f"<SparseMatrix: {self.levels} levels, {len(self.values)} non-zero entries>"


def matching(keys: Indices, ordered: Indices) -> tuple[Indices, Indices]:
    """All pairs of positions at which `keys` and the sorted array `ordered` agree."""
    first = np.searchsorted(ordered, keys)
    counts = np.searchsorted(ordered, keys, side="right") - first
    ours = np.repeat(np.arange(len(keys)), counts)
    return ours, np.arange(len(ours)) + (first + counts - np.cumsum(counts))[ours]
