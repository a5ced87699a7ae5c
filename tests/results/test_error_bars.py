"""Error bars where the scatter of a sample is not enough; see also benchmarks/accuracy/coverage.py."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import qnoise as qn
from qnoise.results.build import build_result
from qnoise.results.error_bars import Randomness
from qnoise.results.statistics import Statistics
from qnoise.settings import Settings
from qnoise.simulators.sample import Sample

COUNT = 1000
NATIVE = {"backend": "native", "seed": 1}


def qubit(initial, noise=(), **more):
    return qn.Model("0", noise, **{"qubits": 1, "initial": initial, "times": [1.0], **more})


def stderr_of(randomness, values, shot_variance=0.0):
    statistics = Statistics()
    statistics.add(Sample(values[None, None], np.full((1, 1, len(values)), shot_variance)))
    return randomness.error_bars(statistics).stderr.item()


@pytest.mark.parametrize("source", ["mixture", "shot", "count"])
def test_any_small_population_is_covered(source):
    """Summed over the binomial distribution, so that nothing is left to chance."""
    for chance in np.geomspace(1e-5, 0.03, 40):
        if source == "mixture":
            randomness = Randomness(qubit({"weights": [1 - chance, chance]}), None)
        else:
            randomness = Randomness(qubit(0, qn.White("Z0", 1)), 1, counted=source == "count")
        known = chance * (1 - chance) * (source == "shot")
        hits = np.arange(60)
        errors = np.array([stderr_of(randomness, 1.0 * (np.arange(COUNT) < k), known) for k in hits])
        assert stats.binom.pmf(hits, COUNT, chance) @ (abs(hits / COUNT - chance) <= 1.96 * errors) > 0.9


def test_an_error_common_to_all_trajectories_widens_the_error_bar_and_reaches_the_verdict():
    """The mean is off by 0.05, which is 17 errors of the trajectories and 2.5 of the whole."""
    model = qubit(["+"], qn.White("Z0", 1), observables={"P": "N0"})
    values = np.linspace(0.39, 0.71, COUNT)
    statistics, scatter = Statistics(), stats.sem(values)
    statistics.add(Sample(values[None, None], np.zeros((1, 1, COUNT))))
    alone, widened = (
        build_result(model, Settings(**NATIVE), statistics, extra_variance=extra)
        for extra in (None, np.full((1, 1), 0.02**2))
    )
    assert widened.stderr["P"] == pytest.approx([np.hypot(scatter, 0.02)])
    assert widened.trajectory_error["P"] == pytest.approx([scatter])
    assert (alone.verdict.status, widened.verdict.status) == ("differs", "agrees")


def test_flips_that_never_came_leave_an_error_but_not_at_the_start():
    hopping = np.eye(4, k=1) + np.eye(4, k=-1)
    model = qn.Model(hopping, qn.White("sites", 1e-5), initial=0, times=[0, 1, 2])
    result = qn.run(model, formula="flips", encoding="binary", keep=COUNT, **NATIVE)
    assert np.ptp(result.samples["P1"], axis=0).max() < 1e-3  # no trajectory has flipped
    assert result.stderr["P1"][0] == 0 and 1e-5 < result.stderr["P1"][1] < 1e-3
    assert result.verdict.agrees


@pytest.mark.parametrize("shots", [None, 100])
def test_a_usual_run_has_the_plain_standard_error(shots):
    result = qn.run("haken-strobl", keep=COUNT, shots=shots, **NATIVE)
    plain = result.samples["P1"].std(axis=0, ddof=1) / COUNT**0.5
    np.testing.assert_allclose(result.stderr["P1"], plain, rtol=1e-9, atol=1e-12)


def recorded(memory, windows, seed=0):
    kept = np.exp(-0.25 / memory)
    kicks = np.random.default_rng(seed).normal(size=4 * windows + 1)
    kicks[1:] *= np.sqrt(1 - kept**2)
    noise = qn.Recorded("0.5*Z0", paths=lfilter([1], [1, -kept], kicks), spacing=0.25, cut=True)
    return qubit(["+"], noise, observables={"Y": "Y0"})


def test_correlated_paths_are_covered_and_independent_ones_are_left_alone():
    covered = 0
    for seed in range(300):
        model = recorded(10, COUNT, seed)
        values = np.sin(np.trapezoid(model.channels[0].process.paths, dx=0.25))
        covered += abs(values.mean()) <= 1.96 * stderr_of(Randomness(model, None), values)
    assert 0.9 < covered / 300 < 0.995
    assert Randomness(recorded(0.05, COUNT), None).correlation_factor(COUNT) == 1


def test_few_independent_paths_are_warned_of():
    with pytest.warns(qn.QnoiseWarning, match="count as about"):
        result = qn.run(recorded(10, 100), trajectories=100, **NATIVE)
    assert result.details["correlated_paths"] > 3 and "widened" in repr(result)


@pytest.mark.parametrize("seed", range(5))
def test_heavy_weights_are_warned_of_whatever_the_sample(seed):
    model = qubit(["+"], jumps=qn.Jump("N0", 1), times=[0.5, 1])
    with pytest.warns(qn.QnoiseWarning, match="cannot be trusted"):
        result = qn.run(model, method="sse", step=0.05, seed=seed)
    assert result.verdict.status == "inconclusive"


@pytest.mark.parametrize(("rate", "envelope"), [(1, "0.03"), (1e-8, "300")])
def test_a_jump_is_as_rare_as_its_envelope_makes_it(rate, envelope):
    def stderr(jump):
        randomness = Randomness(qubit(["1"], jumps=jump), None, samples_jumps=True)
        return stderr_of(randomness, np.linspace(0.999, 1, COUNT))

    assert stderr(qn.Jump("lower0", rate, envelope=envelope)) == pytest.approx(
        stderr(qn.Jump("lower0", 9e-4))
    )
