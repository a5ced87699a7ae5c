"""From the baths that a user lists to one bath for each operator."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from qnoise.checks import at, keywords, shown, suggestion
from qnoise.errors import InputError
from qnoise.model.reading.channels import read_operators
from qnoise.model.reading.operators import SystemReader
from qnoise.model.reading.series import read_density
from qnoise.model.reading.units import Units
from qnoise.physics.baths.kinds import BATH_KINDS, Tabulated, environment
from qnoise.physics.parts import Bath, Noise, Spectrum

_WITH_DENSITY = [each.name for each in fields(Spectrum)[len(fields(Noise)) + 1 :]]
_NOT_HERMITIAN = "A bath couples through a Hermitian operator: add the conjugate, or use a [[jump]]."


def read_baths(system: SystemReader, bath: Bath) -> list[Bath]:
    """A bath without reorganisation energy does nothing, and is left out."""
    operators = read_operators(system, bath.operator, lambda item: system.hermitian(item, _NOT_HERMITIAN))
    checked = in_own_units(system.units, bath)
    return [replace(checked, operator=each) for each in operators if environment(checked).reorganization]


def in_own_units(units: Units, bath: Bath) -> Bath:
    """The bath with its keys checked, and its numbers in the model's units."""
    kind = bath.kind.strip().lower() if isinstance(bath.kind, str) else ""
    if kind not in BATH_KINDS:
        raise InputError(f"kind: unknown kind {shown(bath.kind)}. {suggestion(kind, BATH_KINDS)}")
    written = {"reorganization": bath.reorganization, "tau": bath.tau, "temperature": bath.temperature}
    given = _checked_keys(kind, [*written.items(), *bath.shape.items()])
    values: dict[str, Any] = {}
    for key, parameter in BATH_KINDS[kind].parameters().items():
        about = parameter.metadata
        if about["dimension"] == "spectrum":
            values[key] = _rows(units, given)
            continue
        with at(key):
            value = given.get(key, about["omitted"])
            values[key] = (
                units.temperature(value)
                if key == "temperature"
                else units.positive(value, about["dimension"], or_zero=about["or_zero"])
            )
    return Bath(bath.operator, kind=kind, **values)


def keys_of(kind: str) -> tuple[list[str], list[str]]:
    """The required and the optional ones."""
    parameters = BATH_KINDS[kind].parameters()
    optional = [key for key, each in parameters.items() if each.metadata.get("omitted") is not None]
    required = [key for key in parameters if key not in optional]
    return required, optional + _WITH_DENSITY * ("density" in parameters)


def all_keys() -> list[str]:
    return list(dict.fromkeys(key for kind in BATH_KINDS for keys in keys_of(kind) for key in keys))


def _checked_keys(kind: str, items: list[tuple[str, Any]]) -> dict[str, Any]:
    given = keywords({key: value for key, value in items if value is not None}, (), all_keys())
    required, optional = keys_of(kind)
    for key in given:
        if key not in required + optional:
            owners = [f'"{other}"' for other in BATH_KINDS if any(key in keys for keys in keys_of(other))]
            raise InputError(
                f'the key {key!r} belongs to kind = {" or ".join(owners)}, but the kind is "{kind}", which '
                f"takes {', '.join(required + optional)}. Change the kind, or remove the key."
            )
    return keywords(given, required, optional)


def _rows(units: Units, given: Mapping[str, Any]) -> tuple[tuple[float, float], ...]:
    table = read_density(units, Spectrum(None, given["density"], *map(given.get, _WITH_DENSITY)), "energy")
    rows = list(zip(table.frequencies, table.densities, strict=True))
    if rows[0][0] == 0:
        at_zero, rows[0] = rows[0][1], (0.0, 0.0)
        # A function is followed down to 1e-15 of its band. What lies below that must not matter.
        is_cut_short = rows[1][0] < 1e-12 * rows[-1][0] and (
            rows[1][1] > 1e-3 * Tabulated(tuple(rows), 0).reorganization
        )
        if at_zero > 1e-6 * max(table.densities) or is_cut_short:
            raise InputError(
                "density: J does not vanish at ω = 0, or too slowly, so the reorganization energy "
                "(1/π)∫J/ω dω does not converge. Make J fall to zero there, or begin above ω = 0."
            )
    return tuple(rows)
