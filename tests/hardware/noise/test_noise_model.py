"""An AerSimulator with the user's own noise model: run in batches, and the same as Aer's own run."""

import numpy as np
import pytest
from numpy.random import default_rng
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    PauliLindbladError,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
    pauli_error,
)
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import chi2_contingency

import qnoise as qn
from qnoise.hardware.device.device import BackendRunner
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.rehearsal import noise_model
from qnoise.hardware.rehearsal.noise_model import backend_runner
from tests.command import dimer

GATES = get_standard_gate_name_mapping()
BASES = {
    "ibm": (["rz", "sx", "x", "id"], ["cx"]),
    "u3": (["u3", "u2", "u1"], ["cz"]),
    "ions": (["rx", "ry", "r"], ["rxx", "rzz"]),
    "controlled": (["u", "p", "h"], ["cry", "cp", "ecr"]),
}


@pytest.fixture
def calls(monkeypatch):
    """The circuits that Aer itself has run."""
    found, run = [], AerSimulator.run
    monkeypatch.setattr(
        AerSimulator, "run", lambda self, given, **options: run(self, found.append(given) or given, **options)
    )
    return found


def lopsided_noise(singles, pairs):
    """Strong, and different for each gate, qubit and direction."""
    model = NoiseModel([*singles, *pairs])
    for k, name in enumerate(singles):
        model.add_all_qubit_quantum_error(amplitude_damping_error(0.02 * (k + 1)), name)
    model.add_quantum_error(pauli_error([("Y", 0.2), ("I", 0.8)]), singles[0], [3], warnings=False)
    model.add_all_qubit_quantum_error(PauliLindbladError(["XI", "ZY"], [0.06, 0.02]), pairs)
    turn = coherent_unitary_error(random_unitary(4, seed=1).power(0.3).data)
    model.add_quantum_error(turn, pairs, [3, 0], warnings=False)
    model.add_all_qubit_quantum_error(pauli_error([("X", 0.2), ("I", 0.8)]), "reset")
    model.add_quantum_error(amplitude_damping_error(0.3), "measure", [0])
    model.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.15, 0.85]]))
    model.add_readout_error(ReadoutError([[0.75, 0.25], [0.1, 0.9]]), [3], warnings=False)
    return model


def circuit_of(singles, pairs, feedback=False):
    """On qubits 0, 2 and 3, with every gate at constant and at varying angles; and two rows for it."""
    generator, unused = default_rng(0), iter(ParameterVector("angle", 100))
    circuit = QuantumCircuit(QuantumRegister(4), ClassicalRegister(1, "m"), ClassicalRegister(3, "c"))
    for k, pair in enumerate([(0, 2), (3, 0), (2, 3), (0, 3), (3, 0), (2, 0)]):
        for name, qubits in [*((name, pair[:1]) for name in singles), (pairs[k % len(pairs)], pair)]:
            angles = [next(unused) if k < 3 else generator.uniform(-3, 3) for _ in GATES[name].params]
            circuit.append(GATES[name].base_class(*angles), qubits)
        if k == 1:
            if feedback:
                circuit.measure(3, 0)
                with circuit.if_test((circuit.clbits[0], True)):
                    circuit.rz(2.5, 0)
            circuit.reset(3)
    circuit.measure([3, 0, 2], circuit.cregs[1])
    return circuit, generator.uniform(-3, 3, (2, circuit.num_parameters))


def chance_of_being_alike(one, other):
    """The lowest over the rows."""
    tables = [
        [np.bincount(row @ [1, 2, 4], minlength=8) for row in rows] for rows in zip(one, other, strict=True)
    ]
    return min(chi2_contingency(table).pvalue for table in tables)


@pytest.mark.parametrize("route", ["density matrix", "unravelling"])
@pytest.mark.parametrize("basis", BASES)
def test_shots_follow_aers_own(basis, route, calls, monkeypatch):
    if route == "unravelling":
        for name in "LARGEST_QUICK_DENSITY_MATRIX", "LARGEST_DENSITY_MATRIX":
            monkeypatch.setattr(noise_model, name, 0)
    backend = AerSimulator(noise_model=lopsided_noise(*BASES[basis]))
    circuit, rows = circuit_of(*BASES[basis])
    ours = backend_runner(backend, Suppression()).run(circuit, rows, 100_000, default_rng(1))
    assert not calls
    aers = BackendRunner(backend, Suppression()).run(circuit, rows, 30_000, default_rng(2))
    assert chance_of_being_alike(ours, aers) > 1e-4 > chance_of_being_alike(ours[::-1], aers)


