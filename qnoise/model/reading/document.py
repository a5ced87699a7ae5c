"""The model file: TOML whose tables become the arguments of Model."""

import dataclasses
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from qnoise.checks import at, is_word, keywords, shown, suggestion
from qnoise.errors import InputError
from qnoise.model import examples
from qnoise.model.expressions.syntax import split_clauses
from qnoise.model.reading.baths import all_keys
from qnoise.model.reading.channels import EACH_ON_ITS_OWN, listed_operators
from qnoise.model.reading.parameters import with_parameters
from qnoise.model.reading.times import even_times
from qnoise.model.reading.units import Units
from qnoise.physics import limits
from qnoise.physics.baths.kinds import BATH_KINDS
from qnoise.physics.parts import NOISE_KINDS, Bath, Drive, Jump, Noise, Pulse

TABLES = (
    "system",
    "time",
    "name",
    "units",
    "parameters",
    "noise",
    "bath",
    "jump",
    "drive",
    "pulse",
    "observables",
)
_BATH_KEYS = {"temperature", "reorganization", "reorganisation"}
_RUN_SETTINGS = {"trajectories", "shots", "seed", "step", "dt", "tolerance", "backend"}


def model_arguments(document: dict[str, Any], path: Path) -> dict[str, Any]:
    """The keywords of Model that the document from the file at `path` stands for."""
    return _arguments(_anchored(document, path.parent, 0), path.stem)


def locate(source: str | os.PathLike) -> Path:
    """A file wins over an example of the same name, but a folder (often that example's results) does not."""
    path = Path(source)
    if str(source) in examples.names() and not os.path.isfile(path):
        return examples.path(str(source))
    if not os.path.exists(path):
        raise InputError(
            f"{source}: no such model file or bundled example. {suggestion(path.stem, examples.names())}"
        )
    return path


