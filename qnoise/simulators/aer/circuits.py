"""The circuits that Aer runs: the program's own, with a snapshot at every readout."""

from collections.abc import Callable, Iterable
from functools import cache

from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer.library import SaveExpectationValue, SaveProbabilities

from qnoise.ir.circuit import Layer
from qnoise.ir.emit.circuits import CircuitBuilder
from qnoise.ir.gates import Basis, Block, inverse
from qnoise.ir.program import Program
from qnoise.simulators.aer.conditions import builder_type

# Aer copies each instruction for each row, which on a few qubits costs more than applying it.
MAX_FUSED_QUBITS = 6

Snapshot = Callable[[QuantumCircuit, Basis, str], None]


def label(time: int, basis: int) -> str:
    return f"{time} {basis}"


def save_probabilities(circuit: QuantumCircuit, basis: Basis, name: str) -> None:
    circuit.append(SaveProbabilities(circuit.num_qubits, label=name), circuit.qubits)


def save_observables(circuit: QuantumCircuit, basis: Basis, name: str) -> None:
    """For circuits too wide to list their probabilities: each Z string's mean, labelled by its number."""
    for number, string in enumerate(basis.strings):
        if string:
            circuit.append(SaveExpectationValue(SparsePauliOp("Z" * len(string)), f"{name} {number}"), string)


def snapshot_circuits(program: Program, snapshot: Snapshot, *, density: bool) -> list[QuantumCircuit]:
    @cache
    def fused(block: Block) -> tuple[UnitaryGate, list[int]] | None:
        """The block as one matrix, if that has fewer rows than the block has gates."""
        qubits = sorted({qubit for gate in block.gates for qubit in gate.qubits})
        rows = (4 if density else 2) ** len(qubits)
        if not block.is_constant_unitary or len(qubits) > MAX_FUSED_QUBITS or len(block.gates) <= rows:
            return None
        gates = (gate._replace(qubits=tuple(map(qubits.index, gate.qubits))) for gate in block.gates)
        return UnitaryGate(
            Operator(CircuitBuilder(len(qubits)).add(gates).circuit), check_input=False
        ), qubits

    def evolve(builder: CircuitBuilder, layers: Iterable[Layer]) -> None:
        for layer in layers:
            for block in layer.block.pieces or [layer.block]:
                if matrix := fused(block):
                    builder.circuit.append(*matrix)
                else:
                    builder.add(Layer(block, layer.offset).gates())

    built = []
    for circuit in program.circuits:
        builder = builder_type(program.has_feedback)(program.qubits, program.occupied)
        for layers, time in circuit.segments():
            evolve(builder, layers)
            for number, basis in enumerate(program.bases):
                builder.add(basis.rotation.gates)
                snapshot(builder.circuit, basis, label(time, number))
                builder.add(inverse(basis.rotation.gates))
        built.append(builder.circuit)
    return built
