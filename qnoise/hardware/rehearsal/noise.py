"""What a device does to each step of a circuit, by its calibration and the faults that are asked for.

The noise is Aer's device model, plus relaxation while qubits wait.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from qiskit.circuit import IfElseOp, ParameterExpression
from qiskit.circuit.library import RZZGate, get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM, Chi, Kraus, Operator, pauli_basis
from qiskit.transpiler import Target
from qiskit_aer.noise import QuantumError, coherent_unitary_error, pauli_error, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qnoise.arrays import Complexes, Reals
from qnoise.hardware.device.schedule import Step, calibration, coherence_times


class Faults(NamedTuple):
    """What real devices have and calibration data leave out."""

    coherent_error: float = 0.0
    """The angle of an rzz after each two-qubit gate."""
    drift: float = 0.0
    """The standard deviation of each qubit's frequency from one job to the next, in kHz."""


@dataclass(frozen=True, eq=False)
class NoisyGate:
    """A gate, or a wait, with its noise."""

    transfer: Reals
    """The Pauli transfer matrix."""

    @cached_property
    def kraus(self) -> Complexes:
        """Orthogonal Kraus operators, the likeliest first."""
        operators = np.array(Kraus(PTM(self.transfer)).data)
        return operators[np.argsort(-np.linalg.norm(operators, axis=(1, 2)))]


@dataclass(frozen=True, eq=False)
class NoisyMeasurement:
    """One in mid-circuit, with Kraus operators for the states and bits 00, 01, 10 and 11."""

    kraus: Complexes

    @classmethod
    def of(cls, misreading: Reals) -> "NoisyMeasurement":
        zero, one = misreading
        chances = [[1 - zero, 0], [zero, 0], [0, one], [0, 1 - one]]
        return cls(np.array([np.diag(np.sqrt(each)) for each in chances], dtype=complex))


class NoisyOperation(NamedTuple):
    """A channel on one or two qubits in Qiskit's order, or an rz by a constant or a column of the rows."""

    qubits: tuple[int, ...]
    channel: NoisyGate | NoisyMeasurement | None = None
    angle: float = 0.0
    column: int | None = None
    bit: int | None = None
    """An rz acts only if this bit is 1. A channel sets it to the parity of its Kraus operator's number."""


def conditional_angle(operation: IfElseOp) -> float:
    """A bath's feedback is an rz, under whichever name the device has for it."""
    matrix = Operator(operation.blocks[0]).data
    return float(np.angle(matrix[1, 1] / matrix[0, 0]))


class DeviceNoise:
    def __init__(self, backend: BackendV2, twirling: bool, faults: Faults) -> None:
        self._target = backend.target
        self._properties = backend.properties() if hasattr(backend, "properties") else None
        self._twirling, self._faults = twirling, faults
        self._error, self._channel = cache(self._error_of), cache(self._channel_of)
        self._measurement = cache(lambda qubit, name: NoisyMeasurement.of(self.misreading(qubit, name)))
        self._detunings = np.zeros(self._target.num_qubits)

    def drift(self, generator: np.random.Generator) -> None:
        """Give each qubit a new error of frequency."""
        if self._faults.drift:
            self._detunings = 2e3 * math.pi * self._faults.drift * generator.normal(size=len(self._detunings))

    def phase(self, step: Step) -> float:
        """The angle by which drift turns a qubit that waits."""
        return self._detunings[step.qubits[0]] * step.seconds if step.operation is None else 0.0

    def error(self, step: Step) -> QuantumError | None:
        return self._error(step.name, step.qubits, round(step.seconds, 12))

    def operations(self, step: Step, qubits: tuple[int, ...]) -> list[NoisyOperation]:
        """The noisy step on these simulated qubits. Only an rz may have a parameter."""
        if step.is_measurement:
            return [NoisyOperation(qubits, self._measurement(step.qubits[0], step.name), bit=step.bit)]
        if step.name == "if_else":
            return [NoisyOperation(qubits, angle=conditional_angle(step.operation), bit=step.bit)]
        values = step.operation.params if step.operation else []
        found = []
        if step.name == "rz":
            (value,), values = values, []
            varies = isinstance(value, ParameterExpression)
            found.append(
                NoisyOperation(qubits, column=value.index) if varies else NoisyOperation(qubits, angle=value)
            )
        if phase := self.phase(step):
            found.append(NoisyOperation(qubits, angle=phase))
        if step.name != "rz" or self.error(step) is not None:
            channel = self._channel(step.name, step.qubits, round(step.seconds, 12), *values)
            found.append(NoisyOperation(qubits, channel))
        return found

    def _channel_of(self, name: str, qubits: tuple[int, ...], seconds: float, *angles: float) -> NoisyGate:
        error = self._error(name, qubits, seconds)
        transfer = np.eye(4 ** len(qubits)) if error is None else PTM(error).data.real
        if name not in ("delay", "rz"):
            transfer = transfer @ PTM(get_standard_gate_name_mapping()[name].base_class(*angles)).data.real
        return NoisyGate(transfer)

    def _error_of(self, name: str, qubits: tuple[int, ...], seconds: float) -> QuantumError | None:
        if name == "delay":
            return thermal_relaxation_error(*coherence_times(self._target, *qubits), seconds)
        # Aer would build the errors of the whole device, which takes seconds.
        alone = Target(num_qubits=self._target.num_qubits, qubit_properties=self._target.qubit_properties)
        alone.add_instruction(
            self._target.operation_from_name(name), {qubits: self._target[name].get(qubits)}
        )
        errors = basic_device_gate_errors(target=alone, thermal_relaxation=bool(alone.qubit_properties))
        error = errors[0][2] if errors else None
        if len(qubits) == 2 and self._faults.coherent_error:
            turn = coherent_unitary_error(Operator(RZZGate(self._faults.coherent_error)).data)
            error = turn if error is None else turn.compose(error)
        if error is not None and self._twirling and len(qubits) == 2:
            # Twirling enters through the noise that it leaves on average.
            weights = np.diag(Chi(error).data).real.clip(0)
            return pauli_error(list(zip(pauli_basis(2).to_labels(), weights / weights.sum(), strict=True)))
        return error

    def misreading(self, qubit: int, measurement: str = "measure") -> Reals:
        """The probabilities of misreading 0 and 1. A target alone has only their mean."""
        _, mean = calibration(self._target, measurement, (qubit,))
        if measurement != "measure":
            return np.array([mean, mean])
        known = self._properties.qubit_property(qubit) if self._properties else {}
        return np.array([known.get(name, [mean])[0] for name in ("prob_meas1_prep0", "prob_meas0_prep1")])
