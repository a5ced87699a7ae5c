"""Folding, extrapolation, and whole runs with --mitigate."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error

import qnoise as qn
from qnoise.hardware.device.device import BackendRunner
from qnoise.hardware.device.folding import folded
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.jobs.plan import Fold
from qnoise.hardware.mitigation.estimator import Estimate
from qnoise.hardware.mitigation.extrapolation import extrapolate
from qnoise.hardware.planning import cost
from tests.command import table
from tests.hardware.launcher import KILLED
from tests.hardware.models import SETTINGS, dimer_file, line_device

IDEAL = np.array([0.4, -0.3, 0.2, -0.1, 0.0, 0.3])
TRIMER = qn.Model(
    [[0, 1, 0.5], [1, 0.5, 1], [0.5, 1, 0]], qn.White("P0", rate=0.3), initial=0, times=[0, 2.0]
)
DEEP = {"step": 0.25, "formula": "exact", "encoding": "binary", "seed": 1, "progress": False}


def test_folding_multiplies_the_pulses_and_keeps_the_unitary():
    circuit = QuantumCircuit(2, 2)
    for angle in (0.3, 1.1):
        circuit.sx(0)
        circuit.rz(angle, 0)
        circuit.x(1)
        circuit.cz(0, 1)
    longer = folded(circuit, line_device().target, 5)
    assert Operator(longer).equiv(Operator(circuit))
    assert [longer.count_ops()[name] for name in ("sx", "x", "cz")] == [10, 10, 10]
    circuit.iswap(0, 1)
    assert folded(circuit, line_device().target, 3) is None


def extrapolated(generator, signals, scale=3, expected=0.8, trajectories=900):
    own = IDEAL[:, None] + 0.15 * generator.normal(size=(6, trajectories))

    def measured(values):
        return Estimate(values + 0.1 * generator.normal(size=values.shape), np.full(values.shape, 0.01), {})

    plain, noisier = (measured(own[:, ::k] * signals[:, None] ** power) for k, power in ((1, 1), (3, scale)))
    return extrapolate(plain, noisier, Fold(0, scale, expected), 3, np.zeros(6), np.full(6, 0.5))


@pytest.mark.parametrize(
    ("signals", "scale"), [([0.7] * 6, 3), ([0.95, 0.8, 0.9, 0.75, 0.8, 0.85], 5)], ids=["shared", "uneven"]
)
def test_extrapolation_finds_the_ideal_values_within_its_error_bars(signals, scale):
    generator, signals = np.random.default_rng(0), np.array(signals)
    runs = [extrapolated(generator, signals, scale) for _ in range(200)]
    errors = np.array([run.estimate.values.mean(axis=1) - IDEAL for run in runs])
    bars = np.sqrt([run.estimate.values.var(axis=1) / 900 + run.variance for run in runs])
    assert np.abs(errors.mean(axis=0)).max() < 0.1 * np.abs(IDEAL * (1 - signals)).max()
    assert np.mean(np.abs(errors) < 1.96 * bars) > 0.92
    assert np.sqrt(np.mean(bars**2) / np.mean(errors**2)) < 1.5


def without_sampling_error(decay, fold, discarded=0.0):
    """The errors and the error bars, if λ times the noise leaves `decay(λ)` of each observable."""
    pair = (Estimate((IDEAL * decay(power))[:, None], np.zeros((6, 1)), {}) for power in (1, fold.scale))
    found = extrapolate(*pair, fold, 1, np.zeros(6), np.full(6, 0.5), discarded)
    return found.estimate.values[:, 0] - IDEAL, np.sqrt(found.variance)


@pytest.mark.parametrize("scale", [3, 5])
def test_the_allowance_for_the_shape_of_the_decay_is_about_the_error_that_it_leaves(scale):
    """Each observable has two parts, which decay at rates of their own."""
    signals = np.random.default_rng(0).uniform(0.7, 1, size=(200, 2, 6))
    runs = [
        without_sampling_error(lambda power, own=own: (own**power).mean(axis=0), Fold(0, scale, 0.85))
        for own in signals
    ]
    error, bar = np.sqrt(np.mean(np.square(runs), axis=(0, 2)))
    assert error / 3 < bar < 3 * error


@pytest.mark.parametrize(
    ("resets", "discarded", "share"),
    [(False, 0.0, 0.0), (True, 0.0, -3 * np.log(0.7) / 4), (False, 0.4, 0.2)],
    ids=["plain", "resets", "selected"],
)
def test_an_exponential_is_doubted_by_a_tenth_of_its_bend_and_a_share_of_the_correction(
    resets, discarded, share
):
    errors, bars = without_sampling_error(lambda power: 0.7**power, Fold(0, 3, 0.7, resets), discarded)
    straight_line = (3 * 0.7 - 0.7**3) / 2
    assert errors == pytest.approx(0, abs=1e-9)
    assert bars == pytest.approx(np.abs(IDEAL) * np.hypot((1 - straight_line) / 10, share * 0.3), rel=0.02)


def test_a_signal_that_is_gone_is_not_amplified_whatever_the_calibration_says():
    assert extrapolated(np.random.default_rng(0), np.full(6, 0.2), expected=0.8) is None


def error(curves, ideal):
    return np.abs(table(curves) - table(ideal.mean)).max()


@pytest.mark.parametrize("faults", [{}, {"coherent_error": 0.1}], ids=["calibration", "coherent"])
def test_a_mitigated_rehearsal_comes_back_to_the_ideal_circuits(faults):
    size = DEEP | {"trajectories": 600, "optimize": "simulation", "reference": False}
    ideal = qn.run(TRIMER, backend="native", **size)
    result = qn.run(TRIMER, backend="fake_manila", mitigate=True, shots=128, **size, **faults)
    assert error(result.mean, ideal) < error(result.raw_mean, ideal) / 3
    assert "twirling, zero-noise extrapolation" in str(result)


def test_the_allowance_of_every_extrapolated_basis_is_in_the_error_bar_of_its_time(monkeypatch):
    observables = {"both": "Z0 + X1", "z": "Z1"}
    model = qn.Model(
        "X0*X1 + Z0", qn.White("Z0", rate=0.3), initial=["0", "0"], times=[0, 0.5], observables=observables
    )
    settings = {"trajectories": 40, "shots": 64, "step": 0.25, "seed": 1, "reference": False}

    def variances(allowance):
        monkeypatch.setattr(
            "qnoise.hardware.mitigation.analysis.extrapolate",
            lambda *arguments: extrapolate(*arguments)._replace(variance=np.array(allowance)),
        )
        result = qn.run(model, backend=line_device(), mitigate=True, progress=False, **settings)
        return np.array([result.stderr[name] ** 2 for name in observables])

    # There are two bases, and nothing to fold at the start.
    added = variances([1e-4, 3e-4]) - variances([0.0, 0.0])
    assert added == pytest.approx(2 * np.array([[0, 1e-4], [0, 3e-4]]))


def test_the_estimate_prices_the_copies_which_share_the_shots_and_the_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr(cost, "JOB_LIMITS", cost.JOB_LIMITS._replace(executions=10_000))
    settings = {"backend": line_device(), "trajectories": 120, "shots": 32, "step": 0.5, "mitigate": True}
    qn.run(TRIMER, out=tmp_path, wait=False, **settings)
    plan = json.loads((tmp_path / "run.json").read_text())
    rows = np.zeros((len(plan["jobs"]), 5), int)
    for job, each in enumerate(plan["jobs"]):
        for circuit, _, count in each["pieces"]:
            rows[job, circuit] += count
    assert plan["shots"] * rows[:, 1:3].sum() == 120 * 32
    assert np.count_nonzero(rows[:, 1]) > 1 and np.abs(rows[:, 1] / 3 - rows[:, 2]).max() < 1
    assert qn.estimate(TRIMER, **settings)["executions"] == plan["shots"] * rows.sum()


def test_too_weak_a_signal_is_said_before_and_after():
    device = line_device(noisy=False)
    for pair in device.target["cz"]:
        device.target.update_instruction_properties("cz", pair, InstructionProperties(None, 0.3))
    with pytest.warns(qn.QnoiseWarning) as caught:
        result = qn.run(TRIMER, backend=device, mitigate=True, trajectories=100, **DEEP)
    assert sum("too weak" in str(each.message) for each in caught) == 2
    assert result.details["device"]["too_weak"] == [2.0]


def test_any_other_backend_is_twirled_here():
    """Ten CZ in a row on |++⟩ add up their coherent errors, unless each is twirled."""
    noise = NoiseModel(["cz", "rz", "sx", "x"])
    noise.add_all_qubit_quantum_error(
        coherent_unitary_error(np.diag(np.exp(0.1j * np.array([1, -1, -1, 1])))), "cz"
    )
    circuit = QuantumCircuit(2, 1)
    circuit.sx(0)
    circuit.cz([0] * 10, [1] * 10)
    circuit.sx(0)
    circuit.measure(0, 0)
    circuit.rz(Parameter("idle"), 1)
    for twirling, expected in (False, np.cos(2.0)), (True, np.cos(0.2) ** 10):
        runner = BackendRunner(AerSimulator(noise_model=noise), Suppression(twirling=twirling))
        bits = runner.run(circuit, np.zeros((60, 1)), 50, np.random.default_rng(0))
        assert 2 * bits.mean() - 1 == pytest.approx(expected, abs=0.12)


def test_a_mitigated_run_survives_kills_through_the_real_client(launch, cloud, tmp_path):
    cloud.executions_per_job = 4200
    command = [
        "run",
        dimer_file(tmp_path),
        *SETTINGS,
        "--step",
        0.3,
        "--trajectories",
        12,
        "--shots",
        96,
        "--mitigate",
    ]
    whole = launch(*command, "--out", tmp_path / "whole", "--yes", "--json").json
    jobs, out = len(cloud.jobs), tmp_path / "killed"
    cloud.fault("submit", [jobs + 1], launch.kill_latest, after=True)
    assert launch(*command, "--out", out, "--yes").status == KILLED
    assert launch("resume", out, kill_at=("-0001.npz", 1)).status == KILLED
    resumed = launch("resume", out, "--json").json
    assert resumed["observables"] == whole["observables"] and resumed["verdict"]["status"] != "differs"
    assert cloud.states() == ["Completed"] * 2 * jobs and jobs > 1
    assert resumed["details"]["device"]["mitigation"]["extrapolation"]
