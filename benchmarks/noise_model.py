"""FMO at six times under a noise model of the user's own, against a rehearsal and against Aer's own run.

    .venv/bin/python benchmarks/noise_model.py

A trajectory's cost is the CPU time that more trajectories add, which leaves out compiling and transpiling.
"""

import time
import warnings

from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import qnoise as qn

MODEL = qn.load("fmo", {"time": {"times": [50, 100, 150, 200, 250, 300]}})


class Unbatched(AerSimulator):
    """qnoise lets a subclass run the circuits itself."""


def noise(single: str, *others: str) -> NoiseModel:
    model = NoiseModel([single, *others, "cx"])
    model.add_all_qubit_quantum_error(depolarizing_error(3e-4, 1), single)
    model.add_all_qubit_quantum_error(depolarizing_error(3e-3, 2), "cx")
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.02, 0.98]]))
    return model


def seconds(backend: object, trajectories: int) -> float:
    start = time.process_time()
    qn.run(MODEL, backend=backend, trajectories=trajectories, seed=1, reference=False, progress=False)
    return time.process_time() - start


def main() -> None:
    warnings.simplefilter("ignore", qn.QnoiseWarning)
    routes = {
        "`fake_fez`": ("fake_fez", 4000),
        "a noise model on rz, sx and cx": (AerSimulator(noise_model=noise("sx", "rz")), 4000),
        "a noise model on u3 and cx": (AerSimulator(noise_model=noise("u3")), 4000),
        "the first, run by Aer itself": (Unbatched(noise_model=noise("sx", "rz")), 60),
    }
    print("| backend | ms per trajectory | against the rehearsal |\n|---|--:|--:|")
    costs = []
    for name, (backend, more) in routes.items():
        seconds(backend, 2)
        costs.append((seconds(backend, 10 + more) - seconds(backend, 10)) / more)
        print(f"| {name} | {1e3 * costs[-1]:.2f} | {costs[-1] / costs[0]:.1f}× |")


if __name__ == "__main__":
    main()
