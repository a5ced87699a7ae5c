"""The numbers in a text file, told apart from its title, header and row labels."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qnoise.errors import InputError
from qnoise.model.text.columns import Column, likely_separators, picked
from qnoise.model.text.labels import BLANKS, Record, body
from qnoise.model.text.numbers import decimal_mark, to_number
from qnoise.model.text.rows import CELLS, SEPARATORS, Line, content_lines, is_comment, split

_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 4000
_PLAIN = re.compile(r"[-+0-9.eE]*")


class Row(NamedTuple):
    line: int
    label: str
    values: np.ndarray
    """NaN stands for a blank cell. Blanks at the end are left off."""
    padding: int
    """How many empty cells were left off the end."""


class Sheet(NamedTuple):
    header: list[str]
    """The cells of the last line of text above the rows."""
    rows: list[Row]
    upper: Sequence[str] = ()
    """Those of the line before it, which holds the headings if a row of units follows."""
    comment: Sequence[str] = ()
    """The cells of a comment just above the rows, where NumPy writes its header."""


def read_sheet(
    text: str, arrange: Callable[[Sheet], np.ndarray], columns: Sequence[Column] = ()
) -> np.ndarray:
    """Build an array by `arrange` under each plausible separator, and refuse the text if they disagree."""
    lines = content_lines(text, comments=bool(columns))
    last = [line for line in lines if not is_comment(line.text)] if columns else lines
    sample = [Line(number, _beginning(text)) for number, text in last[-_SAMPLE_LINES:]]
    if not sample:
        raise InputError("it holds no numbers. Check that it is the right file.")
    readings: dict[str, np.ndarray] = {}
    faults = []
    for separator in (
        likely_separators(last[-_SAMPLE_LINES:], columns) if columns else _plausible_separators(sample)
    ):
        try:
            readings[separator] = arrange(_with_comment(_sheet(lines, separator, columns), text, separator))
        except InputError as fault:
            faults.append(fault)
            continue
        if separator in ";\t|":  # unlike commas and spaces, these are never part of a number
            break
    if not readings:
        raise faults[0]
    (first, array), *others = readings.items()
    for second, other in others:
        if not np.array_equal(array, other):
            raise InputError(
                f"line {lines[-1].number}: {lines[-1].text.strip()[:40]!r} may be separated by "
                f"{SEPARATORS[first]} or by {SEPARATORS[second]}, with decimal commas. Write decimal "
                "points, or separate with semicolons."
            )
    return array


def has_spare_columns(text: str, needed: int | None) -> bool:
    """Whether the last rows hold more cells than are `needed`, or text after their numbers."""
    sample = [Line(number, _beginning(line)) for number, line in content_lines(text)[-_SAMPLE_LINES:]]
    if not sample:
        return False
    separator = likely_separators(sample, ["any"] * (needed or 1))[0]
    rows = [Record.of(line, separator) for line in sample]
    spare = [not row.is_valid or len(row.cells) > (needed or CELLS) for row in rows if row.cells]
    return sum(spare) > 1 or spare == [True]


def _plausible_separators(sample: list[Line]) -> list[str]:
    """The separators that turn the most lines of the sample into valid rows of numbers."""
    scores = {}
    for separator in SEPARATORS:
        records = [Record.of(line, separator) for line in sample]
        pairs = zip(sample, records, strict=True)
        if separator == " " or any(
            separator in line.text and one.numeric_share >= 0.5 for line, one in pairs
        ):
            scores[separator] = sum(record.is_valid for record in records)
    best = [separator for separator, score in scores.items() if score == max(scores.values())]
    text = "\n".join(line.text for line in sample)
    if ", " in best and "," in best and not re.search(r"\d,\d", text):
        best.remove(", ")
    # Reading tabs as spaces would close up an empty cell, so it is only for columns aligned by runs of tabs.
    if "\t" in best and " " in best and not re.search(r"\S\t\t+\S", text):
        best.remove(" ")
    return best


def _beginning(text: str) -> str:
    if len(text) <= _SAMPLE_CHARACTERS:
        return text
    return text[:_SAMPLE_CHARACTERS].rstrip('0123456789.eEdD+-("')


def _sheet(lines: list[Line], separator: str, columns: Sequence[Column]) -> Sheet:
    count = 0
    for line in lines:
        count += len(line.text.split(None if separator == " " else separator, CELLS))
        if count > CELLS:
            raise InputError(f"it has more than the limit of {CELLS:,} cells. Thin it out.")
    if columns:
        records = picked(lines, separator, columns)
        pairs = zip(records, _values(records, separator), strict=True)
        return Sheet([], [Row(one.line, "", values, 0) for one, values in pairs])
    records = [Record.of(line, separator) for line in lines]
    place = body(records)
    records = records[place]
    margin = min(next(index for index, cell in enumerate(record.cells) if cell) for record in records)
    header, upper = (
        split(lines[k], separator)[margin:] if k >= 0 else [] for k in (place.start - 1, place.start - 2)
    )
    pairs = zip(records, _values(records, separator), strict=True)
    rows = [Row(one.line, one.label, values[margin:], one.padding) for one, values in pairs]
    return Sheet(header, rows, upper)


def _with_comment(sheet: Sheet, text: str, separator: str) -> Sheet:
    above = "\n".join(text.split("\n", sheet.rows[0].line - 1)[:-1])
    for number, line in content_lines(above, comments=True)[-1:]:
        if is_comment(line):
            words = Line(number, line.lstrip(" \t#%!@/"))
            return sheet._replace(comment=split(words, separator if separator in words.text else " "))
    return sheet


def _values(records: list[Record], separator: str) -> list[np.ndarray]:
    plain = separator != ";" and not any("," in "".join(row.cells) for row in records)
    cells = ((row.line, cell) for row in records for cell in row.cells if cell not in BLANKS)
    mark, grouped = (".", False) if plain else decimal_mark(cells, separator)
    return [_row_values(row, mark, grouped) for row in records]


def _row_values(row: Record, mark: str, grouped: bool) -> np.ndarray:
    values = []
    simple = mark == "." and not grouped and _PLAIN.fullmatch("".join(row.cells))
    for cell in row.cells:
        try:
            value = np.nan if cell in BLANKS else float(cell) if simple else to_number(cell, mark, grouped)
        except ValueError:
            raise InputError(
                f"line {row.line}: {cell[:40]!r} is not a number. Check its decimal mark."
            ) from None
        values.append(value)
    array = np.array(values)
    if np.isinf(array).any():
        raise InputError(
            f"line {row.line}: {row.cells[np.argmax(np.isinf(array))][:40]!r} is too large. Correct it."
        )
    return array
