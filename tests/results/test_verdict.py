"""The verdict on synthetic samples, where thousands of runs cost nothing."""

import numpy as np
import pytest

from qnoise.results.sample import Bias
from qnoise.results.verdict import Evidence, judge

RUNS = 1000


def verdict(values, truth, events=np.inf, bias=None):
    """`values` has shape (times, trajectories) and belongs to one population."""
    times, count = values.shape
    mean, stderr = values.mean(axis=1), values.std(axis=1, ddof=1) / np.sqrt(count)
    evidence = Evidence(mean[:, None], stderr[:, None], count, np.array([[0.0], [1.0]]), events, bias)
    return judge(evidence, np.broadcast_to(truth, times)[:, None], np.arange(times), ["P"])


RARE = np.geomspace(1e-5, 0.1, 50)
SAMPLES = {
    "many points": (lambda rng: rng.uniform(size=(200, 50)), 0.5, np.inf),
    "few scramblings": (lambda rng: rng.normal(0.5, 0.01, size=(50, 4)), 0.5, np.inf),
    "skewed": (lambda rng: 1e-4 * rng.normal(size=(20, 200)) ** 2, 1e-4, np.inf),
    "rare shots": (lambda rng: rng.binomial(10, RARE[:, None], size=(50, 100)) / 10, RARE, 1000),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_correct_samples_are_rarely_accused(name):
    draw, truth, events = SAMPLES[name]
    rng = np.random.default_rng(0)
    # At the promised rate of 1 in 1000, more than 5 has a chance of 0.0006.
    assert sum(not verdict(draw(rng), truth, events).agrees for _ in range(RUNS)) <= 5


def test_one_point_that_is_off_is_found_and_named():
    values = np.random.default_rng(0).uniform(size=(200, 1000))
    values[17] += 0.08
    found = verdict(values, 0.5)
    assert (found.agrees, found.time, found.observable) == (False, 17, "P")
    assert found.difference == pytest.approx(0.08, abs=0.03)


def test_no_counts_agree_with_a_rare_event_but_not_with_a_common_one():
    nothing = np.zeros((5, 100))
    assert verdict(nothing, 3e-3, events=1000).agrees
    assert not verdict(nothing, 3e-2, events=1000).agrees


def test_exact_values_must_match_to_the_accuracy_of_the_reference():
    assert verdict(np.full((3, 10), 0.3), 0.3 + 1e-7).agrees
    assert not verdict(np.full((3, 10), 0.3), 0.3 + 1e-5).agrees


def test_step_bias_is_allowed_for_and_said_to_matter():
    values = np.full((3, 10), 0.3)
    covered = verdict(values, 0.31, bias=Bias("exact", np.full((3, 1), 0.01)))
    assert covered.agrees and covered.needs_bias
    assert not verdict(values, 0.31, bias=Bias("exact", np.full((3, 1), 0.009))).agrees
