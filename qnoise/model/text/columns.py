"""Picking columns by heading or by number. The other columns may hold anything."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from qnoise.checks import shown
from qnoise.errors import InputError
from qnoise.model.text.labels import BLANKS, Record
from qnoise.model.text.numbers import is_number, is_number_like
from qnoise.model.text.rows import SEPARATORS, Line, is_comment, split, without_comment

Column = str | int
LineOfCells = tuple[int, list[str]]
"""A line's number and its cells."""

_NEVER_IN_NUMBERS = (";", "\t", "|")
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.IGNORECASE)
_HEADING = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^()\[\]]*[)\]])?)')


def likely_separators(sample: list[Line], columns: Sequence[Column]) -> list[str]:
    """The separators under which the most lines have numbers in the requested columns."""

    def holds_numbers(line: Line, separator: str) -> bool:
        found = [index for index, cell in enumerate(_cells(line, separator)) if is_number(cell)]
        numbered = {column for column in columns if isinstance(column, int)}
        is_used = separator == " " or separator in line.text
        return is_used and len(found) >= len(columns) and numbered <= set(found)

    scores = {each: sum(holds_numbers(line, each) for line in sample) for each in SEPARATORS}
    best = max(scores.values())
    if not best:
        return [next(each for each in SEPARATORS if each in sample[-1].text or each == " ")]
    # These win even with half the score, or one mistyped row could get a file split at its decimal commas.
    unambiguous = [each for each in _NEVER_IN_NUMBERS if 2 * scores[each] >= best]
    if unambiguous:
        return [max(unambiguous, key=scores.__getitem__)]
    return [each for each in SEPARATORS if scores[each] == best]


def picked(lines: list[Line], separator: str, columns: Sequence[Column]) -> list[Record]:
    """The chosen cells of each row. The lines include comments, since one of them may be the header."""
    header, places = _header(lines, separator, columns)
    below = [line for line in lines if line.number > header.line and not is_comment(line.text)]
    rows = [(line.number, _cells(line, separator)) for line in below]
    rows = _between_notes(rows, places)
    if not rows:
        raise InputError(f"no row holds numbers in the columns {shown(list(columns))}. Check the file.")
    for word in filter(_SUMMARY.fullmatch, rows[-1][1]):
        if not any(word in cells for _, cells in rows[:-1]):
            raise InputError(
                f"line {rows[-1][0]} says {word!r}, so it may sum up the other rows. Begin it with # if it "
                "does, or else reword it."
            )
    if not header.line:
        rows = _below_titles(rows)
    records = []
    for number, cells in rows:
        chosen = [cells[place] if place < len(cells) else "" for place in places]
        for column, cell in zip(columns, chosen, strict=True):
            if not is_number(cell):
                found = "is empty" if cell in BLANKS else f"holds {cell[:40]!r}, not a finite number"
                raise InputError(
                    f"line {number}: the column {shown(column)} {found}. Correct it, or begin the line "
                    "with # if it is a note."
                )
        records.append(Record(number, "", chosen, 0, True))
    _require_aligned(rows, separator, max(places), header)
    return records


def _cells(line: Line, separator: str) -> list[str]:
    cells = split(line, separator)
    if not any(mark in line.text for mark in "#!/%"):
        return cells
    return [without_comment(cell).strip() for cell in cells]


def _between_notes(rows: list[LineOfCells], places: list[int]) -> list[LineOfCells]:
    """Drop the notes above and below the table.

    A line with a number in any column where the last valid row has one is kept, as it may be a mistyped row.
    """
    valid = (
        cells for _, cells in reversed(rows) if len(cells) > max(places) and is_number(cells[max(places)])
    )
    numeric = [place for place, cell in enumerate(next(valid, [])) if is_number(cell)]

    def is_row(cells: list[str]) -> bool:
        found = [cells[place] for place in numeric if place < len(cells)]
        return any(map(is_number, found)) or (
            len(found) == len(numeric) > 0 and all(map(is_number_like, found))
        )

    kept = [index for index, (_, cells) in enumerate(rows) if is_row(cells)]
    return rows[kept[0] : kept[-1] + 1] if kept else []