@pytest.mark.parametrize("noisy_feedback", [False, True])
def test_feedback_acts_on_the_misread_outcome(noisy_feedback, calls):
    singles = ["sx", "ry", *["rz"] * noisy_feedback]
    model = lopsided_noise(singles, ["cx"])
    model.add_basis_gates(["rz"])
    backend, (circuit, rows) = AerSimulator(noise_model=model), circuit_of(singles, ["cx"], feedback=True)
    ours = backend_runner(backend, Suppression()).run(circuit, rows[:1], 20_000, default_rng(1))
    assert bool(calls) == noisy_feedback
    aers = BackendRunner(backend, Suppression()).run(circuit, rows[:1], 20_000, default_rng(2))
    assert chance_of_being_alike(ours, aers) > 1e-4


def test_twirling_has_the_errors_of_its_own_gates(calls):
    model = NoiseModel(["cx", "rz", "sx", "x", "id"])
    model.add_all_qubit_quantum_error(coherent_unitary_error(random_unitary(4, seed=1).power(0.2).data), "cx")
    model.add_quantum_error(amplitude_damping_error(0.5), "x", [0])
    circuit = QuantumCircuit(3, 3)
    circuit.rz(ParameterVector("angle", 1)[0], 0)
    circuit.x(2)
    circuit.cx([2, 0, 1], [0, 1, 2])
    circuit.measure(range(3), range(3))
    backend, twirled = AerSimulator(noise_model=model), Suppression(twirling=True)
    ours, plain = (
        backend_runner(backend, each).run(circuit, np.zeros((1, 1)), 50_000, default_rng(1))
        for each in (twirled, Suppression())
    )
    assert not calls
    aers = BackendRunner(backend, twirled).run(circuit, np.zeros((800, 1)), 1, default_rng(2)).swapaxes(0, 1)
    assert chance_of_being_alike(ours, aers) > 1e-4 > chance_of_being_alike(plain, aers)


def simple_noise():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 1), "sx")
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cx")
    model.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.2, 0.8]]))
    return model


@pytest.mark.filterwarnings("ignore::qnoise.QnoiseWarning")
@pytest.mark.parametrize("kind", ["own", "from a device"])
def test_a_run_is_batched_repeats_and_agrees_with_aer(kind, calls):
    def simulator(**options):
        if kind == "own":
            return AerSimulator(noise_model=simple_noise(), **options)
        return AerSimulator.from_backend(FakeManilaV2(), **options)

    settings = {"trajectories": 20, "shots": 200, "seed": 1, "step": 0.25, "encoding": "one-hot"}
    ours, again = (qn.run(dimer(), backend=simulator(), **settings) for _ in range(2))
    assert not calls and ours.to_dict()["observables"] == again.to_dict()["observables"]
    aers = qn.run(dimer(), backend=simulator(method="matrix_product_state"), **settings)
    assert calls and ours.mean["P0"][0] < 0.99
    errors = np.hypot(ours.shot_error["P0"], aers.shot_error["P0"])
    assert (abs(ours.mean["P0"] - aers.mean["P0"]) < 4.5 * errors).all()


@pytest.mark.parametrize("beyond", ["a wait", "correlated readout", "three qubits"])
def test_what_is_no_small_channel_is_left_to_aer(beyond, calls):
    model, circuit = simple_noise(), QuantumCircuit(3, 3)
    circuit.rz(ParameterVector("angle", 1)[0], 0)
    if beyond == "a wait":
        circuit.delay(16, 0)
    elif beyond == "three qubits":
        circuit.ccx(0, 1, 2)
    else:
        model.add_readout_error(ReadoutError(np.eye(4)[::-1]), [0, 1], warnings=False)
    circuit.measure(range(3), range(3))
    runner = backend_runner(AerSimulator(noise_model=model), Suppression())
    assert runner.run(circuit, np.zeros((2, 1)), 5, default_rng(0)).shape == (2, 5, 3) and calls
