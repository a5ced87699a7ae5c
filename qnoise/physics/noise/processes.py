"""The Markov processes, as functions of independent standard normals with no discretisation error."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from qnoise.arrays import Reals
from qnoise.physics.noise.base import GaussianProcess, MarkovProcess, Recursion, quantity


@dataclass(frozen=True)
class WhiteNoise(GaussianProcess, MarkovProcess):
    """E[Z(t)Z(s)] = rate·δ(t − s). One draw per cell."""

    rate: float = quantity("rate")
    kind = "white"
    is_white = True
    variance = decay_rate = 0.0

    def draws(self, grid: Reals) -> int:
        return len(grid) - 1

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        return np.sqrt(self.rate * _widths(grid)) * normals

    def recursion(self, grid: Reals) -> Recursion:
        deviations = np.sqrt(self.rate * np.diff(grid))
        return Recursion(eye_array(len(deviations), format="csr"), diags_array(deviations, format="csr"))

    def phase_variance(self, duration: float) -> float:
        return self.rate * duration

    @property
    def white_rate(self) -> float:
        return self.rate

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        return np.zeros((len(grid), normals.shape[1]))


@dataclass(frozen=True)
class RelaxingNoise(MarkovProcess):
    """Noise with E[Z(t)Z(s)] = σ² exp(−|t − s|/τ)."""

    sigma: float = quantity("energy")
    tau: float = quantity("time")
    white_rate = 0.0

    @property
    def variance(self) -> float:
        return self.sigma**2

    @property
    def decay_rate(self) -> float:
        return 1 / self.tau

    def phase_variance(self, duration: float) -> float:
        """2σ²τ²(x − 1 + exp(−x)) at x = duration/τ, as a sum of positive terms."""
        ratio = np.array(duration / self.tau)
        from_ends = 2 * (1 + np.exp(-ratio)) * (self.tau * np.tanh(ratio / 2)) ** 2
        return float(self.sigma**2 * (from_ends + duration**2 * bridge_variance(ratio)))


@dataclass(frozen=True)
class OUNoise(GaussianProcess, RelaxingNoise):
    """The stationary Gaussian process of Ornstein and Uhlenbeck.

    The draws are the first value, one per cell for the next value, and then one per cell for the integral
    given both ends. This is the joint law of Gillespie, Phys. Rev. E 54, 2084 (1996).
    """

    kind = "ou"

    def draws(self, grid: Reals) -> int:
        return 2 * len(grid) - 1

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        return self.sigma * _unit_ou(_widths(grid) / self.tau, normals[: len(grid)])

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        widths = _widths(grid)
        ratio = widths / self.tau
        values = self.coloured_part(grid, normals)
        integrals = values[:-1] + values[1:]
        integrals *= self.tau * np.tanh(ratio / 2)
        integrals += self.sigma * widths * np.sqrt(bridge_variance(ratio)) * normals[len(grid) :]
        return integrals

    def recursion(self, grid: Reals) -> Recursion:
        widths = np.diff(grid)
        ratio, cells = widths / self.tau, len(widths)
        ends, bridges = self.tau * np.tanh(ratio / 2), self.sigma * widths * np.sqrt(bridge_variance(ratio))
        integrals = diags_array(
            [ends, ends, bridges], offsets=[0, 1, cells + 1], shape=(cells, 2 * cells + 1)
        )
        gains = np.concatenate([[self.sigma], self.sigma * np.sqrt(-np.expm1(-2 * ratio)), np.ones(cells)])
        steps = diags_array([np.pad(np.exp(-ratio), (0, cells)), gains], offsets=[-1, 0])
        return Recursion(csr_array(steps), csr_array(integrals))


@dataclass(frozen=True)
class OUIncrementNoise(GaussianProcess, MarkovProcess):
    """Z dt = dX, where dX = −X dt/τ + √rate dW and X is stationary.

    The draws are the first value of X, and one per cell.
    """

    rate: float = quantity("rate")
    tau: float = quantity("time")
    kind = "ou-increment"

    @property
    def variance(self) -> float:
        return -self.rate / (2 * self.tau)

    @property
    def decay_rate(self) -> float:
        return 1 / self.tau

    def draws(self, grid: Reals) -> int:
        return len(grid)

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        ratio = _widths(grid) / self.tau
        # X grows as √τ, so subtracting its values would lose every digit of a slow process.
        drift = np.expm1(-ratio) * _unit_ou(ratio, normals)[:-1]
        kicks = np.sqrt(-np.expm1(-2 * ratio)) * normals[1:]
        return np.sqrt(self.rate * self.tau / 2) * (drift + kicks)

    def phase_variance(self, duration: float) -> float:
        return float(-self.rate * self.tau * np.expm1(-duration / self.tau))

    @property
    def white_rate(self) -> float:
        return self.rate

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        return -np.sqrt(self.rate / (2 * self.tau)) * _unit_ou(_widths(grid) / self.tau, normals)


@dataclass(frozen=True)
class TelegraphNoise(RelaxingNoise):
    """Z = ±σ, flipping at the rate 1/(2τ).

    The draws are the first sign, one per cell for its number of flips, and then one per cell for the
    share of it that is spent at the sign it began with.
    """

    kind = "telegraph"
    gaussian = False

    @property
    def event_rate(self) -> float:
        return 1 / (2 * self.tau) if self.sigma else 0.0

    def ladder(self, orders: np.ndarray) -> Reals:
        """Z² is a constant, so there is no polynomial beyond the first."""
        return (orders == 1).astype(float)

    def draws(self, grid: Reals) -> int:
        return 2 * len(grid) - 1

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        return self._values(self._flips(grid, normals), normals)

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        from scipy.special import betaincinv, ndtr

        flips = self._flips(grid, normals)
        flipped = flips > 0
        # n flips cut a cell into n + 1 exchangeable pieces, so every other one adds up to a beta variable.
        kept = np.ones(flips.shape)
        counts = flips[flipped]
        kept[flipped] = betaincinv(counts // 2 + 1, (counts + 1) // 2, ndtr(normals[len(grid) :][flipped]))
        return self._values(flips, normals)[:-1] * _widths(grid) * (2 * kept - 1)

    def _flips(self, grid: Reals, normals: Reals) -> Reals:
        from scipy.special import ndtr
        from scipy.stats import poisson

        levels = np.minimum(ndtr(normals[1 : len(grid)]), np.nextafter(1, 0))
        means = _widths(grid) / (2 * self.tau)
        flipped = levels > np.exp(-means)
        flips = np.zeros(levels.shape)
        flips[flipped] = poisson.ppf(levels[flipped], np.broadcast_to(means, levels.shape)[flipped])
        return flips

    def _values(self, flips: Reals, normals: Reals) -> Reals:
        changes = np.vstack([normals[:1] < 0, flips % 2 == 1])
        return np.where(np.logical_xor.accumulate(changes), -1.0, 1.0) * self.sigma


@dataclass(frozen=True)
class StaticNoise(GaussianProcess, MarkovProcess):
    """One Gaussian value of standard deviation σ, kept for the whole trajectory."""

    sigma: float = quantity("energy")
    kind = "static"
    is_static = True
    white_rate = decay_rate = 0.0

    @property
    def variance(self) -> float:
        return self.sigma**2

    def draws(self, grid: Reals) -> int:
        return 1

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        return np.repeat(self.sigma * normals, len(grid), axis=0)

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        return self.sigma * _widths(grid) * normals

    def recursion(self, grid: Reals) -> Recursion:
        return Recursion(eye_array(1, format="csr"), csr_array(self.sigma * _widths(grid)))

    def phase_variance(self, duration: float) -> float:
        return (self.sigma * duration) ** 2


@dataclass(frozen=True)
class UniformNoise(MarkovProcess):
    """One value from [−half_width, half_width], kept for the whole trajectory."""

    half_width: float = quantity("energy")
    kind = "uniform"
    gaussian = False
    is_static = True
    white_rate = decay_rate = event_rate = 0.0

    @property
    def variance(self) -> float:
        return self.half_width**2 / 3

    def ladder(self, orders: np.ndarray) -> Reals:
        """That of Legendre's polynomials."""
        return 3 * orders**2 / (4.0 * orders**2 - 1)

    def draws(self, grid: Reals) -> int:
        return 1

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        return np.repeat(self._value(normals), len(grid), axis=0)

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        return _widths(grid) * self._value(normals)

    def phase_variance(self, duration: float) -> float:
        return self.variance * duration**2

    def _value(self, normals: Reals) -> Reals:
        from scipy.special import erf

        return self.half_width * erf(normals / np.sqrt(2))


def _widths(grid: Reals) -> Reals:
    return np.diff(grid)[:, None]


def _unit_ou(ratio: Reals, normals: Reals) -> Reals:
    """An OU path of variance 1 over cells that are `ratio` correlation times long."""
    path = normals.copy()
    path[1:] *= np.sqrt(-np.expm1(-2 * ratio))
    for cell, decay in enumerate(np.exp(-ratio[:, 0])):
        path[cell + 1] += decay * path[cell]
    return path


def bridge_variance(ratio: Reals) -> Reals:
    """2(x − 2 tanh(x/2))/x²: the variance of a unit OU path's average over a cell, given both ends."""
    x = np.minimum(ratio, 0.05)
    series = x / 6 - x**3 / 60 + 17 * x**5 / 10080 - 31 * x**7 / 181440
    x = np.maximum(ratio, 0.05)
    return np.where(ratio < 0.05, series, 2 * (1 - 2 * np.tanh(x / 2) / x) / x)
