"""Units, and numbers that may carry one. Inside a model ħ = 1: energies are rad per unit of time."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from qnoise.checks import at, is_list, keywords, shown
from qnoise.errors import InputError, QnoiseWarning
from qnoise.expressions.evaluation import evaluate
from qnoise.expressions.syntax import is_open_sum, parse
from qnoise.physics import limits

Dimension = Literal["time", "energy", "rate", "number"]

# Exact in the SI, but for the hartree (CODATA 2022). Written out so that no library update moves a result.
_ELECTRONVOLT = 2 * math.pi * 1.602176634e-19 / 6.62607015e-34
_WAVENUMBER = 2 * math.pi * 2.99792458e10
_KELVIN = 2 * math.pi * 1.380649e-23 / 6.62607015e-34
_HARTREE = 27.211386245981 * _ELECTRONVOLT

_SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
_RADIANS_PER_SECOND = {
    "cm-1": _WAVENUMBER,
    "eV": _ELECTRONVOLT,
    "meV": 1e-3 * _ELECTRONVOLT,
    "µeV": 1e-6 * _ELECTRONVOLT,
    "hartree": _HARTREE,
    **{name: 2 * math.pi * size for name, size in _HERTZ.items()},
    **{f"rad/{name}": 1 / size for name, size in _SECONDS.items()},
}
_CHOICES = {
    "time": "fs, ps, ns, µs, ms or s",
    "energy": "cm-1, eV, meV, µeV, hartree, Hz to THz (as h·f) or rad/fs to rad/s",
    "rate": "1/fs to 1/s, or an energy such as cm-1 (as E/ħ)",
    "number": "no unit",
}
# What the keys of a model file measure.
_DIMENSIONS: dict[str, Dimension] = {
    "rate": "rate",
    **dict.fromkeys(("hamiltonian", "sigma", "amplitude", "reorganization", "band"), "energy"),
    **dict.fromkeys(("start", "stop", "times", "time", "tau", "spacing"), "time"),
}


def _folded(spelling: str) -> str:
    plain = unicodedata.normalize("NFKC", spelling).lower().replace("−", "-").replace("–", "-")
    return re.sub(r"[\s^*{}()·]", "", plain.replace("μ", "u"))


def _spellings() -> dict[str, str]:
    table = {_folded(name): name for name in (*_SECONDS, *_RADIANS_PER_SECOND)}
    table |= dict.fromkeys(("1/cm", "/cm", "wavenumber", "wavenumbers", "invcm", "percm"), "cm-1")
    table |= dict.fromkeys(("ha", "eh", "e_h", "hartrees"), "hartree")
    for name, prefix in zip(_SECONDS, ("femto", "pico", "nano", "micro", "milli", ""), strict=True):
        for time in (_folded(name), _folded(name) + "ec", f"{prefix}second", f"{prefix}seconds"):
            table[time] = name
            for inverse in (
                f"1/{time}",
                f"/{time}",
                f"{time}-1",
                f"per{time}",
                f"rad/{time}",
                f"rad{time}-1",
            ):
                table[inverse] = f"rad/{name}"
    return table


_SPELLINGS = _spellings()
_IN_KELVIN = re.compile(r"(.*[\d.)\s])(m?)°?(?:[K\u212a]|[Kk]elvins?)\s*", re.DOTALL)
_LEADING_NUMBER = re.compile(r"\s*[-+−]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+−]?[0-9]+)?")


def unit_named(spelling: object) -> str | None:
    if not isinstance(spelling, str) or len(spelling) > 30:
        return None
    if re.search(r"\b(MeV|mHz|Ms)\b", spelling):  # here the case is the difference of 10^9
        raise InputError(f"the unit {spelling.strip()!r} is not supported. Did you mean meV, MHz or ms?")
    return _SPELLINGS.get(_folded(spelling))


def split_unit(text: str) -> tuple[str, str | None]:
    """The expression and the unit of "140fs", "5 1/ps" or "2*pi*5 rad/ns"."""
    text = text.strip()
    cuts = [len(text) - gap.end() for gap in re.finditer(r"\s+", text[:-31:-1])][::-1]
    if number := _LEADING_NUMBER.match(text):
        cuts.append(number.end())
    for cut in sorted(cuts):
        if unit := unit_named(text[cut:]):
            if is_open_sum(text[:cut]):
                raise InputError(
                    f"in {shown(text)}, the unit may belong to the last term only. Bracket the sum."
                )
            return text[:cut], unit
    return text, None


def units_written(value: object) -> set[str]:
    """The units that follow the numbers in a value of a model file, as they are spelled there."""
    if isinstance(value, list | tuple):
        return set().union(*map(units_written, value))
    if not isinstance(value, str):
        return set()
    expression, unit = split_unit(value)
    return {value.strip()[len(expression) :].strip()} if unit else set()


def units_stated(text: str) -> set[str]:
    """The units in headings and comments such as "time (ps)", "E_eV" or "energies in cm-1"."""
    words = re.findall(r"(?:[(\[_]|\bin |[Uu]nits?[:=] ?| / )([^\s,;()\[\]_\"]{2,12})", text)
    return {_SPELLINGS[word] for word in (_folded(word.rstrip(".:")) for word in words) if word in _SPELLINGS}


@dataclass(frozen=True)
class Units:
    """The units of a model's bare numbers; None where it has none."""

    energy: str | None = None
    time: str | None = None

    @classmethod
    def of(cls, table: object) -> Units:
        given = {} if table is None else keywords(table, (), ("energy", "time"))
        for key, spelling in given.items():
            with at(key):
                given[key] = unit_named(spelling)
                if given[key] not in (_SECONDS if key == "time" else _RADIANS_PER_SECOND):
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
        if dimension == "number" or (unit in _SECONDS) != (dimension == "time"):
            raise InputError(f"the unit of {written} {unit} does not fit here. Use {_CHOICES[dimension]}.")
        if dimension == "rate" and unit in _HERTZ:
            inverse = f"1/{min(_SECONDS, key=lambda name: abs(_SECONDS[name] * _HERTZ[unit] - 1))}"
            raise InputError(
                f'a rate of {written} {unit} is ambiguous by 2π. Write "{written} {inverse}" for that many '
                f'events per time, or "2*pi*{written} rad{inverse[1:]}" for an angular frequency.'
            )
        if self.time is None:
            raise InputError(
                f'{written} {unit} has a unit, but the model has none. Add [units] with time = "ps".'
            )
        if dimension == "time":
            return _SECONDS[unit] / _SECONDS[self.time]
        return _RADIANS_PER_SECOND[unit] * _SECONDS[self.time]

    def bare(self, key: str) -> str | None:
        """The unit in which a bare number is read at a dotted key of a model file, such as "noise.0.rate"."""
        words = [word.lower() for word in key.split(".") if not word.isdecimal()]
        if not self.time or len(words) < 2 or words[0] in ("observables", "parameters", "units"):
            return None
        units = {"time": self.time, "rate": f"1/{self.time}", "energy": self.energy or f"rad/{self.time}"}
        return units.get(_DIMENSIONS.get(words[-1].replace("isation", "ization"), "number"))

    def warn_of_lost_unit(self, key: str, old: object, new: object) -> None:
        """Warn if bare numbers replace a value that was written in another unit than they are read in."""
        if isinstance(old, dict) and isinstance(new, dict):
            for inner in old.keys() & new.keys():
                self.warn_of_lost_unit(f"{key}.{inner}", old[inner], new[inner])
            return
        bare = self.bare(key)
        lost = sorted(unit for unit in units_written(old) if unit_named(unit) != unit_named(bare))
        if lost and not units_written(new):
            warnings.warn(
                f"The file gives {key} in {lost[0]}, but a bare number there is read "
                f"{f'in {bare}' if bare else 'without that unit'}. If you mean {lost[0]}, write it after "
                f'each value, as in "10 {lost[0]}".',
                QnoiseWarning,
                stacklevel=2,
            )

    def foreign(self, stated: set[str], *, times: bool) -> list[str]:
        """Those of a file's stated units that its bare numbers will not be read in."""
        own = {self.time, self.energy, f"rad/{self.time}"}
        kinds = (stated - _SECONDS.keys(), stated & _SECONDS.keys() if times else set())
        return sorted(unit for kind in kinds if not kind & own for unit in kind)

    def number(self, value: Any, dimension: Dimension = "number") -> complex:
        """A finite number in the model's units, from a number or from text such as "pi/2" or "140 fs"."""
        number, factor = value, self.factor(dimension)
        if isinstance(value, str):
            expression, unit = split_unit(value)
            try:
                number = evaluate(parse(expression))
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
        """kT, from text such as "300 K" or "26 meV". Only a model without units may give a bare number."""
        kelvin = _IN_KELVIN.fullmatch(value) if isinstance(value, str) else None
        if kelvin and self.time is None:
            raise InputError(f'{value} has a unit, but the model has none. Add [units] with time = "ps".')
        if kelvin and is_open_sum(kelvin[1]):
            raise InputError(
                f"in {shown(value)}, the unit may belong to the last term only. Bracket the sum."
            )
        if kelvin:
            size = _KELVIN * (1e-3 if kelvin[2] else 1) * _SECONDS[str(self.time)]
            return self.positive(kelvin[1].strip(), "number") * size
        try:
            energy = self.positive(value, "energy")
        except InputError as error:
            raise InputError(f'{error} A temperature may also be in K or mK, as in "300 K".') from None
        if self.time and not (isinstance(value, str) and split_unit(value)[1]):
            unit = self.energy or f"rad/{self.time}"
            raise InputError(f'{value} could be kelvin or an energy. Write "{value} K" or "{value} {unit}".')
        return energy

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
