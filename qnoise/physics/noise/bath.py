"""The classical part of a bath's noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from qnoise.arrays import Reals
from qnoise.physics.noise.base import GaussianProcess, Recursion
from qnoise.physics.noise.processes import RelaxingNoise, bridge_variance


@dataclass(frozen=True)
class BathNoise(GaussianProcess, RelaxingNoise):
    """OU noise that starts with the wider spread `initial_sigma`. The excess fades as feedback grows.

    Nobody asks for its values, so one draw per cell is enough: the part of the cell's integral that the
    earlier integrals do not predict, as in a Kalman filter. Without `sigma` there is one draw in all.
    """

    initial_sigma: float = 0.0
    kind = "bath"

    def draws(self, grid: Reals) -> int:
        return len(grid) - 1 if self.sigma else 1

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        steps, integrals = self.recursion(grid)
        path = steps.diagonal()[:, None] * normals
        for cell, decay in enumerate(steps.diagonal(-1)):
            path[cell + 1] += decay * path[cell]
        return integrals @ path

    def recursion(self, grid: Reals) -> Recursion:
        """It follows the mean of Z at the end of each cell, given the integrals so far."""
        widths = np.diff(grid)
        ratio = widths / self.tau
        decays, reaches = np.exp(-ratio), -self.tau * np.expm1(-ratio)
        if not self.sigma or not len(widths):
            fading = self.initial_sigma * reaches * np.exp((grid[0] - grid[:-1]) / self.tau)
            draws = self.draws(grid)
            return Recursion(eye_array(draws, format="csr"), csr_array(fading[:, None][:, :draws]))
        # What is new within a cell: the variance at its end, that of its integral, and their covariance.
        at_end, ends = -(self.sigma**2) * np.expm1(-2 * ratio), self.tau * np.tanh(ratio / 2)
        within = ends**2 * at_end + (self.sigma * widths) ** 2 * bridge_variance(ratio)
        unknown, gains, slopes = self.initial_sigma**2, [], []
        for a, reach, end, own, shared in np.column_stack(
            [decays, reaches, at_end, within, ends * at_end]
        ).tolist():
            variance, covariance = reach * reach * unknown + own, a * reach * unknown + shared
            gains.append(covariance / math.sqrt(variance))
            slopes.append(variance / covariance)
            unknown = max(a * a * unknown + end - gains[-1] ** 2, 0.0)
        return Recursion(_bidiagonal(decays, gains), _bidiagonal(reaches - decays * slopes, slopes))

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        raise TypeError("a bath's noise is drawn as integrals alone")


def _bidiagonal(below: Reals, diagonal: list[float]) -> csr_array:
    size = len(diagonal)
    columns, boundaries = np.arange(2 * size - 1) // 2, np.arange(-1, 2 * size, 2).clip(0)
    return csr_array((np.column_stack([below, diagonal]).ravel()[1:], columns, boundaries))
