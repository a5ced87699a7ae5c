"""Counts as people hold or save them: Qiskit's containers, JSON, printed Python, or a table."""

import json
import numbers
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qnoise.checks import at
from qnoise.errors import InputError, warn
from qnoise.exports.containers import Counts, Registers, circuit_counts, is_container
from qnoise.exports.outcomes import Spelling
from qnoise.model.text import read_table, read_text
from qnoise.model.text.numbers import lone_real, may_group_thousands
from qnoise.model.text.rows import Line, split, without_spaced_comments

FILE_BYTES = 512 * 2**20
MOST_SHOTS = 10**15

Histogram = dict[int, int]
"""How often each outcome occurred. Bit i of an outcome is c[i]."""

# A title may be in square brackets too, but does not go on as a list does.
_JSON_OPENING = re.compile(r"""^[ \t]*+(?:\{|\[\s*+(?:[\[{"']|null\b|None\b))""", re.MULTILINE)
_PUB_RESULTS = re.compile(
    r'\s*+\{\s*+"__type__": ?"PrimitiveResult",\s*+"__value__": ?\{\s*+"pub_results": ?'
)
# Python prints pytket's counts as Counter({(0, 1): 7}).
_COUNTER = re.compile(r"\bCounter\((\{[^{}]*+\})\)")
_PRINTED_KEY = re.compile(r"(?<=[{,\s])(\([01, ]++\))(?=\s*+:)")
_ROW = re.compile("#[1-9]")
_AZURES_ORDER = (
    "Outcomes such as [1, 0] are read with bit 0 on the left, as Azure gives them for OpenQASM; "
    "--reverse-bits confirms that. For circuits sent through Qiskit it is on the right: add --keys binary."
)
# A line of nothing else is blank or ruled.
_RULING = ' \t,;|+:"-=_*–—─'
_SHAPE = 'Give {"file name": {"bitstring": count}}, or a table with the columns file, bitstring and count.'


class Declared(NamedTuple):
    """What the reader of counts must know of an exported file."""

    has_inputs: bool = True
    bath_bits: int | None = 0
    """None if there is a register m of unknown size."""


def read_counts(
    source: Any,
    names: list[str],
    qubits: int,
    files: Mapping[str, Declared] | None = None,
    spelling: Spelling | None = None,
) -> dict[str, Histogram]:
    """The tally of each circuit in `source`. `names` lists the export's circuits in order."""
    spelling = spelling or Spelling()
    export = _Export(names, qubits, files or {}, spelling.one_register)
    seen: set[tuple[str, object]] = set()
    tallies: dict[str, Histogram] = {}
    first_given: dict[str, Any] = {}
    is_in_doubt = False
    for place, given, outcome, count in _entries(source, export):
        try:
            name = export.circuit(given)
            if first_given.setdefault(name, given) != given:
                raise InputError(f"{name} is listed twice, first as {first_given[name]!r}. Drop one.")
            bits, identity = spelling.read(outcome, qubits, export.declared(name).bath_bits)
            if (name, identity) in seen:
                raise InputError(f"{outcome!r} is listed twice for {given}. Add the counts up, or drop one.")
            seen.add((name, identity))
            tally = tallies.setdefault(name, {})
            tally[bits] = tally.get(bits, 0) + _count(count)
            is_in_doubt |= isinstance(outcome, str) and "[" in outcome
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if is_in_doubt and qubits > 1 and not (spelling.reverse_bits or spelling.keys):
        warn(_AZURES_ORDER)
    return {name: tally for name, tally in tallies.items() if any(tally.values())}


