"""The spectral densities. Each is one function J(ω), with λ = (1/π) ∫₀^∞ J(ω)/ω dω.

A kind's fields are its keys in a model file and in `Bath`. Reading, storing and printing follow from them.
"""

import math
from dataclasses import Field, dataclass, field, fields
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.physics.baths.environment import Environment
from qnoise.physics.noise.spectrum import SpectrumNoise
from qnoise.physics.parts import Bath

BATH_KINDS: dict[str, type["Kind"]] = {}


def _key(dimension: str, *, or_zero: bool = False, omitted: float | None = None) -> Any:
    """A positive quantity. `omitted` is its value if it is not given."""
    return field(metadata={"dimension": dimension, "or_zero": or_zero, "omitted": omitted})


@dataclass(frozen=True)
class Kind(Environment):
    """A subclass is a `kind`, by default of its own name, and has a `reorganization`."""

    if TYPE_CHECKING:

        @property
        def reorganization(self) -> float: ...

    def __init_subclass__(cls, kind: str = "") -> None:
        BATH_KINDS[kind or cls.__name__.lower()] = cls

    @classmethod
    def parameters(cls) -> dict[str, Field]:
        return {each.metadata.get("key", each.name): each for each in fields(cls)}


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
class Tabulated(Kind, kind="spectrum"):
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

    def beside_corners(self, width: float) -> Reals:
        """From each landmark to half way to the next, at growing distances."""
        marks = self.landmarks
        halves = np.diff(marks, prepend=0, append=3 * marks[-1]) / 2
        distances = 2 * width * (1.3 ** np.arange(1, 80) - 1)
        below, above = (distances < each[:, None] for each in (halves[:-1], halves[1:]))
        return np.concatenate(
            [marks, (marks[:, None] - distances)[below], (marks[:, None] + distances)[above]]
        )


def environment(bath: Bath) -> Kind:
    """Of one of a Model's baths. Baths that are alike get one object, and so share its table."""
    kind = BATH_KINDS[bath.kind]
    return _made(kind, *(getattr(bath, key) for key in kind.parameters()))


@lru_cache(maxsize=256)
def _made(kind: type[Kind], *values: Any) -> Kind:
    return kind(*values)
