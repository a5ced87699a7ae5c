"""The values of a swept key, with their unit."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qnoise.model.expressions.unit_names import unit_named

_QUANTITY = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*)")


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
