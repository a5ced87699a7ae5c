"""Tables and square matrices from text or .npy files."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from qnoise.errors import InputError, QnoiseWarning
from qnoise.model.text.decoding import read_text
from qnoise.model.text.layouts import from_entries, from_triangle, layout_hint
from qnoise.model.text.npy import is_npy, read_npy
from qnoise.model.text.sheet import Row, Sheet, has_spare_columns, read_sheet
from qnoise.model.text.source import FileSource
from qnoise.physics.operators import LevelMatrix, entries

_INDEX_HEADINGS = {"", "index", "idx", "id", "row", "no", "no.", "nr", "point", "unnamed: 0"}
_AXIS_HEADING = re.compile(r"(?:t|time|w|ω|omega|freq|frequency)(?:$|[ _]?[(\[/]|_[a-zµ])", re.IGNORECASE)


def read_table(path: str | os.PathLike, columns: int | None = None, *, at_least: int = 1) -> np.ndarray:
    """A full rectangle of finite numbers, with exactly `columns` or `at_least` so many columns."""

    def checked(table: np.ndarray) -> np.ndarray:
        if table.shape[1] < at_least or columns not in (None, table.shape[1]):
            raise InputError(
                f"its rows hold {table.shape[1]} numbers. Give {columns or f'at least {at_least}'} in each."
            )
        return table

    source = _source(path)
    if source.layout:
        raise InputError(f"{path}: layout describes a square matrix, and this is a table. Remove it.")
    try:
        return _read(
            source, lambda sheet: checked(_full(sheet.rows) if source.columns else _rectangle(sheet)), checked
        )
    except InputError as error:
        raise InputError(f"{error}{_columns_hint(source, columns)}") from None


def read_matrix(path: str | os.PathLike, size: int | None = None, *, hermitian: bool = False) -> LevelMatrix:
    """A square matrix of finite numbers. If it is known to be Hermitian, one triangle is enough."""

    def checked(matrix: np.ndarray) -> np.ndarray:
        rows, columns = matrix.shape
        if rows != columns or size not in (None, rows):
            raise InputError(f"it holds {rows}×{columns} numbers. {_needed(size)}")
        return matrix

    source = _source(path)
    if source.layout == "entries":
        return _entries(source, size, hermitian)
    if layout := source.layout:
        if not hermitian:
            raise InputError(f"{path}: this operator need not be Hermitian, so a triangle does not fix it.")
        return _read(
            source,
            lambda sheet: from_triangle(np.concatenate(_numbers(sheet)), layout, size),
            lambda array: from_triangle(array.ravel(), layout, size),
        )
    try:
        return _read(source, lambda sheet: checked(_square(sheet, size, hermitian)), checked)
    except InputError as error:
        raise InputError(f"{error}{matrix_hint(source, size) or _columns_hint(source, size)}") from None


def matrix_hint(source: FileSource, size: int | None) -> str:
    """What to add to the refusal of a matrix whose file may have a layout."""
    hints = [""]

    def note(rows: Any) -> np.ndarray:
        hints.append(layout_hint(list(rows), size))
        return np.empty(0)

    if not source.layout:
        with suppress(InputError):
            _read(source, lambda sheet: note(_numbers(sheet)), note)
    return max(hints, key=len)


def _columns_hint(source: FileSource, needed: int | None) -> str:
    with suppress(InputError):
        if not source.columns and not is_npy(source) and has_spare_columns(read_text(source), needed):
            return " To read only some columns, list their headings or numbers from 0 in columns = […]."
    return ""


def _source(path: str | os.PathLike) -> FileSource:
    return path if isinstance(path, FileSource) else FileSource(Path(path))


def _numbers(sheet: Sheet) -> list[np.ndarray]:
    """Each row's numbers. Blanks may only stand before them, as in a triangle that is indented."""
    rows = [row._replace(values=row.values[np.argmax(~np.isnan(row.values)) :]) for row in sheet.rows]
    return [_full([row])[0] for row in rows]


def _entries(source: FileSource, size: int | None, hermitian: bool) -> LevelMatrix:
    def arrange(table: np.ndarray) -> Any:
        return from_entries(table, source.count_from or 0, size, hermitian)

    matrix = _read(source, lambda sheet: arrange(_full(sheet.rows)), arrange)
    if hermitian and source.count_from is None and 0 not in entries(matrix).rows:
        message = f"{source} has nothing at the index 0. Say with count_from = 0 or 1 how it counts."
        warnings.warn(message, QnoiseWarning, stacklevel=2)
    return matrix


def _needed(size: int | None) -> str:
    if size is None or size > 2**20:
        return "Give a square matrix of the system's size."
    return f"The model needs {size}×{size}: correct the file or the model's size."


def _read(source: FileSource, arrange: Callable, checked: Callable) -> np.ndarray:
    text = None if is_npy(source) else read_text(source)
    try:
        array = checked(read_npy(source)) if text is None else read_sheet(text, arrange, source.columns)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return array.real if isinstance(array, np.ndarray) and not array.imag.any() else array


