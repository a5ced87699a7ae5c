"""Separates a table's rows of numbers from its title, header, row labels and closing notes.

A line is skipped only if it is clearly text. One that could be a mistyped row is an error, because
skipping it would silently change the table.
"""

import re
from typing import NamedTuple

from qnoise.errors import InputError
from qnoise.model.text.numbers import is_number, is_number_like
from qnoise.model.text.rows import Line, split

BLANKS = frozenset({"", "-", "--", "—", "…", "..."})

_LETTER = re.compile(r"[^\W\d_]")
_LETTER_OUTSIDE_NUMBERS = re.compile(r"[^\W\d_edijm]", re.IGNORECASE)


class Record(NamedTuple):
    """One line, split into its leading label, if it has one, and the cells after it."""

    line: int
    label: str
    cells: list[str]
    padding: int
    """How many empty cells were left off the end."""
    is_valid: bool
    """Whether every cell is a number or a blank, and at least one is a number."""

    @classmethod
    def of(cls, line: Line, separator: str) -> "Record":
        cells = split(line, separator)
        width = len(cells)
        while cells and not cells[-1]:
            cells.pop()
        padding = width - len(cells)
        first = end = next((index for index, cell in enumerate(cells) if cell), 0)
        while end < len(cells) and _is_label(cells[end]):
            end += 1
        label, cells = (" ".join(cells[first:end]), cells[end:]) if end > first else ("", cells)
        filled = [cell for cell in cells if cell not in BLANKS]
        # "1,5 250,5" is two numbers with decimal commas, not three with a gap inside 5 250.
        gap = "," in separator and '"' not in line.text and any(" " in cell for cell in filled)
        return cls(
            line.number, label, cells, padding, bool(filled) and not gap and all(map(is_number, filled))
        )

    @property
    def numeric_share(self) -> float:
        """The fraction of the filled cells that look like numbers, mistyped and missing ones included."""
        filled = [cell for cell in self.cells if cell not in BLANKS]
        return sum(map(is_number_like, filled)) / max(1, len(filled))

    @property
    def all_whole(self) -> bool:
        return all(cell.isdecimal() for cell in self.cells if cell)


def body(records: list[Record]) -> slice:
    """Find the rows of numbers, which lie below any title and header and above any closing note.

    The search runs upwards from the end, and the last three rows decide whether rows have labels.
    """
    end = len(records)
    while end > 1 and _is_note(records[end - 1]):
        end -= 1
    labels = [bool(record.label) for record in records[:end] if record.is_valid][-3:]
    labelled = 2 * sum(labels) > len(labels)
    first = end
    while first and records[first - 1].is_valid and bool(records[first - 1].label) == labelled:
        first -= 1
    if first == end:
        raise _fault(records[end - 1], labelled or not labels)
    width = len(records[first].cells)
    for record in reversed(records[:first]):
        if record.is_valid and bool(record.label) == labelled and not _is_text(record, width, labelled):
            raise _fault(records[first - 1], labelled)  # text in the middle of the table
        if not _is_text(record, width, labelled):
            raise _fault(record, labelled)
    # "Table 1" looks like a labelled row. It is a title unless the next rows fit a column or a triangle.
    widths = [len(record.cells) for record in records[first:end][:3]]
    if (
        labelled
        and records[first].all_whole
        and widths[0] == 1
        and widths[1:] not in ([], [1], [1, 1], [2], [2, 3])
    ):
        first += 1
    return slice(first, end)


def _is_label(cell: str) -> bool:
    if not is_number_like(cell):
        return _LETTER.search(cell) is not None or cell.startswith(("|", "#"))
    return cell[0].isdigit() and _LETTER_OUTSIDE_NUMBERS.search(cell) is not None  # such as 3a


def _is_note(record: Record) -> bool:
    """Whether a line below the rows is clearly not one of them."""
    begins_with_number = is_number_like(record.label or next(filter(None, record.cells), ""))
    return record.numeric_share < 0.5 and not begins_with_number


def _is_text(record: Record, width: int, labelled: bool) -> bool:
    """Whether a line above rows of `width` numbers is a title or a header, and cannot be a mistyped row.

    `labelled` says whether those rows begin with labels.
    """
    plain_words = not any(map(str.isdigit, record.label))
    if record.numeric_share < 0.5:
        # Words are text, unless they stand exactly where a row would have its numbers.
        if record.label:
            return not (width == 1 and is_number_like(record.label) and " " not in record.label)
        return len(record.cells) != width or BLANKS.issuperset(record.cells)
    if not record.label:
        return labelled and record.is_valid and record.all_whole  # a header that numbers the columns
    if not record.is_valid:
        in_labels = 2 * (1 + sum(map(_is_label, record.cells))) > len(record.cells) > 2  # "BChl 1  BChl 2"
        is_sentence = plain_words and not labelled and any(map(_is_label, record.cells))
        return in_labels or is_sentence or len(record.cells) not in (width, width - (not labelled))
    if labelled:
        return record.all_whole and len(record.cells) == 1 != width  # a title such as "Table 1"
    if len(record.cells) == width:
        return record.cells in ([str(first + index) for index in range(width)] for first in (0, 1))
    # If the line is one number short, its label may be a mistyped first number.
    return len(record.cells) != width - 1 or (plain_words and (record.all_whole or " " in record.label))


def _fault(record: Record, labelled: bool) -> InputError:
    """The error for a line that is neither a valid row nor clearly text."""
    if record.is_valid and labelled:
        return InputError(f"line {record.line} has no label, unlike the other rows. Add one.")
    bad = [cell for cell in record.cells if cell not in BLANKS and not is_number(cell)]
    cell = bad[0] if bad and (labelled or not record.label) else record.label or " ".join(record.cells)
    return InputError(
        f"line {record.line}: {cell[:40]!r} is not a finite number. Correct it, or begin the line with # if "
        "it is a note."
    )
