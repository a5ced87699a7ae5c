"""The two errors that a run with baths measures, against the truth, and the extrapolation."""

import numpy as np
import pytest
from qiskit import qasm3
from qiskit_aer import AerSimulator
from scipy.linalg import expm

import qnoise as qn
from qnoise.reference import solve_reference
from tests.baths.helpers import KINDS, case, excess, integrated, run, table

pytestmark = pytest.mark.filterwarnings("ignore:The bath's circuit")


def largest(curves):
    return table(curves).max()


def distance(curves, answer):
    return np.abs(table(curves) - answer).max()


def cold_spin(**others):
    """Its circuit alone leaves the upper level 0.05 too full."""
    bath = qn.Bath("0.5*X0", 1, temperature=0.1, kind="ohmic", cutoff=2)
    common = {"initial": ["0"], "times": [0, 3], "observables": {"z": "Z0"}}
    return qn.Model("-0.75*Z0", baths=bath, **common | others)


@pytest.mark.parametrize("name", ["warm-dimer", "warm-fmo", "cold-dimer", "cold-fmo", "vibration-warm"])
def test_the_mild_cases_are_right_without_a_warning(name):
    model, answer = case(name)
    result = run(model, trajectories=2**15 if "fmo" in name else 2**16)
    assert excess(result, answer) < 0.001 and largest(result.bath_error) < 0.005 and not result.notes
    assert (result.raw_mean is None) == name.startswith("warm")


@pytest.mark.parametrize("name", ["ohmic-cold", "protein-cold"])
def test_extrapolation_removes_most_of_the_error_and_states_the_rest(name):
    model, answer = case(name)
    result = run(model, trajectories=2**16)
    error, stated = distance(result.mean, answer), largest(result.bath_error)
    assert error < 0.015 and distance(result.raw_mean, answer) > 0.03
    assert 0 < excess(result, answer) < stated < 3 * error
    assert "left after extrapolation" in repr(result)


def test_an_error_within_the_tolerance_is_stated_and_left():
    model, answer = case("vibration-warm")
    result = run(model, trajectories=2**16, tolerance=0.03, step=None)
    stated = table(result.bath_error) + table(result.bias)
    assert result.raw_mean is None and excess(result, answer) > largest(result.bias) / 4
    assert np.all(abs(table(result.mean) - answer) < stated + 4.5 * table(result.stderr) + 0.001)
    assert 0.01 < largest(result.bath_error) < 0.03


def test_a_response_that_is_not_linear_is_not_extrapolated():
    model, answer = case("vibration-cold")
    with pytest.warns(qn.QnoiseWarning, match="more classical noise than extrapolation.*qnoise reference"):
        result = run(model, trajectories=2**14)
    error = distance(result.mean, answer)
    assert result.raw_mean is None and 0.1 < error < largest(result.bath_error) < 3 * error


def test_an_excess_that_has_done_all_it_can_is_not_taken_for_none():
    """The bath has no modes at the gap, so the spin stays. The circuit's noise mixes it fully, at any α."""
    bath = qn.Bath("X0", 0.1, temperature=0, kind="underdamped", frequency=1, damping=0.05)
    model = qn.Model("-1.5*Z0", baths=bath, initial=["0"], times=[1000], observables={"n": "N0"})
    result = run(model, step=0.2)
    assert largest(result.bath_error) > abs(result.mean["n"][-1] - 0.01)


@pytest.mark.parametrize(
    ("keys", "time", "coherence"),
    [({"reorganization": 1, "exponent": 2}, 500, 1 / np.e), ({"reorganization": 1}, 30, 1 / np.hypot(1, 30))],
)
def test_an_excess_that_ends_a_coherence_before_the_first_output_is_found(keys, time, coherence):
    """The other qubit's warm bath has most of the motion. With a faint field, the cold bath is measured."""
    baths = [qn.Bath("0.5*Z0", temperature=0, kind="ohmic", cutoff=1, **keys), qn.Bath("0.5*X1", 0.05, 1, 5)]
    model = qn.Model(
        "1e-9*X0 + 0.5*Z1", baths=baths, initial=["+", "0"], times=[time], observables={"x": "X0"}
    )
    result = run(model, step=0.2)
    assert result.notes and abs(result.mean["x"][-1] - coherence) < largest(result.bath_error)


def test_the_step_bias_is_that_of_the_extrapolated_mean():
    """The second copy of the excess leaks into the line at a long step, although the first does not."""
    bath = qn.Bath("X0", 0.003, temperature=0, kind="ohmic", cutoff=3)
    model = qn.Model("N0", baths=bath, initial=["1"], times=[200, 2000], observables={"n": "N0"})
    result = run(model, step=0.5, trajectories=4096)
    error = abs(result.mean["n"][-1] - 0.0007)  # by the golden rule, with the virtual population
    assert result.raw_mean and 0.02 < error < 1.2 * result.bias["n"][-1] < 2 * error


