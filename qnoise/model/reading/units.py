"""Units, and numbers that may carry one. Inside a model ħ = 1: energies are rad per unit of time."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Literal

import numpy as np

from qnoise.checks import at, is_list, keywords, shown, whole_number
from qnoise.errors import InputError, warn
from qnoise.model.expressions.dimensions import BARE, ENERGY, HERTZ, TIME, Measure
from qnoise.model.expressions.evaluation import evaluate
from qnoise.model.expressions.scope import Scope
from qnoise.model.expressions.syntax import split_clauses
from qnoise.model.expressions.unit_names import (
    IN_HERTZ,
    KELVIN,
    RADIANS_PER_SECOND,
    SECONDS,
    split_kelvin,
    split_unit,
    unit_named,
    units_written,
)
from qnoise.physics import limits
from qnoise.physics.baths.kinds import BATH_KINDS
from qnoise.physics.noise.base import PROCESSES, dimensions

Dimension = Literal["time", "energy", "rate", "number"]

_CHOICES = {
    "time": "fs, ps, ns, µs, ms or s",
    "energy": "cm-1, eV, meV, µeV, hartree, Hz to THz (as h·f) or rad/fs to rad/s",
    "rate": "1/fs to 1/s, or an energy such as cm-1 (as E/ħ)",
    "number": "no unit",
}
# What the keys of a model file measure.
_DIMENSIONS: dict[str, Dimension] = {
    "rate": "rate",
    **dict.fromkeys(("hamiltonian", "amplitude", "band"), "energy"),
    **dict.fromkeys(("start", "stop", "times", "time", "tau", "spacing"), "time"),
    **{key: dimension for process in PROCESSES.values() for key, dimension in dimensions(process).items()},
    **{
        key: each.metadata["dimension"]
        for kind in BATH_KINDS.values()
        for key, each in kind.parameters().items()
    },
}


@dataclass(frozen=True)
class Units:
    """The units of a model's bare numbers, None where it has none, and its parameters."""

    energy: str | None = None
    time: str | None = None
    scope: Scope = field(default_factory=Scope, compare=False)

    @classmethod
    def of(cls, table: object) -> Units:
        given = {} if table is None else keywords(table, (), ("energy", "time"))
        for key, spelling in given.items():
            with at(key):
                given[key] = unit_named(spelling)
                if given[key] not in (SECONDS if key == "time" else RADIANS_PER_SECOND):
                    raise InputError(f"unknown unit {shown(spelling)}. Use {_CHOICES[key]}.")
        if "energy" in given and "time" not in given:
            raise InputError(
                f'energy is in {given["energy"]}, but time has no unit. Add one, as in time = "ps".'
            )
        return cls(**given)

    def factor(self, dimension: Dimension, unit: str | None = None, written: str = "1") -> float:
        """What turns a number in `unit`, or a bare number, into the model's own units."""
        if unit is None:
            return self.factor("energy", self.energy) if dimension == "energy" and self.energy else 1.0
        if dimension == "number" or (unit in SECONDS) != (dimension == "time"):
            raise InputError(f"the unit of {written} {unit} does not fit here. Use {_CHOICES[dimension]}.")
        if dimension == "rate" and unit in IN_HERTZ:
            inverse = f"1/{min(SECONDS, key=lambda name: abs(SECONDS[name] * IN_HERTZ[unit] - 1))}"
            raise InputError(
                f'a rate of {written} {unit} is ambiguous by 2π. Write "{written} {inverse}" for that many '
                f'events per time, or "2*pi*{written} rad{inverse[1:]}" for an angular frequency.'
            )
        if self.time is None:
            raise InputError(
                f'{written} {unit} has a unit, but the model has none. Add [units] with time = "ps".'
            )
        if dimension == "time":
            return SECONDS[unit] / SECONDS[self.time]
        return RADIANS_PER_SECOND[unit] * SECONDS[self.time]

    def place(self, dimension: Dimension) -> Measure:
        """What a bare 1 stands for. Only an energy may be given in Hz."""
        powers = {"time": TIME, "energy": HERTZ, "rate": ENERGY, "number": BARE}
        return Measure(self.factor(dimension), powers[dimension])

    def bare(self, key: str) -> str | None:
        """The unit in which a bare number is read at a dotted key of a model file, such as "noise.0.rate"."""
        words = [word.lower() for word in key.split(".") if not word.isdecimal()]
        if not self.time or len(words) < 2 or words[0] in ("observables", "parameters", "units"):
            return None
        units = {"time": self.time, "rate": f"1/{self.time}", "energy": self.energy or f"rad/{self.time}"}
        return units.get(_DIMENSIONS.get(words[-1].replace("isation", "ization"), "number"))

    def warn_of_lost_unit(self, key: str, old: object, new: object, bare: str | None = None) -> None:
        """Warn if bare numbers replace a value that was written in another unit than they are read in."""
        if isinstance(old, dict) and isinstance(new, dict):
            for inner in old.keys() & new.keys():
                self.warn_of_lost_unit(f"{key}.{inner}", old[inner], new[inner])
            return
        bare = bare or self.bare(key)
        lost = sorted(unit for unit in units_written(old) if unit_named(unit) != unit_named(bare))
        if lost and not units_written(new):
            warn(
                f"The file gives {key} in {lost[0]}, but a bare number there is read "
                f"{f'in {bare}' if bare else 'without that unit'}. If you mean {lost[0]}, write it after "
                f'each value, as in "10 {lost[0]}".'
            )

    def foreign(self, stated: set[str], *, times: bool) -> list[str]:
        """Those of a file's stated units that its bare numbers will not be read in."""
        own = {self.time, self.energy, f"rad/{self.time}"}
        kinds = (stated - SECONDS.keys(), stated & SECONDS.keys() if times else set())
        return sorted(unit for kind in kinds if not kind & own for unit in kind)

    def number(self, value: Any, dimension: Dimension = "number") -> complex:
        """A finite number in the model's units, from a number or from text such as "pi/2" or "140 fs"."""
        number, factor = value, self.factor(dimension)
        if isinstance(value, str):
            expression, unit = split_unit(value)
            try:
                number = evaluate(self.scope.read(expression, self.place("number" if unit else dimension)))
            except InputError as error:
                units = "" if dimension == "number" else f" A unit may follow: {_CHOICES[dimension]}."
                raise InputError(f"cannot read {shown(value)} as a number: {error}{units}") from None
            factor = self.factor(dimension, unit, expression.strip())
        elif isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            number = value.item()
        if isinstance(number, bool) or not isinstance(number, numbers.Complex):
            raise InputError(f"expected a number; found {shown(value)}.")
        parts: tuple[Any, Any] = (number.real, number.imag)
        if not all(abs(part) <= limits.MAGNITUDE for part in parts):
            raise InputError(
                f"found {shown(value)}. Give a finite number, below {limits.MAGNITUDE:g} in size."
            )
        return complex(number) * factor

    def measure(self, value: Any) -> Measure:
        """A number with whichever unit it has, such as "5 meV", "300 K" or, through a parameter, "1/T2"."""
        if not isinstance(value, str):
            return Measure(self.number(value))
        expression, unit = split_kelvin(value)
        if unit:
            if self.time is None:
                raise InputError(f'{value} has a unit, but the model has none. Add [units] with time = "ps".')
            if unit in self.scope.parameters:
                raise InputError(f"in {shown(value)}, {unit} may be a unit or the parameter. Rename that.")
            size = KELVIN * (1e-3 if unit == "mK" else 1) * SECONDS[self.time]
            return Measure(self.number(expression) * size, ENERGY)
        if (unit := split_unit(value)[1]) in SECONDS:
            return Measure(self.number(value, "time"), TIME)
        if unit:
            return Measure(self.number(value, "energy"), HERTZ if unit in IN_HERTZ else ENERGY)
        number, powers = self.scope.measure(value)
        return Measure(self.number(number), powers)

    def whole(self, value: Any, least: int) -> int:
        if isinstance(value, str) and not value.isdecimal():
            value = self.real(value)
            value = round(value) if abs(value - round(value)) < 1e-9 else value
        return whole_number(value, least)

    def listed(self, value: Any, most: int, what: str) -> Any:
        """The list that text such as "2**k ns for k in range(8)" stands for, or else the value itself."""
        item, clauses = split_clauses(value) if isinstance(value, str) else (value, "")
        if not clauses:
            return value
        expression, unit = split_unit(item)
        texts = list(islice(self.scope.instances(expression, clauses), most + 1))
        if len(texts) > most:
            raise InputError(f"its range exceeds the limit of {most:,} {what}. Shorten it.")
        return [f"{text} {unit}" for text in texts] if unit else texts

    def real(self, value: Any, dimension: Dimension = "number") -> float:
        number = self.number(value, dimension)
        if number.imag:
            raise InputError(f"must be a real number; found {shown(value)}.")
        return number.real

    def positive(self, value: Any, dimension: Dimension, *, or_zero: bool = False) -> float:
        number = self.real(value, dimension)
        if number < 0 or (number == 0 and not or_zero):
            raise InputError(f"must be {'zero or ' if or_zero else ''}positive; found {shown(value)}.")
        return number

    def temperature(self, value: Any) -> float:
        """kT, from text such as "300 K" or "26 meV". With units, only 0 may be a bare number."""
        try:
            number, powers = self.measure(value)
            if powers.net != 1 or number.imag or number.real <= 0:
                written = split_kelvin(value)[0] if isinstance(value, str) else value
                number = self.positive(written, "energy", or_zero=True)
        except InputError as error:
            raise InputError(f'{error} A temperature may also be in K or mK, as in "300 K".') from None
        if self.time and number and not powers.net:
            unit = self.energy or f"rad/{self.time}"
            raise InputError(f'{value} could be kelvin or an energy. Write "{value} K" or "{value} {unit}".')
        return number.real + 0.0

    def array(self, values: Any, dimension: Dimension = "number") -> np.ndarray:
        """A new complex array in the model's units, from an array or from nested lists of scalars."""
        if isinstance(values, np.ndarray) and values.dtype.kind in "iufc":
            bad = np.argwhere(~(abs(values) <= np.float64(limits.MAGNITUDE)))
            if len(bad):
                with at(f"entry {bad[0].tolist()}"):
                    self.number(values[tuple(bad[0])])
            return np.array(values, dtype=complex) * self.factor(dimension)
        if not is_list(values):
            raise InputError(f"expected a list of numbers; found {shown(values)}.")
        if not any(is_list(row) for row in values):
            return np.array(self._row(values, dimension, []), dtype=complex)
        for index, row in enumerate(values):
            if not is_list(row) or len(row) != len(values[0]):
                raise InputError(f"row {index} is {shown(row)}. Make every row a list of the same length.")
        return np.array(
            [self._row(row, dimension, [index]) for index, row in enumerate(values)], dtype=complex
        )

    def reals(self, values: Any, dimension: Dimension = "number") -> np.ndarray:
        array = self.array(values, dimension)
        if array.imag.any():
            raise InputError(f"entry {np.argwhere(array.imag)[0].tolist()} is complex. Give real numbers.")
        return array.real.copy()

    def _row(self, row: Any, dimension: Dimension, place: list[int]) -> list:
        factor, entries = self.factor(dimension), []
        for index, value in enumerate(row):
            if type(value) in (float, int) and abs(value) <= limits.MAGNITUDE:
                entries.append(value * factor)
                continue
            with at(f"entry {[*place, index]}"):
                entries.append(self.number(value, dimension))
        return entries