def _below_titles(rows: list[LineOfCells]) -> list[LineOfCells]:
    """Drop titles and headers that hold numbers. Unlike the last rows, they begin with a word."""
    begin_with_numbers = all(is_number(cells[0]) for _, cells in rows[1:][-3:])

    def is_title(row: LineOfCells) -> bool:
        first, *others = row[1]
        if not first:
            return others == [str(k) for k in range(len(others))]  # as pandas writes
        return begin_with_numbers and first not in BLANKS and not is_number_like(first)

    rows = rows[len(list(takewhile(is_title, rows[:-1]))) :]
    number, cells = rows[0]
    if len(rows) > 2 and len(cells) > 2 and cells == [str(k) for k in range(len(cells))]:
        raise InputError(
            f"line {number} counts 0, 1, 2, so it may be column labels or data. Begin it with # if it is "
            "labels, or else write 0.0 for its 0."
        )
    return rows


def _header(lines: list[Line], separator: str, columns: Sequence[Column]) -> tuple[Record, list[int]]:
    """Find the header line, if any column is picked by name, and the index of each picked column."""
    names = [column for column in columns if isinstance(column, str)]
    if not names:
        return Record(0, "", [], 0, False), [int(column) for column in columns]
    found: list[tuple[Line, list[str]]] = []
    seen: list[str] = []
    for line in lines:
        cells = _cells(line, separator)
        if found and not is_comment(line.text) and any(map(is_number, cells)):
            break
        for headings in _headings(line, separator):
            if all(_places(name, headings) for name in names):
                found.append((line, headings))
            elif not any(map(is_number, headings)) and len(headings) >= len(seen):
                seen = headings
    if not found:
        missing = next((name for name in names if not _places(name, seen)), names[0])
        there = f"The headings are {', '.join(map(shown, seen[:20]))}" if seen else "Pick columns by number"
        raise InputError(f"no column has the heading {shown(missing)}. {there}.")
    line, headings = min(reversed(found), key=lambda each: len(each[1]) != len(cells))
    for name in names:
        if len(_places(name, headings)) > 1:
            raise InputError(f"line {line.number}: two columns are headed {shown(name)}. Pick one by number.")
    places = [column if isinstance(column, int) else _places(column, headings)[0] for column in columns]
    return Record(line.number, "", headings, 0, False), places


def _headings(line: Line, separator: str) -> list[list[str]]:
    """The ways to split a header. Between spaces, a heading is a word and its unit, or ends at a wide gap."""
    text = re.sub(r"^\s*(?:[#%!@]+|//)(?! *[,;|])", "", line.text)
    if separator != " ":
        return [split(Line(line.number, text), separator)]
    return [re.split(r"\s{2,}|\t", text.strip()), [a or b for a, b in _HEADING.findall(text)]]


def _places(name: str, headings: list[str]) -> list[int]:
    """The columns with this heading. It is matched exactly, then without units, then ignoring case."""
    for plain in (str.strip, lambda text: _UNIT.sub("", text), lambda text: _UNIT.sub("", text).lower()):
        wanted = name.strip() if plain is str.strip or _UNIT.search(name) else plain(name)
        if places := [place for place, heading in enumerate(headings) if plain(heading) == wanted]:
            return places
    return []


def _require_aligned(rows: list[LineOfCells], separator: str, last: int, header: Record) -> None:
    """Rows may differ in length only by the text at their ends. Any other gap would shift the columns."""

    def shape(cells: list[str]) -> int:
        return last + len(list(takewhile(is_number_like, cells[last:])))

    usual = len(header.cells) or Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    odd = [row for row in rows if len(row[1]) > usual or (separator == " " and len(row[1]) < usual)]

    def is_whole(cells: list[str]) -> bool:
        ends_in_text = len(cells) > usual and (
            is_comment(cells[usual]) or not is_number_like(cells[usual - 1])
        )
        return len(cells) == usual or ends_in_text

    shapes = {shape(cells) for _, cells in rows if is_whole(cells)} if odd else set()
    for number, cells in odd:
        if shape(cells) not in shapes:
            other = f"line {header.line} has {usual} headings" if header.line else f"others hold {usual}"
            raise InputError(
                f"line {number} holds {len(cells)} cells where {other}, so its columns may be shifted. Fill "
                f"empty cells, and put text that holds {SEPARATORS[separator]} in quotes."
            )
