"""Counts in the containers that Qiskit and IBM hand back, as objects or as their saved JSON.

The JSON is decoded here, because the runtime's own decoder imports whatever a file names.
"""

import base64
import io
import math
import numbers
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult
from qiskit.result import Result

from qnoise.errors import InputError
from qnoise.exports import vendors

MOST_BYTES = 2**30
MOST_NESTING = 12

_DAMAGE = LookupError, TypeError, ValueError, AttributeError, OverflowError, EOFError, MemoryError, zlib.error
_FLIPS = "measurement_flips."
_SCHEMAS = ("v0.1", "v0.2", "v1.0", "v1.1", "v2.0")
_PROCESSING = ("version", "twirling", "meas_type", "shots", "options", "circuits_metadata")

Counts = Mapping[Any, Any] | None
"""One circuit's outcomes and how often each occurred, as they were written. None is a circuit not run."""


class Registers(NamedTuple):
    """The bits that an export's circuits measure."""

    qubits: int
    bath_bits: set[int | None]
    """Each number of them that some file has."""
    one_register: bool


def is_container(value: Mapping[Any, Any]) -> bool:
    """Whether this is a saved result, and not counts by outcome or by file name."""
    is_ibms = "__type__" in value or any(isinstance(value.get(key), list) for key in ("results", "data"))
    return is_ibms or vendors.is_saved_result(value)


def circuit_counts(value: Any, registers: Registers, depth: int = 0) -> Iterator[Counts]:
    """The counts of each circuit, or row of parameters, that `value` holds, in order."""
    if depth > MOST_NESTING:
        raise InputError(f"the counts are nested more than {MOST_NESTING} deep.")
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, BitArray):
        rows = value.reshape(value.size)
        yield from (rows.get_counts(row) for row in range(value.size))
    elif value is None or (isinstance(value, Mapping) and not is_container(value)):
        yield value
    elif isinstance(value, list | tuple) and (not value or _is_shot(value[0], registers)):
        yield Counter(_shot(each, registers) for each in value)
    else:
        try:
            contents = _contents(value, registers.qubits, bool(registers.bath_bits - {0}))
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"the result is damaged or holds no shots ({error!r:.80}).") from None
        for each in contents:
            yield from circuit_counts(each, registers, depth + 1)


def _is_shot(value: Any, registers: Registers) -> bool:
    if isinstance(value, list | tuple):
        # Braket's simulator writes its bits as text. On one qubit, those would be whole shots.
        bits = (0, 1, "0", "1") if registers.qubits > 1 else (0, 1)
        fits = len(value) - registers.qubits in {0, *registers.bath_bits}
        return fits and all(isinstance(bit, int | str) and bit in bits for bit in value)
    return isinstance(value, str | numbers.Integral)


def _shot(value: Any, registers: Registers) -> str:
    qubits = registers.qubits
    if not _is_shot(value, registers):
        raise InputError(f"{value!r:.60} is among single shots, but is not an outcome of {qubits} bit(s).")
    if isinstance(value, list | tuple):
        if len(value) > qubits and not registers.one_register:
            raise InputError(
                f"the shot {value!r:.60} does not show which bits are the bath's. Give the register c alone."
            )
        return "".join(str(int(bit)) for bit in value)
    return hex(value) if isinstance(value, int) else str(value)


def _contents(value: Any, qubits: int, has_bath: bool) -> list[Any]:
    if isinstance(value, list | tuple | PrimitiveResult):
        return list(value)
    if isinstance(value, PubResult):
        return [value.data]
    if isinstance(value, DataBin):
        return [_own_register(dict(value.items()), has_bath)]
    if isinstance(value, Result):
        return [_backend_counts(each.to_dict()) if each.success else None for each in value.results]
    if isinstance(value, Mapping):
        if vendors.is_saved_result(value):
            return vendors.saved_contents(value, qubits)
        return _saved_contents(value, qubits, has_bath)
    if (contents := vendors.object_contents(value, qubits)) is None:
        raise InputError(f"found {value!r:.40} in place of counts.")
    return contents


def _saved_contents(saved: Mapping[str, Any], qubits: int, has_bath: bool) -> list[Any]:
    kind, inner = saved.get("__type__"), saved.get("__value__", {})
    if kind == "PrimitiveResult":
        return list(inner["pub_results"])
    if kind in ("SamplerPubResult", "PubResult"):
        return [inner["data"]]
    if kind == "DataBin":
        return [_own_register(inner["fields"], has_bath)]
    if kind == "BitArray":
        array = np.load(io.BytesIO(_inflated(inner["array"]["__value__"])), allow_pickle=False)
        return [BitArray(array, inner["num_bits"])]
    if kind == "Result":
        return [inner]
    if kind is not None:
        raise InputError(f"the saved result holds a {kind!r:.40}, and not a sampler's shots.")
    if "results" in saved:
        # Result.to_dict() has counts. A sampler's job, as downloaded, has the samples of each register.
        return [
            _backend_counts(each)
            if "counts" in each["data"]
            else _samples(_own_register(each["data"], has_bath), qubits)
            for each in saved["results"]
        ]
    is_twirled = _is_twirled(saved)
    return [_executor_shots(each, is_twirled, has_bath) for each in saved["data"]]


