"""Transpiled circuits in the form that is stored and sent, and the checks that the client leaves out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Gate, ParameterExpression, ParameterVector
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from scipy.sparse import csr_array, lil_array

from qnoise.arrays import Reals
from qnoise.errors import RunError
from qnoise.hardware.device.device import Device
from qnoise.hardware.device.schedule import calibration
from qnoise.ir.emit.circuits import columns_of


@dataclass(frozen=True, eq=False)
class Template:
    """A circuit whose every varying angle is a parameter of its own: offsets + matrix · (angle table).

    The transpiler leaves sums such as θ₁ + θ₂ + π. Resolving them here lets us check each real angle.
    """

    circuit: QuantumCircuit
    matrix: csr_array
    offsets: Reals

    @classmethod
    def of(cls, transpiled: QuantumCircuit, backend: BackendV2, columns: int) -> "Template":
        column_of = dict(zip(transpiled.parameters, columns_of(transpiled), strict=True))
        sums = [value for gate in transpiled.data for value in gate.params if _varies(value)]
        # A circuit without parameters would give one row in all, so it gets an idle one.
        angles = ParameterVector("angle", len(sums) or 1)
        circuit = QuantumCircuit(QuantumRegister(transpiled.num_qubits, "q"), *transpiled.cregs)
        if not sums:
            circuit.append(_idle_gate(backend, angles[0]), measured_qubits(transpiled)[:1])
        unused = iter(angles)
        for gate in transpiled.data:
            operation = gate.operation
            if gate.is_parameterized() and not gate.is_control_flow():
                operation = operation.copy()
                operation.params = [next(unused) if _varies(value) else float(value) for value in gate.params]
            qubits = [transpiled.find_bit(qubit).index for qubit in gate.qubits]
            circuit.append(operation, qubits, gate.clbits, copy=False)

        matrix, offsets = lil_array((len(angles), columns)), np.zeros(len(angles))
        for row, value in enumerate(sums):
            offsets[row] = value.bind_all(dict.fromkeys(value.parameters, 0.0))
            for parameter in value.parameters:
                # float() fails on a gradient that is not constant, so nothing is linearised silently.
                matrix[row, column_of[parameter]] = float(value.gradient(parameter))
        return cls(circuit, matrix.tocsr(), offsets)

    @classmethod
    def readout_calibration(
        cls, backend: BackendV2, qubits: Sequence[int], bit: int, columns: int
    ) -> "Template":
        """Prepares `bit` on each of these physical qubits, and measures them."""
        circuit = QuantumCircuit(len(qubits), len(qubits))
        if bit:
            circuit.x(circuit.qubits)
        circuit.measure(circuit.qubits, circuit.clbits)
        return cls.of(
            transpile(circuit, backend, initial_layout=list(qubits), optimization_level=0), backend, columns
        )

    def rows(self, table: Reals) -> Reals:
        """One row of parameter values for each column of the angle table."""
        return (self.matrix @ table).T + self.offsets


def _idle_gate(backend: BackendV2, angle: ParameterExpression) -> Gate:
    """One of the device's own rotations, which does nothing at an angle of zero."""
    name = next((name for name in ("rz", "p", "u1", "u", "u3", "rx") if name in backend.target), "rz")
    gate = get_standard_gate_name_mapping()[name]
    return gate.base_class(*[angle] * len(gate.params))


def _varies(value: object) -> bool:
    return isinstance(value, ParameterExpression) and bool(value.parameters)


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """The physical qubit behind each bit of the result."""
    sources = {gate.clbits[0]: gate.qubits[0] for gate in circuit.get_instructions("measure")}
    return [circuit.find_bit(sources[bit]).index for bit in circuit.cregs[-1]]


def check_gates(circuit: QuantumCircuit, device: Device) -> None:
    """Refuse a gate that the device does not have, or that its calibration marks as broken."""
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    gates = dict.fromkeys((gate.name, tuple(index[qubit] for qubit in gate.qubits)) for gate in circuit.data)
    target, faulty = device.backend.target, device.faulty_qubits
    for name, qubits in gates:
        if name in ("barrier", "delay"):
            continue
        if faulty.intersection(qubits):
            problem = f"qubit {min(faulty.intersection(qubits))} is faulty"
        elif not target.instruction_supported(name, qubits):
            problem = "that is not among its working instructions"
        elif calibration(target, name, qubits)[1] >= 1:
            problem = "its calibration marks that as broken"
        else:
            continue
        raise RunError(
            f"A circuit needs {name} on qubits {list(qubits)} of {device.backend.name}, but {problem}. "
            "Wait for the next calibration, or start a new run."
        )


def check_angles(circuit: QuantumCircuit, rows: Reals, backend: BackendV2) -> None:
    """Refuse angles that are not finite, or outside the range of IBM's fractional rzz."""
    gates = (gate for gate in circuit.data if not gate.is_control_flow())
    fixed = [value for gate in gates for value in gate.params if not _varies(value)]
    if not (np.isfinite(rows).all() and np.isfinite(fixed).all()):
        raise RunError("A gate angle is not finite. Check the model's rates and amplitudes.")
    if "rzz" not in backend.target or not backend.target.gate_has_angle_bounds("rzz"):
        return
    for gate in circuit.get_instructions("rzz"):
        (value,) = gate.params
        angles = rows[:, value.index] if _varies(value) else np.array([value])
        if angles.min() < 0 or angles.max() > math.pi / 2 + 1e-10:
            raise RunError(
                f"{backend.name} accepts rzz angles from 0 to π/2, but a circuit needs {angles.min():.3g} "
                f"to {angles.max():.3g}. Get the backend with use_fractional_gates=False."
            )
