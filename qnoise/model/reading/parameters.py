"""Named numbers, which any expression of a model may use."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from qnoise.checks import at, shown
from qnoise.errors import InputError
from qnoise.model.expressions.dimensions import BARE, TIME, Measure
from qnoise.model.expressions.scope import Scope, free_names
from qnoise.model.expressions.syntax import is_built_in, parse, tokenize
from qnoise.model.expressions.unit_names import split_kelvin, split_unit, unit_named
from qnoise.model.reading.units import Units
from qnoise.physics import limits


def with_parameters(units: Units, table: Any) -> Units:
    """The units, now also knowing the parameters. These may use each other, in any order."""
    if table is None:
        return units
    with at("parameters"):
        if not isinstance(table, Mapping):
            raise InputError(f"found {shown(table)}. Give a table of numbers by name.")
        limits.require_at_most(len(table), limits.PARAMETERS, "parameters", "Use fewer.")
        for name in table:
            _check_name(name)
    uses = {}
    for name, value in table.items():
        with at(f"parameters.{name}"):
            uses[name] = [used for used in names_in(value) if used in table]
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " → ".join(reversed(error.args[1][-9:]))
        raise InputError(
            f"parameters: {circle} depend on each other in a circle. Give one a number."
        ) from None
    values = dict.fromkeys(table, Measure())
    units = replace(units, scope=Scope(values))
    for name in order:
        with at(f"parameters.{name}"):
            values[name] = units.measure(table[name])
    return units


def with_stop(units: Units, stop: float) -> Units:
    """`stop` is the last output time, unless a parameter has that name."""
    implied = {"stop": Measure(stop, TIME if units.time else BARE)}
    return replace(units, scope=Scope({**implied, **units.scope.parameters}))


def names_in(value: object) -> list[str]:
    """The names that a scalar needs."""
    return free_names(parse(split_unit(split_kelvin(value)[0])[0])) if isinstance(value, str) else []


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not 0 < len(name) <= limits.NAME_CHARACTERS:
        raise InputError(f"found the name {shown(name)}. Give a short word.")
    if is_built_in(name) or name.lower() == "sites":
        meaning = "a built-in name, or begins as an operator such as X0 or n1 does"
    elif [token[:2] for token in tokenize(name)] != [("name", name)]:
        meaning = "not a letter followed by letters, digits and underscores"
    elif unit_named(name):
        meaning = "a unit"
    else:
        return
    raise InputError(f"{shown(name)} is {meaning}. Choose another name.")
