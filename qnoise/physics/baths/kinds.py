"""The spectral densities. Each is one function J(ω), with λ = (1/π) ∫₀^∞ J(ω)/ω dω.

A kind's fields are its keys in a model file and in `Bath`. Reading, storing and printing follow from them.
"""

import math
from dataclasses import Field, dataclass, field, fields
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import psi

from qnoise.arrays import Complexes, Reals
from qnoise.physics.baths.environment import Environment
from qnoise.physics.noise.spectrum import SpectrumNoise
from qnoise.physics.parts import Bath

BATH_KINDS: dict[str, type["Kind"]] = {}


def _key(dimension: str, *, or_zero: bool = False, omitted: float | None = None) -> Any:
    """A positive quantity. `omitted` is its value if it is not given."""
    return field(metadata={"dimension": dimension, "or_zero": or_zero, "omitted": omitted})


@dataclass(frozen=True)
class Kind(Environment):
    """A subclass is the `kind` of its name, and has a `reorganization`."""

    def __init_subclass__(cls) -> None:
        BATH_KINDS[cls.__name__.lower()] = cls

    @classmethod
    def parameters(cls) -> dict[str, Field]:
        return {each.metadata.get("key", each.name): each for each in fields(cls)}


class CorrelationSeries(NamedTuple):
    """C(t) = white·δ(t) + Σ (fluctuation + i·response)·exp(−rate·t). Each of the two sums is real."""

    white: float
    fluctuations: np.ndarray
    responses: np.ndarray
    rates: Complexes
    confluent: int | None = None
    """A term whose rate ν is near the first term's γ. It goes as ν·(exp(−γt) − exp(−νt))/(ν − γ) instead,
    which is γt·exp(−γt) where they meet."""


@dataclass(frozen=True)
class Drude(Kind):
    """J(ω) = 2λγω/(ω² + γ²), with γ = 1/τ."""

    reorganization: float = _key("energy", or_zero=True)
    tau: float = _key("time")
    temperature: float = _key("temperature")

    def density(self, omega: Reals) -> Reals:
        return 2 * self.reorganization * self.tau * omega / (1 + (omega * self.tau) ** 2)

    @property
    def landmarks(self) -> Reals:
        return np.array([1 / self.tau])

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
        """The poles of J(ω)·coth(ω/2kT), with Padé's approximant for coth. Its linear part gives white noise,
        which is known as the terminator.

        The pole of J takes its residue from the approximant too. The exact one, cot(γ/2kT), diverges at each
        Matsubara frequency, where no term of a finite series would cancel it.
        """
        rate, temperature = 1 / self.tau, self.temperature
        slope, poles, residues = _pade(self.fewest_terms - 1 + extra_terms)
        rates, strength = temperature * poles, 4 * self.reorganization * rate
        white = strength * slope / temperature
        # A pole at ν adds weight·(ν·exp(−νt) − γ·exp(−γt))/(ν − γ).
        weights, gaps = strength * temperature * residues / (rates + rate), rates - rate
        # The poles are at least 2πkT apart, so at most one is this near.
        is_near = np.abs(gaps) < np.pi * temperature / 2
        # That one adds weight·exp(−γt), and a confluent term of the amplitude −weight.
        gaps[is_near] = -rates[is_near]
        own = 2 * self.reorganization * temperature - white * rate / 2
        own += float(weights @ np.where(is_near, 1, -rate / gaps))
        return CorrelationSeries(
            white,
            np.append(own, weights * rates / gaps),
            np.append(-self.reorganization * rate, np.zeros(len(rates))),
            np.append(rate, rates).astype(complex),
            1 + int(is_near.argmax()) if is_near.any() else None,
        )


@dataclass(frozen=True)
class Ohmic(Kind):
    """J(ω) = πλ (ω/ω_c)^s exp(−ω/ω_c)/Γ(s)."""

    reorganization: float = _key("energy", or_zero=True)
    cutoff: float = _key("energy")
    exponent: float = _key("number", omitted=1)
    temperature: float = _key("temperature")

    def density(self, omega: Reals) -> Reals:
        ratio = omega / self.cutoff
        return (
            np.pi
            * self.reorganization
            * np.exp(self.exponent * np.log(ratio) - ratio - math.lgamma(self.exponent))
        )

    @property
    def landmarks(self) -> Reals:
        return self.cutoff * np.array([1, self.exponent])


@dataclass(frozen=True)
class Underdamped(Kind):
    """J(ω) = 2λΩ²Γω/((Ω² − ω²)² + Γ²ω²)."""

    reorganization: float = _key("energy", or_zero=True)
    frequency: float = _key("energy")
    damping: float = _key("rate")
    temperature: float = _key("temperature")

    def density(self, omega: Reals) -> Reals:
        square, friction = self.frequency**2, self.damping * omega
        return 2 * self.reorganization * square * friction / ((square - omega**2) ** 2 + friction**2)

    @property
    def landmarks(self) -> Reals:
        return np.array([self.frequency, self.damping, self.frequency**2 / self.damping])


@dataclass(frozen=True)
class Spectrum(Kind):
    """J from rows (ω, J), joined as those of `spectrum` noise are, and zero outside them."""

    rows: tuple[tuple[float, float], ...] = field(metadata={"dimension": "spectrum", "key": "density"})
    temperature: float = _key("temperature")

    @cached_property
    def _curve(self) -> SpectrumNoise:
        return SpectrumNoise(*zip(*self.rows, strict=True))

    def density(self, omega: Reals) -> Reals:
        return self._curve.density(omega)

    @cached_property
    def reorganization(self) -> float:
        omega, weights = self._curve.quadrature(np.empty(0))
        return float(weights @ (self.density(omega) / omega) / np.pi)

    @cached_property
    def landmarks(self) -> Reals:
        """Few of the rows, between which power laws stay within 2% of the others."""
        omega, density = np.array([row for row in self.rows if row[0]]).T
        floor = 1e-5 * density.max()
        first, last = np.flatnonzero(density >= floor)[[0, -1]]
        x, y = np.log(omega), np.log(density + floor)
        kept = np.unique([max(first - 1, 0), min(last + 1, len(omega) - 1)])
        while True:
            errors = abs(np.interp(x, x[kept], y[kept]) - y)
            worst = [a + errors[a:b].argmax() for a, b in pairwise(kept) if errors[a:b].max() > 0.02]
            if not worst:
                return omega[kept]
            kept = np.union1d(kept, worst)


def _pade(count: int) -> tuple[float, Reals, Reals]:
    """(R, ξ, η) of the [N/N] approximant ½·coth(x/2) ≈ 1/x + Rx + Σ 2ηx/(x² + ξ²), with `count` poles.

    It is the continued fraction 1/x + (x/4)/(3 + (x²/4)/(5 + …)), as a tridiagonal matrix's resolvent.
    """
    odd = 3.0 + 2 * np.arange(2 * count + 1)
    values, vectors = eigh_tridiagonal(np.zeros(len(odd)), (odd[:-1] * odd[1:]) ** -0.5)
    poles, shares = -2 / values[:count], vectors[0] ** 2 / 12
    return float(shares[count]), poles, shares[:count] * poles**2


def environment(bath: Bath) -> Any:
    """Of one of a Model's baths. Baths that are alike get one object, and so share its table."""
    kind = BATH_KINDS[bath.kind]
    return _made(kind, *(getattr(bath, key) for key in kind.parameters()))


@lru_cache(maxsize=256)
def _made(kind: type[Kind], *values: Any) -> Kind:
    return kind(*values)
