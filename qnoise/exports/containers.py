"""Counts in the containers that Qiskit and IBM hand back, as objects or as their saved JSON.

The JSON is decoded here, because the runtime's own decoder imports whatever a file names.
"""

import base64
import io
import math
import numbers
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult
from qiskit.result import Result

from qnoise.errors import InputError

MOST_BYTES = 2**30
MOST_NESTING = 12

Counts = Mapping[Any, Any] | None
"""One circuit's outcomes and how often each occurred, as they were written. None is a circuit not run."""


def is_container(value: Mapping[Any, Any]) -> bool:
    """Whether this is a saved result, and not counts by outcome or by file name."""
    return "__type__" in value or any(isinstance(value.get(key), list) for key in ("results", "data"))


def circuit_counts(value: Any, qubits: int, depth: int = 0) -> Iterator[Counts]:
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
    elif isinstance(value, list | tuple) and (not value or _is_shot(value[0], qubits)):
        yield Counter(_shot(each, qubits) for each in value)
    else:
        for each in _contents(value, qubits):
            yield from circuit_counts(each, qubits, depth + 1)


def _is_shot(value: Any, qubits: int) -> bool:
    if isinstance(value, list | tuple):
        return len(value) == qubits and all(isinstance(bit, int) and bit in (0, 1) for bit in value)
    return isinstance(value, str | numbers.Integral)


def _shot(value: Any, qubits: int) -> str:
    if not _is_shot(value, qubits):
        raise InputError(f"{value!r:.60} is among single shots, but is not an outcome of {qubits} bit(s).")
    if isinstance(value, list | tuple):
        return "".join(str(int(bit)) for bit in value)
    return hex(value) if isinstance(value, int) else str(value)


def _contents(value: Any, qubits: int) -> list[Any]:
    if isinstance(value, list | tuple | PrimitiveResult):
        return list(value)
    if isinstance(value, PubResult):
        return [value.data]
    if isinstance(value, DataBin):
        return [_only_register(dict(value.items()))]
    if isinstance(value, Result):
        return [_backend_counts(each.to_dict()) if each.success else None for each in value.results]
    if not isinstance(value, Mapping):
        raise InputError(f"found {value!r:.40} in place of counts.")
    try:
        return _saved_contents(value, qubits)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, EOFError, MemoryError, zlib.error) as error:
        raise InputError(f"the saved result is damaged or holds no shots ({error!r:.80}).") from None


def _saved_contents(saved: Mapping[str, Any], qubits: int) -> list[Any]:
    kind, inner = saved.get("__type__"), saved.get("__value__", {})
    if kind == "PrimitiveResult":
        return list(inner["pub_results"])
    if kind in ("SamplerPubResult", "PubResult"):
        return [inner["data"]]
    if kind == "DataBin":
        return [_only_register(inner["fields"])]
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
            _backend_counts(each) if "counts" in each["data"] else _only_register(each["data"])["samples"]
            for each in saved["results"]
        ]
    return [_executor_shots(_only_register(each["results"])) for each in saved["data"]]


def _backend_counts(experiment: Mapping[str, Any]) -> Counts:
    """With every bit written out, since a hexadecimal outcome does not show where its registers meet."""
    counts, width = experiment["data"].get("counts"), (experiment.get("header") or {}).get("memory_slots")
    if not (counts and width):
        return counts
    return {f"{int(key, 16):0{width}b}" if key[:2] == "0x" else key: count for key, count in counts.items()}


def _executor_shots(tensor: Mapping[str, Any]) -> BitArray:
    """Shape (…, shots, bits), packed with the first bit lowest."""
    if tensor["dtype"] != "bool":
        raise InputError("the saved result holds raw signals, and not bits.")
    packed = np.frombuffer(_inflated(tensor["data"]), np.uint8)
    bits = np.unpackbits(packed, bitorder="little")[: math.prod(tensor["shape"])].reshape(tensor["shape"])
    return BitArray.from_bool_array(bits.astype(bool), order="little")


def _only_register(registers: Mapping[str, Any]) -> Any:
    """Exported circuits measure into `c`."""
    if "c" not in registers and len(registers) != 1:
        raise InputError(f"the result has the registers {list(registers)!r:.60}, but an export's is 'c'.")
    return registers.get("c", next(iter(registers.values())))


def _inflated(text: str) -> bytes:
    inflater = zlib.decompressobj()
    content = inflater.decompress(base64.b64decode(text), MOST_BYTES)
    if not inflater.eof:
        raise InputError(f"an array in the saved result is cut short, or exceeds {MOST_BYTES >> 30} GiB.")
    return content
