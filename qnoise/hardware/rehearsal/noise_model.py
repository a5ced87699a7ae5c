"""Runs many rows at once under the noise model of the user's own AerSimulator.

The errors go where Aer puts them: after a gate or a reset, before a measurement, and nowhere else.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Operation, ParameterExpression, ParameterVector, SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM, Clifford, pauli_basis
from qiskit.transpiler.passes import BasisTranslator
from qiskit_aer import AerSimulator

from qnoise.arrays import Bits, Reals
from qnoise.hardware.device.device import BackendRunner
from qnoise.hardware.device.templates import measured_qubits
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.rehearsal.noise import NoisyGate, NoisyMeasurement, NoisyOperation, conditional_angle
from qnoise.hardware.rehearsal.runner import (
    LARGEST_DENSITY_MATRIX,
    LARGEST_QUICK_DENSITY_MATRIX,
    LARGEST_REHEARSAL,
    clusters,
    outcomes_of,
)

_GATES = get_standard_gate_name_mapping()
_EXACT_METHODS = ("automatic", "statevector", "density_matrix")
_TWIRLED = ("cx", "cz", "ecr", "iswap")


def backend_runner(backend: BackendV2, suppression: Suppression) -> BackendRunner:
    """A subclass, a GPU or an approximate method was chosen for a reason, and runs the circuits itself."""
    is_plain = type(backend) is AerSimulator and backend.options.device == "CPU"
    if is_plain and backend.options.noise_model and backend.options.method in _EXACT_METHODS:
        return NoiseModelRunner(backend, suppression)
    return BackendRunner(backend, suppression)


class _NeedsAer(Exception):
    """The circuit and its noise are more than channels on one or two qubits."""


@dataclass(frozen=True)
class NoiseModelRunner(BackendRunner):
    def run(self, circuit: QuantumCircuit, rows: Reals, shots: int, generator: np.random.Generator) -> Bits:
        sent = self.suppression._replace(twirling=False).applied(circuit, self.backend)
        columns: dict[tuple[int, float], int] = {}
        try:
            operations = self._noise.operations(sent, columns)
        except _NeedsAer:
            return super().run(circuit, rows, shots, generator)
        angles = rows[:, [column for column, _ in columns]] * [factor for _, factor in columns]
        # A density matrix costs about as much as 2ⁿ shots of n qubits.
        largest = int(np.clip(np.log2(shots), LARGEST_QUICK_DENSITY_MATRIX, LARGEST_DENSITY_MATRIX))
        true: dict[int, np.ndarray] = {}
        for cluster in clusters(sent):
            index = {qubit: number for number, qubit in enumerate(cluster)}
            own = [
                each._replace(qubits=tuple(index[qubit] for qubit in each.qubits))
                for each in operations
                if each.qubits[0] in index
            ]
            outcomes = outcomes_of(own, len(cluster), angles, shots, generator, largest)
            true |= {qubit: (outcomes >> number & 1).astype(np.uint8) for qubit, number in index.items()}
        read = [
            true[qubit] != (generator.random((len(rows), shots)) < self._noise.misreading(qubit)[true[qubit]])
            for qubit in measured_qubits(sent)
        ]
        return np.stack(read, axis=-1)

    @cached_property
    def _noise(self) -> "_ModelNoise":
        return _ModelNoise(self.backend, self.suppression.twirling)


class _ModelNoise:
    """A NoiseModel has no public way to look an error up, so this reads its tables."""

    def __init__(self, backend: AerSimulator, twirling: bool) -> None:
        self._model, self._target, self._twirling = backend.options.noise_model, backend.target, twirling
        self._error, self._channel = cache(self._error_of), cache(self._channel_of)
        self._pauli = cache(self._pauli_of)
        self._measurement = cache(lambda qubit: NoisyMeasurement.of(self.misreading(qubit)))

    def misreading(self, qubit: int) -> Reals:
        """The probabilities of misreading 0 and 1."""
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        return np.zeros(2) if error is None else np.array(error.probabilities)[[0, 1], [1, 0]]

    def operations(
        self, circuit: QuantumCircuit, columns: dict[tuple[int, float], int]
    ) -> list[NoisyOperation]:
        """All but the last readout. `columns` numbers each multiple of a parameter that is an rz's angle."""
        is_correlated = any(len(qubits) > 1 for qubits in self._model._local_readout_errors)
        if is_correlated or max(map(len, clusters(circuit))) > LARGEST_REHEARSAL:
            raise _NeedsAer
        index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        outcomes = {bit: circuit.find_bit(bit).index for register in circuit.cregs[:-1] for bit in register}
        found: list[NoisyOperation] = []
        for gate in circuit.data:
            name, qubits = gate.name, tuple(index[qubit] for qubit in gate.qubits)
            bit = outcomes.get(gate.clbits[0]) if gate.clbits else None
            if name == "barrier":
                continue
            if name == "if_else":
                if any(self._error(each.name, qubits) for each in gate.operation.blocks[0].data):
                    raise _NeedsAer
                found.append(NoisyOperation(qubits, angle=conditional_angle(gate.operation), bit=bit))
            elif gate.label or len(qubits) > 2 or name == "delay" or name not in _GATES:
                raise _NeedsAer
            elif gate.params or name == "measure":
                if gate.params:
                    found += _rotation(name, gate.params, qubits, columns)
                if error := self._error(name, qubits):
                    found.append(NoisyOperation(qubits, error))
                if bit is not None:
                    found.append(NoisyOperation(qubits, self._measurement(qubits[0]), bit=bit))
            else:
                found.append(NoisyOperation(qubits, self._channel(name, qubits)))
        return found

    def _error_of(self, name: str, qubits: tuple[int, ...]) -> NoisyGate | None:
        local = self._model._local_quantum_errors.get(name, {})
        error = local.get(qubits, self._model._default_quantum_errors.get(name))
        if error is None:
            return None
        if error.num_qubits != len(qubits):
            raise _NeedsAer
        return NoisyGate(PTM(error.to_quantumchannel()).data.real)

    def _transfer(self, operation: Operation, qubits: tuple[int, ...]) -> Reals:
        error, ideal = self._error(operation.name, qubits), PTM(operation).data.real
        return ideal if error is None else error.transfer @ ideal

    def _channel_of(self, name: str, qubits: tuple[int, ...]) -> NoisyGate:
        transfer = self._transfer(_GATES[name], qubits)
        if not (self._twirling and name in _TWIRLED):
            return NoisyGate(transfer)

        def layer(label: str) -> np.ndarray:
            return np.kron(self._pauli(label[-2], qubits[1]), self._pauli(label[-1], qubits[0]))

        # The mean over all twirls, each with the errors of its own Pauli gates.
        before = pauli_basis(2)
        after = before.evolve(Clifford(_GATES[name]), frame="s")
        pairs = zip(before.to_labels(), after.to_labels(), strict=True)
        return NoisyGate(np.mean([layer(last) @ transfer @ layer(first) for first, last in pairs], axis=0))

    def _pauli_of(self, letter: str, qubit: int) -> Reals:
        circuit = QuantumCircuit(qubit + 1)
        circuit.append(_GATES["id" if letter == "I" else letter.lower()], [qubit])
        transfer = np.eye(4)
        for gate in BasisTranslator(SessionEquivalenceLibrary, None, target=self._target)(circuit).data:
            transfer = self._transfer(gate.operation, (qubit,)) @ transfer
        return transfer


