import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import sici

from qnoise.errors import InputError
from qnoise.physics.noise.processes import OUNoise
from qnoise.physics.noise.spectrum import SpectrumNoise

GRID = np.array([1.0, 1.1, 1.5, 3.0, 6.0])


def covariance(method, process):
    response = getattr(process, method)(GRID, np.eye(process.draws(GRID)))
    return response @ response.T


def test_one_over_f_from_two_rows_has_the_cosine_integral_as_covariance():
    low, high = 1e-7, 80.0
    lags = GRID[1:] - GRID[0]
    expected = np.append(np.log(high / low), sici(high * lags)[1] - sici(low * lags)[1]) * 0.3 / np.pi
    found = covariance("values", SpectrumNoise((low, high), (0.3 / low, 0.3 / high)))
    np.testing.assert_allclose(found[0], expected, atol=1e-7)
    np.testing.assert_allclose(np.diag(found), expected[0], rtol=1e-12)


def test_a_lorentzian_is_ou_noise():
    noise = SpectrumNoise.from_function(lambda w: 2 * 1.69 * 0.7 / (1 + (0.7 * w) ** 2), 0, 200)
    # The band leaves out a phase variance of about 1e-7.
    expected = covariance("integrals", OUNoise(1.3, 0.7))
    np.testing.assert_allclose(covariance("integrals", noise), expected, rtol=2e-5, atol=1e-6)
    assert noise.phase_variance(3.0) == pytest.approx(expected[-1, -1], rel=2e-5)


def test_a_table_is_straight_next_to_zeros_and_zero_outside():
    noise = SpectrumNoise((0.0, 2.0, 3.0, 30.0, 31.0), (1.0, 2.0, 0.0, 0.0, 4.0))
    np.testing.assert_allclose(noise.density(np.array([-1, 1, 2.5, 9, 30.5, 32])), [1.5, 1.5, 1, 0, 2, 0])
    power = quad(lambda w: noise.density(np.array(w)) * np.cos(5 * w), 0, 31, points=noise.frequencies)[0]
    assert covariance("values", noise)[0, -1] == pytest.approx(power / np.pi, abs=1e-7)


def test_a_narrow_line_is_found_and_keeps_its_power():
    noise = SpectrumNoise.from_function(lambda w: 1e-3 / ((w - 7.3) ** 2 + 1e-6), 0, 20)
    power = (np.arctan(12.7e3) + np.arctan(7.3e3)) / np.pi
    assert noise.modes(5.0)[1].sum() == pytest.approx(power, rel=2e-5)


def test_a_path_does_not_depend_on_the_grid_and_its_values_add_up_to_its_integrals():
    noise = SpectrumNoise((0.1, 5.0), (1.0, 0.2))
    normals = np.random.default_rng(0).normal(size=(noise.draws(GRID), 3))
    fine = np.linspace(GRID[0], GRID[-1], 4001)
    area = np.trapezoid(noise.values(fine, normals), fine, axis=0)
    np.testing.assert_allclose(noise.integrals(GRID, normals).sum(axis=0), area, atol=1e-5)


def test_bad_spectra_are_refused():
    with pytest.raises(InputError, match="lowest frequency above zero"):
        SpectrumNoise.from_function(lambda w: 1 / w, 0, 1)
    with pytest.raises(InputError, match="not negative"):
        SpectrumNoise.from_function(np.cos, 0, 3)
    with pytest.raises(InputError, match="end it at 1e"):
        SpectrumNoise((1.0, 1e12), (1.0, 1e-12)).draws(GRID)
