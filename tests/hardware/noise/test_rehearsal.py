import numpy as np
import pytest
from numpy.random import default_rng
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import PTM, random_quantum_channel, random_unitary
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import chisquare

from qnoise.errors import InputError
from qnoise.hardware.device.device import BackendRunner
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.rehearsal import density, unravelling
from qnoise.hardware.rehearsal import runner as rehearsal
from qnoise.hardware.rehearsal.noise import Faults, NoisyGate, NoisyOperation
from qnoise.hardware.rehearsal.runner import Rehearsal, check_size

MEASURED = [3, 1, 2]
ROWS = np.random.default_rng(0).uniform(-3, 3, (2, 12))


@pytest.fixture(scope="module")
def manila():
    return FakeManilaV2()


def body():
    """Asymmetric, with waits and a reset, on qubits 1 to 3."""
    circuit = QuantumCircuit(5, 3)
    for k, angle in enumerate(ParameterVector("angle", 12)):
        qubit = 1 + k % 3
        circuit.sx(qubit)
        circuit.rz(angle, qubit)
        circuit.sx(qubit)
        circuit.rz(0.4 * k, qubit)
        circuit.cx(*[(1, 2), (3, 2), (2, 1), (2, 3)][k % 4])
        if k == 5:
            circuit.reset(3)
    return circuit


def measured(circuit):
    circuit.barrier(MEASURED)
    circuit.measure(MEASURED, range(3))
    return circuit


@pytest.fixture(scope="module")
def expected(manila):
    """Aer's own model of the whole device, on a circuit that Qiskit has scheduled."""
    padded = PassManager([ALAPScheduleAnalysis(target=manila.target), PadDelay(target=manila.target)]).run(
        body()
    )
    padded.save_probabilities(MEASURED)
    simulator = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(manila))
    exact = [simulator.run(padded.assign_parameters(row)).result().data()["probabilities"] for row in ROWS]
    confusion = np.ones((1, 1))
    for qubit in MEASURED:
        known = manila.properties().qubit_property(qubit)
        up, down = known["prob_meas1_prep0"][0], known["prob_meas0_prep1"][0]
        confusion = np.kron([[1 - up, down], [up, 1 - down]], confusion)
    return np.array(exact) @ confusion.T


def scores(bits, expected):
    shots = bits.shape[1]
    found = np.array([np.bincount(row @ [1, 2, 4], minlength=8) / shots for row in bits])
    return np.abs(found - expected) / np.sqrt(expected * (1 - expected) / shots)


def take(route, monkeypatch):
    monkeypatch.setattr(rehearsal, "LARGEST_DENSITY_MATRIX", 8 * (route == "density matrix"))
    monkeypatch.setattr(rehearsal, "_is_channel", lambda _: route != "Aer")


@pytest.mark.parametrize(
    ("route", "shots"), [("density matrix", 1_000_000), ("unravelling", 100_000), ("Aer", 20_000)]
)
def test_shots_follow_aers_model_of_the_device(manila, expected, monkeypatch, route, shots):
    take(route, monkeypatch)
    bits = Rehearsal(manila, Suppression()).run(measured(body()), ROWS, shots, np.random.default_rng(1))
    assert scores(bits, expected).max() < 5


def test_unravelling_equals_the_density_matrix_under_strong_noise_on_any_pair():
    generator = np.random.default_rng(3)
    damping = NoisyGate(PTM(amplitude_damping_error(0.3)).data.real)
    operations = []
    for k, pair in enumerate([(0, 1), (5, 4), (2, 5), (4, 5), (3, 0), (3, 0), (1, 4), (5, 2)]):
        noise = 0.85 * np.eye(16) + 0.15 * PTM(random_quantum_channel(4, seed=k)).data.real
        gate = NoisyGate(noise @ PTM(random_unitary(4, seed=k)).data.real)
        operations += [
            NoisyOperation(pair[:1], column=k),
            NoisyOperation(pair, gate),
            NoisyOperation(pair[1:], damping),
        ]
        operations.append(NoisyOperation(pair[1:], angle=0.7 * k))
    found = unravelling.outcomes(operations, 6, ROWS, 50_000, generator)
    for shots, exact in zip(found, density.probabilities(operations, 6, ROWS), strict=True):
        assert chisquare(np.bincount(shots, minlength=64), 50_000 * exact).pvalue > 1e-4


