"""What follows from a spectral density J and a temperature, through the correlation function

C(t) = (1/π) ∫₀^∞ J(ω) [coth(ω/2kT) cos ωt − i sin ωt] dω.

Re C is the covariance of the bath's noise, whose spectrum is S = J·coth(ω/2kT). χ = 2 Im C is its response.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log1p

from qnoise.arrays import Complexes, Reals

# Straight lines between the nodes follow J and S to this share. Extrapolation then leaves about its square.
_TABLE_ACCURACY = 1e-3
# The table reaches this factor beyond the landmarks.
_REACH = 1e6
_NODES_PER_DECADE = 6
_BLOCK_ENTRIES = 2**20


class SpectralTable(NamedTuple):
    """Every second frequency lies half way between its neighbours."""

    frequencies: Reals
    values: Reals
    """S and J, with shape (2, frequencies)."""


class Environment(ABC):
    """A subclass is a frozen dataclass, so that baths that are alike can share their fits."""

    temperature: float

    @abstractmethod
    def density(self, omega: Reals) -> Reals:
        """J(ω), for ω > 0."""

    @property
    @abstractmethod
    def landmarks(self) -> Reals:
        """Positive frequencies of J's cutoffs, peaks and corners, so that no table misses them."""

    def beside_corners(self, width: float) -> Reals:
        """Frequencies at which the transforms at Re z = `width` vary although J itself does not."""
        return np.empty(0)

    def spectra(self, omega: Reals) -> Reals:
        """S and J."""
        density = self.density(omega)
        return np.array(
            [density / (np.tanh(omega / (2 * self.temperature)) if self.temperature else 1), density]
        )

    @cached_property
    def table(self) -> SpectralTable:
        marks = np.append(self.landmarks, [self.temperature] * bool(self.temperature))
        low, high = marks.min() / _REACH, marks.max() * _REACH
        nodes = np.union1d(marks, np.geomspace(low, high, int(_NODES_PER_DECADE * math.log10(high / low))))
        while True:
            middles = (nodes[:-1] + nodes[1:]) / 2
            ends, exact = self.spectra(nodes), self.spectra(middles)
            # Around a point of inflection, a line can meet the curve half way and still be far from it.
            errors = np.maximum(
                np.abs((ends[:, :-1] + ends[:, 1:]) / 2 - exact),
                np.abs((3 * ends[:, :-1] + ends[:, 1:]) / 4 - self.spectra((nodes[:-1] + middles) / 2)),
            )
            allowed = _TABLE_ACCURACY * (exact + 1e-9 * exact[1].max())
            is_coarse = (errors > allowed).any(axis=0) & (np.diff(nodes) > 1e-9 * middles)
            if not is_coarse.any():
                break
            nodes = np.union1d(nodes, middles[is_coarse])
        # A line to zero frequency, with the area of the power law that S and J follow there.
        with np.errstate(all="ignore"):
            powers = np.nan_to_num(np.log(ends[:, 1] / ends[:, 0]) / math.log(nodes[1] / nodes[0]))
        at_zero = ends[:, 0] * (2 / (1 + powers.clip(-0.99, 1)) - 1)
        frequencies = np.sort(np.concatenate([[low / 2], nodes, middles]))
        values = np.column_stack([at_zero, (at_zero + ends[:, 0]) / 2, self.spectra(frequencies[1:])])
        return SpectralTable(np.append(0, frequencies), values)

    def transforms(self, points: Complexes) -> Complexes:
        """∫₀^∞ exp(−zt) f(t) dt of Re C and of χ, for Re z > 0. At z = −iω they hold S/2 and −iJ."""
        frequencies, values = self.table
        parts = []
        for block in np.array_split(points, 1 + len(points) * len(frequencies) // _BLOCK_ENTRIES):
            poles = np.array([1j * block, -1j * block])
            fine, coarse = (cauchy_weights(frequencies[::k], poles) @ values[:, ::k].T for k in (1, 2))
            above, below = (4 * fine - coarse) / (3 * np.pi)
            parts.append([(above - below)[:, 0] / 2j, -(above + below)[:, 1]])
        return np.concatenate(parts, axis=1)

    @cached_property
    def static_shift(self) -> float:
        """2λ, the force that the bath comes to exert where its operator stays at 1."""
        frequencies, (_, density) = self.table
        return 2 / np.pi * float(np.trapezoid(density[1:], np.log(frequencies[1:])))

    def phase_variance(self, duration: float) -> float:
        """Roughly the mean square of the noise's integral over that time, and exactly for static or white."""
        frequencies, (noise, _) = self.table
        return (
            duration**2
            / np.pi
            * float(np.trapezoid(noise / (1 + (frequencies * duration / 2) ** 2), frequencies))
        )

    def highest_frequency(self, span: float, negligible: float) -> float:
        """That of the highest peak of J/ω, such as a vibration, whose phase has more than that variance."""
        omega, (noise, density) = self.table.frequencies[1:], self.table.values[:, 1:]
        above = np.cumsum((noise / omega**2 * np.gradient(omega))[::-1])[::-1] / np.pi
        rises = np.diff(density / omega) > 1e-6 * density[1:] / omega[1:]
        return float(omega[1:][rises & (above[1:] > negligible)].max(initial=0))


def cauchy_weights(nodes: Reals, poles: Complexes) -> Complexes:
    """w with ∫ f(x)/(x − pole) dx = w·f(nodes), for any f that is straight between the nodes."""
    ratios = np.diff(nodes) / (nodes[:-1] - poles[..., None])
    logarithms = log1p(ratios)
    right = np.where(abs(ratios) < 1e-5, ratios * (0.5 - ratios / 3), 1 - logarithms / (ratios + 1e-300))
    weights = np.zeros((*poles.shape, len(nodes)), complex)
    weights[..., :-1] = logarithms - right
    weights[..., 1:] += right
    return weights
