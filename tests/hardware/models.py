"""Small models and devices that the tests of device runs share."""

from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties

SETTINGS = [
    "--backend",
    "ibm_manila",
    "--seed",
    5,
    "--step",
    0.15,
    "--encoding",
    "one-hot",
    "--formula",
    "strang",
]
SIZE = ["--trajectories", 40, "--shots", 32]
EXECUTIONS = 3 * 40 * 32
TWO_JOBS = 2000
"""Executions per job. It cuts the second output time in two."""

XXZ = " + ".join(f"X{q} X{q + 1} + Y{q} Y{q + 1} + 0.5*Z{q} Z{q + 1}" for q in range(3))
DIMER = """
name = "dimer"

[system]
levels = 2
hamiltonian = [[0, 2], [2, 1]]
initial = 0

[[noise]]
kind = "white"
operators = "sites"
rate = 0.5

[time]
times = [0, 0.3, 0.6]
"""


def dimer_file(folder):
    path = folder / "dimer.toml"
    path.write_text(DIMER)
    return path


def line_device(qubits=5, *, noisy=True, kind=GenericBackendV2):
    couplers = [[q, q + 1] for q in range(qubits - 1)]
    return kind(
        qubits,
        ["cz", "rz", "sx", "x"],
        coupling_map=couplers + [pair[::-1] for pair in couplers],
        noise_info=noisy,
        seed=0,
    )


def misreading_device(error):
    device = line_device(noisy=False)
    for qubit in range(5):
        device.target.update_instruction_properties("measure", (qubit,), InstructionProperties(None, error))
    return device
