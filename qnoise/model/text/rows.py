"""From text to rows of cells: comments, blank lines and separators."""

import csv
import re
from typing import NamedTuple

from qnoise.errors import InputError

LINES = 2_000_000
CELLS = 10_000_000

SEPARATORS = {
    ";": "semicolons",
    "\t": "tabs",
    "|": "bars",
    ",": "commas",
    ", ": "commas and spaces",
    " ": "spaces",
}

_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–‐‑‒﹣－", "-") | dict.fromkeys("\ufeff\u200b\u200e\u200f"))
# A spreadsheet writes #N/A or #DIV/0! for a failed cell. Such a row must be refused, not skipped.
_HASH = r"#(?!N/A|NV\b|[A-Z/0]{3,7}[!?]|##+[,;\t])"
_COMMENT_LINE = re.compile(rf'"?(?:{_HASH}|[%!@]|//)')
_TRAILING_COMMENT = re.compile(rf"(?<=[\s\d,;])(?:{_HASH}(?!\d)|(?<!/0)!|//|%(?= *[A-Za-z]))")
_SPACED_COMMENT = re.compile(r"^[ \t]*+(?:#|//|%|!).*|[ \t](?:#|//)(?:[ \t].*)?$", re.MULTILINE)
_RULE = re.compile(r"[\s,;|\"]*|[\s|+:]*[-=_*]{3}[-=_*\s|+:]*")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ([-+]) (?=[\d.,]++(?:[eEdD][-+]?\d++)?(?:im|[ijIJ])\b)")
_QUOTED_OR_WORD = re.compile(r'"([^"]*)"|(\S+)')


class Line(NamedTuple):
    number: int
    text: str


def content_lines(text: str, *, comments: bool = False) -> list[Line]:
    """The lines that hold more than a ruled line or separators. Comments are kept only if `comments`."""
    if text.count("\n") > LINES:
        raise InputError(f"it has more than the limit of {LINES:,} lines. Thin it out, or save it as .npy.")
    lines = []
    for number, line in enumerate((text if text.isascii() else text.translate(_TYPOGRAPHY)).split("\n"), 1):
        if not comments and is_comment(line):
            continue
        if not comments and any(mark in line for mark in "#!/%"):
            line = without_comment(line)
        if line.lstrip().startswith("["):  # as NumPy prints a matrix
            line = line.replace("[", " ").replace("]", " ")
        if not _RULE.fullmatch(line):
            lines.append(
                Line(number, _SPACED_COMPLEX.sub(r"\1", line) if " + " in line or " - " in line else line)
            )
    return lines


def is_comment(line: str) -> bool:
    return _COMMENT_LINE.match(line.lstrip()) is not None


def without_comment(text: str) -> str:
    return _TRAILING_COMMENT.split(text, maxsplit=1)[0]


def without_spaced_comments(text: str) -> str:
    """Remove the comments from text that holds paths or JSON, and keep its line numbers.

    There # and // also occur inside values, so after a value they begin a comment only between spaces.
    """
    return _SPACED_COMMENT.sub("", text)


def split(line: Line, separator: str) -> list[str]:
    """The cells of a line, without quotes or padding."""
    text = line.text
    if separator == " ":
        return text.split() if '"' not in text else [a.strip() or b for a, b in _QUOTED_OR_WORD.findall(text)]
    if separator == ", " or '"' not in text:
        return [cell.strip() for cell in (text + " ").split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"line {line.number}: {error}. Check its quotes.") from None
