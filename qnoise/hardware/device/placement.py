"""Moves a long circuit to qubits that stay coherent. Qiskit's layout weighs gate errors, but not waits."""

from collections import defaultdict

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import VF2PostLayout

from qnoise.hardware.device.schedule import SHORT_MEASURE, Step, coherence_times, fidelity, schedule

LONG_WAIT = 0.2
"""A circuit is long if it measures in mid-circuit, or if a qubit waits for this share of its T2."""
_WAIT_UNITS = 100
_SEARCH_STATES = 1_000_000
_WAIT = Instruction("wait", 1, 0, [])
_MID_CIRCUIT = Instruction("mid_circuit_measure", 1, 0, [])


def on_coherent_qubits(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """The same gates where their errors and the decay during waits add up to the least."""
    steps, _ = schedule(circuit, target)
    waits: dict[int, float] = defaultdict(float)
    for step in steps:
        # Measurements and resets are as slow as waits, and count as such.
        if step.name in ("delay", "reset") or step.bit is not None:
            waits[step.qubits[0]] += step.seconds
    is_long = any(step.bit is not None for step in steps) or any(
        seconds > LONG_WAIT * coherence_times(target, qubit)[1] for qubit, seconds in waits.items()
    )
    if not (any(waits.values()) and is_long and target.qubit_properties):
        return circuit

    # Waits become instructions with an error, which Qiskit's search can weigh.
    unit = max(waits.values()) / _WAIT_UNITS
    weighed = QuantumCircuit(circuit.num_qubits, 1)
    for step in steps:
        if step.operation is not None and step.bit is None:
            weighed.append(step.operation, step.qubits, [0] * step.operation.num_clbits, copy=False)
        elif step.is_measurement:
            weighed.append(_MID_CIRCUIT, step.qubits, copy=False)
    for qubit, seconds in waits.items():
        for _ in range(round(seconds / unit)):
            weighed.append(_WAIT, [qubit], copy=False)
    search = VF2PostLayout(_with_waits(target, unit), seed=-1, call_limit=_SEARCH_STATES)
    found: dict = {}
    search(weighed, found)
    if (layout := found.get("post_layout")) is None:
        return circuit
    used = sorted({qubit for step in steps for qubit in step.qubits})
    places = {circuit.qubits[qubit]: circuit.qubits[layout[weighed.qubits[qubit]]] for qubit in used}
    moved = QuantumCircuit(*circuit.qregs, *circuit.cregs, global_phase=circuit.global_phase)
    for gate in circuit.data:
        moved.append(gate.replace(qubits=[places[qubit] for qubit in gate.qubits]), copy=False)
    return moved


def _with_waits(target: Target, seconds: float) -> Target:
    result = Target(num_qubits=target.num_qubits)
    for name in target.operation_names:
        if not isinstance(operation := target.operation_from_name(name), type):
            result.add_instruction(operation, dict(target[name]), name=name)
    errors = [1 - fidelity(Step("delay", (qubit,), seconds), target) for qubit in range(target.num_qubits)]
    # A qubit whose T2 could not be measured is taken for the worst, and not for a perfect one.
    known = [getattr(each, "t2", None) for each in target.qubit_properties]
    errors = [error if t2 else max(errors) for error, t2 in zip(errors, known, strict=True)]
    result.add_instruction(_WAIT, {(q,): InstructionProperties(error=each) for q, each in enumerate(errors)})
    result.add_instruction(_MID_CIRCUIT, {**target["measure"], **target.get(SHORT_MEASURE, {})})
    return result
