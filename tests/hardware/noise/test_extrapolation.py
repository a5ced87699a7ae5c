"""Folding, extrapolation, and whole runs with --mitigate."""

from itertools import groupby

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
from qnoise.hardware.jobs.journal import Journal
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


def test_two_halves_double_the_noise_of_every_gate():
    circuit = QuantumCircuit(3, 3)
    for pair in (0, 1), (0, 1), (1, 2):
        circuit.sx(pair[0])
        circuit.rz(0.3, pair[0])
        circuit.cz(*pair)
    halves = [folded(circuit, line_device().target, 2, half) for half in (0, 1)]
    assert all(Operator(each).equiv(Operator(circuit)) for each in halves)
    runs = [
        [len(list(same)) for name, same in groupby(step.name for step in each.data) if name == "cz"]
        for each in halves
    ]
    assert runs == [[3, 1, 3], [1, 3, 1]]
    assert sum(each.count_ops()["sx"] for each in halves) == 2 * 2 * 3


def folds(scales, expected):
    return [Fold(0, scale, expected, half=scales[:k].count(scale)) for k, scale in enumerate(scales)]


def extrapolated(generator, decay, scales=(3,), expected=0.8, trajectories=900):
    own = IDEAL[:, None] + 0.15 * generator.normal(size=(6, trajectories))

    def measured(values, scale):
        noise = 0.1 * generator.normal(size=values.shape)
        return Estimate(values * np.reshape(decay(scale), (-1, 1)) + noise, np.full(values.shape, 0.01), {})

    copies = {fold: measured(own[:, ::3], fold.scale) for fold in folds(scales, expected)}
    return extrapolate(measured(own, 1), copies, 3, np.zeros(6), np.full(6, 0.5))


@pytest.mark.parametrize(
    ("signals", "scales", "left"),
    [([0.7] * 6, (3, 2, 2), 0.1), ([0.95, 0.8, 0.9, 0.75, 0.8, 0.85], (5, 3), 0.2)],
    ids=["shared", "uneven"],
)
def test_extrapolation_finds_the_ideal_values_within_its_error_bars(signals, scales, left):
    """Under uneven decay, these samples are too few to be worth all of the third level's change."""
    generator, signals = np.random.default_rng(0), np.array(signals)
    runs = [extrapolated(generator, lambda scale: signals**scale, scales) for _ in range(200)]
    errors = np.array([run.estimate.values.mean(axis=1) - IDEAL for run in runs])
    bars = np.sqrt([run.estimate.values.var(axis=1) / 900 + run.variance for run in runs])
    assert np.abs(errors.mean(axis=0)).max() < left * np.abs(IDEAL * (1 - signals)).max()
    assert np.mean(np.abs(errors) < 1.96 * bars) > 0.92
    assert np.sqrt(np.mean(bars**2) / np.mean(errors**2)) < 1.5


def without_sampling_error(decay, scales, expected, discarded=0.0):
    """The errors and the error bars, if λ times the noise leaves the values `decay(λ)`."""

    def measured(scale):
        return Estimate(decay(scale)[:, None], np.zeros((6, 1)), {})

    copies = {fold: measured(fold.scale) for fold in folds(scales, expected)}
    found = extrapolate(measured(1), copies, 1, np.zeros(6), np.full(6, 0.5), discarded)
    return found.estimate.values[:, 0] - IDEAL, np.sqrt(found.variance)


@pytest.mark.parametrize(
    ("scales", "least"), [((3,), 0.7), ((5,), 0.7), ((3, 2, 2), 0.7), ((5, 3), 0.7), ((3, 2, 2), 0.5)]
)
def test_the_allowance_for_the_shape_of_the_decay_covers_the_error_that_it_leaves(scales, least):
    """Each observable has two parts, which decay at rates of their own."""
    signals = np.random.default_rng(0).uniform(least, 1, size=(200, 2, 6))
    runs = [
        without_sampling_error(lambda scale, own=own: IDEAL * (own**scale).mean(axis=0), scales, own.mean())
        for own in signals
    ]
    errors, bars = np.moveaxis(runs, 1, 0)[..., IDEAL != 0]
    assert np.mean(np.abs(errors) <= 1.96 * bars) > 0.9
    assert np.sqrt(np.mean(bars**2) / np.mean(errors**2)) < 3


def test_a_third_level_sees_relaxation_towards_another_state():
    def decay(scale):
        return IDEAL * 0.5**scale - 0.05 * np.sign(IDEAL) * (1 - 0.8**scale)

    (two, _), (three, bars) = (without_sampling_error(decay, each, 0.7) for each in [(3,), (3, 2, 2)])
    assert np.abs(three).max() < np.abs(two).max() / 4
    assert np.all(np.abs(three) <= 1.96 * bars) and bars.max() < np.abs(two).max()