def _backend_counts(experiment: Mapping[str, Any]) -> Counts:
    """With every bit written out, since a hexadecimal outcome does not show where its registers meet."""
    counts, width = experiment["data"].get("counts"), (experiment.get("header") or {}).get("memory_slots")
    if not (counts and width):
        return counts
    return {_written_out(key, width): count for key, count in counts.items()}


def _samples(register: Mapping[str, Any], qubits: int) -> list[Any]:
    return [_written_out(each, register.get("num_bits") or qubits) for each in register["samples"]]


def _written_out(outcome: Any, width: int) -> Any:
    return f"{int(outcome, 16):0{width}b}" if str(outcome).startswith("0x") else outcome


def _is_twirled(saved: Mapping[str, Any]) -> bool | None:
    """What the sampler noted for its own decoder. None for a job that was sent to the executor directly."""
    passed = saved.get("passthrough_data")
    noted = passed.get("post_processor", {}) if isinstance(passed, Mapping) else {}
    _refuse_unknown([saved.get("schema_version", _SCHEMAS[-1])], _SCHEMAS)
    _refuse_unknown(noted, _PROCESSING)
    _refuse_unknown([noted.get("version", "v0.1")], ["v0.1"])
    _refuse_unknown([noted.get("meas_type", "classified")], ["classified"])
    _refuse_unknown([noted.get("twirling")], [None, False, True])
    return noted.get("twirling")


def _executor_shots(item: Mapping[str, Any], is_twirled: bool | None, has_bath: bool) -> BitArray:
    """The service gives (randomisations if twirled, rows if any, shots, bits), with the flips not undone."""
    _refuse_unknown(item, ["results", "metadata"])
    tensors = item["results"]
    name = _own_name([each for each in tensors if not each.startswith(_FLIPS)], has_bath)
    _refuse_unknown(tensors, [name, _FLIPS + name, "m", _FLIPS + "m"])
    bits = _tensor(tensors[name])
    if _FLIPS + name in tensors:
        flips = _tensor(tensors[_FLIPS + name])
        if flips.shape != (*bits.shape[:-2], 1, bits.shape[-1]):
            raise InputError(f"the result has flips of shape {flips.shape} for bits of shape {bits.shape}.")
        bits = bits ^ flips
        if is_twirled is None and bits.ndim > 3:
            raise InputError("the result does not say which axis is of randomisations. Save it whole.")
        is_twirled = bits.ndim == 3 if is_twirled is None else is_twirled
    if is_twirled:
        bits = np.moveaxis(bits, 0, -3).reshape(*bits.shape[1:-2], -1, bits.shape[-1])
    return BitArray.from_bool_array(bits, order="little")


def _tensor(tensor: Mapping[str, Any]) -> np.ndarray:
    """It is packed with the first bit lowest."""
    _refuse_unknown(tensor, ["data", "shape", "dtype"])
    if tensor["dtype"] != "bool":
        raise InputError("the saved result holds raw signals, and not bits.")
    packed = np.frombuffer(_inflated(tensor["data"]), np.uint8)
    bits = np.unpackbits(packed, bitorder="little")[: math.prod(tensor["shape"])]
    return bits.reshape(tensor["shape"]).astype(bool)


def _own_register(registers: Mapping[str, Any], has_bath: bool) -> Any:
    # A sampler's entries are registers, unless they were copied from the executor's without being applied.
    _refuse_unknown(registers, [name for name in registers if "." not in name and name != "pauli_signs"])
    return registers[_own_name(list(registers), has_bath)]


def _own_name(registers: list[str], has_bath: bool) -> str:
    """Exported circuits measure into `c`. An only register may have been renamed."""
    if "c" in registers:
        return "c"
    if len(registers) != 1 or (has_bath and registers == ["m"]):
        raise InputError(f"the result has the registers {registers!r:.60}, but an export's result is in 'c'.")
    return registers[0]


def _refuse_unknown(entries: Iterable[Any], known: Sequence[Any]) -> None:
    for entry in entries:
        if entry not in known:
            raise InputError(
                f"the result holds {entry!r:.60}, which could change its bits and is not understood. "
                "Let IBM's client decode the job, and give the counts of its register 'c'."
            )


def _inflated(text: str) -> bytes:
    inflater = zlib.decompressobj()
    content = inflater.decompress(base64.b64decode(text), MOST_BYTES)
    if not inflater.eof:
        raise InputError(f"an array in the saved result is cut short, or exceeds {MOST_BYTES >> 30} GiB.")
    return content
