"""From cells to numbers: decimal marks, Fortran exponents and imaginary units."""

import re
from collections.abc import Iterable
from contextlib import suppress

from qnoise.errors import InputError

_GAPS = " \u00a0\u202f\u2009'’"
_WITHOUT_GAPS = str.maketrans(dict.fromkeys(_GAPS))
_DIGITS = rf"[1-9][0-9]{{0,2}}(?:[{_GAPS}][0-9]{{3}})++(?:[.,][0-9]*+)?|[.,]?[0-9][0-9.,]*+"
_REAL = rf"(?:{_DIGITS})(?:[eEdD][-+]?[0-9]++)?"
_COMPLEX = rf"(?:[-+]?{_REAL}(?:[-+]|\+-)|[-+]?){_REAL}\*?(?:im|[ijIJ])"
_NUMBER = re.compile(rf"[-+]?{_REAL}|{_COMPLEX}|\({_COMPLEX}\)")
_SIGNED_REAL = re.compile(rf"[-+]?{_REAL}")
_MANTISSA = re.compile(r"[0-9.,]+")
_GROUPED = {
    ",": re.compile(r"[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"),
    ".": re.compile(r"[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}
_NUMBER_LIKE = re.compile(
    r"[-+(<>~']*[.,]?[0-9].*|[-+]?(?:nan|inf|infinity|∞)|n/?a|null|none|missing|\?+|\*+|#[A-Z#].*",
    re.IGNORECASE,
)
_OTHER = {".": ",", ",": "."}

Cells = Iterable[tuple[int, str]]
"""Cells that hold numbers, each with its line."""


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_number_like(cell: str) -> bool:
    """Whether a cell is a number, a mistyped one such as 1.2x, or a placeholder such as NaN or n/a."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def decimal_mark(cells: Cells, separator: str) -> tuple[str, bool]:
    """The file's decimal mark, and whether the other mark groups thousands."""
    example: dict[str, tuple[int, str]] = {}
    decimal: set[str] = set()  # marks that somewhere cannot be grouping thousands
    has_integers = False
    for line, cell in cells:
        for digits in _MANTISSA.findall(re.sub(r"[eEdD][-+]?[0-9]+", "e", cell)):
            marks = [mark for mark in ".," if mark in digits]
            has_integers |= not marks and digits != "0"
            for mark in marks:
                grouped = _GROUPED[mark].fullmatch(digits)
                if grouped and (len(marks) == 2 or digits.count(mark) > 1):
                    return _OTHER[mark], True
                example.setdefault(mark, (line, cell))
                if not grouped or "e" in cell.lower():
                    decimal.add(mark)
    if len(example) == 2:
        (point_line, point), (comma_line, comma) = example["."], example[","]
        raise InputError(
            f"line {point_line} has {point[:40]!r} but line {comma_line} has {comma[:40]!r}. Use one decimal "
            "mark throughout, and no thousands separator."
        )
    mark = "," if "," in example else "."
    # Semicolons go with decimal commas, and every other separator with decimal points.
    unusual = (mark == "." and has_integers) if separator == ";" else mark == ","
    if unusual and mark in example and mark not in decimal:
        line, cell = example[mark]
        raise InputError(
            f"line {line}: in {cell!r} the {mark!r} may mark decimals or thousands. Remove it if it marks "
            f"thousands, or else add a digit, as in {cell + '0'!r}."
        )
    return mark, False


def to_number(cell: str, mark: str, grouped: bool) -> complex:
    """The value of a cell that `is_number`. Raises ValueError if its marks are misplaced."""
    text = cell.translate(_WITHOUT_GAPS).lower()
    if grouped:
        other = _OTHER[mark]
        if any(
            other in digits and not _GROUPED[other].fullmatch(digits) for digits in _MANTISSA.findall(text)
        ):
            raise ValueError(cell)
        text = text.replace(other, "")
    for written, plain in ((mark, "."), ("d", "e"), ("im", "j"), ("i", "j"), ("*", ""), ("+-", "-")):
        text = text.replace(written, plain)
    return complex(text)


def may_group_thousands(cell: str) -> bool:
    """Whether the points or commas in a cell may separate thousands, as in 1,500."""
    return any(pattern.fullmatch(cell.removeprefix("+")) for pattern in _GROUPED.values())


def lone_real(cell: str) -> float | None:
    """The real number in a cell that is read by itself, with either decimal mark, or None if it holds none.

    A plain space is not taken to group thousands, since it may stand for a lost separator.
    """
    if not cell.isascii():
        cell = re.sub(r"\d", lambda digit: str(int(digit[0])), cell).replace("−", "-")
    if " " not in cell and _SIGNED_REAL.fullmatch(cell):
        with suppress(ValueError):
            return to_number(cell, "," if "," in cell else ".", grouped=False).real
    return None
