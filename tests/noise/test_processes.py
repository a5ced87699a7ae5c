"""The noise alone has the right law."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.linalg import expm

from qnoise.physics.noise.paths import PathSampler
from qnoise.physics.noise.processes import OUIncrementNoise, OUNoise, StaticNoise, TelegraphNoise, WhiteNoise
from qnoise.physics.noise.streams import Stream

GRID = np.array([0.5, 0.625, 1.0, 1.03125, 2.5])
TAUS = [1e-5, 1e-2, 0.7, 2.6, 30.0, 1e4, 1e9, 1e18]


def phase_variance(process, duration):
    """The textbook formulas, with enough digits to survive their cancellations."""
    t = Decimal(float(duration))
    if isinstance(process, WhiteNoise):
        return Decimal(process.rate) * t
    if isinstance(process, StaticNoise):
        return (Decimal(process.sigma) * t) ** 2
    tau = Decimal(process.tau)
    if isinstance(process, OUIncrementNoise):
        return Decimal(process.rate) * tau * (1 - (-t / tau).exp())
    return 2 * (Decimal(process.sigma) * tau) ** 2 * (t / tau - 1 + (-t / tau).exp())


def cell_covariance(process):
    with localcontext(prec=100):
        structure = np.array([[phase_variance(process, abs(t - s)) for s in GRID] for t in GRID])
        return (-np.diff(np.diff(structure, axis=0), axis=1) / 2).astype(float)


def deviations(samples, expected):
    """Of the mean over the last axis, in standard errors."""
    stderr = samples.std(axis=-1) / np.sqrt(samples.shape[-1])
    return np.abs(samples.mean(axis=-1) - expected) / (stderr + 1e-12)


@pytest.mark.parametrize(
    "process",
    [WhiteNoise(1.7), StaticNoise(1.3)]
    + [kind(1.3, tau) for kind in (OUNoise, OUIncrementNoise) for tau in TAUS],
    ids=str,
)
def test_gaussian_integrals_have_the_exact_covariance(process):
    response = process.integrals(GRID, np.eye(process.draws(GRID)))
    expected = cell_covariance(process)
    np.testing.assert_allclose(response @ response.T, expected, rtol=1e-11, atol=1e-14 * expected.max())
    assert process.phase_variance(0.125) == pytest.approx(expected[0, 0], rel=1e-11)


@pytest.mark.parametrize("tau", TAUS)
def test_ou_values_are_stationary_and_belong_to_the_integrals(tau):
    process = OUNoise(1.3, tau)
    normals = np.eye(process.draws(GRID))
    values, integrals = process.values(GRID, normals), process.integrals(GRID, normals)
    lags = GRID - GRID[:, None]
    np.testing.assert_allclose(values @ values.T, 1.69 * np.exp(-abs(lags) / tau), atol=1e-13)
    primitive = -1.69 * tau * np.sign(lags) * np.expm1(-abs(lags) / tau)
    np.testing.assert_allclose(values @ integrals.T, np.diff(primitive, axis=1), atol=1e-13)


def test_sampled_paths_have_the_covariance_and_channels_are_independent():
    processes = [WhiteNoise(1.7), OUNoise(1.3, 0.7), OUNoise(1.3, 0.7), TelegraphNoise(1.3, 0.7)]
    processes += [OUIncrementNoise(1.3, 0.7), StaticNoise(0.4)]
    integrals = PathSampler(processes, GRID, Stream(1)).integrals(0, 20_000)
    for i, left in enumerate(integrals):
        assert deviations(left, 0).max() < 5
        for j, right in enumerate(integrals):
            expected = cell_covariance(processes[i]) if i == j else 0
            assert deviations(left[:, None] * right, expected).max() < 5
    assert deviations(integrals[0] ** 2, np.diag(cell_covariance(WhiteNoise(3.4)))).min() > 5


@pytest.mark.parametrize(("sigma", "tau"), [(2.0, 1.0), (6.0, 0.02), (60.0, 2e-4), (1.0, 1e18)])
def test_telegraph_phase_has_its_non_gaussian_law_on_a_coarse_grid(sigma, tau):
    sampler = PathSampler([TelegraphNoise(sigma, tau)], GRID, Stream(2))
    phases, values = np.cumsum(sampler.integrals(0, 8000)[0], axis=0), sampler.values(0, 8000)[0]
    generator = np.array([[0, 1j * sigma], [1j * sigma, -1 / tau]])
    expected = np.array([expm(generator * (time - GRID[0]))[:, 0] for time in GRID[1:]])
    assert set(np.abs(values).ravel()) == {sigma}
    assert deviations(np.cos(phases), expected[:, 0].real).max() < 5
    assert deviations(values[1:] / sigma * np.sin(phases), expected[:, 1].imag).max() < 5


def test_paths_do_not_depend_on_the_chunk_or_on_later_processes():
    processes = [OUNoise(1, 1), TelegraphNoise(1, 0.2), WhiteNoise(1)]
    whole = PathSampler(processes, GRID, Stream(3)).integrals(0, 50)
    part = PathSampler(processes[:2], GRID, Stream(3)).integrals(17, 9)
    np.testing.assert_array_equal(part, whole[:2, :, 17:26])


@pytest.mark.parametrize("process", [WhiteNoise(1), OUIncrementNoise(1, 1)], ids=str)
def test_noise_with_a_white_part_has_no_values(process):
    with pytest.raises(TypeError, match="only integrals"):
        PathSampler([process], GRID, Stream(0)).values(0, 1)