@pytest.mark.parametrize("settings", [{}, {"optimize": "gates"}], ids=["gaussian", "binary"])
def test_the_step_bias_covers_the_true_one(settings):
    model, answer = case("warm-dimer", **{"time.stop": 300, "time.points": 7})
    result = run(model, trajectories=2**17, step=25, **settings)
    assert result.bias_method == "shared-paths"
    assert 0 < excess(result, answer[:7]) < largest(result.bias) < 4 * distance(result.mean, answer[:7])


def test_what_binary_outcomes_add_to_the_bias_is_measured():
    model = cold_spin()
    gaussian, binary = (
        run(model, step=0.15, trajectories=2**18, **each) for each in ({}, {"optimize": "gates"})
    )
    difference = distance(binary.raw_mean, table(gaussian.raw_mean))
    assert 4 * largest(binary.raw_stderr) < difference
    assert difference / 2 < largest(binary.bias) - largest(gaussian.bias) < 4 * difference


def test_the_step_follows_a_gap_that_the_bath_sweeps():
    """Electron transfer at the top of the Marcus curve, against the golden rule."""
    reorganization, heat, coupling = 40.0, 5.0, 0.4
    bath = qn.Bath("P1", reorganization, 0.5, heat)
    model = qn.Model([[0, coupling], [coupling, 0]], baths=bath, initial=0, times=[20])
    rate = coupling**2 * np.sqrt(np.pi / (reorganization * heat))
    result = run(model, trajectories=4096)
    assert result.details["compiled"]["step"] * np.sqrt(2 * reorganization * heat) < 1
    assert result.mean["P1"][-1] == pytest.approx(1 - np.exp(-rate * 20), abs=0.04)


def test_a_bath_far_faster_than_the_system_only_shifts_its_level():
    """Long steps all make the same error here, so that halving one would not show it."""
    hamiltonian, times = np.array([[1, 0.5], [0.5, 0]]), np.linspace(0, 6, 4)
    result = run(
        qn.Model(hamiltonian, baths=qn.Bath("P0", 0.2, 1e-3, 1), initial=0, times=times), trajectories=4096
    )
    stays = np.array([abs(expm(-1j * t * (hamiltonian - np.diag([0.2, 0])))[0, 0]) ** 2 for t in times])
    assert excess(result, np.column_stack([stays, 1 - stays])) < 0.002


def test_a_rough_table_is_followed_as_closely_as_it_can_be_and_says_so(monkeypatch):
    monkeypatch.setattr("qnoise.accuracy.baths.correlation.MOST_TERMS", 6)
    omega = np.linspace(0.05, 8, 160)
    smooth = 0.1 * omega * np.exp(-omega / 2)
    rows = np.column_stack([omega, smooth * np.random.default_rng(0).uniform(0.7, 1.3, len(omega))])
    model = qn.Model(
        [[0]],
        baths=qn.Bath("P0", temperature=3, kind="spectrum", density=rows),
        dipoles=[[1, 0, 0]],
        times=[0, 10],
    )
    with pytest.warns(qn.QnoiseWarning, match="follows it only to"):
        result = qn.absorption(model, reference=False, progress=False)
    assert 0.002 < largest(result.bath_error) < 0.05


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("temperature", [0, 1.5])
def test_a_monomers_response_is_the_closed_form(kind, temperature):
    (keys, density), times = KINDS[kind], np.linspace(0, 3, 7)
    model = qn.Model(
        [[0]], baths=qn.Bath("P0", temperature=temperature, **keys), dipoles=[[1, 0, 0]], times=times
    )
    result = qn.absorption(model, trajectories=2**16, seed=1, reference=False, progress=False)
    exponents = [
        integrated(lambda w, t=t: (1 - np.cos(w * t)) / w**2, density, temperature)
        + 1j * integrated(lambda w, t=t: (np.sin(w * t) - w * t) / w**2, density)
        for t in times
    ]
    expected = np.exp(-np.array(exponents))
    assert excess(result, np.column_stack([expected.real, expected.imag])) < 5e-4
    assert largest(result.bath_error) + largest(result.bias) < 0.001


