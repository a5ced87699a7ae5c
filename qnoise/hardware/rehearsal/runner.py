"""Runs circuits offline under the noise that a device's calibration describes.

The noise is Aer's device model, plus relaxation while qubits wait. Only the qubits in use are simulated.
"""

from functools import cache, lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM, Chi, pauli_basis
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import QuantumError, pauli_error, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qnoise.arrays import Bits, Reals
from qnoise.errors import InputError
from qnoise.hardware.device.schedule import Step, calibration, coherence_times, schedule
from qnoise.hardware.device.templates import measured_qubits
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.rehearsal import density

LARGEST_DENSITY_MATRIX = 8
LARGEST_REHEARSAL = 24
_AER_GATES_AT_ONCE = 200_000
_IDLE = Parameter("idle")


def clusters(circuit: QuantumCircuit) -> list[list[int]]:
    """The qubits in use, in groups that no gate joins."""
    group_of: dict[int, set[int]] = {}
    for gate in circuit.data:
        if gate.name not in ("barrier", "delay"):
            qubits = {circuit.find_bit(qubit).index for qubit in gate.qubits}
            joined = qubits.union(*(group_of.get(qubit, ()) for qubit in qubits))
            group_of.update(dict.fromkeys(joined, joined))
    return [sorted(group) for qubit, group in sorted(group_of.items()) if qubit == min(group)]


def check_size(circuit: QuantumCircuit) -> None:
    qubits = max(map(len, clusters(circuit)))
    if qubits > LARGEST_REHEARSAL:
        raise InputError(
            f"A rehearsal simulates at most {LARGEST_REHEARSAL} noisy qubits, but a circuit joins {qubits}. "
            "Rehearse a smaller model; `qnoise estimate` gives the cost and fidelity of this one."
        )


class Rehearsal:
    def __init__(self, backend: BackendV2, suppression: Suppression) -> None:
        self._backend = backend
        self._target = backend.target
        self._properties = backend.properties() if hasattr(backend, "properties") else None
        self._suppression = suppression
        self._noise = cache(self._noise_of)
        self._matrix = cache(self._matrix_of)

    def run(self, circuit: QuantumCircuit, rows: Reals, shots: int, generator: np.random.Generator) -> Bits:
        # Twirling enters through the noise that it leaves on average, in `_noise_of`.
        circuit = self._suppression._replace(twirling=False).applied(circuit, self._backend)
        steps = [step for step in schedule(circuit, self._target)[0] if step.name != "measure"]
        true: dict[int, np.ndarray] = {}
        for cluster in clusters(circuit):
            index = {qubit: number for number, qubit in enumerate(cluster)}
            own = [step for step in steps if step.qubits[0] in index]
            only_rz_varies = all(step.name == "rz" for step in own if _column(step) is not None)
            small = only_rz_varies and len(cluster) <= LARGEST_DENSITY_MATRIX
            outcomes = (self._from_density_matrix if small else self._from_aer)(
                own, index, rows, shots, generator
            )
            true |= {qubit: (outcomes >> number & 1).astype(np.uint8) for qubit, number in index.items()}
        read = [
            true[qubit] != (generator.random((len(rows), shots)) < self._misreading(qubit)[true[qubit]])
            for qubit in measured_qubits(circuit)
        ]
        return np.stack(read, axis=-1)

    def _from_density_matrix(
        self,
        steps: list[Step],
        index: dict[int, int],
        rows: Reals,
        shots: int,
        generator: np.random.Generator,
    ) -> np.ndarray:
        channels = [self._transfer(step, index) for step in steps]
        bounds = density.probabilities(channels, len(index), rows).clip(0).cumsum(axis=1)[:, :-1]
        return np.array([each.searchsorted(generator.random(shots), side="right") for each in bounds])

    def _from_aer(
        self,
        steps: list[Step],
        index: dict[int, int],
        rows: Reals,
        shots: int,
        generator: np.random.Generator,
    ) -> np.ndarray:
        circuit = QuantumCircuit(len(index))
        for step in steps:
            for operation in (step.operation, self._noise(step.name, step.qubits, round(step.seconds, 12))):
                if operation is not None:
                    circuit.append(operation, [index[qubit] for qubit in step.qubits])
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

    def _transfer(self, step: Step, index: dict[int, int]) -> density.Transfer:
        column = _column(step)
        matrix = self._matrix(step.name, step.qubits, round(step.seconds, 12))
        if step.operation is not None and column is None:
            if step.name == "rz":
                matrix = matrix @ density.rz(np.array(step.operation.params))[0]
            else:
                matrix = matrix @ _gate_matrix(step.name, *step.operation.params)
        return density.Transfer(tuple(index[qubit] for qubit in step.qubits), matrix, column)

    def _matrix_of(self, name: str, qubits: tuple[int, ...], seconds: float) -> Reals:
        error = self._noise(name, qubits, seconds)
        return np.eye(4 ** len(qubits)) if error is None else PTM(error).data.real

    def _noise_of(self, name: str, qubits: tuple[int, ...], seconds: float) -> QuantumError | None:
        if name == "delay":
            return thermal_relaxation_error(*coherence_times(self._target, *qubits), seconds)
        # Aer would build the errors of the whole device, which takes seconds.
        alone = Target(num_qubits=self._target.num_qubits, qubit_properties=self._target.qubit_properties)
        alone.add_instruction(
            self._target.operation_from_name(name), {qubits: self._target[name].get(qubits)}
        )
        errors = basic_device_gate_errors(target=alone, thermal_relaxation=bool(alone.qubit_properties))
        error = errors[0][2] if errors else None
        if error is not None and self._suppression.twirling and len(qubits) == 2:
            weights = np.diag(Chi(error).data).real.clip(0)
            return pauli_error(list(zip(pauli_basis(2).to_labels(), weights / weights.sum(), strict=True)))
        return error

    def _misreading(self, qubit: int) -> Reals:
        """The probabilities of misreading 0 and 1. A target alone has only their mean."""
        _, mean = calibration(self._target, "measure", (qubit,))
        known = self._properties.qubit_property(qubit) if self._properties else {}
        return np.array([known.get(name, [mean])[0] for name in ("prob_meas1_prep0", "prob_meas0_prep1")])


@lru_cache(maxsize=256)
def _gate_matrix(name: str, *angles: float) -> Reals:
    return PTM(get_standard_gate_name_mapping()[name].base_class(*angles)).data.real


def _column(step: Step) -> int | None:
    """The first column of the rows that the step uses, if any."""
    values = step.operation.params if step.operation else ()
    return next((value.index for value in values if isinstance(value, ParameterExpression)), None)
