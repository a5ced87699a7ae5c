"""Runs circuits offline under a device's noise. Only the qubits in use are simulated."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

from qnoise.arrays import Bits, Indices, Reals
from qnoise.errors import InputError
from qnoise.hardware.device.schedule import Step, schedule
from qnoise.hardware.device.templates import measured_qubits
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.rehearsal import density
from qnoise.hardware.rehearsal.noise import DeviceNoise, Faults, NoisyOperation

LARGEST_DENSITY_MATRIX = 8
"""Unravelling is quicker from about six qubits, but gives other shots for a seed than the first release."""
LARGEST_QUICK_DENSITY_MATRIX = 5
LARGEST_REHEARSAL = 24
_AER_GATES_AT_ONCE = 200_000
_IDLE = Parameter("idle")


def clusters(circuit: QuantumCircuit) -> list[list[int]]:
    """The qubits in use, in groups that no gate or feedback joins."""
    group_of: dict[object, frozenset] = {}
    for gate in circuit.data:
        if gate.name not in ("barrier", "delay"):
            wires = [*(circuit.find_bit(qubit).index for qubit in gate.qubits), *gate.clbits]
            groups = {group_of.get(wire, frozenset([wire])) for wire in wires}
            if len(groups) > 1 or wires[0] not in group_of:
                joined = frozenset().union(*groups)
                group_of.update(dict.fromkeys(joined, joined))
    return sorted(sorted(wire for wire in group if isinstance(wire, int)) for group in set(group_of.values()))


def check_size(circuit: QuantumCircuit) -> None:
    qubits = max(map(len, clusters(circuit)))
    if qubits > LARGEST_REHEARSAL:
        raise InputError(
            f"A rehearsal simulates at most {LARGEST_REHEARSAL} noisy qubits, but a circuit joins {qubits}. "
            "Rehearse a smaller model; `qnoise estimate` gives the cost and fidelity of this one."
        )


def outcomes_of(
    operations: list[NoisyOperation],
    qubits: int,
    rows: Reals,
    shots: int,
    generator: np.random.Generator,
    largest_density: int,
) -> Indices:
    """Shape (rows, shots), with qubit 0 as the lowest bit."""
    if qubits > max(largest_density, 1) or any(each.bit is not None for each in operations):
        from qnoise.hardware.rehearsal import unravelling

        return unravelling.outcomes(operations, qubits, rows, shots, generator)
    bounds = density.probabilities(operations, qubits, rows).clip(0).cumsum(axis=1)[:, :-1]
    return np.array([each.searchsorted(generator.random(shots), side="right") for each in bounds])


class Rehearsal:
    """`replays` asks for the shots that a seed gave in the first release, where that is affordable."""

    def __init__(
        self, backend: BackendV2, suppression: Suppression, faults: Faults | None = None, replays: bool = True
    ) -> None:
        self._backend = backend
        self._noise = DeviceNoise(backend, suppression.twirling, faults or Faults())
        self._suppression = suppression._replace(twirling=False)
        self._largest_density = LARGEST_DENSITY_MATRIX if replays else LARGEST_QUICK_DENSITY_MATRIX

    def begin_job(self, generator: np.random.Generator) -> None:
        self._noise.drift(generator)

    def run(self, circuit: QuantumCircuit, rows: Reals, shots: int, generator: np.random.Generator) -> Bits:
        circuit = self._suppression.applied(circuit, self._backend)
        steps = [step for step in schedule(circuit, self._backend.target)[0] if not step.is_readout]
        true: dict[int, np.ndarray] = {}
        for cluster in clusters(circuit):
            index = {qubit: number for number, qubit in enumerate(cluster)}
            own = [step for step in steps if step.qubits[0] in index]
            simulate = self._from_channels if all(map(_is_channel, own)) else self._from_aer
            outcomes = simulate(own, index, rows, shots, generator)
            true |= {qubit: (outcomes >> number & 1).astype(np.uint8) for qubit, number in index.items()}
        read = [
            true[qubit] != (generator.random((len(rows), shots)) < self._noise.misreading(qubit)[true[qubit]])
            for qubit in measured_qubits(circuit)
        ]
        return np.stack(read, axis=-1)

    def _from_channels(
        self,
        steps: list[Step],
        index: dict[int, int],
        rows: Reals,
        shots: int,
        generator: np.random.Generator,
    ) -> Indices:
        operations = [
            each
            for step in steps
            for each in self._noise.operations(step, tuple(index[qubit] for qubit in step.qubits))
        ]
        return outcomes_of(operations, len(index), rows, shots, generator, self._largest_density)

    def _from_aer(
        self,
        steps: list[Step],
        index: dict[int, int],
        rows: Reals,
        shots: int,
        generator: np.random.Generator,
    ) -> Indices:
        if any(step.bit is not None for step in steps):
            raise InputError("A bath is rehearsed only on a device with rz gates. Use --backend fake_fez.")
        circuit = QuantumCircuit(len(index))
        for step in steps:
            qubits = [index[qubit] for qubit in step.qubits]
            for operation in (step.operation, self._noise.error(step)):
                if operation is not None:
                    circuit.append(operation, qubits)
            if phase := self._noise.phase(step):
                circuit.rz(phase, qubits)
        # Without a parameter, Aer would give one row in all.
        circuit.rz(_IDLE, 0)
        circuit.measure_all()
        # Aer copies the circuit for every row, and restarts its sequence of seeds with every call.
        chunk = max(1, _AER_GATES_AT_ONCE // len(circuit.data))
        outcomes = []
        for part in (rows[first : first + chunk] for first in range(0, len(rows), chunk)):
            binds = [
                {
                    each: 0 * part[:, 0] if each == _IDLE else part[:, each.index]
                    for each in circuit.parameters
                }
            ]
            seed = int(generator.integers(2**62))
            job = AerSimulator().run(
                circuit, parameter_binds=binds, shots=shots, memory=True, seed_simulator=seed
            )
            outcomes += [[int(shot, 16) for shot in row.data.memory] for row in job.result().results]
        return np.array(outcomes)


def _is_channel(step: Step) -> bool:
    """Whether our own simulators can take it. Aer takes the rest, slowly."""
    return step.operation is None or step.name in ("rz", "if_else") or not step.operation.is_parameterized()