def read_document(text: str) -> dict[str, Any]:
    text = text.replace("\u00a0", " ")  # as pasted from a web page
    # tomllib takes quadratic time and memory over a key with thousands of dots.
    if re.search(rf"""(?:\.[ \t]*(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{limits.NESTING}}}""", text):
        raise InputError(f"a dotted key nests deeper than the limit of {limits.NESTING}. Flatten it.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"brackets nest deeper than the limit of {limits.NESTING}. Flatten them.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        raise InputError(
            f"not valid TOML: {error}{f' in {shown(line)}' if line else ''}. {_toml_fix(line)}"
        ) from None


def _toml_fix(line: str) -> str:
    if re.search("[“”‘’]", line):
        return 'Use straight quotes, ".'
    if re.search("[−–]", line):
        return "Use the plain minus sign, -."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point."
    if "\\" in line:
        return "Write a path with / or in single quotes."
    if re.search(r"=\s*(True|False|TRUE|FALSE)", line):
        return "Write true and false in lower case."
    return "Put text, complex numbers and numbers with units in quotes, write .5 as 0.5, and repeat no key."


def _anchored(value: Any, folder: Path, depth: int) -> Any:
    """The document with every { file = … } made relative to the model file's folder."""
    if depth > limits.NESTING:
        raise InputError(f"brackets nest deeper than the limit of {limits.NESTING}. Flatten them.")
    if isinstance(value, list):
        return [_anchored(item, folder, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: folder / item.replace("\\", "/")
        if depth > 1 and key.lower() == "file" and isinstance(item, str)
        else _anchored(item, folder, depth + 1)
        for key, item in value.items()
    }


def _arguments(document: dict[str, Any], stem: str) -> dict[str, Any]:
    tables = _table(document, TABLES[:2], TABLES[2:])
    with at("system"):
        optional = ("initial", "levels", "qubits", "symmetrize", "dipoles")
        system = _table(tables["system"], ("hamiltonian",), optional)
        if "initial" not in system and "dipoles" not in system:
            raise InputError("the key 'initial' is missing. Add it.")
        if "levels" not in system and "qubits" not in system:
            raise InputError("the size is missing. Add levels = d or qubits = n.")
    with at("units"):
        units = Units.of(tables.get("units"))
    units = with_parameters(units, tables.get("parameters"))
    return {
        **system,
        **_times(units, tables["time"]),
        "noise": _parts(tables, "noise", Noise),
        "baths": _parts(tables, "bath", Bath),
        "jumps": _parts(tables, "jump", Jump),
        "drives": _parts(tables, "drive", Drive),
        "pulses": _parts(tables, "pulse", Pulse),
        "observables": tables.get("observables") if tables.get("observables") != {} else None,
        "units": tables.get("units"),
        "parameters": tables.get("parameters"),
        "name": tables.get("name", stem[: limits.NAME_CHARACTERS]),
    }


def _table(table: Any, required: Any, optional: Any) -> dict[str, Any]:
    for key in table if isinstance(table, dict) else ():
        if key.lower() in _RUN_SETTINGS:
            raise InputError(
                f"unknown key {key!r}: a model holds physics only. Give it as an option of the run."
            )
    return keywords(table, required, optional)


def _times(units: Units, table: Any) -> dict[str, Any]:
    with at("time"):
        time = _table(table, (), ("start", "stop", "points", "times"))
        if time.keys() - {"start"} not in ({"times"}, {"stop", "points"}):
            raise InputError(f"found {', '.join(time) or 'nothing'}. Give either stop and points, or times.")
    if "times" in time:
        return time
    start = time.get("start", 0.0)
    return {"start": start, "times": even_times(units, start, time["stop"], time["points"])}


def _parts(tables: dict[str, Any], name: str, kind: type) -> list[Any]:
    listed = tables.get(name, [])
    parts: list[Any] = []
    for index, table in enumerate(listed if isinstance(listed, list) else [listed]):
        with at(f"{name}.{index}"):
            if kind is Noise:
                parts.append(_noise(table))
            elif kind is Bath:
                parts.append(Bath(**_coupled(table, [], ["kind", *all_keys()])))
            else:
                required, optional = _keys(kind)
                keys = (
                    _coupled(table, required[1:], optional)
                    if kind is Jump
                    else _table(table, required, optional)
                )
                parts.append(kind(**keys))
    return parts


def _keys(part: type) -> tuple[list[str], list[str]]:
    """The required and the optional fields."""
    required = [field.name for field in dataclasses.fields(part) if field.default is dataclasses.MISSING]
    return required, [field.name for field in dataclasses.fields(part) if field.name not in required]


def _noise(table: Any) -> Noise:
    if not isinstance(table, dict):
        raise InputError(f"found {shown(table)}. Write each noise as a [[noise]] table.")
    if thermal := [key for key in table if key.lower() in _BATH_KEYS]:
        raise InputError(
            f"unknown key {thermal[0]!r}: classical noise always heats to infinite temperature. For a finite "
            'one, use a [[bath]] with kind = "drude", operators, reorganization, tau and temperature.'
        )
    kind = next((value for key, value in table.items() if key.lower() == "kind"), None)
    if kind is None:
        raise InputError(f"the key 'kind' is missing. Choose from: {', '.join(NOISE_KINDS)}.")
    part = NOISE_KINDS.get(re.sub("[_ ]", "-", str(kind).strip().lower()))
    if part is None and any(is_word(kind, name) for name in BATH_KINDS):
        raise InputError(f"kind: {kind} is a kind of [[bath]], not of [[noise]]. Rename the table.")
    if part is None:
        raise InputError(f"kind: unknown kind {shown(kind)}. {suggestion(str(kind), NOISE_KINDS)}")
    (_, *required), optional = _keys(part)
    values = _coupled(table, ["kind", *required], optional)
    del values["kind"]
    return part(**values)


def _coupled(table: Any, required: list[str], optional: list[str]) -> dict[str, Any]:
    """The keys of a part that acts through `operator` or through `operators`."""
    values = _table(table, required, ["operator", "operators", *optional])
    if ("operator" in values) == ("operators" in values):
        raise InputError('give either operator, or operators (a list, a range or "sites").')
    if "operators" in values:
        values["operator"] = operators = values.pop("operators")
        is_ranged = isinstance(operators, str) and split_clauses(operators)[1]
        if not (is_word(operators, "sites") or is_ranged) and listed_operators(operators) is None:
            raise InputError(
                f"operators: found {shown(operators)}. {EACH_ON_ITS_OWN} Use operator only for a single one, "
                "which acts collectively on all its sites."
            )
    return values
