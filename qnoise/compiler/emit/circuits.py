"""Qiskit circuits for a program's gates."""

from collections.abc import Iterable

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter

from qnoise.ir.gates import Gate

PREFIX = "theta"


def parameter_name(column: int) -> str:
    # Qiskit and QASM 3 readers sort parameters as text, so only a fixed width keeps them in order.
    return f"{PREFIX}{column:09d}"


def columns_of(circuit: QuantumCircuit) -> list[int]:
    """The angle table's column for each of `circuit.parameters`. Transpiling may have removed some."""
    return [int(parameter.name.removeprefix(PREFIX)) for parameter in circuit.parameters]


class CircuitBuilder:
    def __init__(self, qubits: int, occupied: Iterable[int] = ()) -> None:
        self.circuit = QuantumCircuit(QuantumRegister(qubits, "q"))
        self._parameters: dict[int, Parameter] = {}
        for qubit in occupied:
            self.circuit.x(qubit)

    def add(self, gates: Iterable[Gate]) -> "CircuitBuilder":
        circuit = self.circuit
        for name, qubits, angle, column in gates:
            if name == "hop":
                circuit.rxx(angle / 2, *qubits)
                circuit.ryy(angle / 2, *qubits)
            elif name == "refill":
                circuit.cx(*qubits)
                circuit.reset(qubits[0])
            elif name in {"cx", "reset"}:
                getattr(circuit, name)(*qubits)
            else:
                getattr(circuit, name)(angle if column is None else self._parameter(column), *qubits)
        return self

    def measured(self) -> QuantumCircuit:
        self.circuit.add_register(ClassicalRegister(self.circuit.num_qubits, "c"))
        self.circuit.measure(self.circuit.qubits, self.circuit.clbits)
        return self.circuit

    def _parameter(self, column: int) -> Parameter:
        if column not in self._parameters:
            self._parameters[column] = Parameter(parameter_name(column))
        return self._parameters[column]
