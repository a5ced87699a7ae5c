"""The circuits that Aer runs: the program's own, with a snapshot at every readout."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer.library import SaveDensityMatrix, SaveExpectationValue, SaveProbabilities, SaveStatevector

from qnoise.arrays import Complexes
from qnoise.ir.circuit import Layer
from qnoise.ir.emit.circuits import CircuitBuilder
from qnoise.ir.gates import Basis, Block, Gate, inverse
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


def unitary(gates: Iterable[Gate], qubits: int) -> Complexes:
    return Operator(CircuitBuilder(qubits).add(gates).circuit).data


def fused_qubits(block: Block, density: bool) -> list[int]:
    """Those on which the block becomes one matrix: none, unless that has fewer rows than it has gates."""
    qubits = sorted({qubit for gate in block.gates for qubit in gate.qubits})
    if not block.is_constant_unitary or len(qubits) > MAX_FUSED_QUBITS:
        return []
    return qubits if len(block.gates) > (4 if density else 2) ** len(qubits) else []


def snapshot_circuits(
    program: Program, snapshot: Snapshot | None, *, density: bool, save: Any = None
) -> list[QuantumCircuit]:
    """Without a `snapshot` for each basis, the state is saved, labelled by its time: whole, or by `save`."""
    save = save or (SaveDensityMatrix if density else SaveStatevector)

    @cache
    def fused(block: Block) -> tuple[UnitaryGate, list[int]] | None:
        if not (qubits := fused_qubits(block, density)):
            return None
        gates = (gate._replace(qubits=tuple(map(qubits.index, gate.qubits))) for gate in block.gates)
        return UnitaryGate(unitary(gates, len(qubits)), check_input=False), qubits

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
            if snapshot is None:
                builder.circuit.append(save(program.qubits, label=str(time)), builder.circuit.qubits)
                continue
            for number, basis in enumerate(program.bases):
                builder.add(basis.rotation.gates)
                snapshot(builder.circuit, basis, label(time, number))
                builder.add(inverse(basis.rotation.gates))
        built.append(builder.circuit)
    return built
