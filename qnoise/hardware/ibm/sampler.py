"""The options of IBM's sampler, and what they do to a circuit."""

from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qnoise.hardware.ibm import require_runtime


class Suppression(NamedTuple):
    """What is done against device noise while a circuit runs."""

    decoupling: bool = False
    twirling: bool = False

    def options(self, shots: int) -> dict[str, Any]:
        return {
            # Without the skip, every unused qubit of the device would be pulsed too.
            "dynamical_decoupling": {"enable": self.decoupling, "skip_reset_qubits": True},
            "twirling": {
                "enable_gates": self.twirling,
                # This would fold a one-qubit circuit, the whole evolution, into a single gate.
                "enable_measure": False,
                "strategy": "active",
                # One twirl per trajectory. Left to itself, the sampler would raise the shots.
                "num_randomizations": 1,
                "shots_per_randomization": shots,
            },
        }

    def applied(self, circuit: QuantumCircuit, backend: BackendV2) -> QuantumCircuit:
        """The circuit as the sampler sends it. Twirling replaces its parameters with others."""
        if not any(self):
            return circuit
        require_runtime("--twirling" if self.twirling else "--dynamical-decoupling")
        from qiskit_ibm_runtime.executor_sampler.prepare import prepare
        from qiskit_ibm_runtime.options_models import SamplerOptions

        pub = (circuit, np.zeros((1, circuit.num_parameters)))
        program, _ = prepare([pub], SamplerOptions(**self.options(shots=1)), shots=1, backend=backend)
        return program.items[0].circuit
