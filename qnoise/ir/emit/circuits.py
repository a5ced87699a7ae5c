"""Qiskit circuits for a program's gates."""

from collections.abc import Iterable

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import IfElseOp, Parameter

from qnoise.ir.emit.feedback import Conditional, Controller, MidCircuitMeasurement
from qnoise.ir.gates import Gate

PREFIX = "theta"


def parameter_name(column: int) -> str:
    # Qiskit and QASM 3 readers sort parameters as text, so only a fixed width keeps them in order.
    return f"{PREFIX}{column:09d}"


def columns_of(circuit: QuantumCircuit) -> list[int]:
    """The angle table's column for each of `circuit.parameters`. Transpiling may have removed some."""
    return [int(parameter.name.removeprefix(PREFIX)) for parameter in circuit.parameters]


class CircuitBuilder:
    """The outcomes of baths go into a register "m", which comes before the "c" of the last measurements."""

    def __init__(self, qubits: int, occupied: Iterable[int] = ()) -> None:
        self.circuit = QuantumCircuit(QuantumRegister(qubits, "q"))
        self._parameters: dict[int, Parameter] = {}
        self._controller = Controller()
        for qubit in occupied:
            self.circuit.x(qubit)

    def add(self, gates: Iterable[Gate]) -> "CircuitBuilder":
        circuit, operations = self.circuit, list(self._controller.resolve(gates))
        if missing := self._controller.bits - circuit.num_clbits:
            circuit.add_register(ClassicalRegister(missing, f"m{circuit.num_clbits or ''}"))
        for operation in operations:
            if isinstance(operation, Conditional):
                self.add_conditional(operation)
            elif isinstance(operation, MidCircuitMeasurement):
                circuit.measure(*operation)
            else:
                self._add_gate(operation)
        return self

    def add_conditional(self, conditional: Conditional) -> None:
        qubit, bit = self.circuit.qubits[conditional.qubit], self.circuit.clbits[conditional.bit]
        body = QuantumCircuit([qubit], [bit])
        body.rz(conditional.angle, qubit)
        self.circuit.append(IfElseOp((bit, True), body), [qubit], [bit], copy=False)

    def measured(self) -> QuantumCircuit:
        self.circuit.add_register(register := ClassicalRegister(self.circuit.num_qubits, "c"))
        self.circuit.measure(self.circuit.qubits, register)
        return self.circuit

    def _add_gate(self, gate: Gate) -> None:
        circuit, (name, qubits, angle, column, _) = self.circuit, gate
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

    def _parameter(self, column: int) -> Parameter:
        if column not in self._parameters:
            self._parameters[column] = Parameter(parameter_name(column))
        return self._parameters[column]
