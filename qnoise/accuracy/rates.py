"""How fast a model moves and how badly its terms commute, found without any state.

Both are local: they are the worst over the qubits or sites, so they do not grow with a chain's length.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np

from qnoise.arrays import Indices, Reals
from qnoise.model import Model, Operator, PauliSum
from qnoise.physics.baths.environment import Environment
from qnoise.physics.baths.kinds import environment
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.modulation import peak_rate
from qnoise.physics.operators import Stack

Fluctuation = Process | Environment

NEGLIGIBLE_PHASE_VARIANCE = 1e-4
"""Summed over the radians that the system turns. No observable shows so little."""


def strengths(operators: Iterable[Any]) -> Reals:
    """About half the range of each operator's eigenvalues."""
    listed = list(operators)
    if not listed or isinstance(listed[0], PauliSum):
        return np.array([sum(abs(z) for string, z in each.terms.items() if string) for each in listed], float)
    owners, _, weights, elsewhere = _Fields.of_matrices(listed)
    sizes = elsewhere.copy()
    np.maximum.at(sizes, owners, np.linalg.norm(weights, axis=1))
    return sizes


def strength(operator: Operator) -> float:
    return float(strengths([operator])[0])


class _Fields(NamedTuple):
    """The strongest field along X, Y and Z that each qubit or site can feel from each of some operators."""

    owners: Indices
    sites: Indices
    weights: Reals
    """Shape (pairs of an operator and a site, 3)."""
    elsewhere: Reals
    """Each operator's field along Z on the sites that it has no pair with."""

    @classmethod
    def of_paulis(cls, operators: Sequence[Any]) -> "_Fields":
        factors = [
            (owner, qubit, "XYZ".index(letter), abs(value))
            for owner, operator in enumerate(operators)
            for string, value in operator.terms.items()
            for qubit, letter in string
        ]
        table = np.array(factors).reshape(-1, 4)
        owners, qubits, axes = table[:, :3].T.astype(np.intp)
        return cls(owners, qubits, np.eye(3)[axes] * table[:, 3:], np.zeros(len(operators)))

    @classmethod
    def of_matrices(cls, operators: Sequence[Any]) -> "_Fields":
        size, (owners, rows, columns, values) = len(operators[0]), Stack.of(operators)
        pairs, which = np.unique([owners * size + rows, owners * size + columns], return_inverse=True)
        which, on_diagonal = which.reshape(2, -1), rows == columns
        across = np.bincount(which.ravel(), np.tile(abs(values) * ~on_diagonal, 2)) / 4
        energies = np.zeros(len(pairs), complex)
        energies[which[0, on_diagonal]] = values[on_diagonal]
        owners, sites = np.divmod(pairs, size)
        means = np.zeros(len(operators), complex)
        np.add.at(means, owners, energies / size)
        is_full = np.bincount(owners, minlength=len(operators)) == size
        # A pairwise sum, so that a multiple of the identity is more often left with no field at all.
        means[is_full] = energies[is_full[owners]].reshape(-1, size).mean(axis=1)
        weights = np.column_stack([across, across, abs(energies - means[owners])])
        return cls(owners, sites, weights, abs(means) * ~is_full)

    def summed(self, factors: Reals, size: int) -> Reals:
        """Shape (sites, 3), with a factor for each operator."""
        own = (self.weights - np.outer(self.elsewhere[self.owners], [0, 0, 1])) * factors[self.owners, None]
        total = np.column_stack([np.bincount(self.sites, axis, size) for axis in own.T])
        return (total + np.array([0, 0, factors @ self.elsewhere])).clip(0)


class Rate(NamedTuple):
    """One term of a model, as an operator times a factor."""

    kind: str
    """hamiltonian, drive, jump, noise or bath."""
    number: int
    """Its place among those of its kind."""
    operator: Operator
    factor: float | Fluctuation
    """A drive's peak amplitude, a jump's peak rate, or the noise that multiplies the operator."""
    carrier: float = 0.0
    """A drive's mean frequency while it is on, or half that of a bath's feedback."""


def term_rates(model: Model, bath_frequency: float = 0.0) -> list[Rate]:
    """All that moves the state. A bath counts twice: as noise, and as the steady force that it can exert."""
    rates = [Rate("hamiltonian", 0, model.hamiltonian, 1.0)]
    for number, drive in enumerate(model.drives):
        ends, values = drive.amplitude.samples(model.start, model.times[-1])
        peak, change = np.abs(values).max(initial=0), np.abs(np.diff(values.T.ravel())).sum()
        duration = np.diff(ends) @ np.abs(values).max(axis=0)
        rates.append(
            Rate("drive", number, drive.operator, peak, np.pi / 2 * change / duration if change else 0)
        )
    rates += [Rate("jump", k, jump.operator, peak_rate(jump)) for k, jump in enumerate(model.jumps)]
    rates += [Rate("noise", k, each.operator, each.process) for k, each in enumerate(model.channels)]
    sizes = strengths(bath.operator for bath in model.baths)
    for number, (bath, size) in enumerate(zip(model.baths, sizes, strict=True)):
        own = environment(bath)
        force = own.static_shift * 2 * size
        rates += [
            Rate("bath", number, bath.operator, own),
            Rate("bath", number, bath.operator, force, bath_frequency / 2),
        ]
    return rates


