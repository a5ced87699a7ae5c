"""The file plan.zip: the circuits or the grid of a run, so that no later search can change them.

It holds plan.json and its arrays. The JSON lists objects in order, as [name, fields], and a field refers to
an earlier object or to an array by its number. This is a lasting format. `_schema` gives every stored name,
so a class or an attribute may be renamed freely as long as its entry there follows.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qnoise.errors import InputError, RunError
from qnoise.ir.angles import AngleMap, Mixture
from qnoise.ir.circuit import Circuit, Layer, Readout
from qnoise.ir.gates import Basis, Block, Gate
from qnoise.ir.probe import GaussianOutcome, Probe
from qnoise.ir.program import BathError, Bias, Program
from qnoise.model import Model
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.noise.base import PROCESSES
from qnoise.physics.noise.bath import BathNoise
from qnoise.physics.noise.modulation import ModulatedNoise
from qnoise.results import files
from qnoise.solvers.engine import SolverPlan

Plan = Program | SolverPlan

FORMAT = 2
# A noise process is stored under its kind, except for these.
_PROCESS_NAMES = {
    "white": "WhiteNoise",
    "ou": "OUNoise",
    "ou-increment": "OUIncrementNoise",
    "telegraph": "TelegraphNoise",
    "static": "StaticNoise",
    "spectrum": "SpectrumNoise",
    "recorded": "RecordedNoise",
    "bath": "FilteredNoise",
}


class _StoredClass(NamedTuple):
    make: Callable[..., Any]
    attributes: dict[str, str]
    """The attribute behind each stored field. A named tuple stores its fields in this order, unnamed."""


def _stored(make: Callable[..., Any], fields: str) -> _StoredClass:
    """A field is written "stored=attribute" where the two names differ. A new one needs a default."""
    pairs = (field.partition("=") for field in fields.split())
    return _StoredClass(make, {stored: attribute or stored for stored, _, attribute in pairs})


def _schema() -> dict[str, _StoredClass]:
    """All that a plan may hold, by its stored name."""
    processes = {
        # Stored models have the same fields, which makes them a lasting format already.
        _PROCESS_NAMES.get(kind, kind): _stored(process, " ".join(process.__dataclass_fields__))
        for kind, process in PROCESSES.items()
    }
    return processes | {
        "Program": _stored(
            Program,
            "qubits encoding formula step steps times observables occupied sites circuits bases angle_map "
            "bias optimize tolerance requested_step repetitions levels samples_jumps bath_error doubled",
        ),
        "Circuit": _stored(Circuit, "layers readouts grid"),
        "Layer": _stored(Layer, "block offset coupling windows"),
        "Readout": _stored(Readout, "time position"),
        "Block": _stored(Block, "gates"),
        "Gate": _stored(Gate, "name qubits angle column probe"),
        "Probe": _stored(
            Probe, "bath strings feedback strength axis centre scale decay charge lag prompt noise gaussian"
        ),
        "GaussianOutcome": _stored(GaussianOutcome, "variance kick step"),
        "BathError": _stored(BathError, "values is_extrapolated warning"),
        "BathNoise": _stored(BathNoise.of_one_rate, "sigma tau initial_sigma"),  # format 1
        "Basis": _stored(Basis, "rotation strings weights"),
        "AngleMap": _stored(AngleMap, "processes grid matrix flips thresholds mixture"),
        "Mixture": _stored(Mixture, "weights angles"),
        "Bias": _stored(Bias, "method values"),
        "SolverPlan": _stored(SolverPlan, "model scheme grid bias notes"),
        "ModulatedNoise": _stored(ModulatedNoise, "process envelope"),
        "Amplitude": _stored(Amplitude, "source breaks coefficients knots"),
    }


def write_plan(path: Path, plan: Plan, model: Model) -> None:
    writer = _PlanWriter()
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


class _PlanWriter:
    def __init__(self) -> None:
        self.objects: list[Any] = []
        self.arrays: list[np.ndarray] = []
        self._numbers: dict[int, int] = {}
        self._schema = _schema()
        self._names = {stored.make: name for name, stored in self._schema.items()}

    def plain(self, value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        if type(value) is tuple:
            return list(map(self.plain, value))
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, csr_array):
            return {"sparse": self.plain(((value.data, value.indices, value.indptr), value.shape))}
        if isinstance(value, Model):
            return {"model": value.to_dict()}
        name = self._names[type(value)]
        if isinstance(value, tuple):
            return {name: list(self._fields(name, value).values())}
        # Steps share their blocks, and simulators rely on it.
        if id(value) not in self._numbers:
            fields = self._fields(name, value)
            self._numbers[id(value)] = len(self.objects)
            self.objects.append([name, fields])
        return {"object": self._numbers[id(value)]}

    def _fields(self, name: str, value: Any) -> dict[str, Any]:
        return {key: self.plain(getattr(value, own)) for key, own in self._schema[name].attributes.items()}


def _read(listed: list[Any], archive: zipfile.ZipFile) -> Any:
    objects: list[Any] = []
    schema = _schema()

    def made(name: str, fields: dict[str, Any]) -> Any:
        make, attributes = schema[name]
        return make(**{attributes[key]: value(each) for key, each in fields.items()})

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
            case "complex":
                return complex(*content)
            case "Probe" if not isinstance(content[7], list):  # In format 1, a bath had one force.
                content = [*content[:7], *([each] for each in content[7:10]), *content[10:]]
            case "model":
                return Model.from_dict(content)
        return made(kind, dict(zip(schema[kind].attributes, content, strict=False)))

    for name, fields in listed:
        objects.append(made(name, fields))
    return objects[-1]
