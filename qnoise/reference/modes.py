"""The modes of a hierarchy, and those of baths: ever better fits of their correlation function."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from qnoise.arrays import Complexes, Reals
from qnoise.model.model import time_functions
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.baths.environment import Environment
from qnoise.physics.baths.exponentials import ExponentialSum, fits
from qnoise.reference.convergence import NotConverged
from qnoise.reference.evolution import Budget
from qnoise.reference.system import Matrix, System, row_norm

FittedSums = tuple[list[ExponentialSum], float]
"""Re C and χ = 2 Im C, and their misfit."""

_MOST_MODES = 60
# Each fit that is used has at least this many times less misfit than the one before.
_LEAST_GAIN = 3
# Below this, a fit would follow the errors of the transforms.
_FINEST_MISFIT = 1e-5
# Rates that differ by less than this share of their decay form a chain.
_NEAR = 0.3
_POINTS_PER_DECADE = 6
_NODES_PER_POINT = 12
_WORK_PER_NODE = 1000


class Mode(NamedTuple):
    fluctuation: complex
    response: complex
    rate: complex
    ladder: Callable[[np.ndarray], Any]
    most: float = math.inf
    """Higher occupations are left out at any depth. They add nothing but stiffness."""
    passing: float = 0.0
    """If not 0, it acts only by passing its occupation on to the mode before it, at this rate."""

    @property
    def is_two_valued(self) -> bool:
        return not self.ladder(np.array([2]))[0]

    def highest_occupation(self, depth: int) -> int:
        return int(min(depth, 1 if self.is_two_valued else self.most))


class ModeCoupling(NamedTuple):
    """One operator R, and the modes that act through it."""

    operator: Matrix
    modes: list[Mode]
    modulation: Amplitude | None = None
    terminator: float = 0.0
    """The rate of the white noise that stands for a bath's fastest terms."""
    shift: float = 0.0
    """Their response, which adds shift·R² to the Hamiltonian."""


class BathFits:
    """Baths that all act through each of the operators, and share one sum of exponentials.

    A mode's occupation is cut off where that leaves an error below `negligible`.
    """

    def __init__(
        self,
        system: System,
        baths: Sequence[Environment],
        operators: Sequence[Matrix],
        budget: Budget,
        negligible: float,
    ) -> None:
        self._operators, self._span, self._negligible = operators, system.span, negligible
        ends = np.array([np.linalg.eigvalsh(each.toarray())[[0, -1]] for each in operators])
        self._range, self._size = np.ptp(ends, axis=1).max(), np.abs(ends).max()
        width, band = 1 / system.span, _band(system)
        points = width - 1j * _frequencies(baths, width, band)
        work = _WORK_PER_NODE * len(points) * sum(len(bath.table.frequencies) for bath in baths)
        if work > budget.work:
            raise NotConverged(0, np.inf, lacks_terms=True)
        budget.spend(work)
        values = np.sum([bath.transforms(points) for bath in baths], axis=0)
        allowed = self._allowed(points, values[0].real, band, len(system.pulses))
        self._fits = _improving(fits(points, values, allowed, 1e-6 * width))
        self._found: list[FittedSums] = []

    def couplings(self, level: int) -> list[ModeCoupling]:
        (noise, response), _ = self._fit(level)
        terms = np.transpose([noise.amplitudes, response.amplitudes / 2, noise.rates])
        halves = terms[noise.rates.imag != 0] * [0.5, 0.5, 1]
        terms = np.vstack([terms[noise.rates.imag == 0], halves, halves.conj()])
        rates = terms[:, 2]
        count, labels = connected_components(abs(rates - rates[:, None]) < _NEAR * rates.real, directed=False)
        modes = [mode for label in range(count) for mode in self._chain(*terms[labels == label].T)]
        return [
            ModeCoupling(each, modes, None, 2 * noise.instant, response.instant / 2)
            for each in self._operators
        ]

    def misfit(self, level: int) -> float:
        return self._fit(level)[1]

    def _fit(self, level: int) -> FittedSums:
        """The best one, where there is no such level."""
        self._found += islice(self._fits, max(level + 1 - len(self._found), 0))
        return self._found[: level + 1][-1]

    def _allowed(self, points: Complexes, noise: Reals, band: float, pulses: int) -> Reals:
        """The errors in the transforms of Re C and of χ that would change an observable by about one.

        Within the system's band they are errors of rates, which act until those rates or the span end them.
        Far above it, they act for 1/ω at the start and at each pulse. This only guides the fit.
        """
        width, omega = points.real, -points.imag
        rates = width + self._range**2 * abs(noise)
        band += np.minimum(rates, omega + width).max()
        allowed = rates + np.minimum(rates * (omega / band) ** 4, omega / (1 + 4 * pulses))
        return allowed / self._range / np.array([[self._range], [self._size]])

    def _chain(self, fluctuations: Complexes, responses: Complexes, rates: Complexes) -> list[Mode]:
        """Terms of nearly one rate are huge and cancel. Divided differences, like t·exp(−νt), do not."""
        decay = rates.real.min()
        factors = np.cumprod(np.vstack([np.ones(len(rates)), (rates[:-1, None] - rates) / decay]), axis=0)
        a, b = factors @ fluctuations, factors @ responses
        most = self._most(abs(a).sum(), abs(b).sum(), decay)
        return [Mode(a[k], b[k], rate, np.asarray, most, decay * (k > 0)) for k, rate in enumerate(rates)]

    def _most(self, fluctuation: float, response: float, decay: float) -> float:
        """For a weak mode, a cut at the occupation n leaves an error that grows at the rate ν·x^(n+1)/n!."""
        x = self._range * (fluctuation * self._range + 2 * response * self._size) / decay**2
        error = x * (1 + decay * self._span)
        for occupation in range(1, 20 if x < 1 else 0):
            if (error := error * x / occupation) < self._negligible:
                return occupation
        return math.inf


