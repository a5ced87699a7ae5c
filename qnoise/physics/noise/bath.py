"""The classical part of a bath's noise."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import eye_array

from qnoise.arrays import Complexes, Reals
from qnoise.physics.noise.base import Exponentials, Filter, GaussianProcess, Recursion


@dataclass(frozen=True)
class BathNoise(GaussianProcess):
    """Stationary noise with C(t) = white·δ(t) + Re Σ amplitude·exp(−rate·t), and a part that fades.

    That part is white noise from before the start, passed through Re Σ earlier·exp(−rate·t). It stands for
    the feedback of measurements that were never made, without which the total would not be stationary.
    """

    white: float
    amplitudes: tuple[complex, ...]
    rates: tuple[complex, ...]
    earlier: tuple[complex, ...]
    kind = "bath"

    @classmethod
    def of_one_rate(cls, sigma: float, tau: float, initial_sigma: float) -> "BathNoise":
        """OU noise that starts with a wider spread, as a plan of format 1 has it."""
        return cls(0.0, (sigma**2,), (1 / tau,), ((2 * (initial_sigma**2 - sigma**2) / tau) ** 0.5,))

    def draws(self, grid: Reals) -> int:
        return len(grid) - 1

    def recursion(self, grid: Reals) -> Recursion:
        identity = eye_array(self.draws(grid), format="csr")
        return Recursion(identity, identity, self._filter(grid))

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        from qnoise.physics.noise.innovations import filtered

        return filtered(self._filter(grid), normals)

    def _filter(self, grid: Reals) -> Filter:
        from qnoise.physics.noise.innovations import kalman_filter

        return kalman_filter(self, np.diff(grid).tobytes())

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        raise TypeError("a bath's noise is drawn as integrals alone")

    # What follows describes the stationary part.

    @property
    def white_rate(self) -> float:
        return self.white

    @property
    def spread(self) -> float:
        return float(max(np.sum(self.amplitudes).real, 0) ** 0.5)

    def exponentials(self, span: float) -> Exponentials:
        amplitudes, rates = (np.append(each, np.conj(each)) for each in (self.amplitudes, self.rates))
        return Exponentials(amplitudes / 2, rates)

    def half_transform(self, omega: Reals) -> Complexes:
        amplitudes, rates = self.exponentials(np.inf)
        return np.sum(amplitudes / (rates + 1j * omega[..., None]), axis=-1)

    def phase_variance(self, duration: float) -> float:
        amplitudes, rates = self.exponentials(duration)
        within = (duration + np.expm1(-rates * duration) / rates) / rates
        return self.white * duration + 2 * float((amplitudes @ within).real)

    def highest_frequency(self, span: float, negligible: float) -> float:
        return 0.0
