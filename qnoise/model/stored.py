"""A model as plain JSON data, and back without loss. Results and run folders hold this form.

A complex number is [real, imaginary]. An operator on levels is {"entries": [[row, column, real,
imaginary], …]}, and one on qubits is {"paulis": [["X0 Z3", real, imaginary], …]}.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qnoise.checks import at, read_only, whole_number
from qnoise.errors import InputError
from qnoise.model.reading.baths import in_own_units
from qnoise.model.reading.channels import read_process
from qnoise.model.reading.components import read_dipoles
from qnoise.model.reading.operators import SystemReader
from qnoise.model.reading.times import read_times
from qnoise.model.reading.units import Units
from qnoise.physics import limits
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.baths.kinds import BATH_KINDS
from qnoise.physics.channel import Channel
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.modulation import ModulatedNoise
from qnoise.physics.noise.recorded import RecordedNoise
from qnoise.physics.noise.spectrum import SpectrumNoise
from qnoise.physics.operators import Operator, entries, from_entries
from qnoise.physics.parts import Bath, Drive, Jump, Pulse
from qnoise.physics.paulis import PauliString, PauliSum, label
from qnoise.physics.states import MixedState, ProductState, PureState, State

if TYPE_CHECKING:
    from qnoise.model.model import Model

FORMAT = 3
"""The newest. A model keeps the lowest format that holds it. Format 2 adds Drude baths, dipoles and
envelopes, and format 3 the other kinds of bath and temperature 0."""
_BARE = Units()


def to_dict(model: Model) -> dict[str, Any]:
    added: dict[str, Any] = {"baths": [_bath_data(bath) for bath in model.baths]} if model.baths else {}
    if model.dipoles is not None:
        added |= {"dipoles": _plain(model.dipoles), "spectrum_unit": model.spectrum_unit}
    noise = [
        {**_process_data(each.process), "operator": _operator_data(each.operator)} for each in model.channels
    ]
    jumps = [{key: part for key, part in _plain(jump).items() if part is not None} for jump in model.jumps]
    lowest = 2 if added or any("envelope" in each for each in noise + jumps) else 1
    return {
        "format": 3 if any(bath.kind != "drude" or not bath.temperature for bath in model.baths) else lowest,
        "name": model.name,
        "levels": model.levels,
        "qubits": model.qubits,
        "time_unit": model.time_unit,
        "hamiltonian": _operator_data(model.hamiltonian),
        "noise": noise,
        "jumps": jumps,
        "drives": [_plain(drive) for drive in model.drives],
        "pulses": [_plain(pulse) for pulse in model.pulses],
        "initial": _plain(model.initial),
        "start": model.start,
        "times": model.times.tolist(),
        "observables": {name: _operator_data(operator) for name, operator in model.observables.items()},
        **added,
    }


def _bath_data(bath: Bath) -> dict[str, Any]:
    values = {key: np.array(getattr(bath, key)).tolist() for key in BATH_KINDS[bath.kind].parameters()}
    return {"operator": _operator_data(bath.operator), **values, "kind": bath.kind}


def _bath(data: Mapping[str, Any], operator: Operator) -> Bath:
    values: dict[str, Any] = {k: np.array(v, float) if isinstance(v, list) else v for k, v in data.items()}
    values["operator"] = operator
    return in_own_units(_BARE, Bath(**values))


def _process_data(process: Process) -> dict[str, Any]:
    return {"kind": process.kind, **{key: _plain(part) for key, part in process.parameters().items()}}


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {
            key: _operator_data(part) if key == "operator" else _plain(part) for key, part in parts.items()
        }
    if isinstance(value, np.ndarray):
        # Adding zero turns −0.0 into 0.0, which would otherwise change the fingerprint.
        return (
            (np.stack([value.real, value.imag], axis=-1) if np.iscomplexobj(value) else value) + 0.0
        ).tolist()
    return list(value) if isinstance(value, tuple) else value


def _operator_data(operator: Operator) -> dict[str, list]:
    if isinstance(operator, PauliSum):
        return {
            "paulis": [[label(string), z.real + 0.0, z.imag + 0.0] for string, z in operator.terms.items()]
        }
    found = entries(operator)
    listed = zip(found.rows.tolist(), found.columns.tolist(), found.values.tolist(), strict=True)
    return {"entries": [[row, column, z.real + 0.0, z.imag + 0.0] for row, column, z in listed]}


def from_dict(data: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of the Model."""
    with at("the stored model"):
        try:
            if data["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"it has format {data['format']!r}, and this qnoise reads 1 to {FORMAT}. Upgrade qnoise."
                )
            return _attributes(data)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"it is damaged ({error!r}). Load the model file instead.") from None


