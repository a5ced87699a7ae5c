"""Circuits that measure an ancilla and act on the outcome."""

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.circuit import IfElseOp, Instruction
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator

import qnoise as qn
from qnoise.hardware.device.device import Device
from qnoise.hardware.device.schedule import coherence_times
from qnoise.hardware.device.transpiling import transpile_for
from qnoise.hardware.jobs.journal import Journal
from qnoise.hardware.planning import cost
from tests.command import command
from tests.hardware.cloud import DEVICE
from tests.hardware.models import line_device
from tests.hardware.processor import broadcasts

# Strong, cold and quick, so that a few steps of feedback move the populations far.
BATH = """
[units]
energy = "cm-1"
time = "fs"

[system]
levels = 2
hamiltonian = [[400, 150], [150, 0]]
initial = 0

[[bath]]
kind = "drude"
operator = "P0"
reorganization = 200
tau = "15 fs"
temperature = "300 K"

[time]
times = [120]
"""
SETTINGS = {"step": 15.0, "seed": 1, "reference": False, "progress": False, "optimize": "gates"}
pytestmark = pytest.mark.filterwarnings("ignore::qnoise.QnoiseWarning")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("bath") / "bath.toml"
    path.write_text(BATH)
    return path


@pytest.fixture(scope="module")
def ideal(model):
    return qn.run(model, backend="native", trajectories=10_000, **SETTINGS).mean["P0"][0]


def dynamic_device(**options):
    device = line_device(**options)
    device.target.add_instruction(IfElseOp, name="if_else")
    return device


def test_a_rehearsal_without_noise_gives_the_ideal_mean_and_needs_the_feedback(model, ideal, monkeypatch):
    def rehearsed():
        return qn.run(model, backend=dynamic_device(noisy=False), trajectories=1000, **SETTINGS)

    result = rehearsed()
    assert abs(result.mean["P0"][0] - ideal) < 4 * result.stderr["P0"][0]
    monkeypatch.setattr("qnoise.hardware.rehearsal.noise.conditional_angle", lambda _: 0.0)
    assert abs(rehearsed().mean["P0"][0] - ideal) > 8 * result.stderr["P0"][0]


def test_measurements_and_resets_are_priced_and_the_latency_is_said_to_be_left_out(model):
    found = qn.estimate(model, backend="fake_fez", step=15.0, trajectories=1, shots=10**6)
    assert found["qpu_seconds"] > 2 + 10**6 * (250e-6 + 8 * 3.1e-6)
    assert any("latency" in each for each in found["warnings"])
    assert not any("T2" in each for each in found["warnings"])
    assert any("T2" in each for each in qn.estimate(model, backend="fake_manila", step=7.5)["warnings"])


def test_what_cannot_take_feedback_is_refused(model, tmp_path):
    with pytest.raises(qn.InputError, match="no if_else"):
        qn.estimate(model, backend=line_device(), step=15.0)
    with pytest.raises(qn.InputError, match="twirling does not apply"):
        qn.estimate(model, backend=dynamic_device(), twirling=True)
    with pytest.raises(qn.InputError, match="qasm3"):
        qn.export(model, tmp_path / "out", format="qasm2", step=15.0)
    assert not (tmp_path / "out").exists()


def test_a_mitigated_bath_goes_through_the_real_client(model, launch, cloud, tmp_path):
    settings = ["--backend", DEVICE, "--step", 60, "--seed", 1, "--trajectories", 8, "--no-reference"]
    done = launch("run", model, *settings, "--mitigate", "--yes", "--json", "--out", tmp_path / "out")
    applied = done.json["details"]["device"]["mitigation"]
    assert applied["extrapolation"] and not applied["twirling"]
    (job,) = cloud.jobs.values()
    assert job.workload.program.items[-1].circuit.count_ops()["if_else"] == 3


def planned(model, folder, backend, **settings):
    qn.run(model, backend=backend, out=folder, wait=False, trajectories=2, **SETTINGS | settings)
    return Journal(folder)


