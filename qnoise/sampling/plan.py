"""The file plan.zip: the circuits or the grid of a run, so that no later search can change them.

It holds plan.json and its arrays. The JSON lists objects in order, as [class name, fields], and a field
refers to an earlier object or to an array by its number. This is a lasting format: a class that is
stored keeps its name and fields, and a new field needs a default.
"""

import dataclasses
import io
import json
import pkgutil
import zipfile
import zlib
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from qnoise.compiler import Program
from qnoise.errors import InputError, RunError
from qnoise.model import Model
from qnoise.results import files

if TYPE_CHECKING:
    from qnoise.solvers import SolverPlan

Plan: TypeAlias = "Program | SolverPlan"

FORMAT = 1
_PACKAGES = ("qnoise.ir", "qnoise.physics")
_MODULES = (
    "compiler.program",
    "solvers.engine",
    "results.sample",
    "noise.processes",
    "noise.recorded",
    "noise.spectrum",
)


def write_plan(path: Path, plan: Plan, model: Model) -> None:
    writer = _Writer()
    writer.plain(plan)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        record = {"format": FORMAT, "model": model.fingerprint, "objects": writer.objects}
        archive.writestr("plan.json", json.dumps(record, separators=(",", ":")))
        for number, array in enumerate(writer.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    files.write_atomic(path, content.getvalue())


def read_plan(path: Path, model: Model) -> Plan:
    try:
        with zipfile.ZipFile(path) as archive:
            record = json.loads(archive.read("plan.json"))
            if record["format"] > FORMAT:
                raise InputError(f"{path} has format {record['format']}. Upgrade to a newer qnoise.")
            if record["model"] != model.fingerprint:
                raise RunError(f"{path} belongs to another model, and two experiments must not be merged.")
            return _read(record["objects"], archive)
    except InputError:
        raise
    except (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged. Delete it, and `qnoise resume` makes it again.") from error


class _Writer:
    def __init__(self) -> None:
        self.objects: list[Any] = []
        self.arrays: list[np.ndarray] = []
        self._numbers: dict[int, int] = {}

    def plain(self, value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, tuple):
            items = list(map(self.plain, value))
            return items if type(value) is tuple else {type(value).__name__: items}
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, csr_array):
            return {"sparse": self.plain(((value.data, value.indices, value.indptr), value.shape))}
        if isinstance(value, Model):
            return {"model": value.to_dict()}
        # Steps share their blocks, and simulators rely on it.
        if id(value) not in self._numbers:
            names = [field.name for field in dataclasses.fields(value) if field.init]
            fields = {name: self.plain(getattr(value, name)) for name in names}
            self._numbers[id(value)] = len(self.objects)
            self.objects.append([type(value).__name__, fields])
        return {"object": self._numbers[id(value)]}


def _read(listed: list[Any], archive: zipfile.ZipFile) -> Any:
    objects: list[Any] = []

    def value(plain: Any) -> Any:
        if isinstance(plain, list):
            return tuple(map(value, plain))
        if not isinstance(plain, dict):
            return plain
        ((kind, content),) = plain.items()
        match kind:
            case "object":
                return objects[content]
            case "array":
                return np.load(io.BytesIO(archive.read(f"{content}.npy")), allow_pickle=False)
            case "sparse":
                return csr_array(*value(content))
            case "model":
                return Model.from_dict(content)
        return _records()[kind](*value(content))

    for name, fields in listed:
        objects.append(_records()[name](**{key: value(each) for key, each in fields.items()}))
    return objects[-1]


@cache
def _records() -> dict[str, type]:
    """The classes that a file may name: plain records of qnoise's own."""
    names = [f"qnoise.{name}" for name in _MODULES]
    for package in _PACKAGES:
        names += [f"{package}.{each.name}" for each in pkgutil.iter_modules(import_module(package).__path__)]
    return {
        kind.__name__: kind
        for name in names
        for kind in vars(import_module(name)).values()
        if isinstance(kind, type) and kind.__module__ == name
        if dataclasses.is_dataclass(kind) or issubclass(kind, tuple)
    }
