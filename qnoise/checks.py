"""Small checks that every part of a model shares, and the wording of their messages."""

import difflib
import numbers
import reprlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from qnoise.errors import InputError

Array = TypeVar("Array", bound=np.ndarray)

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 70
_BRIEF.maxlevel = 2


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put the place in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def shown(value: object) -> str:
    """A value as a message quotes it: short, and with control characters escaped."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= 100:
        value = value.tolist()
    if isinstance(value, int) and value.bit_length() > 256:
        return "a huge integer"
    if isinstance(value, complex):
        return f"{value.real:.12g}" if value.imag == 0 else f"{value:.12g}"
    return _BRIEF.repr(value)


def suggestion(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    close = difflib.get_close_matches(word[:50].lower(), choices, n=1, cutoff=0.55)
    return (f"Did you mean {close[0]!r}? " if close else "") + f"Choose from: {', '.join(choices)}."


def keywords(table: object, required: Collection[str], optional: Collection[str] = ()) -> dict[str, Any]:
    """A table with its keys in lower case, none of them unknown, repeated or missing."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table with {', '.join([*required, *optional])}; found {shown(table)}.")
    found: dict[str, Any] = {}
    for key, value in table.items():
        word = str(key).lower().replace("symmetrise", "symmetrize").replace("organisation", "organization")
        if word not in required and word not in optional:
            raise InputError(f"unknown key {shown(key)}. {suggestion(word, [*required, *optional])}")
        if word in found:
            raise InputError(f"the key {word!r} is given twice, in different spellings. Keep one.")
        found[word] = value
    for word in required:
        if word not in found:
            raise InputError(f"the key {word!r} is missing. Add it.")
    return found


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == word


def whole_number(value: Any, least: int) -> int:
    if isinstance(value, str) and value.isdecimal() and len(value) < 20:
        value = int(value)
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"must be a whole number, {least} or more; found {shown(value)}.")
    return int(value)


def flag(value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"must be true or false, without quotes; found {shown(value)}.")
    return bool(value)


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