@pytest.mark.parametrize("discarded", [0.0, 0.4])
def test_two_levels_are_doubted_by_a_share_of_the_correction(discarded):
    errors, bars = without_sampling_error(lambda scale: IDEAL * 0.7**scale, (3,), 0.7, discarded)
    assert errors == pytest.approx(0, abs=1e-9)
    assert bars == pytest.approx((3 * 0.3 / 4 + discarded / 2) * 0.3 * np.abs(IDEAL))


@pytest.mark.parametrize("scales", [(3,), (3, 2, 2), (5, 3)])
def test_a_signal_that_is_gone_is_not_amplified_whatever_the_calibration_says(scales):
    assert extrapolated(np.random.default_rng(0), lambda scale: 0.2**scale, scales) is None


def test_a_deep_ising_circuit_does_not_overshoot():
    """Relaxation pulls Z through zero as the noise grows, which two levels take for a faster decay."""
    terms = [f"Z{q}*Z{q + 1}" for q in range(3)] + [f"0.9*X{q}" for q in range(4)]
    observables = {f"Z{q}": f"Z{q}" for q in range(4)}
    model = qn.Model(" + ".join(terms), [], initial=["0"] * 4, times=[5.0], observables=observables)
    size = {"trajectories": 128, "shots": 4096, "tolerance": 0.01, "seed": 1, "progress": False}
    result = qn.run(model, backend="fake_marrakesh", coherent_error=0.05, mitigate=True, **size)
    errors, bars = np.abs(table(result.mean) - table(result.reference)), table(result.stderr)
    # Two levels overshoot by 0.13. Wider bars alone must not pass.
    assert np.all(errors < 1.96 * bars) and max(errors.max(), bars.max()) < 0.13 / 2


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


def device_with_gate_error(error):
    device = line_device(noisy=False)
    for pair in device.target["cz"]:
        device.target.update_instruction_properties("cz", pair, InstructionProperties(None, error))
    return device


@pytest.mark.parametrize(("gate_error", "scales"), [(0.001, [5]), (0.008, [5, 3]), (0.02, [3, 2, 2])])
def test_a_large_correction_gets_a_third_level_which_is_priced(gate_error, scales, tmp_path, monkeypatch):
    monkeypatch.setattr(cost, "JOB_LIMITS", cost.JOB_LIMITS._replace(executions=10_000))
    settings = DEEP | {"backend": device_with_gate_error(gate_error), "trajectories": 120, "shots": 32}
    qn.run(TRIMER, out=tmp_path, wait=False, mitigate=True, **settings)
    plan, estimate = Journal(tmp_path).plan, qn.estimate(TRIMER, mitigate=True, **settings)
    assert [fold.scale for fold in plan.folds] == scales
    rows = np.zeros((len(plan.jobs), len(plan.measured)), int)
    for number, job in enumerate(plan.jobs):
        for piece in job.pieces:
            rows[number, piece.circuit] += piece.rows
    plain, copies = rows[:, 1:2], rows[:, 2:-2]
    assert copies.sum(axis=0).tolist() == [40] * len(scales)
    assert np.count_nonzero(plain) > 1 and np.abs(plain / 3 - copies).max() < 1
    assert plan.shots * (120 + 40) == 120 * 32
    assert estimate["executions"] == plan.shots * rows.sum()
    assert estimate["qpu_seconds"] == pytest.approx(sum(job.seconds for job in plan.jobs))
    assert estimate["extra_circuits"] == len(scales) + 2


def test_a_third_level_without_room_in_the_job_is_left_out_with_a_warning(tmp_path, monkeypatch):
    settings = DEEP | {"backend": device_with_gate_error(0.02), "trajectories": 96, "shots": 256}
    whole = qn.estimate(TRIMER, mitigate=True, **settings | {"trajectories": 1})["payload_bytes"]
    monkeypatch.setattr(cost, "JOB_LIMITS", cost.JOB_LIMITS._replace(bytes=0.7 * whole))
    with pytest.warns(qn.QnoiseWarning, match="two noise levels"):
        result = qn.run(TRIMER, out=tmp_path, mitigate=True, **settings)
    assert [fold.scale for fold in Journal(tmp_path).plan.folds] == [3]
    assert result.details["device"]["untested"] == [2.0]


def test_too_weak_a_signal_is_said_before_and_after():
    device = device_with_gate_error(0.3)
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
