"""Replacing the values of a model file, by a parameter's name or by a dotted key."""

from collections.abc import Iterator, Mapping
from numbers import Complex
from typing import Any

from qnoise.checks import at, shown, suggestion
from qnoise.errors import InputError, warn
from qnoise.model.expressions.syntax import tokenize
from qnoise.model.expressions.unit_names import SECONDS, split_kelvin, split_unit, unit_named, units_written
from qnoise.model.reading.document import TABLES
from qnoise.model.reading.parameters import names_in, with_parameters
from qnoise.model.reading.units import Units

Document = dict[str, Any]


def override(document: Document, overrides: Mapping[str, object]) -> dict[str, str]:
    """Change the document. Returns the unit that a bare number is read in, for each key that has one."""
    if not overrides:
        return {}
    parameters = table_named(document, "parameters")
    written = dict(parameters)
    names = {key: _parameter(key, document) for key in overrides}
    replaced = {key: _set(document, key, value) for key, value in overrides.items() if not names[key]}
    with at("units"):
        units = Units.of(document.get(_index(document, "units", "units")))
    bare = {key: units.bare(key) for key in replaced}
    for key, old in replaced.items():
        if not written.keys() & set(_words(overrides[key])):
            units.warn_of_lost_unit(key, _as_written(old, written, bare[key]), overrides[key])
    for key, name in names.items():
        if name:
            if list(names.values()).count(name) > 1:
                raise InputError(f"the parameter {name} is set twice. Keep one.")
            with at(f"parameters.{name}"):
                bare[key] = unit = _own_unit(units, written, name)
                parameters[name] = value = overrides[key]
                if unit and not isinstance(value, bool) and _is_bare(value):
                    parameters[name] = f"({value}) {unit}"
                    units.warn_of_lost_unit(key, _as_written(written[name], written, unit), value, unit)
    if unused := set(filter(None, names.values())) - set(_words(document)):
        message = f"Nothing in the model uses the parameter {min(unused)}, so setting it has no effect."
        warn(message)
    return {key: unit for key, unit in bare.items() if unit}


def table_named(document: Document, name: str) -> dict[str, Any]:
    table = document.get(_index(document, name, name))
    return table if isinstance(table, dict) else {}


def _parameter(key: object, document: Document) -> str | None:
    """The parameter that a key names, or None for any other key of the file."""
    parameters = table_named(document, "parameters")
    first, _, rest = str(key).partition(".")
    name = rest if first.lower() == "parameters" else str(key)
    if name in parameters:
        return name
    if isinstance(key, str) and first.lower() in TABLES and first.lower() != "parameters":
        return None
    keys = [each for each in _keys(document, "") if not each.lower().startswith("parameters.")]
    meant = [each for each in (*parameters, *keys) if each.lower().rpartition(".")[2] == name.lower()]
    fix = f"Did you mean {meant[0]!r}?" if meant else suggestion(name, [*parameters, *keys][:40])
    raise InputError(f"cannot set {shown(key)}: the model has no such parameter or key. {fix}")


def _keys(value: Any, key: str) -> Iterator[str]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict) and key.count(".") < 3:
        for word, part in value.items():
            yield from _keys(part, f"{key}.{word}")
    else:
        yield key[1:]


def _words(value: Any) -> Iterator[str]:
    """Every word in the texts of a value."""
    pending = [value]
    while pending:
        value = pending.pop()
        if isinstance(value, str):
            yield from (token.text for token in tokenize(value))
        elif isinstance(value, dict | list):
            pending += value.values() if isinstance(value, dict) else value


def _own_unit(units: Units, parameters: Mapping[str, Any], name: str) -> str | None:
    """A parameter stays the kind of quantity that it was. This is the model's unit for that kind."""
    value = parameters[name]
    if not (isinstance(value, str) and units.time):
        return None
    if kelvin := split_kelvin(value)[1]:
        return kelvin
    if unit := split_unit(value)[1]:
        if unit.startswith("rad/"):
            return f"{'rad' if 'rad' in value else 1}/{units.time}"
        return units.time if unit in SECONDS else units.energy or f"rad/{units.time}"
    powers = with_parameters(units, parameters).scope.parameters[name].powers
    return {1.0: (powers.energy and units.energy) or f"1/{units.time}", -1.0: units.time}.get(powers.net)


def _as_written(value: object, parameters: Mapping[str, Any], bare: str | None) -> object:
    """The value, or those of the parameters that give it a unit of the same kind as `bare`."""
    if not isinstance(value, str) or units_written(value) or not bare:
        return value
    used: set[str] = set()
    pending = [value]
    while pending:
        names = (parameters.keys() & set(_words(pending.pop()))) - used
        used |= names
        pending += [parameters[name] for name in names]
    written = [(parameters[name], unit) for name in used for unit in units_written(parameters[name])]
    return [text for text, unit in written if (unit_named(unit) in SECONDS) == (bare in SECONDS)]


def _is_bare(value: object) -> bool:
    if isinstance(value, str):
        return not (split_kelvin(value)[1] or split_unit(value)[1] or names_in(value))
    return isinstance(value, Complex)


def _set(document: Document, key: str, value: object) -> object:
    """Returns the value that was there."""
    *path, last = key.split(".")
    holder: Any = document
    for word in path:
        if isinstance(holder, list) and len(holder) == 1 and not word.isdecimal():
            holder = holder[0]
        index = _index(holder, word, key)
        holder = holder.setdefault(index, {}) if isinstance(holder, dict) else holder[index]
    if isinstance(holder, list) and len(holder) == 1 and not last.isdecimal():
        holder = holder[0]
    index = _index(holder, last, key)
    old = holder.get(index) if isinstance(holder, dict) else holder[index]
    holder[index] = value
    return old


def _index(holder: Any, word: str, key: str) -> Any:
    if isinstance(holder, dict):
        return (
            word if word in holder else next((name for name in holder if name.lower() == word.lower()), word)
        )
    if not isinstance(holder, list):
        raise InputError(f"cannot set {key}: {shown(holder)} has no part {word!r}. Set the whole value.")
    if not (word.isdecimal() and len(word) < 10 and int(word) < len(holder)):
        raise InputError(
            f"cannot set {key}: found {word!r} where an index from 0 to {len(holder) - 1} belongs."
        )
    return int(word)