@dataclass(frozen=True)
class _Export:
    names: list[str]
    qubits: int
    files: Mapping[str, Declared]
    one_register: bool

    def declared(self, name: str) -> Declared:
        return self.files.get(name.partition("#")[0], Declared())

    @cached_property
    def registers(self) -> Registers:
        return Registers(self.qubits, {each.bath_bits for each in self.files.values()}, self.one_register)

    @cached_property
    def _known(self) -> set[str]:
        return set(self.names)

    def circuit(self, given: Any) -> str:
        file, mark, row = str(given).replace("\\", "/").rpartition("/")[2].partition("#")
        name = file.removesuffix(".qasm") + ".qasm" + mark + row
        if name in self._known:
            return name
        if f"{name}#0" in self._known and not self.declared(name).has_inputs:
            return f"{name}#0"
        example = min(self.names)
        rows = " With --parameterized, give each file a list with one entry per trajectory." * (
            "#" in example
        )
        raise InputError(f"this export has no circuit {given!r}. Its names look like {example!r}.{rows}")

    def in_order(self, count: int) -> list[str]:
        """The circuits of a list of this length. A sampler gives one row for a file without inputs."""
        if count == len(self.names):
            return self.names
        return [name for name in self.names if self.declared(name).has_inputs or _ROW.search(name) is None]


CountsRow = tuple[str, Any, Any, Any]
"""The place, a circuit's name, an outcome and its count, all as they were written."""


def _entries(source: Any, export: _Export) -> Iterator[CountsRow]:
    if not isinstance(source, str | Path):
        return _from_objects(source, "counts", export)
    if Path(source).suffix.lower() == ".npy":
        return _from_array(read_table(source), str(source), export)
    text = _COUNTER.sub(r"\1", without_spaced_comments(read_text(source, FILE_BYTES)))
    if opening := _JSON_OPENING.search(text):
        blanked_title = "\n" * text.count("\n", 0, opening.start())
        parsed = _parse_json(blanked_title + text[opening.start() :], str(source))
        return _from_objects(parsed, str(source), export)
    return _from_table(text, str(source), export.qubits)


def _parse_json(text: str, place: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise InputError(f"{place}: {key!r} is listed twice. Add the counts up, or drop one.")
            found[key] = value
        return found

    if '"' not in text:
        text = re.sub(r"\bNone\b", "null", text.replace("'", '"'))
    text = re.sub(r",(?=\s*+[}\]])", "", _PRINTED_KEY.sub(r'"\1"', text))
    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    try:
        # RuntimeEncoder fails on the metadata of the current sampler's result, after writing the shots.
        if (pubs := _PUB_RESULTS.match(text)) and text.count('"PrimitiveResult"') == 1:
            return decoder.raw_decode(text, pubs.end())[0]
        return decoder.decode(text)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place} is not valid JSON: {error}. {_SHAPE}") from None


def _from_objects(source: Any, place: str, export: _Export) -> Iterator[CountsRow]:
    for circuit, counts in _named(source, place, export):
        for outcome, count in (counts or {}).items():
            yield f"{place}: {circuit}", circuit, outcome, count["count"] if _is_azures(count) else count


def _is_azures(count: Any) -> bool:
    return isinstance(count, Mapping) and set(count) == {"outcome", "count"}


def _named(source: Any, place: str, export: _Export) -> Iterator[tuple[Any, Counts]]:
    def unpacked(value: Any, where: str) -> list[Counts]:
        try:
            return list(circuit_counts(value, export.registers))
        except InputError as error:
            raise InputError(f"{where}: {error} {_SHAPE}") from None

    names = export.names
    by_name = isinstance(source, Mapping) and not is_container(source)
    # For a single circuit, get_counts() gives its counts and no list.
    if by_name and len(names) == 1:
        by_name = not all(isinstance(each, numbers.Real) or _is_azures(each) for each in source.values())
    if by_name:
        has_rows = "#" in names[0]
        for name, value in source.items():
            found = unpacked(value, f"{place}: {name}")
            if len(found) == 1 and (not has_rows or "#" in str(name) or _is_plain(value)):
                yield name, found[0]
            else:
                yield from ((f"{name}#{row}", each) for row, each in enumerate(found))
        return
    found = unpacked(source, place)
    if len(found) != len(listed := export.in_order(len(found))):
        raise InputError(
            f"{place} holds the counts of {len(found):,} circuit(s), but the export has {len(names):,}. "
            "Give all in the manifest's order, with None for any that is missing, or give them by file name."
        )
    yield from zip(listed, found, strict=True)