def _improving(found: Iterator[FittedSums]) -> Iterator[FittedSums]:
    least = np.inf
    for sums, misfit in found:
        modes = len(sums[0].coefficients) - 1
        if modes > _MOST_MODES or least < _FINEST_MISFIT:
            return
        if modes and misfit * _LEAST_GAIN <= least:
            least = misfit
            yield sums, misfit


def _frequencies(baths: Sequence[Environment], width: float, band: float) -> Reals:
    """They are dense where J has structure, as its table is, but need not resolve more than the span does."""
    highest = 1e3 * max(band, width, *(bath.landmarks.max() for bath in baths))
    even = np.geomspace(width / 3, highest, int(_POINTS_PER_DECADE * math.log10(3 * highest / width)))
    nodes = np.concatenate([bath.table.frequencies[::_NODES_PER_POINT] for bath in baths])
    nodes = np.concatenate([nodes, *(bath.beside_corners(width) for bath in baths)])
    return np.union1d(np.append(0, even), np.round(2 * nodes[nodes < highest] / width) * width / 2)


def _band(system: System) -> float:
    """About the highest frequency at which the Hamiltonian and the drives move the baths' operators."""
    model = system.model
    band = np.ptp(np.linalg.eigvalsh(system.hamiltonian.toarray()))
    band += sum(2 * row_norm(m) * d.amplitude.peak for m, d in zip(system.drives, model.drives, strict=True))
    return band + max((_frequency(each, model.marks) for each in time_functions(model)), default=0)


def _frequency(amplitude: Amplitude, marks: Reals) -> float:
    """∫|a′| / ∫|a − mean|, which is ω for cos ωt."""
    ends, values = amplitude.samples(marks[0], marks[-1])
    widths = np.diff(ends)
    area = abs(values - np.average(values.mean(axis=0), weights=widths)).mean(axis=0) @ widths
    if area <= 1e-9 * amplitude.peak * widths.sum():
        return 0
    return float(abs(np.diff(values.T.ravel())).sum() / area)
