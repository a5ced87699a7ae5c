"""The results of Braket, pytket, Cirq and Azure, read without importing their packages."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qnoise.errors import InputError
from qnoise.exports.outcomes import Labelled

_MARKS = {"measuredQubits", "braketSchemaHeader", "bits", "Results", "Histogram"}


def is_saved_result(saved: Mapping[Any, Any]) -> bool:
    return any(isinstance(saved.get(key), list | dict) for key in _MARKS)


def object_contents(value: Any, qubits: int) -> list[Any] | None:
    """The counts in a result object, or None if it is of no known kind."""
    if hasattr(value, "measured_qubits"):
        return [_of_braket(value.measured_qubits, _tallied(value.measurements), qubits)]
    if hasattr(value, "measuredQubits"):
        return saved_contents(value.dict(), qubits)
    if hasattr(value, "get_bitlist"):
        return [_of_pytket(value.to_dict(), qubits)]
    if hasattr(value, "records"):
        # Cirq names bit i of the register c "c_i", and lists each time that it was measured.
        bits = np.column_stack([value.records[f"c_{bit}"][:, -1, 0] for bit in range(qubits)])
        return [_picked(_tallied(bits), range(qubits))]
    return None


def saved_contents(saved: Mapping[str, Any], qubits: int) -> list[Any]:
    if "Results" in saved:
        return list(saved["Results"])
    if "Histogram" in saved:
        if not all(isinstance(each, Mapping) for each in saved["Histogram"]):
            raise InputError("this histogram of Azure's holds probabilities, and not numbers of shots.")
        return [_summed((each["Display"], each["Count"]) for each in saved["Histogram"])]
    if "bits" in saved:
        return [_of_pytket(saved, qubits)]
    if saved.get("measurements"):
        return [_of_braket(saved["measuredQubits"], _tallied(saved["measurements"]), qubits)]
    # Some of Braket's devices give only the share of the shots that each outcome had.
    shots = saved["taskMetadata"]["shots"]
    counts = {bits: share * shots for bits, share in saved["measurementProbabilities"].items()}
    if any(abs(count - round(count)) > 0.01 for count in counts.values()):
        raise InputError(f"Braket's probabilities are no whole counts of its {shots} shots.")
    rows = {tuple(map(int, bits)): round(count) for bits, count in counts.items()}
    return [_of_braket(saved["measuredQubits"], rows, qubits)]


def _of_braket(measured: list[int], rows: Mapping[Any, int], qubits: int) -> Counter[Any]:
    """An ancilla that a bath measures has several columns, and the last one is the readout."""
    columns = {qubit: column for column, qubit in enumerate(measured)}
    if set(columns) != set(range(qubits)) or any(len(row) != len(measured) for row in rows):
        raise InputError(
            f"Braket's result is of the qubits {measured!r:.60}, and not one bit each of 0 to {qubits - 1}."
        )
    return _picked(rows, [columns[qubit] for qubit in range(qubits)])


def _of_pytket(saved: Mapping[str, Any], qubits: int) -> Counter[Any]:
    def unpacked(outcomes: Mapping[str, Any]) -> np.ndarray:
        return np.unpackbits(np.array(outcomes["array"], np.uint8), axis=1)[:, : outcomes["width"]]

    columns = {index: column for column, (name, (index,)) in enumerate(saved["bits"]) if name == "c"}
    if set(columns) != set(range(qubits)):
        raise InputError(f"pytket's result has no register 'c' of {qubits} bit(s).")
    if "shots" in saved:
        rows = _tallied(unpacked(saved["shots"]))
    else:
        rows = _summed((tuple(unpacked(each["outcome"])[0]), each["count"]) for each in saved["counts"])
    return _picked(rows, [columns[bit] for bit in range(qubits)])


def _tallied(shots: Any) -> Counter[Any]:
    # Braket's simulator writes its bits as text.
    return Counter(map(tuple, np.array(shots, dtype=float).tolist()))


def _picked(rows: Mapping[Any, int], columns: Iterable[int]) -> Counter[Any]:
    if strange := {bit for row in rows for bit in row} - {0, 1}:
        raise InputError(f"the result has the bit {strange.pop():g}, which is neither 0 nor 1.")
    return _summed((Labelled(int(row[each]) for each in columns), count) for row, count in rows.items())


def _summed(pairs: Iterable[tuple[Any, int]]) -> Counter[Any]:
    total: Counter[Any] = Counter()
    for outcome, count in pairs:
        total[outcome] += count
    return total
