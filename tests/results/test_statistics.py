from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qnoise.results.statistics import Statistics
from qnoise.simulators.sample import Sample


def streamed(values, cuts, group=1, keep=3):
    statistics = Statistics(group, keep)
    for start, stop in pairwise([0, *sorted(cuts), values.shape[-1]]):
        statistics.add(Sample(values[..., start:stop]))
    return statistics


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.sets(st.integers(1, 63), max_size=6), st.sampled_from([1, 2, 8, 32]))
def test_any_cutting_gives_the_textbook_mean_and_error(cuts, group):
    values = np.random.default_rng(0).exponential(size=(3, 2, 64))
    statistics = streamed(values, cuts, group)
    units = values.reshape(3, 2, -1, group).mean(axis=-1)
    np.testing.assert_allclose(statistics.mean, values.mean(axis=-1), rtol=1e-13)
    np.testing.assert_allclose(statistics.stderr, units.std(axis=-1, ddof=1) / np.sqrt(64 / group), rtol=1e-9)
    np.testing.assert_array_equal(statistics.singles, values[..., :3])


def test_a_small_spread_around_a_large_mean_keeps_its_digits():
    spread = 1e-3 * np.random.default_rng(0).normal(size=(1, 1, 1000))
    statistics = streamed(1e8 + spread, [300, 301])
    np.testing.assert_allclose(statistics.stderr, spread.std(ddof=1) / np.sqrt(1000), rtol=1e-4)


def test_equal_values_have_exactly_no_error():
    statistics = streamed(np.full((1, 1, 1000), 0.1), [7])
    assert (statistics.mean.item(), statistics.stderr.item()) == (0.1, 0.0)


def test_one_value_has_an_unknown_error():
    assert np.isnan(streamed(np.ones((1, 1, 1)), []).stderr).all()


def test_merging_and_a_checkpoint_keep_everything():
    values, variances = np.random.default_rng(1).random((2, 4, 2, 12))
    phases = np.exp(1j * values[:, 0])
    total = Statistics(2, keep=6)
    for part, worst in ((np.s_[..., :4], 0.3), (np.s_[..., 4:], 0.1)):
        piece = Statistics(2, keep=6)
        piece.add(Sample(values[part], variances[part], {"phase": phases[part]}, {"lost": worst}))
        total = Statistics.from_arrays(total.to_arrays()) if total.count else total
        total.merge(piece)
    np.testing.assert_allclose(total.stderr, streamed(values, [], group=2).stderr)
    np.testing.assert_allclose(total.shot_error**2, variances.mean(axis=-1) / 12)
    np.testing.assert_allclose(total.averages["phase"], phases.mean(axis=-1))
    np.testing.assert_array_equal(total.singles, values[..., :6])
    assert total.maxima == {"lost": 0.3}


def test_a_broken_group_cannot_be_merged_onto():
    with pytest.raises(ValueError, match="whole groups"):
        streamed(np.ones((1, 1, 3)), [], group=2).merge(Statistics(2))
