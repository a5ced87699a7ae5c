"""The values of a swept key, with their unit."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qnoise.checks import at
from qnoise.errors import InputError
from qnoise.model.expressions.unit_names import unit_named
from qnoise.model.reading.units import Units
from qnoise.physics.limits import require_at_most

MOST_POINTS = 10_000

_QUANTITY = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*)")
_RANGE = re.compile(r"\s*(?:np\.|numpy\.)?(linspace|geomspace|logspace|a?range)\s*\((.*)\)([^()]*)")


class Axis(NamedTuple):
    key: str
    values: list[Any]
    """One for each point: numbers if they all share a unit, and otherwise texts, each with its own."""
    unit: str | None

    @classmethod
    def of(cls, key: str, given: Sequence[Any], bare: str | None) -> "Axis":
        """`bare` is the unit of a number that has none."""
        numbers, units = zip(*(quantity(value, bare) for value in given), strict=True)
        if None not in numbers and len({unit_named(unit) or unit for unit in units}) == 1:
            return cls(key, list(numbers), units[0])
        texts = [
            str(value) if number is None else f"{number:.12g} {unit or ''}".strip()
            for value, number, unit in zip(given, numbers, units, strict=True)
        ]
        return cls(key, texts, None)

    @property
    def heading(self) -> str:
        return f"{self.key} ({self.unit})" if self.unit else self.key

    def text(self, index: int) -> str:
        return _text(self.values[index])


def spelled_out(value: Any) -> list[Any]:
    """Those of a range such as "geomspace(0.1, 10, 5) ps". Anything else is one value."""
    if not (found := isinstance(value, str) and _RANGE.fullmatch(value)):
        return [value]
    name, words, unit = found[1], found[2].split(","), found[3].strip()
    with at(f"{value:.80}"):
        if name == "arange":
            raise InputError("use linspace(first, last, count), or range(2, 10, 2) for whole numbers.")
        if unit and quantity(f"1 {unit}", None)[0] is None:
            raise InputError("only a unit may follow a range, as in linspace(1, 5, 9) ps.")
        numbers = _range(name, [Units.of(None).real(word) for word in words])
    return [f"{number!r} {unit}" for number in numbers] if unit else numbers


def _range(name: str, given: list[float]) -> list[Any]:
    """As in Python and NumPy."""
    if name == "range":
        if len(given) > 3 or not all(each.is_integer() for each in given) or given[2:] == [0]:
            raise InputError("give whole numbers, as in range(2, 10, 2). For others, use linspace(0, 1, 11).")
        whole = list(range(*map(int, given))[: MOST_POINTS + 1])
        require_at_most(len(whole), MOST_POINTS, "or more values", "Use fewer.")
        if not whole:
            raise InputError("it has no values. A range stops before its second number.")
        return whole
    if len(given) != 3 or not given[2].is_integer() or given[2] < 2:
        raise InputError(f"give the first value, the last, and a count of 2 or more, as in {name}(1, 5, 9).")
    first, last, count = given
    require_at_most(count, MOST_POINTS, "values", "Use fewer.")
    if name == "geomspace" and np.sign(first) * np.sign(last) <= 0:
        raise InputError("its ends must have one sign, and neither may be 0.")
    if name == "logspace" and max(abs(first), abs(last)) > 100:
        raise InputError("its ends are powers of ten. For the values themselves, use geomspace.")
    values = getattr(np, name)(first, last, int(count))
    # Rounding would otherwise show in the table, as 0.30000000000000004 or as 1e-17 for 0.
    if name == "linspace":
        values[abs(values) < 1e-14 * abs(last - first)] = 0
    return [float(f"{each:.15g}") for each in values]


def quantity(value: Any, bare: str | None) -> tuple[float | None, str | None]:
    """The number and the unit of a value such as 3 or "10 cm-1". Anything else has neither."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value, bare
    found = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) else None
    if found and (found[2] in ("", "K", "mK") or unit_named(found[2])):
        return float(found[1]), found[2] or bare
    return None, None


def label(point: Mapping[str, Any], units: Mapping[str, str]) -> str:
    def described(key: str) -> str:
        number, unit = quantity(point[key], units.get(key))
        return f"{key} = {_text(point[key] if number is None else number)} {unit or ''}".strip()

    return ", ".join(map(described, point))


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
