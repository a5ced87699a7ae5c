"""The verdict on synthetic samples, where thousands of runs cost nothing, and on runs that test nothing."""

from functools import cache

import numpy as np
import pytest

import qnoise as qn
from qnoise.ir.program import Bias
from qnoise.results.error_bars import Randomness
from qnoise.results.statistics import Statistics
from qnoise.results.verdict import Evidence, judge
from qnoise.simulators.sample import Sample

RUNS = 1000


@cache
def population(times):
    return qn.Model("X0", qn.White("Z0", 1), initial=0, times=1 + np.arange(times), observables={"P": "N0"})


def verdict(values, truth, shots=None, bias=None, accuracy=0.0):
    """`values` has shape (times, trajectories) and belongs to one population."""
    times, count = values.shape
    shot_variance = np.broadcast_to(truth * (1 - truth) / (shots or np.inf), (count, 1, times)).T
    statistics = Statistics()
    statistics.add(Sample(values[:, None], shot_variance))
    randomness = Randomness(population(times), shots)
    stderr, events = randomness.error_bars(statistics)
    evidence = Evidence(statistics.mean, stderr, count, randomness.bounds, events, bias)
    return judge(evidence, np.broadcast_to(truth, times)[:, None], np.arange(times), ["P"], accuracy)


RARE = np.geomspace(1e-5, 0.1, 50)
SAMPLES = {
    "many points": (lambda rng: rng.uniform(size=(200, 50)), 0.5, None),
    "few scramblings": (lambda rng: rng.normal(0.5, 0.01, size=(50, 4)), 0.5, None),
    "skewed": (lambda rng: 1e-4 * rng.normal(size=(20, 200)) ** 2, 1e-4, None),
    "rare shots": (lambda rng: rng.binomial(10, RARE[:, None], size=(50, 100)) / 10, RARE, 10),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_correct_samples_are_rarely_accused(name):
    draw, truth, shots = SAMPLES[name]
    rng = np.random.default_rng(0)
    # At the promised rate of 1 in 1000, more than 5 has a chance of 0.0006.
    assert sum(verdict(draw(rng), truth, shots).status == "differs" for _ in range(RUNS)) <= 5


def test_one_point_that_is_off_is_found_and_named():
    values = np.random.default_rng(0).uniform(size=(200, 1000))
    values[17] += 0.08
    found = verdict(values, 0.5)
    assert (found.agrees, found.time, found.observable) == (False, 17, "P")
    assert found.difference == pytest.approx(0.08, abs=0.03)


def test_no_counts_agree_with_a_rare_event_but_not_with_a_common_one():
    nothing = np.zeros((5, 100))
    assert verdict(nothing, 3e-3, shots=10).agrees
    assert verdict(nothing, 3e-2, shots=10).status == "differs"


def test_exact_values_must_match_to_the_accuracy_of_the_reference():
    assert verdict(np.full((3, 10), 0.3), 0.3 + 1e-7).agrees
    assert not verdict(np.full((3, 10), 0.3), 0.3 + 1e-5).agrees


def test_step_bias_is_allowed_for_and_said_to_matter():
    values = np.full((3, 10), 0.3)
    covered = verdict(values, 0.31, bias=Bias("exact", np.full((3, 1), 0.01)))
    assert covered.agrees and covered.needs_bias
    assert not verdict(values, 0.31, bias=Bias("exact", np.full((3, 1), 0.009))).agrees


@pytest.mark.parametrize("method", ["shared-paths", "tensor-network"])
def test_an_estimated_bias_excuses_twice_its_largest_value_even_where_it_is_zero(method):
    values, bias = np.full((3, 10), 0.3), Bias(method, np.array([[0.0], [0.004], [0.001]]))
    within, beyond = (verdict(values, np.array([0.3 + off, 0.3, 0.3]), bias=bias) for off in (0.0079, 0.0081))
    assert (within.status, beyond.status) == ("agrees", "differs")
    assert (beyond.time, beyond.allowance) == (0, pytest.approx(0.008))


def test_a_guess_at_the_bias_confirms_nothing():
    values, bias = np.full((3, 10), 0.3), Bias("commutator", np.full((3, 1), 0.004))
    statuses = [verdict(values, 0.3 + off, bias=bias).status for off in (0, 0.003, 0.01)]
    assert statuses == ["agrees", "inconclusive", "differs"]


def test_the_accuracy_of_the_reference_is_allowed_for():
    values = np.full((3, 10), 0.3)
    statuses = [verdict(values, 0.3001, accuracy=each).status for each in (1e-5, 2e-4, 0.2)]
    assert statuses == ["differs", "agrees", "inconclusive"]


def test_a_bias_that_would_excuse_anything_is_inconclusive():
    found = verdict(np.zeros((3, 10)), 0.995, bias=Bias("exact", np.full((3, 1), 0.995)))
    assert (found.status, found.agrees) == ("inconclusive", False) and "step bias" in found.reason


def test_error_bars_that_would_excuse_anything_are_inconclusive():
    found = verdict(np.random.default_rng(0).uniform(size=(20, 6)), 0.5)
    assert found.status == "inconclusive" and "more trajectories" in found.reason


def test_a_signal_that_drowns_in_its_errors_is_inconclusive():
    rising = np.linspace(1e-4, 1e-3, 10)
    assert verdict(np.zeros((10, 1000)), rising, shots=1).status == "inconclusive"
    counts = np.random.default_rng(0).binomial(1000, rising[:, None], size=(10, 1000))
    assert verdict(counts / 1000, rising, shots=1000).status == "agrees"


def test_common_events_get_no_allowance():
    values = np.random.default_rng(0).binomial(100, 0.3, size=(5, 100)) / 100
    found = verdict(values, 0.25, shots=100)
    assert (found.status, found.events) == ("differs", None) and found.limit < 4
    assert found.score == pytest.approx(abs(found.difference) * 10 / values[int(found.time)].std(ddof=1))


@pytest.mark.filterwarnings("ignore::qnoise.QnoiseWarning")
def test_a_norm_that_has_blown_up_does_not_agree():
    result = qn.run("haken-strobl", method="sse", scheme="euler", step=0.1, seed=1)
    assert result.averages["norm"].max() > 5
    assert not result.verdict.agrees and "Agrees" not in repr(result)


def test_the_figures_follow_from_the_stored_result(tmp_path):
    stored = qn.run("haken-strobl", backend="native", seed=1).to_dict()
    found = stored["verdict"]
    curves, row = stored["observables"][found["observable"]], stored["times"].index(found["time"])
    mean, reference, stderr, bias = (curves[key][row] for key in ("mean", "reference", "stderr", "bias"))
    assert (found["status"], stored["bias_method"]) == ("agrees", "exact")
    assert found["score"] == pytest.approx((abs(mean - reference) - bias) / stderr)