def _counts_up(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [row._replace(values=row.values[1:]) for row in rows]


def _rectangle(sheet: Sheet) -> np.ndarray:
    header, rows = sheet
    top = rows[0].values
    if len(rows) > 1 and np.isnan(top[0]) and _counts_up(top[1:]):  # ",0,1", as pandas writes
        header, rows = [""], rows[1:]
    elif not header and len(rows) > 2 and len(top) > 2 and top[0] == 0 and _counts_up(top):
        raise InputError(
            f"line {rows[0].line} counts 0, 1, 2, so it may be column labels or data. Begin it with # if it "
            "is labels, or else put a line of column names above it."
        )
    is_headed = bool(header) and header[0].lower() in _INDEX_HEADINGS and not rows[0].label
    is_numbered = bool(rows[0].label) and len({row.label for row in rows}) == 1  # "Point 1", "Point 2"
    has_index = (is_headed or is_numbered) and len(rows[0].values) > 1
    if has_index and _counts_up(np.array([row.values[0] for row in rows])):
        header, rows = header[1:], _without_first_column(rows)
    table = _full(rows)
    axes = [bool(_AXIS_HEADING.match(heading)) for heading in header]
    if len(header) == table.shape[1] and any(axes) and not axes[0] and not rows[0].label:
        raise InputError(
            f"the column {header[axes.index(True)][:40]!r} comes after {header[0][:40]!r}. Columns are read "
            "by position: put times or frequencies first, or give their order in columns = […]."
        )
    return table


def _full(rows: list[Row]) -> np.ndarray:
    widths = Counter(len(row.values) for row in rows)
    width = max(widths, key=lambda width: (widths[width], width))
    for row in rows:
        if len(row.values) != width:
            raise InputError(
                f"line {row.line} holds {len(row.values)} numbers where other lines hold {width}. Correct "
                "it, or begin it with # if it is a note."
            )
    table = np.array([row.values for row in rows])
    for index, column in np.argwhere(np.isnan(table))[:1]:
        raise InputError(
            f"line {rows[index].line}: cell {column + 1} of its numbers is empty. Write 0 for zero."
        )
    return table


def _square(sheet: Sheet, size: int | None, hermitian: bool) -> np.ndarray:
    _require_same_order(sheet)
    layouts = list(_without_numeric_labels(sheet.rows))
    fitting = [(rows, part) for rows in layouts if (part := _part_given(rows))]
    if not fitting:
        return _full(layouts[-1] if len(layouts[-1]) == size else sheet.rows)
    fitting = [(rows, part) for rows, part in fitting if len(rows) == size] or fitting
    rows, part = fitting[0]
    if len(fitting) > 1:
        raise InputError(
            f"line {sheet.rows[0].line} may hold labels or entries. Use labels with letters, or none."
        )
    if part == "whole":
        return _full(rows)
    if not hermitian:
        raise InputError(
            f"it holds only the {part} triangle, and this operator need not be Hermitian. Give it whole."
        )
    matrix = np.zeros((len(rows), len(rows)), complex)
    for index, row in enumerate(rows):
        matrix[index, slice(index, None) if part == "upper" else slice(index + 1)] = row.values[
            ~np.isnan(row.values)
        ]
    return matrix + (matrix - np.diag(matrix.diagonal())).conj().T


def _require_same_order(sheet: Sheet) -> None:
    labels = [row.label for row in sheet.rows]
    headings = [cell for cell in sheet.header if cell][-len(labels) :]
    if headings != labels and sorted(headings) == sorted(labels):
        row, heading = next(
            pair for pair in zip(sheet.rows, headings, strict=True) if pair[0].label != pair[1]
        )
        raise InputError(
            f"line {row.line} is labelled {row.label[:40]!r} but its column {heading[:40]!r}. Put rows and "
            "columns in the same order."
        )


def _without_numeric_labels(rows: list[Row]) -> Iterator[list[Row]]:
    """The rows as they stand, and without a first row or column that may only number the others."""
    yield rows
    column = np.array([row.values[0] for row in rows])
    if _counts_up(column):
        yield _without_first_column(rows)
    top, below = rows[0].values, rows[1:]
    top = top[1:] if np.isnan(top[0]) else top
    names_columns = len(top) == len(below) and _counts_up(top)
    states_size = len(top) in (1, 2) and len(below) > 1 and (top == len(below)).all()
    if names_columns or states_size:
        yield below
    repeated = np.array_equal(top, column[1:]) and len(set(top)) == len(top) > 1 and not (top.real % 1).any()
    if repeated or ((names_columns or states_size) and _counts_up(column[1:])):
        yield _without_first_column(below)


def _part_given(rows: list[Row]) -> str | None:
    """Whether the filled cells make a "whole" square, or its "upper" or "lower" triangle."""
    size = len(rows)
    widths = [len(row.values) for row in rows]
    if max(widths) != size:
        return None
    filled = [np.flatnonzero(~np.isnan(row.values)).tolist() for row in rows]
    if all(len(columns) == size for columns in filled):
        return "whole"
    if all(columns == list(range(index + 1)) for index, columns in enumerate(filled)):
        return "lower"
    if all(columns == list(range(index, size)) for index, columns in enumerate(filled)):
        return "upper"
    # Rows that begin at the diagonal. In "1,2" over "3," the last entry is more likely missing.
    flush_left = all(columns == list(range(size - index)) for index, columns in enumerate(filled))
    return "upper" if flush_left and (size > 2 or rows[0].padding == rows[1].padding) else None
