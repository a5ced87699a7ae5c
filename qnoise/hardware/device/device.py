"""The three kinds of device: IBM's, a rehearsal of one, and any other Qiskit backend."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import SessionEquivalenceLibrary, pauli_twirl_2q_gates
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler.passes import BasisTranslator

from qnoise.arrays import Bits, Reals
from qnoise.hardware.ibm.fakes import fake_backend
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.ibm.service import Service, connect

DEFAULT_REP_DELAY = 250e-6
# The run() of these does nothing but simulate their calibration data, slowly.
_FAKE_MODULES = ("qiskit_ibm_runtime.fake_provider.", "qiskit.providers.fake_provider.")
_BOUND_GATES_AT_ONCE = 500_000


def is_ibm(backend: object) -> bool:
    # By name, so that other backends need no runtime client.
    return any(kind.__name__ == "IBMBackend" for kind in type(backend).__mro__)


@dataclass(frozen=True)
class Device:
    backend: BackendV2
    service: Service | None = None
    """Only IBM's devices have one. This process runs the jobs of all others."""

    @classmethod
    def open(cls, backend: str | BackendV2, instance: str | None = None) -> "Device":
        if isinstance(backend, str):
            backend = fake_backend(backend) if backend.startswith("fake_") else connect(backend, instance)
        if not is_ibm(backend):
            return cls(backend)
        service = Service.of_backend(backend)
        service.read_calibration(backend)
        return cls(backend, service)

    @property
    def is_rehearsal(self) -> bool:
        return type(self.backend).__module__.startswith(_FAKE_MODULES)

    @property
    def uses_ibm_sampler(self) -> bool:
        return bool(self.service) or self.is_rehearsal

    @cached_property
    def faulty_qubits(self) -> frozenset[int]:
        properties = self.backend.properties() if hasattr(self.backend, "check_faulty") else None
        return frozenset(properties.faulty_qubits() if properties else ())

    @cached_property
    def rep_delay(self) -> float:
        return getattr(self.backend, "default_rep_delay", None) or DEFAULT_REP_DELAY


@dataclass(frozen=True)
class BackendRunner:
    """Runs rows through a backend's own `run`."""

    backend: BackendV2
    suppression: Suppression

    def run(self, circuit: QuantumCircuit, rows: Reals, shots: int, generator: np.random.Generator) -> Bits:
        circuit = self.suppression._replace(twirling=False).applied(circuit, self.backend)
        chunk = max(1, _BOUND_GATES_AT_ONCE // len(circuit.data))
        results = []
        for part in (rows[first : first + chunk] for first in range(0, len(rows), chunk)):
            # Simulators restart their seeds with every call, and near seeds give shifted copies.
            seed = int(generator.integers(2**62)) if "seed_simulator" in self.backend.options else None
            sampler = BackendSamplerV2(backend=self.backend, options={"seed_simulator": seed})
            pubs = self._twirled(circuit, part, generator) if self.suppression.twirling else [(circuit, part)]
            for result in sampler.run(pubs, shots=shots).result():
                bits = result.data[circuit.cregs[-1].name].to_bool_array(order="little")
                results.append(bits.reshape(-1, *bits.shape[-2:]))
        return np.concatenate(results)

    def _twirled(
        self, circuit: QuantumCircuit, rows: Reals, generator: np.random.Generator
    ) -> list[QuantumCircuit]:
        """One twirl for each row. The Pauli gates are only translated: optimising would undo any folding."""
        translate = BasisTranslator(SessionEquivalenceLibrary, None, target=self.backend.target)
        return [
            translate(pauli_twirl_2q_gates(circuit.assign_parameters(row), seed=int(seed)))
            for row, seed in zip(rows, generator.integers(2**62, size=len(rows)), strict=True)
        ]
