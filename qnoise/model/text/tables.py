"""Tables and square matrices from text or binary files."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from qnoise.errors import InputError, warn
from qnoise.model.text.binary import binary_format, read_array
from qnoise.model.text.decoding import read_text
from qnoise.model.text.headings import (
    by_headings,
    counts_up,
    is_unit,
    names_all,
    refuse_misplaced,
    with_units_joined,
)
from qnoise.model.text.layouts import from_entries, from_flat, from_triangle, layout_hint
from qnoise.model.text.sheet import Row, Sheet, has_spare_columns, read_sheet
from qnoise.model.text.source import FileSource
from qnoise.physics.operators import LevelMatrix, entries

_INDEX_HEADINGS = {"", "index", "idx", "id", "row", "no", "no.", "nr", "point", "unnamed: 0"}


def read_table(
    path: str | os.PathLike, columns: int | None = None, *, at_least: int = 1, roles: Sequence[str] = ()
) -> np.ndarray:
    """A full rectangle of finite numbers, with exactly `columns` or `at_least` so many columns.

    `roles` says what the first columns hold, such as "time", so that headings can tell where those are.
    """

    def checked(table: np.ndarray) -> np.ndarray:
        if table.shape[1] < at_least or columns not in (None, table.shape[1]):
            raise InputError(
                f"its rows hold {table.shape[1]} numbers. Give {columns or f'at least {at_least}'} in each."
            )
        return table

    def from_array(array: np.ndarray) -> np.ndarray:
        if source.layout:
            width = columns or 1
            if array.size % width:
                raise InputError(f"its {array.size:,} numbers do not make rows of {width}. Correct it.")
            array = array.reshape((width, -1) if source.transpose else (-1, width))
        return checked(array.T if source.transpose else array)

    def from_sheet(sheet: Sheet) -> np.ndarray:
        if source.transpose and names_all(sheet.header, roles):
            raise InputError("its headings say what its columns are. Remove transpose.")
        if source.layout:
            if names_all([row.label for row in sheet.rows], roles) and not source.transpose:
                raise InputError("its labels say what its rows are. Remove layout.")
            refuse_misplaced(sheet.header, roles)
            return from_array(np.concatenate(_numbers(sheet)))
        if source.columns:
            return from_array(_full(sheet.rows))
        return checked(_rectangle(sheet, roles, columns is None, source.transpose))

    source = _source(path)
    if source.layout not in (None, "flat"):
        raise InputError(f"{path}: that layout describes a square matrix, and this is a table. Remove it.")
    if source.layout and not columns and at_least > 1:
        raise InputError(f'{path}: with layout = "flat", nothing says how long its rows are. Remove it.')
    try:
        return _read(source, from_sheet, from_array)
    except InputError as error:
        hints = _hint(source, lambda rows: _table_hint(rows, columns, source.transpose))
        hints += "" if "columns = " in str(error) else _columns_hint(source, columns)
        raise InputError(f"{error}{hints}") from None


def _table_hint(rows: list[np.ndarray], columns: int | None, transposed: bool) -> str:
    widths, count = set(map(len, rows)), sum(map(len, rows))
    if not columns or (widths == {columns} and not transposed):
        return ""
    if transposed:
        return " It has that many without transpose." * (widths == {columns} and len(rows) != columns)
    if len(widths) == 1 and len(rows) == columns and min(widths) > 1:
        return " If its rows are meant as columns, add transpose = true."
    # Rows of one length are more likely a table with other columns than one that was wrapped.
    if count % columns == 0 and (widths == {1} or len(rows) == 1 or len(widths) > 1):
        return (
            f' If it lists one row of {columns} after another, add layout = "flat"; if one column after '
            "another, also transpose = true."
        )
    return ""


def read_matrix(path: str | os.PathLike, size: int | None = None, *, hermitian: bool = False) -> LevelMatrix:
    """A square matrix of finite numbers. If it is known to be Hermitian, one triangle is enough."""
    source = _source(path)
    if source.layout == "entries":
        return _entries(source, size, hermitian)
    matrix = _as_written(source, size, hermitian)
    return np.ascontiguousarray(matrix.T) if source.transpose else matrix


def _as_written(source: FileSource, size: int | None, hermitian: bool) -> np.ndarray:
    def checked(matrix: np.ndarray) -> np.ndarray:
        rows, columns = matrix.shape
        if rows != columns or size not in (None, rows):
            raise InputError(f"it holds {rows}×{columns} numbers. {_needed(size)}")
        return matrix

    def unpacked(numbers: np.ndarray) -> np.ndarray:
        if source.layout == "flat":
            return from_flat(numbers.ravel(), size)
        if not hermitian:
            raise InputError("this operator need not be Hermitian, so a triangle does not fix it.")
        return from_triangle(numbers.ravel(), str(source.layout), size)

    if source.layout:
        return _read(source, lambda sheet: unpacked(np.concatenate(_numbers(sheet))), unpacked)
    try:
        return _read(source, lambda sheet: checked(_square(sheet, size, hermitian)), checked)
    except InputError as error:
        raise InputError(f"{error}{matrix_hint(source, size) or _columns_hint(source, size)}") from None


def matrix_hint(source: FileSource, size: int | None) -> str:
    """What to add to the refusal of a matrix whose file may have a layout."""
    return _hint(source, lambda rows: layout_hint(rows, size))


def _hint(source: FileSource, hint_for: Callable[[list[np.ndarray]], str]) -> str:
    hints = [""]

    def note(rows: Any) -> np.ndarray:
        hints.append(hint_for(list(rows)))
        return np.empty(0)

    if not source.layout:
        with suppress(InputError):
            _read(source, lambda sheet: note(_numbers(sheet)), note)
    return max(hints, key=len)


def _columns_hint(source: FileSource, needed: int | None) -> str:
    with suppress(InputError):
        if not source.columns and not binary_format(source) and has_spare_columns(read_text(source), needed):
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
        if source.transpose and table.shape[1] > 1:
            table = table[:, [1, 0, *range(2, table.shape[1])]]
        return from_entries(table, source.count_from or 0, size, hermitian)

    matrix = _read(source, lambda sheet: arrange(_full(sheet.rows)), arrange)
    if hermitian and source.count_from is None and 0 not in entries(matrix).rows:
        message = f"{source} has nothing at the index 0. Say with count_from = 0 or 1 how it counts."
        warn(message)
    return matrix


def _needed(size: int | None) -> str:
    if size is None or size > 2**20:
        return "Give a square matrix of the system's size."
    return f"The model needs {size}×{size}: correct the file or the model's size."


def _read(source: FileSource, arrange: Callable, checked: Callable) -> np.ndarray:
    kind = binary_format(source)
    text = "" if kind else read_text(source)
    try:
        if source.array is not None and kind not in ("npz", "mat"):
            raise InputError("array picks from an .npz or a .mat file, and this is neither. Remove it.")
        array = checked(read_array(source, kind)) if kind else read_sheet(text, arrange, source.columns)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return array.real if isinstance(array, np.ndarray) and not array.imag.any() else array


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [row._replace(values=row.values[1:]) for row in rows]


def _rectangle(sheet: Sheet, roles: Sequence[str], open_ended: bool, transpose: bool) -> np.ndarray:
    header, rows, upper, comment = sheet
    if names_all(upper, roles) and not names_all(header, roles) and all(map(is_unit, header)):
        header = list(upper)
    top, labels = rows[0].values, [row.label for row in rows]
    # Rows that are labelled x, y and z, or t and p, say themselves that they are columns.
    is_sideways = len(rows) == len(roles) == len(set(labels)) > 1 and names_all(labels, roles)
    if len(rows) > 1 and np.isnan(top[0]) and counts_up(top[1:]):  # ",0,1", as pandas writes
        header, rows = [""], rows[1:]
    elif not (header or is_sideways) and len(rows) > 2 and len(top) > 2 and top[0] == 0 and counts_up(top):
        raise InputError(
            f"line {rows[0].line} counts 0, 1, 2, so it may be column labels or data. Begin it with # if it "
            "is labels, or else put a line of column names above it."
        )
    is_headed = bool(header) and header[0].lower() in _INDEX_HEADINGS and not rows[0].label
    is_numbered = bool(rows[0].label) and len({row.label for row in rows}) == 1  # "Point 1", "Point 2"
    has_index = (is_headed or is_numbered) and len(rows[0].values) > 1
    if has_index and counts_up(np.array([row.values[0] for row in rows])):
        header, rows = header[1:], _without_first_column(rows)
    table = _full(rows)
    if transpose or is_sideways:
        table, header, comment = table.T, [row.label for row in rows], ()
    headings = with_units_joined(header or list(comment))
    if rows[0].label and not (transpose or is_sideways):
        # The labels have a heading too, or else the line is no header.
        headings = (
            headings[1:] if len(headings) == table.shape[1] + 1 else headings * names_all(headings, roles)
        )
    return by_headings(table, headings, roles, open_ended=open_ended, in_comment=not header)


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
    if counts_up(column):
        yield _without_first_column(rows)
    top, below = rows[0].values, rows[1:]
    top = top[1:] if np.isnan(top[0]) else top
    names_columns = len(top) == len(below) and counts_up(top)
    states_size = len(top) in (1, 2) and len(below) > 1 and (top == len(below)).all()
    if names_columns or states_size:
        yield below
    repeated = np.array_equal(top, column[1:]) and len(set(top)) == len(top) > 1 and not (top.real % 1).any()
    if repeated or ((names_columns or states_size) and counts_up(column[1:])):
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