def _is_plain(value: Any) -> bool:
    return value is None or (isinstance(value, Mapping) and not is_container(value))


def _from_array(table: np.ndarray, place: str, export: _Export) -> Iterator[CountsRow]:
    names, qubits = export.in_order(len(table)), export.qubits
    if table.shape != (len(names), 2**qubits) or np.imag(table).any():
        raise InputError(
            f"{place} has shape {table.shape}. Give real counts, with a row for each of the {len(names):,} "
            f"circuits in the manifest's order and a column for each of the 2^{qubits} outcomes."
        )
    for row, outcome in np.argwhere(table).tolist():
        yield f"{place}: row {row}", names[row], f"{outcome:0{qubits}b}", float(table[row, outcome].real)


def _from_table(text: str, place: str, qubits: int) -> Iterator[CountsRow]:
    """Rows of file, bitstring and count; or rows of file and counts, under a header of bitstrings."""
    lines = [Line(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(_RULING)]
    first = next((index for index, line in enumerate(lines) if ".qasm" in line.text), None)
    if first is None:
        raise InputError(f"{place} names no .qasm file. {_SHAPE}")
    # Whatever follows the file name separates the cells, which leaves a comma free to be a decimal one.
    after_name = re.search(r"""\.qasm(?:#\d+)?["']? *([,;\t]?)""", lines[first].text)
    separator = (after_name and after_name[1]) or " "
    header = _cells(lines[first - 1], separator, place) if first else []
    outcomes = [cell for cell in header if _is_bitstring(cell, qubits)]
    wide = bool(outcomes) and header[-len(outcomes) :] == outcomes
    if wide and (short := [cell for cell in header if 0 < len(cell) < qubits and not cell.strip("01")]):
        raise InputError(
            f"{place}, line {lines[first - 1].number}: {short[0]!r} is not a string of {qubits} bits. "
            "A spreadsheet drops leading zeros: format the header as text."
        )
    count_first = len(header) > 2 and header[-2].lower().startswith(("count", "shots"))
    for line in lines[first:]:
        here, cells = f"{place}, line {line.number}", _cells(line, separator, place)
        column = next((index for index, cell in enumerate(cells) if ".qasm" in cell), len(cells))
        rest = cells[column + 1 :]
        if column < len(cells) and wide and _fits(rest, outcomes, separator, len(header) - column - 1):
            yield from ((here, cells[column], *pair) for pair in zip(outcomes, rest, strict=False) if pair[1])
        elif not wide and len(rest) == 2:
            yield here, cells[column], rest[count_first], rest[not count_first]
        else:
            wanted = f"{len(outcomes)} counts" if wide else "a bitstring and a count"
            raise InputError(f"{here}: found {line.text.strip()!r:.80}. Give a file name, then {wanted}.")


def _fits(counts: list[str], outcomes: list[str], separator: str, titles: int) -> bool:
    """An empty cell is a zero, but only separators can show where one is."""
    if titles > len(outcomes):
        return False
    return len(counts) == len(outcomes) or (separator != " " and titles == len(outcomes) > len(counts))


def _cells(line: Line, separator: str, place: str) -> list[str]:
    with at(place):
        cells = split(line, separator)
    # Quotes do not delimit a cell if one is unmatched, or if they enclose the whole row.
    if line.text.count('"') % 2 or not any(cells[1:]):
        cells = split(Line(line.number, line.text.replace('"', "'")), separator)
    cells = [cell.strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_bitstring(text: str, qubits: int) -> bool:
    return len(text) == qubits and not text.strip("01")


def _count(given: Any) -> int:
    value = given
    if isinstance(given, str):
        if may_group_thousands(given):
            raise InputError(f"the count {given!r} may have decimals or thousands. Write only its digits.")
        value = lone_real(given)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 <= value <= MOST_SHOTS and value == int(value)):
        raise InputError(f"found the count {given!r:.40}. Give whole numbers of shots, not probabilities.")
    return int(value)
