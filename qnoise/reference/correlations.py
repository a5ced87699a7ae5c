"""The covariance of a process in the forms that master equations need."""

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.physics.noise.modulation import ModulatedNoise
from qnoise.physics.noise.processes import OUIncrementNoise, OUNoise, Process, StaticNoise, TelegraphNoise
from qnoise.physics.noise.spectrum import SpectrumNoise


def exponentials(process: Process, span: float) -> tuple[Reals, Complexes]:
    """Amplitudes c and decay rates ν such that the covariance at 0 < t ≤ span is Σ c·exp(−νt).

    There are none for white and recorded noise.
    """
    match process:
        case OUNoise(sigma, tau) | TelegraphNoise(sigma, tau):
            amplitudes, rates = np.array([sigma**2]), np.array([1 / tau])
        case OUIncrementNoise(rate, tau):
            amplitudes, rates = np.array([-rate / (2 * tau)]), np.array([1 / tau])
        case StaticNoise(sigma):
            amplitudes, rates = np.array([sigma**2]), np.zeros(1)
        case SpectrumNoise():
            omega, variances = process.modes(span)
            amplitudes, rates = np.tile(variances / 2, 2), 1j * np.concatenate([omega, -omega])
        case ModulatedNoise():
            raise TypeError("noise under an envelope has no stationary covariance")
        case _:
            amplitudes = rates = np.empty(0)
    return amplitudes[amplitudes != 0].astype(float), rates[amplitudes != 0].astype(complex)


def half_transform(process: Process, omega: Reals) -> Complexes:
    """∫₀^∞ C(t) exp(−iωt) dt, without the white part of C. Its imaginary part shifts the levels."""
    if not isinstance(process, SpectrumNoise):
        amplitudes, rates = exponentials(process, np.inf)
        return np.sum(amplitudes / (rates + 1j * omega[..., None]), axis=-1)
    distinct, places = np.unique(np.abs(omega), return_inverse=True)
    shifts = np.array([_principal_value(process, frequency) for frequency in distinct])[places]
    return process.density(omega) / 2 - 1j / np.pi * np.sign(omega) * shifts.reshape(omega.shape)


def _principal_value(noise: SpectrumNoise, omega: float) -> float:
    """P∫ S(x) ω/(ω² − x²) dx over the band, with the pole's part taken analytically."""
    if omega == 0:
        return 0.0
    band = np.array([noise.frequencies[0], noise.frequencies[-1]])
    pole = np.clip(omega, *band)
    closing_in = pole * 2.0 ** np.arange(-20, 40)
    edges = np.concatenate([pole - closing_in, pole + closing_in, [pole]])
    x, weights = noise.quadrature(edges[(band[0] < edges) & (edges < band[1])])
    at_pole = noise.density(np.array(pole))
    gaps = omega**2 - x**2
    regular = weights @ ((noise.density(x) - at_pole) * omega / np.where(gaps == 0, np.inf, gaps))
    # The shift diverges as a logarithm at the very edge of the band.
    primitive = np.log((omega + band) / np.maximum(abs(omega - band), 1e-12 * omega)) / 2
    return float(regular + at_pole * (primitive[1] - primitive[0]))
