"""Multiplies a circuit's noise without changing what it does: G becomes G G† G, and so on."""

import math

from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import RZGate
from qiskit.transpiler import Target

from qnoise.hardware.device.schedule import MEASUREMENTS

_VIRTUAL = ("rz", "p", "u1")


def folded(circuit: QuantumCircuit, target: Target, scale: int, half: int = 0) -> QuantumCircuit | None:
    """None if the device cannot undo a two-qubit gate.

    A gate can run only an odd number of times. So at an even scale, alternate layers run once more and once
    less, and `half` (0 or 1) says which. Only the mean of both halves scales every gate's noise alike.

    Waits grow with the gates. Resets and measurements in mid-circuit are repeated, which makes the other
    qubits wait as much longer, but leaves their own errors as they were.
    """
    result, final = circuit.copy_empty_like(), set(circuit.cregs[-1])
    depths = dict.fromkeys(circuit.qubits, half)
    for step in circuit.data:
        layer = max(depths[qubit] for qubit in step.qubits)
        depths.update(dict.fromkeys(step.qubits, layer + (len(step.qubits) > 1)))
        repeats = step.name in ("reset", *MEASUREMENTS) and final.isdisjoint(step.clbits)
        for _ in range(scale if repeats else 1):
            result.append(step, copy=False)
        if isinstance(step.operation, Gate) and step.name not in _VIRTUAL:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            if undoing := _inverse(step.operation, qubits, target):
                for gate in (*undoing, step.operation) * ((scale - layer % 2) // 2):
                    result.append(gate, step.qubits, copy=False)
            elif len(qubits) > 1:
                return None
    return result


def _inverse(gate: Gate, qubits: tuple[int, ...], target: Target) -> list[Gate]:
    inverse = gate.inverse()
    if target.instruction_supported(inverse.name, qubits) and not target.gate_has_angle_bounds(inverse.name):
        return [inverse]
    return [RZGate(math.pi), gate, RZGate(math.pi)] if gate.name == "sx" and "rz" in target else []