def _attributes(data: Mapping[str, Any]) -> dict[str, Any]:
    kind = "levels" if data["qubits"] is None else "qubits"
    system = SystemReader(kind, whole_number(data[kind], 1), _BARE)
    operator = _operator_reader(system)
    start = _BARE.real(data["start"])
    times = read_times(_BARE, data["times"], start)
    limits.require_at_most(len(times) * len(data["observables"]), limits.VALUES, "values", "Use fewer.")
    time = None if data["time_unit"] is None else Units.of({"time": data["time_unit"]}).time
    unit = data.get("spectrum_unit")
    energy = Units.of({"energy": unit, "time": "s"}).energy if unit else None
    return {
        "name": str(data["name"]),
        "levels": None,
        "qubits": None,
        kind: system.size,
        "time_unit": time,
        "hamiltonian": operator(data["hamiltonian"]),
        "channels": tuple(Channel(_process(one), operator(one["operator"])) for one in data["noise"]),
        "baths": tuple(_bath(one, operator(one["operator"])) for one in data.get("baths", ())),
        "jumps": tuple(
            Jump(
                operator(one["operator"]),
                _BARE.positive(one["rate"], "rate", or_zero=True),
                envelope=_amplitude(one["envelope"]) if "envelope" in one else None,
            )
            for one in data["jumps"]
        ),
        "drives": tuple(
            Drive(operator(one["operator"]), _amplitude(one["amplitude"])) for one in data["drives"]
        ),
        "pulses": tuple(
            Pulse(operator(one["operator"]), _BARE.real(one["time"]), _BARE.real(one["angle"]))
            for one in data["pulses"]
        ),
        "initial": _state(system, data["initial"]),
        "start": start,
        "times": times,
        "observables": {name: operator(one) for name, one in data["observables"].items()},
        "dipoles": read_dipoles(system, data["dipoles"]) if "dipoles" in data else None,
        "spectrum_unit": energy,
        "_written": Units(energy, time),
    }


def _reals(values: Any, *shape: int) -> np.ndarray:
    return read_only(_BARE.reals(np.array(values, float)).reshape(shape or -1))


def _complexes(pairs: Any, *shape: int) -> np.ndarray:
    return _reals(pairs).view(complex).reshape(shape)


def _operator_reader(system: SystemReader) -> Callable[[Mapping[str, Any]], Operator]:
    matrices: dict[tuple, Operator] = {}  # site noise and the default observables share theirs

    def read(data: Mapping[str, Any]) -> Operator:
        if system.kind == "qubits":
            return PauliSum({_string(system, text): _BARE.number(complex(*z)) for text, *z in data["paulis"]})
        listed = tuple(map(tuple, data["entries"]))
        if listed not in matrices:
            system.reserve(1, len(listed))
            table = np.array(listed, float).reshape(len(listed), 4)
            places = table[:, :2].T
            if not ((places >= 0) & (places < system.size) & (places == places.round())).all():
                raise ValueError("an entry lies outside its matrix")
            values = _BARE.array(table[:, 2:].copy().view(complex)[:, 0])
            matrices[listed] = from_entries(system.size, places[0], places[1], values)
        return matrices[listed]

    return read


def _string(system: SystemReader, text: str) -> PauliString:
    letters = {} if text == "I" else {int(factor[1:]): factor[0] for factor in text.split()}
    if not all(0 <= qubit < system.size and letter in "XYZ" for qubit, letter in letters.items()):
        raise ValueError(f"no such Pauli string: {text[:50]}")
    return tuple(sorted(letters.items()))


def _process(data: dict[str, Any]) -> Process:
    if "envelope" in data:
        stationary = {key: value for key, value in data.items() if key != "envelope"}
        return ModulatedNoise(_process(stationary), _amplitude(data["envelope"]))
    if data["kind"] == "spectrum":
        frequencies = _reals(data["frequencies"])
        return SpectrumNoise(
            tuple(frequencies.tolist()), tuple(_reals(data["densities"], len(frequencies)).tolist())
        )
    if data["kind"] == "recorded":
        return RecordedNoise(_reals(data["times"]), _reals(data["paths"], -1, len(data["times"])))
    return read_process(_BARE, data["kind"], data)


def _amplitude(data: Mapping[str, Any]) -> Amplitude:
    coefficients = _reals(data["coefficients"], -1, len(data["breaks"]) - 1)
    return Amplitude(str(data["source"]), _reals(data["breaks"]), coefficients, _reals(data["knots"]))


def _state(system: SystemReader, data: Mapping[str, Any]) -> State:
    if "qubits" in data:
        return ProductState(_complexes(data["qubits"], system.size, 2))
    if "vector" in data:
        return PureState(_complexes(data["vector"], system.dimension))
    return MixedState(
        _reals(data["weights"]), _complexes(data["vectors"], len(data["weights"]), system.dimension)
    )