def test_jobs_are_split_by_the_broadcasts_of_their_circuits(tmp_path, monkeypatch):
    path = tmp_path / "bath.toml"
    path.write_text(BATH.replace("[120]", "[30, 60, 90, 120]"))
    whole = planned(path, tmp_path / "whole", dynamic_device(), mitigate=True)
    each = [broadcasts(circuit) for circuit in whole.circuits]
    monkeypatch.setattr(cost, "JOB_LIMITS", cost.JOB_LIMITS._replace(broadcasts=sum(each) - 1))
    split = planned(path, tmp_path / "split", dynamic_device(), mitigate=True)
    loads = [sum(each[piece.circuit] for piece in job.pieces) for job in split.plan.jobs]
    assert len(whole.plan.jobs) == 1 and loads == [sum(each) - 2 * max(each), 2 * max(each)]


def test_a_circuit_with_too_many_broadcasts_is_refused(model, tmp_path, monkeypatch):
    def estimate(limit, **settings):
        monkeypatch.setattr(cost, "JOB_LIMITS", cost.JOB_LIMITS._replace(broadcasts=limit))
        return qn.estimate(model, backend=dynamic_device(), step=15.0, trajectories=2, **settings)

    needed = broadcasts(planned(model, tmp_path / "out", dynamic_device()).circuits[0])
    assert estimate(needed)["jobs"] == estimate(2 * needed, mitigate=True)["jobs"] == 1
    with pytest.raises(qn.InputError, match=rf"acts on {needed} measurements.*--step"):
        estimate(needed - 1)
    with pytest.raises(qn.InputError, match=rf"--mitigate .* makes {2 * needed}"):
        estimate(2 * needed - 1, mitigate=True)


def test_the_short_measurement_goes_through_the_real_client(model, launch, cloud, tmp_path):
    cloud.short_measure = True
    settings = ["--backend", DEVICE, "--step", 60, "--seed", 1, "--trajectories", 8, "--no-reference"]
    assert launch("run", model, *settings, "--mitigate", "--yes", "--out", tmp_path / "out").status == 0
    plain, folded = (item.circuit for item in cloud.jobs["job1"].workload.program.items[2:4])
    assert folded.count_ops()["measure_2"] == 3 * plain.count_ops()["measure_2"] > 0
    assert plain.count_ops()["measure"] == len(plain.cregs[-1])


def test_a_rehearsal_misreads_the_short_measurement_as_calibrated(model, ideal):
    def deviation(error):
        device = dynamic_device(noisy=False)
        calibration = {(qubit,): InstructionProperties(1e-6, error) for qubit in range(5)}
        device.target.add_instruction(Instruction("measure_2", 1, 1, []), calibration)
        result = qn.run(model, backend=device, trajectories=1000, **SETTINGS)
        return abs(result.mean["P0"][0] - ideal) / result.stderr["P0"][0]

    assert deviation(0.0) < 4 and deviation(0.5) > 8


@pytest.mark.parametrize("name", ["fake_sherbrooke", "fake_kingston", "fake_marrakesh"])
def test_a_long_circuit_keeps_off_qubits_with_a_short_t2(model, name):
    backend = Device.open(name).backend
    circuit = transpile_for(qn.compile(model, step=5.0, optimize="gates"), backend)
    used = {circuit.find_bit(qubit).index for gate in circuit.data for qubit in gate.qubits}
    t2 = np.array([coherence_times(backend.target, qubit)[1] for qubit in range(backend.num_qubits)])
    assert np.isfinite(t2[list(used)]).all() and t2[list(used)].min() > np.median(t2)
    assert ("measure_2" in circuit.count_ops()) == ("measure_2" in backend.target)


def test_an_export_comes_back_with_the_outcomes_of_the_bath_in_its_counts(model, tmp_path):
    settings = SETTINGS | {"step": 40.0, "trajectories": 4}
    files = [each["file"] for each in qn.export(model, tmp_path, **settings)["circuits"]]
    result = AerSimulator().run([qasm3.load(tmp_path / name) for name in files], shots=200).result()
    excited = [sum(n for key, n in each.items() if key.split()[0][-1] == "1") for each in result.get_counts()]
    for counts in result, result.get_counts():
        assert qn.collect(tmp_path, counts).mean["P1"][0] == pytest.approx(np.mean(excited) / 200)
    assert "If" in command("draw", model, step=60).out
