import numpy as np
import pytest

from qnoise.errors import InputError
from qnoise.physics.noise.paths import PathSampler
from qnoise.physics.noise.recorded import RecordedNoise
from qnoise.physics.noise.streams import Stream


def test_integrals_are_exact_across_samples_and_channels_keep_in_step():
    times, paths = np.array([0.0, 1.0, 3.0]), np.array([[0.0, 2.0, 0.0], [1.0, 1.0, 5.0]])
    processes = [RecordedNoise(times, paths), RecordedNoise(times, -paths)]
    sampler = PathSampler(processes, np.array([0.5, 2.0, 3.0]), Stream(0))
    integrals = sampler.integrals(3, 3)
    np.testing.assert_allclose(integrals[0].T, [[2.5, 4.0], [2.25, 0.5], [2.5, 4.0]])
    np.testing.assert_allclose(integrals[1], -integrals[0])
    np.testing.assert_allclose(sampler.values(0, 2)[0].T, [[1, 1, 0], [1, 3, 5]])
    assert processes[0].phase_variance(3.0) == pytest.approx((3**2 + 7**2) / 2)


def test_a_long_recording_is_cut_into_consecutive_paths():
    noise = RecordedNoise.cut(0.5, np.arange(8.0), 2.0, 3.2)
    np.testing.assert_allclose(noise.times, [2, 2.5, 3, 3.5])
    np.testing.assert_array_equal(noise.paths, [[0, 1, 2, 3], [3, 4, 5, 6]])
    with pytest.raises(InputError, match="record for longer"):
        RecordedNoise.cut(0.5, np.arange(3.0), 2.0, 3.2)
