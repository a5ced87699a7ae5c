"""The circuits that Aer runs: one for each track, with a snapshot at every readout."""

from collections.abc import Callable, Iterable
from functools import cache

from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer.library import SaveExpectationValue, SaveProbabilities

from qnoise.compiler.circuits import CircuitBuilder
from qnoise.compiler.gates import Basis, Block, Layer, inverse
from qnoise.compiler.program import Program

# Aer copies each instruction for each row, which on so few qubits costs more than applying it.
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


def snapshot_circuits(program: Program, snapshot: Snapshot) -> list[QuantumCircuit]:
    @cache
    def fused(block: Block) -> UnitaryGate:
        return UnitaryGate(
            Operator(CircuitBuilder(program.qubits).add(block.gates).circuit), check_input=False
        )

    def evolve(builder: CircuitBuilder, layers: Iterable[Layer]) -> None:
        for layer in layers:
            block = layer.block
            if (
                program.qubits <= MAX_FUSED_QUBITS
                and block.is_constant_unitary
                and len(block.gates) > 2**program.qubits
            ):
                builder.circuit.append(fused(block), builder.circuit.qubits)
            else:
                builder.add(layer.gates())

    circuits = []
    for track in program.tracks:
        builder = CircuitBuilder(program.qubits, program.occupied)
        for layers, time in track.segments():
            evolve(builder, layers)
            for number, basis in enumerate(program.bases):
                builder.add(basis.rotation.gates)
                snapshot(builder.circuit, basis, label(time, number))
                builder.add(inverse(basis.rotation.gates))
        circuits.append(builder.circuit)
    return circuits