@pytest.mark.parametrize("backend", ["native", "aer"])
def test_a_bath_whose_operator_stands_still_is_exact_beside_one_that_is_measured(backend):
    """A sharp vibration in the cold, which a measured bath gets wrong."""
    vibration = qn.Bath("N0", 0.5, temperature=0, kind="underdamped", frequency=1, damping=1e-3)
    times, baths = np.array([np.pi, 2 * np.pi]), [vibration, qn.Bath("N1", 0.1, 0.1, 5)]
    model = qn.Model("X1", baths=baths, initial=["+", "0"], times=times, observables={"x": "X0", "y": "Y0"})
    coherence = np.exp(-0.5 * (1 - np.exp(-1j * times) - 1j * times))
    result = run(model, backend, step=0.2, trajectories=500)
    assert excess(result, np.column_stack([coherence.real, coherence.imag])) < 0.005


def test_an_extrapolated_run_is_stored_and_extended(tmp_path):
    result = run(cold_spin(), trajectories=4096, step=0.1, out=tmp_path)
    loaded, longer = qn.Result.load(tmp_path), qn.resume(tmp_path, trajectories=2**16, progress=False)
    assert table(loaded.bath_error) == pytest.approx(table(result.bath_error))
    direct = run(cold_spin(), trajectories=2**16, step=0.1)
    for name in "mean", "stderr", "raw_mean", "raw_stderr":
        assert table(getattr(longer, name)) == pytest.approx(table(getattr(direct, name)), abs=1e-12)


def test_shots_of_the_two_circuits_are_independent():
    few = run(cold_spin(), trajectories=2**14, step=0.1, shots=4)
    exact = run(cold_spin(), trajectories=2**14, step=0.1)
    added = largest(few.stderr) ** 2 - largest(exact.stderr) ** 2
    assert added == pytest.approx(largest(few.shot_error) ** 2, rel=0.1)


def test_a_device_is_priced_for_the_extra_circuits_and_extrapolates():
    model, settings = cold_spin(times=[3]), {"trajectories": 100, "shots": 32, "seed": 1}
    ideal = AerSimulator()
    extrapolated = qn.estimate(model, backend="fake_fez", tolerance=0.02, **settings)
    plain = qn.estimate(model, backend="fake_fez", tolerance=0.3, **settings)
    assert (plain["circuits"], extrapolated["circuits"]) == (1, 2)
    assert extrapolated["executions"] == 2 * plain["executions"]
    result = qn.run(model, backend=ideal, step=0.3, reference=False, progress=False, **settings)
    expected = run(model, step=0.3, optimize="gates", trajectories=2**15)
    assert excess(result, table(expected.mean)) < 0 < largest(result.mean) - largest(result.raw_mean)
    assert abs(largest(result.raw_mean) - largest(expected.raw_mean)) < 4.5 * largest(result.raw_stderr)
    assert largest(result.bath_error) == pytest.approx(largest(expected.bath_error), rel=0.5)


def test_an_export_holds_both_circuits_and_collect_extrapolates(tmp_path):
    manifest = qn.export(cold_spin(), tmp_path, step=0.5, trajectories=2, seed=1, progress=False)
    files = [each for each in manifest["circuits"] if each["time_index"] == 1]
    assert len({qasm3.loads((tmp_path / each["file"]).read_text()).size() for each in files}) == 1
    counts = {each["file"]: {"00": 90 - 10 * each["basis"], "01": 10 + 10 * each["basis"]} for each in files}
    with pytest.warns(qn.QnoiseWarning, match="have no counts"):
        result = qn.collect(tmp_path, counts, partial=True)
    assert (*result.raw_mean["z"], *result.mean["z"]) == pytest.approx((0.8, 2 * 0.8 - 0.6))
    assert result.bath_error["z"] == pytest.approx(manifest["compiled"]["bath_error"]["values"][1])


def test_a_model_too_wide_for_pilots_says_that_its_error_was_not_measured(tmp_path):
    chain = " + ".join(f"X{q} X{q + 1} + Z{q}" for q in range(39))
    model = qn.Model(
        chain, baths=qn.Bath("Z0", 0.1, 1, 1), initial=["0"] * 40, times=[0.5], observables={"z": "Z0"}
    )
    with pytest.warns(qn.QnoiseWarning, match="was not measured"):
        manifest = qn.export(model, tmp_path, step=0.25, trajectories=1, progress=False)
    assert manifest["compiled"]["bath_error"]["values"] is None and manifest["bias"]["method"] == "commutator"


def test_the_verdict_allows_for_the_error_that_is_left():
    result = run(cold_spin(), trajectories=4096, reference=True)
    assert (result.reference_method, result.verdict.status) == ("heom", "agrees")
    assert result.verdict.allowance > largest(result.bath_error) > 0
    assert excess(result, solve_reference(cold_spin()).values) < largest(result.bath_error)
