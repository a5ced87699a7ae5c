"""A transpiled circuit laid out in time, with the device's calibration data."""

import math
from collections import defaultdict
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Operation
from qiskit.transpiler import Target

SHORT_MEASURE = "measure_2"
"""IBM's shorter measurement, for use in mid-circuit."""
MEASUREMENTS = ("measure", SHORT_MEASURE)


class Step(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    seconds: float
    error: float = 0.0
    operation: Operation | None = None
    """None while a qubit waits."""
    bit: int | None = None
    """The bit that a measurement in mid-circuit writes, or that a conditional gate reads."""

    @property
    def is_measurement(self) -> bool:
        return self.name in MEASUREMENTS

    @property
    def is_readout(self) -> bool:
        return self.name == "measure" and self.bit is None


def schedule(circuit: QuantumCircuit, target: Target) -> tuple[list[Step], float]:
    """The gates and the waits between them, each gate as late as possible, and the total duration.

    A qubit rests safely in its ground state until its first gate, so that wait is left out.
    """
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    before_end: dict[int, float] = defaultdict(float)
    next_gate: dict[int, float] = {}
    # The result's register is the last. Any bits before it hold the outcomes of baths.
    outcomes = {bit: circuit.find_bit(bit).index for register in circuit.cregs[:-1] for bit in register}
    bit_before_end: dict[int | None, float] = defaultdict(float)
    steps = []
    for gate in reversed(circuit.data):
        qubits = tuple(index[qubit] for qubit in gate.qubits)
        bit = outcomes.get(gate.clbits[0]) if gate.clbits else None
        end = max(bit_before_end[bit], *(before_end[qubit] for qubit in qubits))
        seconds, error = calibration(target, gate.name, qubits)
        if gate.name == "delay":
            seconds = gate.params[0] * target.dt
        elif gate.name != "barrier":
            waits = [(qubit, end - next_gate.get(qubit, end)) for qubit in qubits]
            steps += [Step("delay", (qubit,), wait) for qubit, wait in waits if wait > 1e-12]
            steps.append(Step(gate.name, qubits, seconds, error, gate.operation, bit))
            next_gate.update(dict.fromkeys(qubits, end + seconds))
        before_end.update(dict.fromkeys(qubits, end + seconds))
        if bit is not None:
            bit_before_end[bit] = end + seconds
    return steps[::-1], max(next_gate.values())


def calibration(target: Target, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
    """The duration and error of an instruction, with zero for what the device does not report."""
    properties = target[name].get(qubits) if name in target else None
    return (properties.duration or 0.0, properties.error or 0.0) if properties else (0.0, 0.0)


def coherence_times(target: Target, qubit: int) -> tuple[float, float]:
    """T1 and T2, infinite where unknown. Calibrations can report a T2 above the possible 2·T1."""
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = (getattr(properties, name, None) or math.inf for name in ("t1", "t2"))
    return t1, min(t2, 2 * t1)


def fidelity(step: Step, target: Target) -> float:
    """The average fidelity of a gate, a measurement or a wait."""
    if step.operation is not None:
        return 1 - step.error
    t1, t2 = coherence_times(target, *step.qubits)
    return (3 + math.exp(-step.seconds / t1) + 2 * math.exp(-step.seconds / t2)) / 6
