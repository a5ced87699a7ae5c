"""Stationary Gaussian noise of a given power spectrum, as a sum of sinusoids with random amplitudes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.errors import InputError
from qnoise.physics.noise.base import Exponentials, GaussianProcess

MOST_RADIANS = 50_000
"""The limit on the width of the band times the time span, which is about the number of sinusoids."""
MOST_TABLE_POINTS = 100_000

# A Gauss rule of eight nodes integrates cos(ωt) to 1e-8 over a panel in which ωt changes by eight.
_NODES = 8
_TABLE_ACCURACY = 1e-5
_BLOCK_ENTRIES = 2**21


@dataclass(frozen=True)
class SpectrumNoise(GaussianProcess):
    """E[Z(t)Z(0)] = (1/π) ∫₀^∞ S(ω) cos(ωt) dω, with S two-sided and ω angular.

    S follows a power law between the points of the table (a straight line next to a zero), and is zero
    outside it. The draws are the cosine amplitudes of `modes`, and then the sine amplitudes.
    """

    frequencies: tuple[float, ...]
    densities: tuple[float, ...]
    kind = "spectrum"
    white_rate = 0.0

    @classmethod
    def from_function(cls, density: Callable[[Reals], Reals], low: float, high: float) -> "SpectrumNoise":
        """Tabulate S between two frequencies, adding points until the table follows it to 1e-5."""
        points = np.union1d(np.linspace(low, high, 129), np.geomspace(low or 1e-6 * high, high, 129))
        while len(points) <= MOST_TABLE_POINTS:
            table = cls(tuple(points.tolist()), tuple(_evaluate(density, points).tolist()))
            middles = (points[:-1] + points[1:]) / 2
            exact = _evaluate(density, middles)
            power = np.diff(points) * np.abs(table.density(middles) - exact)
            # Power counts for less at high frequencies, so the floor is set by what lies below.
            allowed = np.diff(points) * exact + 1e-4 * np.cumsum(np.diff(points) * exact) + 1e-300
            coarse = (power > _TABLE_ACCURACY * allowed) & (np.diff(points) > 1e-9 * middles + 1e-15 * high)
            if not coarse.any():
                return table
            points = np.union1d(points, middles[coarse])
        raise InputError(
            f"the spectrum varies too fast to tabulate in {MOST_TABLE_POINTS} points between {low:g} and "
            f"{high:g}; narrow that band or give a table"
        )

    def density(self, omega: Reals) -> Reals:
        """S(ω)."""
        points, densities = np.array(self.frequencies), np.array(self.densities)
        omega = np.abs(omega)
        left = np.clip(np.searchsorted(points, omega) - 1, 0, len(points) - 2)
        with np.errstate(all="ignore"):
            exponents = np.diff(np.log(densities)) / np.diff(np.log(points))
            power_law = densities[left] * (omega / points[left]) ** exponents[left]
        curved = (
            (points[left] > 0) & np.isfinite(exponents[left]) & (points[0] <= omega) & (omega <= points[-1])
        )
        return np.where(curved, power_law, np.interp(omega, points, densities, left=0, right=0))

    def quadrature(self, cuts: Reals) -> tuple[Reals, Reals]:
        """Points and weights for integrating S times a function that is smooth between the `cuts`."""
        lowest, high = self.frequencies[0] or self.frequencies[1], self.frequencies[-1]
        half_octaves = np.geomspace(lowest, high, int(2 * np.log2(high / lowest)) + 2)
        edges = np.unique(np.concatenate([cuts, self.frequencies, half_octaves]))
        nodes, weights = np.polynomial.legendre.leggauss(2 * _NODES)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()

    def modes(self, span: float) -> tuple[Reals, Reals]:
        """Frequencies ω and variances v such that Σ v cos(ωt) is the covariance for |t| ≤ span."""
        return _modes(self, float(span))

    def draws(self, grid: Reals) -> int:
        return 2 * len(self.modes(grid[-1] - grid[0])[0])

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        return self._averages(grid, grid, np.zeros(len(grid)), normals)

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        widths = np.diff(grid)
        return widths[:, None] * self._averages(grid, grid[:-1] + widths / 2, widths, normals)

    def phase_variance(self, duration: float) -> float:
        # Rounding the span up lets many durations share one set of modes.
        widest = MOST_RADIANS / (self.frequencies[-1] - self.frequencies[0])
        omega, variances = self.modes(max(duration, min(2.0 ** np.frexp(duration)[1], widest)))
        return float(variances @ (duration * np.sinc(omega * duration / (2 * np.pi))) ** 2)

    def highest_frequency(self, span: float, negligible: float) -> float:
        omega, variances = self.modes(span)
        above = np.cumsum((variances / omega**2)[::-1])[::-1]
        return float(omega[above > negligible].max(initial=0))

    @property
    def spread(self) -> float:
        omega, weights = self.quadrature(np.empty(0))
        return math.sqrt(weights @ self.density(omega) / np.pi)

    def exponentials(self, span: float) -> Exponentials:
        omega, variances = self.modes(span)
        omega, variances = omega[variances != 0], variances[variances != 0]
        return Exponentials(np.tile(variances / 2, 2), 1j * np.concatenate([omega, -omega]))

    def half_transform(self, omega: Reals) -> Complexes:
        distinct, places = np.unique(np.abs(omega), return_inverse=True)
        shifts = np.array([_principal_value(self, frequency) for frequency in distinct])[places]
        return self.density(omega) / 2 - 1j / np.pi * np.sign(omega) * shifts.reshape(omega.shape)

    def described(self, energy: float) -> str:
        return f"spectrum (from {self.frequencies[0] / energy:g} to {self.frequencies[-1] / energy:g})"

    def _averages(self, grid: Reals, centres: Reals, widths: Reals, normals: Reals) -> Reals:
        omega, variances = self.modes(grid[-1] - grid[0])
        cosines, sines = np.split(normals, 2)
        averages = np.empty((len(centres), normals.shape[1]))
        block = max(1, _BLOCK_ENTRIES // max(1, len(omega)))
        for first in range(0, len(centres), block):
            rows = slice(first, first + block)
            phases = np.outer(centres[rows] - grid[0], omega)
            scale = np.sqrt(variances) * np.sinc(np.outer(widths[rows], omega) / (2 * np.pi))
            averages[rows] = (scale * np.cos(phases)) @ cosines + (scale * np.sin(phases)) @ sines
        return averages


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


def _evaluate(density: Callable[[Reals], Reals], omega: Reals) -> Reals:
    with np.errstate(all="ignore"):
        values = np.broadcast_to(density(omega), omega.shape)
    bad = np.flatnonzero(~np.isfinite(values) | (values.real < 0) | (values.imag != 0))
    if len(bad):
        raise InputError(
            f"the spectrum is {values[bad[0]]:g} at the angular frequency {omega[bad[0]]:g}; it must be "
            "finite and not negative there (1/f noise needs a lowest frequency above zero)"
        )
    return values.real.astype(float)


@lru_cache(maxsize=64)
def _modes(noise: SpectrumNoise, span: float) -> tuple[Reals, Reals]:
    low, high = noise.frequencies[0], noise.frequencies[-1]
    radians = (high - low) * span
    if radians > MOST_RADIANS * (1 + 1e-9):
        raise InputError(
            f"the spectrum reaches the angular frequency {high:g}, which is {radians:.3g} radians over the "
            f"time span, and the limit is {MOST_RADIANS}; end it at {low + MOST_RADIANS / span:.3g} and add "
            "what lies above as white noise, or shorten the span"
        )
    panels = np.linspace(low, high, int(radians / _NODES) + 2)
    omega, weights = noise.quadrature(panels)
    power = weights * noise.density(omega) / np.pi
    # A narrow band needs fewer nodes. The error of n is at most 4·(radians/4)^2n/(2n)! of the power.
    enough = (n for n in range(2, _NODES) if (radians / 4) ** (2 * n) < 1e-12 * math.factorial(2 * n))
    count = next(enough, _NODES)
    rules = [_gauss_rule(omega[a:b], power[a:b], count) for a, b in pairwise(np.searchsorted(omega, panels))]
    return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])


def _gauss_rule(points: Reals, weights: Reals, count: int) -> tuple[Reals, Reals]:
    """The few nodes and weights that share the first moments of a discrete measure (Golub and Welsch)."""
    total = weights.sum()
    if total == 0:
        return np.empty(0), np.empty(0)
    centred = points - weights @ points / total
    basis = np.sqrt(weights / total)[None]
    while len(basis) < count:
        vector = centred * basis[-1]
        size = np.linalg.norm(vector)
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        if np.linalg.norm(vector) <= 1e-12 * size:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    nodes, vectors = np.linalg.eigh((basis * points) @ basis.T)
    return nodes, total * vectors[0] ** 2