@pytest.mark.parametrize(
    ("faults", "remedy"), [(Faults(coherent_error=0.2), "twirling"), (Faults(drift=30), "decoupling")]
)
def test_each_remedy_cures_its_fault(manila, faults, remedy):
    """Qubit 0 should come back to 0, after ten pairs of cx or a long wait."""
    circuit = QuantumCircuit(5, 1)
    circuit.rz(ParameterVector("angle", 1)[0], 0)
    circuit.sx(0)
    circuit.barrier(0, 1, 2)
    for _ in range(20 if remedy == "decoupling" else 10):
        circuit.cx(*((1, 2) if remedy == "decoupling" else (0, 1)))
    circuit.barrier(0, 1, 2)
    circuit.sx(0)
    circuit.x(0)
    circuit.measure(0, 0)

    def wrong(faults, **remedies):
        runner, generator, shares = Rehearsal(manila, Suppression(**remedies), faults), default_rng(0), []
        for _ in range(8):
            runner.begin_job(generator)
            shares.append(runner.run(circuit, np.zeros((1, 1)), 5000, generator).mean())
        return np.mean(shares)

    floor = wrong(Faults())
    assert wrong(faults) - floor > 3 * abs(wrong(faults, **{remedy: True}) - floor)
    assert wrong(faults) > floor + 0.1


def test_an_ideal_device_would_not_pass(expected):
    bits = BackendRunner(AerSimulator(), Suppression()).run(
        measured(body()), ROWS, 2000, np.random.default_rng(1)
    )
    assert scores(bits, expected).max() > 5


@pytest.mark.parametrize("remedy", ["twirling", "decoupling"])
def test_remedies_change_the_noise_but_not_the_circuit(manila, expected, remedy):
    runner = Rehearsal(manila, Suppression(**{remedy: True}))
    bits = runner.run(measured(body()), ROWS, 1_000_000, np.random.default_rng(1))
    assert 5 < scores(bits, expected).max() < 100


@pytest.mark.parametrize("route", ["density matrix", "unravelling", "Aer", "backend"])
def test_equal_rows_get_fresh_shots_in_every_call_and_a_seed_repeats_them(manila, monkeypatch, route):
    """Aer restarts its seeds with each call, so calls of one row each would all give the same shots."""
    take(route, monkeypatch)
    monkeypatch.setattr(rehearsal, "_AER_GATES_AT_ONCE", 1)
    monkeypatch.setattr("qnoise.hardware.device.device._BOUND_GATES_AT_ONCE", 1)
    runner = (
        BackendRunner(AerSimulator(), Suppression())
        if route == "backend"
        else Rehearsal(manila, Suppression())
    )
    circuit = QuantumCircuit(5, 1)
    circuit.rz(ParameterVector("angle", 1)[0], 0)
    circuit.sx(0)
    circuit.cx(0, 1)
    circuit.reset(0)
    circuit.sx(0)
    circuit.measure(0, 0)

    bits, again = (
        runner.run(circuit, np.zeros((3, 1)), 400, np.random.default_rng(2))[..., 0] for _ in range(2)
    )

    assert (bits == again).all()
    for shift in (-1, 0, 1):
        assert abs(np.mean(bits[1:] == np.roll(bits[:-1], shift, axis=1)) - 0.5) < 5 * 0.5 / np.sqrt(800)


def test_size_is_that_of_the_largest_joined_group():
    circuit = QuantumCircuit(60)
    circuit.x(range(60))
    check_size(circuit)
    circuit.cz(range(29), range(1, 30))
    with pytest.raises(InputError, match="joins 30"):
        check_size(circuit)
