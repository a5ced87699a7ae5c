"""The top of the test ladder: closed forms, negative controls, and the coverage of error bars."""

import numpy as np
import pytest
from scipy import stats

import qnoise as qn
from qnoise.results.build import build_result
from qnoise.results.statistics import Statistics
from qnoise.sampling.experiment import prepare
from qnoise.settings import Settings
from tests.command import FIXED, dimer

T = np.linspace(0, 3, 7)


def precession(noise):
    return qn.Model("0.5*Z0", noise, initial=["+"], times=T, observables={"O": "X0"})


def haken_strobl(strength):
    return qn.Model(
        [[0, 1], [1, 0]], qn.White("sites", rate=strength), initial=0, times=T, observables={"O": "P0"}
    )


def damped(frequency, damping):
    """The solution of x'' + 2·damping·x' + frequency²·x = 0 that starts at rest from 1."""
    beat = np.sqrt(frequency**2 - damping**2)
    return np.exp(-damping * T) * (np.cos(beat * T) + damping / beat * np.sin(beat * T))


# Each model takes the strength of its noise, and each closed form is for a strength of 1.
CLOSED_FORMS = {
    "white": (lambda s: precession(qn.White("0.5*Z0", rate=s)), np.cos(T) * np.exp(-T / 2)),
    "kubo": (
        lambda s: precession(qn.OU("0.5*Z0", sigma=s**0.5, tau=1)),
        np.cos(T) * np.exp(1 - T - np.exp(-T)),
    ),
    "static": (lambda s: precession(qn.Static("0.5*Z0", sigma=s**0.5)), np.cos(T) * np.exp(-(T**2) / 2)),
    "telegraph": (
        lambda s: precession(qn.Telegraph("0.5*Z0", sigma=s**0.5, tau=1)),
        np.cos(T) * damped(1, 0.5),
    ),
    "haken-strobl": (haken_strobl, (1 + damped(2, 0.5)) / 2),
    "decay": (
        lambda s: qn.Model("Z0", jumps=qn.Jump("lower0", s), initial=["1"], times=T, observables={"O": "N0"}),
        np.exp(-T),
    ),
}


def matches(result, truth):
    return np.all(np.abs(result.mean["O"] - truth) <= 5 * result.stderr["O"] + 1e-3)


@pytest.mark.parametrize("shots", [None, 16])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_means_match_closed_forms_and_a_doubled_strength_does_not(name, shots):
    build, truth = CLOSED_FORMS[name]
    settings = {"backend": "native", "seed": 1, "trajectories": 4000, "shots": shots}
    right, doubled = qn.run(build(1), **settings), qn.run(build(2), **settings)
    assert matches(right, truth) and right.verdict.agrees
    assert not matches(doubled, truth)


def test_aer_with_shots_matches_a_closed_form_and_a_doubled_rate_does_not():
    build, truth = CLOSED_FORMS["white"]
    assert matches(qn.run(build(1), shots=64, seed=1), truth)
    assert not matches(qn.run(build(2), shots=64, seed=1), truth)


@pytest.mark.parametrize("shots", [None, 8])
def test_the_verdict_catches_a_rate_that_is_a_fifth_too_high(shots):
    settings = Settings(backend="native", seed=1, trajectories=20_000, shots=shots)
    wrong = prepare(haken_strobl(1.2), settings)
    statistics = Statistics()
    statistics.add(wrong.batches.engine.sample(0, settings.planned, 1))
    result = build_result(haken_strobl(1), settings, statistics, bias=wrong.bias)
    assert not result.verdict.agrees
    assert "Differs from the lindblad reference: O at t =" in repr(result)


@pytest.mark.parametrize(
    "options",
    [{"trajectories": 256}, {"trajectories": 64, "shots": 50}, {"trajectories": 256, "sampling": "sobol"}],
)
def test_error_bars_cover_the_truth_at_their_stated_rate(options):
    model, runs = dimer(times=[1.5]), 250
    truth = qn.solve(model).mean["P0"]
    settings = {**FIXED, **options, "step": 0.025, "backend": "native", "reference": False}
    results = [qn.run(model, seed=seed, **settings) for seed in range(runs)]
    scores = np.array([(each.mean["P0"] - truth) / each.stderr["P0"] for each in results])
    units = options["trajectories"] // (results[0].settings["sobol_points"] or 1)
    for level in (0.68, 0.95):
        covered = np.sum(np.abs(scores) < stats.t.ppf((1 + level) / 2, units - 1))
        low, high = stats.binom.interval(0.999, runs, level)
        assert low <= covered <= high


def test_shot_error_and_trajectory_error_are_each_what_they_claim():
    settings = {**FIXED, "backend": "native", "seed": 1, "trajectories": 4000, "keep": 4000}
    exact, measured = qn.run(dimer(), **settings), qn.run(dimer(), shots=4, **settings)
    shot_noise = measured.samples["P0"] - exact.samples["P0"]
    np.testing.assert_allclose(
        measured.shot_error["P0"], shot_noise.std(axis=0) / 4000**0.5, rtol=0.06, atol=1e-9
    )
    np.testing.assert_allclose(measured.trajectory_error["P0"][-1], exact.stderr["P0"][-1], rtol=0.15)
