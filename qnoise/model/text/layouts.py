"""Matrices that are not written as squares: flat lists, packed triangles, and lists of entries."""

import math

import numpy as np

from qnoise.errors import InputError
from qnoise.physics import limits
from qnoise.physics.operators import LevelMatrix, frozen
from qnoise.physics.sparse import SparseMatrix

LAYOUTS = ("upper", "lower", "entries", "flat")
MOST_ROWS = 4096


def from_flat(numbers: np.ndarray, size: int | None) -> np.ndarray:
    """The square matrix that is written row after row."""
    side = size or math.isqrt(len(numbers))
    if len(numbers) != side**2:
        needed = f"{size**2:,}" if size and size <= MOST_ROWS else "n²"
        raise InputError(
            f"it holds {len(numbers):,} numbers, but the whole matrix has {needed}. Correct the file or the "
            "model's size."
        )
    return numbers.reshape(side, side)


def from_triangle(numbers: np.ndarray, layout: str, size: int | None) -> np.ndarray:
    """The Hermitian matrix whose "upper" or "lower" triangle is packed row after row."""
    side = _side(len(numbers))
    if not side or size not in (None, side):
        needed = f"{size * (size + 1) // 2:,}" if size and size <= MOST_ROWS else "n(n + 1)/2"
        raise InputError(
            f"it holds {len(numbers):,} numbers, but the triangle with its diagonal has {needed}. Correct "
            "the file or the model's size."
        )
    matrix = np.zeros((side, side), complex)
    matrix[np.triu_indices(side) if layout == "upper" else np.tril_indices(side)] = numbers
    return matrix + (matrix - np.diag(matrix.diagonal())).conj().T


def from_entries(table: np.ndarray, first: int, size: int | None, mirror: bool) -> LevelMatrix:
    """The matrix with the entries (i, j, value) or (i, j, real, imaginary), counted from `first`."""
    if not _are_entries(table):
        raise InputError(
            'layout = "entries" takes rows of (i, j, value) or (i, j, real, imaginary), with whole numbers '
            "i and j from 0 up. Correct the rows, or pick those with columns = […]."
        )
    written = table[:, :2].real
    highest = written.max() - first
    if len(table) > 2 and table[0].tolist() == [written.max(), written.max(), len(table) - 1]:
        raise InputError(
            "its first row may give the size and the number of entries. Begin it with # if it does, or "
            "else move it down."
        )
    if written.min() < first or highest >= (size or math.inf):
        fix = "If it counts from 1, add count_from = 1." if not first and written.min() else "Correct it."
        index = written.min() if written.min() < first else written.max()
        last = f" to {size - 1 + first}" if size else ""
        raise InputError(f"it has the index {index:.0f}, but they run from {first}{last}. {fix}")
    if (size or highest + 1) > limits.LEVELS:
        raise InputError(f"a list of entries has the limit of {limits.LEVELS:,} rows. Write an expression.")
    side = size or int(highest) + 1
    rows, columns = (written.astype(int) - first).T
    places, counts = np.unique(rows * side + columns, return_counts=True)
    for place in places[counts > 1][:1]:
        raise InputError(
            f"the entry ({place // side + first}, {place % side + first}) is given twice. Keep one."
        )
    values = table[:, 2] + 1j * table[:, 3] if table.shape[1] == 4 else table[:, 2]
    missing = mirror & ~np.isin(columns * side + rows, places)
    rows, columns = np.append(rows, columns[missing]), np.append(columns, rows[missing])
    return frozen(SparseMatrix.collect(side, rows, columns, np.append(values, values[missing].conj())))


def layout_hint(rows: list[np.ndarray], size: int | None) -> str:
    """A sentence that names the layout which these rows may have."""
    hints = []
    if len(set(map(len, rows))) == 1 and _are_entries(np.array(rows)):
        hints.append(' If its rows are (i, j, value) or (i, j, real, imaginary), add layout = "entries".')
    count = sum(map(len, rows))
    side, whole = _side(count), size or math.isqrt(count)
    if count == whole**2 > 1 and any(len(row) != whole for row in rows):
        hints.append(' If it is the whole matrix, row after row, add layout = "flat".')
    if side > 1 and size in (None, side):
        hints.append(' If it is a triangle packed row after row, add layout = "upper" or "lower".')
    return "".join(hints)


def _side(count: int) -> int:
    """The side of a triangle of so many numbers, or 0 if there is none."""
    side = math.isqrt(2 * count)
    return side if side * (side + 1) == 2 * count else 0


def _are_entries(table: np.ndarray) -> bool:
    indices = table[:, :2]
    whole = (indices == np.abs(indices.real).round()).all()
    return bool(whole and (table.shape[1] == 3 or (table.shape[1] == 4 and not table.imag.any())))
