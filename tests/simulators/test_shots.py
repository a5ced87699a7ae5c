"""A seed's shots are those of the first release, which drew them with NumPy."""

import numpy as np
import pytest

from qnoise.physics.noise.streams import SHOTS, Stream
from qnoise.simulators.drawing import RESOLUTION
from qnoise.simulators.shots import measure


def by_numpy(chances, shots, generator):
    coarse = np.rint(chances / RESOLUTION)
    return generator.multinomial(shots, np.pad(coarse / coarse.sum(axis=1, keepdims=True), [(0, 0), (0, 1)]))


@pytest.mark.parametrize("shots", [1, 7, 100, 1024, 10**6, 10**9])
@pytest.mark.parametrize(("seed", "first"), [(0, 0), (2**62 + 5, 2**32 - 100), (2**200, 7)])
def test_counts_equal_those_of_numpy(shots, seed, first):
    stream, states = Stream(seed), 5
    chances = np.random.default_rng(shots).dirichlet([0.4] * states, (2, 30, 200)).swapaxes(2, 3)
    chances[:, ::3, 1] = 0
    # Each basis fills rows of its own, so the values are the counts themselves.
    sample = measure(list(chances), np.split(np.eye(2 * states), 2, axis=1), shots, stream, first)
    for trajectory in range(200):
        generator = stream.generator(SHOTS, first + trajectory)
        expected = np.hstack([by_numpy(each[..., trajectory], shots, generator)[:, :-1] for each in chances])
        assert np.array_equal(np.rint(sample.values[..., trajectory] * shots), expected)


def test_the_variance_is_that_of_the_counts():
    chances = np.broadcast_to(np.array([0.2, 0.8])[:, None], (1, 2, 20_000))
    sample = measure([chances], [np.array([[1.0, -1.0]])], 100, Stream(3), 0)
    assert sample.shot_variance == pytest.approx(np.full((1, 1, 20_000), 0.0064))
    assert (sample.values.mean(), sample.values.var()) == pytest.approx((-0.6, 0.0064), rel=0.04)
