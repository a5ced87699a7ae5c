"""What a thermal bath says about itself, through its correlation function

C(t) = (1/π) ∫₀^∞ J(ω) [coth(ω/2kT) cos ωt − i sin ωt] dω.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import psi

from qnoise.arrays import Complexes
from qnoise.physics.parts import Bath


class CorrelationSeries(NamedTuple):
    """C(t) = white·δ(t) + Σ (fluctuation + i·response)·exp(−rate·t). Each of the two sums is real."""

    white: float
    fluctuations: np.ndarray
    responses: np.ndarray
    rates: Complexes


class Environment(ABC):
    """A spectral density J at a temperature."""

    @property
    @abstractmethod
    def spread(self) -> float:
        """The standard deviation by which it shifts a level."""

    @abstractmethod
    def laplace_transform(self, points: Complexes) -> Complexes:
        """∫₀^∞ Re C(t) exp(−zt) dt. At z = −iω its real part is half the symmetrised spectrum."""

    @property
    @abstractmethod
    def fewest_terms(self) -> int:
        """How many terms the shortest useful series has."""

    @abstractmethod
    def series(self, extra_terms: int) -> CorrelationSeries:
        """With so many more than the fewest terms."""


@dataclass(frozen=True)
class Drude(Environment):
    """J(ω) = 2λγω/(ω² + γ²), with γ = 1/τ."""

    reorganization: float
    tau: float
    temperature: float

    @property
    def spread(self) -> float:
        return math.sqrt(2 * self.reorganization * self.temperature)

    def laplace_transform(self, points: Complexes) -> Complexes:
        """With the Matsubara series summed."""
        rate, matsubara = 1 / self.tau, 2 * np.pi * self.temperature
        points = np.where(abs(points - rate) < 1e-6 * rate, (1 + 1e-6) * rate, points)  # where 0/0 stands
        series = (psi(1 + points / matsubara) - psi(1 + rate / matsubara)) / (matsubara * (points - rate))
        return 2 * self.reorganization * self.temperature * (1 + 2 * rate * points * series) / (points + rate)

    @property
    def fewest_terms(self) -> int:
        # Matsubara terms that are slower than the bath itself cannot count as white noise.
        return 1 + int(2 / self.tau / (2 * np.pi * self.temperature))

    def series(self, extra_terms: int) -> CorrelationSeries:
        """Padé's. What it leaves out counts as white noise, which is known as the terminator."""
        from qutip import DrudeLorentzEnvironment

        exact = DrudeLorentzEnvironment(self.temperature, self.reorganization, 1 / self.tau)
        fit, left_out = exact.approximate("pade", Nk=self.fewest_terms - 1 + extra_terms, compute_delta=True)
        amplitudes, rates = np.array([(each.coefficient, each.exponent) for each in fit.exponents], complex).T
        return CorrelationSeries(2 * left_out.real, amplitudes.real, amplitudes.imag, rates)


def environment(bath: Bath) -> Environment:
    """Of one of a Model's baths."""
    return Drude(bath.reorganization, bath.tau, bath.temperature)