@dataclass(frozen=True, eq=False)
class Scales:
    model: Model
    bath_frequency: float = 0.0

    @cached_property
    def rates(self) -> list[Rate]:
        return term_rates(self.model, self.bath_frequency)

    def error_rate(self, step: float, order: int) -> float:
        """The leading nested commutator of a product formula: its error per unit time."""
        frequency, clash = self.frequency_and_clash(step)
        frequency += self._noise_frequency
        return clash * step * (frequency * step) ** (order - 1) / {1: 1, 2: 6, 4: 360}[order]

    def frequency_and_clash(self, step: float) -> tuple[float, float]:
        """The fastest frequency, and the size of the commutators between terms."""
        factors = np.zeros(len(self.rates))
        for (process, size), numbers in self._noise.items():
            factors[numbers] = self._noise_size(process, size, step)
        weights = self._deterministic + self._fields.summed(factors, self._size)
        x, y, z = weights.T
        frequency = 2 * np.linalg.norm(weights, axis=1).max() + self._carrier
        # A step takes a bath's reading as constant, which errs even where all terms commute.
        own = frequency**2 / 4 * bool(self.model.baths)
        return float(frequency), float(max(2 * (x * y + y * z + z * x).max(), own))

    def resolving_step(self, *, exponential: bool) -> float:
        """A step that follows the fastest motion. Two longer ones could agree and both be wrong.

        An `exponential` method applies each term exactly, so it has nothing to follow if all commute.
        """
        step = self._span or 1.0
        for _ in range(3):  # What the noise amounts to depends on the step.
            frequency, clash = self.frequency_and_clash(step)
            fastest = max(2 * frequency, self._noise_frequency)
            if not fastest or (exponential and not clash):
                return inf
            step = 1 / fastest
        return step

    def fastest(self, step: float) -> tuple[Rate, float]:
        """The term that turns the state fastest, to a method with this step, and its frequency."""
        frequencies = [self._frequency(*each, step) for each in zip(self.rates, self._strengths, strict=True)]
        return self.rates[np.argmax(frequencies)], max(frequencies)

    def _frequency(self, rate: Rate, size: float, step: float) -> float:
        if not size:
            return 0.0
        if isinstance(rate.factor, Fluctuation):
            fastest = rate.factor.highest_frequency(self._span, NEGLIGIBLE_PHASE_VARIANCE / size**2)
            return max(2 * size * self._noise_size(rate.factor, size, step), fastest)
        return 2 * rate.factor * size ** (2 if rate.kind == "jump" else 1) + rate.carrier

    def _noise_size(self, process: Fluctuation, size: float, step: float) -> float:
        """Slow noise acts as a Hamiltonian of its amplitude, and fast noise through its dephasing rate."""
        step = 1 / max(1 / step, self._noise_frequency)
        variance, doubled = (process.phase_variance(duration) for duration in (step, 2 * step))
        # The variance grows as the duration for white noise, and as its square for static noise.
        slowness = max(0.0, doubled / (2 * variance) - 1) if variance else 0.0
        return (variance * size + slowness * variance**0.5) / step

    @cached_property
    def _noise_frequency(self) -> float:
        span = self._span
        radians = 1 + 2 * np.linalg.norm(self._deterministic, axis=1).max() * span
        frequencies = (
            process.highest_frequency(span, NEGLIGIBLE_PHASE_VARIANCE / size**2 / radians)
            for process, size in self._noise
        )
        return max(frequencies, default=0.0)

    @cached_property
    def _noise(self) -> dict[tuple[Fluctuation, float], list[int]]:
        """The places among the rates of the channels that share a process and a strength."""
        numbers: dict[tuple[Fluctuation, float], list[int]] = {}
        for number, (rate, size) in enumerate(zip(self.rates, self._strengths, strict=True)):
            if isinstance(rate.factor, Fluctuation) and size:
                numbers.setdefault((rate.factor, size), []).append(number)
        return numbers

    @cached_property
    def _deterministic(self) -> Reals:
        factors = np.array(
            [0.0 if isinstance(rate.factor, Fluctuation) else rate.factor for rate in self.rates]
        )
        is_jump = np.array([rate.kind == "jump" for rate in self.rates])
        # A jump damps along every axis.
        damping = self._fields.summed(factors * is_jump * self._strengths, self._size).mean(axis=1)
        return self._fields.summed(factors * ~is_jump, self._size) + damping[:, None]

    @cached_property
    def _fields(self) -> _Fields:
        operators = [rate.operator for rate in self.rates]
        return _Fields.of_matrices(operators) if self.model.levels else _Fields.of_paulis(operators)

    @cached_property
    def _strengths(self) -> list[float]:
        return strengths(rate.operator for rate in self.rates).tolist()

    @cached_property
    def _carrier(self) -> float:
        return max(rate.carrier for rate in self.rates)

    @property
    def _size(self) -> int:
        return self.model.qubits or self.model.dimension

    @property
    def _span(self) -> float:
        return float(self.model.times[-1] - self.model.start)
