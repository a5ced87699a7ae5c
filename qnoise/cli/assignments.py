"""The values of `--set KEY=V1,V2,…`."""

import tomllib
from collections.abc import Collection, Iterator
from typing import Any

from qnoise.errors import InputError
from qnoise.settings import RULES, flag, setting_named


def read_assignments(assignments: list[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, listed = (part.strip() for part in assignment.partition("="))
        words = [word.strip() for word in _split(listed)]
        if not (key and all(words)):
            raise InputError(
                f"--set is {assignment!r}. Write it like --set noise.0.rate=0.1, or in a sweep with 0.1,1,10."
            )
        if key.replace("-", "_").removeprefix("settings.") in RULES:
            key = key.replace("-", "_")
        if key in grid:
            raise InputError(f"--set names {key} twice. Name it once; a sweep takes a list of values.")
        grid[key] = [_value(word) for word in words]
    return grid


def read_overrides(assignments: list[str], parameters: Collection[str]) -> dict[str, Any]:
    """One value for each key of the model."""
    grid = read_assignments(assignments)
    for key, values in grid.items():
        if name := setting_named(key, parameters):
            raise InputError(
                f"--set {key}: that is a setting of the run, not of the model. Use {flag(name)}."
            )
        if len(values) > 1:
            raise InputError(
                f"--set gives {key} {len(values)} values. Give one (decimals with a point), or use sweep."
            )
    return {key: values[0] for key, values in grid.items()}


def _split(text: str) -> Iterator[str]:
    """Cut at the commas that are outside brackets and quotes."""
    start, depth, quote = 0, 0, ""
    for position, character in enumerate(text):
        if quote or character in "\"'":
            quote = "" if character == quote else quote or character
        elif character == "," and depth == 0:
            yield text[start:position]
            start = position + 1
        else:
            depth += (character in "[{(") - (character in "]})")
    yield text[start:]


def _value(word: str) -> Any:
    """What the word would mean in a model file, except that text needs no quotes."""
    try:
        return int(word) if word.lstrip("+-").isdecimal() else float(word)
    except ValueError:
        pass
    try:
        return tomllib.loads(f"value = {word}")["value"]
    except (ValueError, RecursionError):
        return word
