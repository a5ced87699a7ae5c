"""Example 2 on Aer: qnoise's one circuit with snapshots against the two usual routes, and its memory.

    .venv/bin/python benchmarks/aer_routes.py

Every route runs the paper's first-order circuit: 250 steps, 50 output times, 1024 shots. The slow
routes run fewer trajectories, since the comparison is per trajectory.
"""

import time
from collections.abc import Callable

import numpy as np
from peak_memory import peak_memory
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import qnoise as qn

CIRCUIT = {"backend": "aer", "formula": "lie", "step": 0.02}
SHOTS = 1024
MODEL = qn.load("qubit-dephasing")
PROGRAM = qn.compile(MODEL, **CIRCUIT)
TIMES = range(1, len(MODEL.times))


def with_qnoise(trajectories: int) -> None:
    qn.run(MODEL, trajectories=trajectories, shots=SHOTS, seed=1, progress=False, **CIRCUIT)


def one_pub_per_time(trajectories: int) -> None:
    angles = PROGRAM.angles(trajectories, seed=1)
    circuits = [PROGRAM.circuit(index) for index in TIMES]
    pubs = [(circuit, angles[:, : circuit.num_parameters]) for circuit in circuits]
    sampler = SamplerV2(options={"backend_options": {"max_parallel_experiments": 0}})
    for result in sampler.run(pubs, shots=SHOTS).result():
        np.mean(result.data.c.array)


def one_circuit_per_trajectory_and_time(trajectories: int) -> None:
    angles = PROGRAM.angles(trajectories, seed=1)
    circuits = [PROGRAM.circuit(index) for index in TIMES]
    bound = [
        circuit.assign_parameters(row[: circuit.num_parameters]) for circuit in circuits for row in angles
    ]
    AerSimulator(max_parallel_experiments=0).run(bound, shots=SHOTS).result().get_counts()


def seconds_per_trajectory(route: Callable[[int], None], trajectories: int) -> float:
    route(10)
    start = time.perf_counter()
    route(trajectories)
    return (time.perf_counter() - start) / trajectories


def main() -> None:
    ours = seconds_per_trajectory(with_qnoise, 1000)
    print("| route | ms per trajectory | against qnoise |\n|---|--:|--:|")
    print(f"| qnoise | {ours * 1e3:.2f} | |")
    for route, trajectories in (one_pub_per_time, 100), (one_circuit_per_trajectory_and_time, 40):
        theirs = seconds_per_trajectory(route, trajectories)
        print(f"| {route.__name__.replace('_', ' ')} | {theirs * 1e3:.0f} | {theirs / ours:.0f}× |")
    settings = {"shots": SHOTS, "progress": False, **CIRCUIT}
    small, large = (
        peak_memory(f"import qnoise; qnoise.run('qubit-dephasing', trajectories={count}, **{settings})")[1]
        for count in (1000, 10_000)
    )
    print(f"\nPeak memory: {small:.0f} MiB for 1000 trajectories, {large:.0f} MiB for 10,000", end=" ")
    print(f"({large / small:.2f}×)")


if __name__ == "__main__":
    main()
