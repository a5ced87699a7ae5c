"""The units that may follow a number: their sizes and their spellings."""

import math
import re
import unicodedata

from qnoise.checks import shown
from qnoise.errors import InputError
from qnoise.model.expressions.syntax import is_open_sum

# Exact in the SI, but for the hartree (CODATA 2022). Written out so that no library update moves a result.
_ELECTRONVOLT = 2 * math.pi * 1.602176634e-19 / 6.62607015e-34
_WAVENUMBER = 2 * math.pi * 2.99792458e10
KELVIN = 2 * math.pi * 1.380649e-23 / 6.62607015e-34
_HARTREE = 27.211386245981 * _ELECTRONVOLT

SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
IN_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
RADIANS_PER_SECOND = {
    "cm-1": _WAVENUMBER,
    "eV": _ELECTRONVOLT,
    "meV": 1e-3 * _ELECTRONVOLT,
    "µeV": 1e-6 * _ELECTRONVOLT,
    "hartree": _HARTREE,
    **{name: 2 * math.pi * size for name, size in IN_HERTZ.items()},
    **{f"rad/{name}": 1 / size for name, size in SECONDS.items()},
}


def _folded(spelling: str) -> str:
    plain = unicodedata.normalize("NFKC", spelling).lower().replace("−", "-").replace("–", "-")
    return re.sub(r"[\s^*{}()·]", "", plain.replace("μ", "u"))


def _spellings() -> dict[str, str]:
    table = {_folded(name): name for name in (*SECONDS, *RADIANS_PER_SECOND)}
    table |= dict.fromkeys(("1/cm", "/cm", "wavenumber", "wavenumbers", "invcm", "percm"), "cm-1")
    table |= dict.fromkeys(("ha", "eh", "e_h", "hartrees"), "hartree")
    for name, prefix in zip(SECONDS, ("femto", "pico", "nano", "micro", "milli", ""), strict=True):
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
_IN_KELVIN = re.compile(r"(.*(?:[\d.)]|[\w.)]\s++))(m?)°?(?:[K\u212a]|[Kk]elvins?)\s*", re.DOTALL)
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
            return _closed(text[:cut], text), unit
    return text, None


def split_kelvin(text: str) -> tuple[str, str | None]:
    """Likewise for "300 K" and "20 mK"."""
    found = _IN_KELVIN.fullmatch(text) if "k" in text.lower() else None
    return (_closed(found[1].strip(), text), f"{found[2]}K") if found else (text, None)


def _closed(expression: str, text: str) -> str:
    if is_open_sum(expression):
        raise InputError(f"in {shown(text)}, the unit may belong to the last term only. Bracket the sum.")
    return expression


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