def _rotation(
    name: str, values: list, qubits: tuple[int, ...], columns: dict[tuple[int, float], int]
) -> list[NoisyOperation]:
    """A gate with angles, without its error. Each value is a number or one of the circuit's parameters."""
    found = []
    for places, channel, angle, factors in _in_rz(name):
        on = tuple(qubits[place] for place in places)
        for number, factor in factors:
            if isinstance(value := values[number], ParameterExpression):
                found.append(
                    NoisyOperation(on, column=columns.setdefault((value.index, factor), len(columns)))
                )
            else:
                angle += factor * value
        if channel or angle:
            found.append(NoisyOperation(on, channel, angle))
    return found


@cache
def _in_rz(name: str) -> list[tuple[list[int], NoisyGate | None, float, list[tuple[int, float]]]]:
    """The gate as ideal sx and cx, and rz by a constant plus multiples of the gate's own angles."""
    gate = _GATES[name]
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate.base_class(*ParameterVector("angle", len(gate.params))), circuit.qubits)
    found: list[tuple[list[int], NoisyGate | None, float, list[tuple[int, float]]]] = []
    for step in BasisTranslator(SessionEquivalenceLibrary, ["rz", "sx", "cx"])(circuit).data:
        places = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name != "rz":
            found.append((places, NoisyGate(PTM(step.operation).data.real), 0.0, []))
        elif isinstance(value := step.params[0], ParameterExpression):
            own = sorted(value.parameters, key=lambda each: each.index)
            constant = float(value.bind_all(dict.fromkeys(own, 0.0)))
            found.append(
                (places, None, constant, [(each.index, float(value.gradient(each))) for each in own])
            )
        else:
            found.append((places, None, value, []))
    return found
