"""The noise Z(t) of a channel, as an exact function of independent standard normals.

A grid is an increasing array of times, and its cells are the gaps between them. Normals have one row
per draw and one column per trajectory. No process here has a discretisation error.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from qnoise.arrays import Reals

WIGGLE = 1e-4
"""A variance of the phase, summed over the radians that the system turns, that no observable shows."""


class Recursion(NamedTuple):
    """A process as sparse linear algebra on its normals x."""

    steps: csr_array
    """Row after row, x[i] becomes steps[i]·x."""
    integrals: csr_array
    """Then integrals·x holds ∫Z dt over each cell."""


PROCESSES: dict[str, type["Process"]] = {}
"""Every class of process that has been defined, by its kind."""


class Process(ABC):
    """A real random function of time."""

    def __init_subclass__(cls) -> None:
        if isinstance(kind := vars(cls).get("kind"), str) and kind != "modulated":
            PROCESSES[kind] = cls

    kind: ClassVar[str]
    gaussian: ClassVar[bool] = True
    has_values: ClassVar[bool] = True
    """False when Z has a white part, so that only its integrals exist."""

    @abstractmethod
    def draws(self, grid: Reals) -> int:
        """How many normals one path takes."""

    @abstractmethod
    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        """∫Z dt over each cell, with shape (cells, trajectories)."""

    def recursion(self, grid: Reals) -> Recursion | None:
        """The same integrals in a form that a kernel can follow, if they have one."""
        return None

    def values(self, grid: Reals, normals: Reals) -> Reals:
        """Z at each grid point, on the path that `integrals` gives for the same normals."""
        raise TypeError(f"{self.kind} noise has no value at an instant, only integrals")

    @property
    def white_rate(self) -> float:
        """The weight of δ(t − s) in the covariance."""
        return 0.0

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        """Z at each grid point, less its white part."""
        return self.values(grid, normals)

    @abstractmethod
    def phase_variance(self, duration: float) -> float:
        """The mean square of ∫Z dt over an interval of that length."""

    def highest_frequency(self, span: float, wiggle: float) -> float:
        """How fast the phase ∫Z dt oscillates with a variance above `wiggle`.

        A step that misses such wiggles misses how they weaken the couplings, and so does a few times
        shorter one. Noise with a broad spectrum needs no such guard, and returns zero.
        """
        return 0.0


@dataclass(frozen=True)
class WhiteNoise(Process):
    """E[Z(t)Z(s)] = rate·δ(t − s). One draw per cell."""

    rate: float
    kind = "white"
    has_values = False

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
class OUNoise(Process):
    """The stationary Gaussian process with E[Z(t)Z(s)] = σ² exp(−|t − s|/τ).

    The draws are the first value, one per cell for the next value, and then one per cell for the integral
    given both ends. This is the joint law of Gillespie, Phys. Rev. E 54, 2084 (1996).
    """

    sigma: float
    tau: float
    kind = "ou"

    def draws(self, grid: Reals) -> int:
        return 2 * len(grid) - 1

    def values(self, grid: Reals, normals: Reals) -> Reals:
        return self.sigma * _unit_ou(_widths(grid) / self.tau, normals[: len(grid)])

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        widths = _widths(grid)
        ratio = widths / self.tau
        values = self.values(grid, normals)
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

    def phase_variance(self, duration: float) -> float:
        return _exponential_phase_variance(self.sigma, self.tau, duration)


@dataclass(frozen=True)
class OUIncrementNoise(Process):
    """Z dt = dX, where dX = −X dt/τ + √rate dW and X is stationary.

    The draws are the first value of X, and one per cell.
    """

    rate: float
    tau: float
    kind = "ou-increment"
    has_values = False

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
class TelegraphNoise(Process):
    """Z = ±σ, flipping at the rate 1/(2τ).

    The draws are the first sign, one per cell for its number of flips, and then one per cell for the
    share of it that is spent at the sign it began with.
    """

    sigma: float
    tau: float
    kind = "telegraph"
    gaussian = False

    def draws(self, grid: Reals) -> int:
        return 2 * len(grid) - 1

    def values(self, grid: Reals, normals: Reals) -> Reals:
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

    def phase_variance(self, duration: float) -> float:
        return _exponential_phase_variance(self.sigma, self.tau, duration)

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
class StaticNoise(Process):
    """One Gaussian value of standard deviation σ, kept for the whole trajectory."""

    sigma: float
    kind = "static"

    def draws(self, grid: Reals) -> int:
        return 1

    def values(self, grid: Reals, normals: Reals) -> Reals:
        return np.repeat(self.sigma * normals, len(grid), axis=0)

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        return self.sigma * _widths(grid) * normals

    def recursion(self, grid: Reals) -> Recursion:
        return Recursion(eye_array(1, format="csr"), csr_array(self.sigma * _widths(grid)))

    def phase_variance(self, duration: float) -> float:
        return (self.sigma * duration) ** 2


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


def _exponential_phase_variance(sigma: float, tau: float, duration: float) -> float:
    """2σ²τ²(x − 1 + exp(−x)) at x = duration/τ, as a sum of positive terms."""
    ratio = np.array(duration / tau)
    from_ends = 2 * (1 + np.exp(-ratio)) * (tau * np.tanh(ratio / 2)) ** 2
    return float(sigma**2 * (from_ends + duration**2 * bridge_variance(ratio)))
