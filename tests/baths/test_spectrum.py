import numpy as np
import pytest
from scipy.integrate import quad

import qnoise as qn
from qnoise.accuracy.baths import lines
from qnoise.accuracy.baths.error import bath_error
from qnoise.accuracy.baths.fit import fit_baths
from qnoise.physics.baths.kinds import Drude
from qnoise.physics.noise.bath import BathNoise
from tests.baths.helpers import UNITS, case


@pytest.mark.parametrize("temperature", [0.05, 1 / (2 * np.pi * 0.8), 7.0])
@pytest.mark.parametrize("point", [0.3 - 2j, 1.25, 4 + 0.5j])
def test_the_transform_is_that_of_the_spectrum(temperature, point):
    """One temperature puts a Matsubara frequency on 1/tau, and one point lies there."""

    def integrand(omega):
        spectrum = 2 * 0.6 * 1.25 * omega / (omega**2 + 1.25**2) / np.tanh(omega / (2 * temperature))
        return spectrum * point / (point**2 + omega**2) / np.pi

    found = Drude(0.6, 0.8, temperature).laplace_transform(np.array([point + 0j]))
    assert found[0] == pytest.approx(quad(integrand, 0, np.inf, complex_func=True, limit=200)[0], rel=1e-5)


def test_a_hot_bath_is_fitted_by_its_classical_limit():
    model, _ = case("warm-dimer", **{"bath.0.temperature": "3000 K"})
    bath, fit = model.baths[0], fit_baths(model)[0]
    assert fit.white == pytest.approx(bath.reorganization / (3 * bath.tau * bath.temperature), rel=0.05)
    assert fit.coloured == pytest.approx(2 * bath.reorganization * bath.temperature, rel=1e-3)


def test_the_error_grows_as_the_bath_cools():
    models = [case("warm-dimer", **{"bath.0.temperature": f"{each} K"})[0] for each in (300, 150, 77, 30)]
    errors = [bath_error(model).max() for model in models]
    assert errors == sorted(errors) and errors[0] < 1e-3 and errors[-1] > 0.04


def test_a_large_system_gets_a_similar_fit_without_being_diagonalised(monkeypatch):
    def fit(name):
        ring = 100 * (np.roll(np.eye(12), 1, axis=0) + np.roll(np.eye(12), -1, axis=0))
        bath = qn.Bath("sites", 35, 50, "120 K")
        fits = fit_baths(qn.Model(ring, baths=bath, initial=0, times=[1000], units=UNITS, name=name))
        return fits[0].white, fits[0].coloured, np.sqrt(sum(each.misfit for each in fits))

    *exact, misfit = fit("exact")
    monkeypatch.setattr(lines, "LARGEST_DIAGONALISED", 4)
    *rough, rough_misfit = fit("rough")
    assert rough == pytest.approx(exact, rel=0.05) and misfit / 2 < rough_misfit < 2 * misfit


@pytest.mark.parametrize("sigma", [0.0, 1e-4, 0.7])
def test_the_classical_noise_has_the_right_covariance(sigma):
    noise, grid = BathNoise(sigma, 0.8, 1.3), 2 + np.array([0, 0.1, 0.1001, 0.5, 3, 3.2])
    loadings = noise.integrals(grid, np.eye(noise.draws(grid)))
    times = grid - grid[0]
    twice_integrated = 0.8**2 * np.exp(-abs(times[:, None] - times) / 0.8) + 0.8 * abs(times[:, None] - times)
    stationary = -np.diff(np.diff(twice_integrated, axis=0), axis=1)
    fading = -0.8 * np.diff(np.exp(-times / 0.8))
    expected = sigma**2 * stationary + (1.3**2 - sigma**2) * np.outer(fading, fading)
    assert loadings @ loadings.T == pytest.approx(expected, abs=1e-12)
