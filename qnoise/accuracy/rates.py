"""How fast a model moves and how badly its terms commute, found without any state.

Both are local: they are the worst over the qubits or sites, so they do not grow with a chain's length.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import Model, Operator, PauliSum
from qnoise.physics.bath import environment
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.modulation import peak_rate
from qnoise.physics.noise.processes import OUNoise

NEGLIGIBLE_PHASE_VARIANCE = 1e-4
"""Summed over the radians that the system turns. No observable shows so little."""


def strength(operator: Operator) -> float:
    """About half the range of the operator's eigenvalues."""
    if isinstance(operator, PauliSum):
        return sum(abs(value) for string, value in operator.terms.items() if string)
    return float(np.linalg.norm(_axis_weights(operator, len(operator)), axis=1).max())


def _axis_weights(operator: Operator, size: int) -> Reals:
    """The strongest field along X, Y and Z that each qubit or site can feel."""
    weights = np.zeros((size, 3))
    if isinstance(operator, PauliSum):
        for string, value in operator.terms.items():
            for qubit, letter in string:
                weights[qubit, "XYZ".index(letter)] += abs(value)
        return weights
    diagonal = np.diag(operator)
    sizes = np.abs(operator)
    weights[:, :2] = (sizes.sum(axis=0) + sizes.sum(axis=1) - 2 * np.abs(diagonal))[:, None] / 4
    weights[:, 2] = np.abs(diagonal - diagonal.mean())
    return weights


class Rate(NamedTuple):
    """One term of a model, as an operator times a factor."""

    kind: str
    """hamiltonian, drive, jump, noise or bath."""
    number: int
    """Its place among those of its kind."""
    operator: Operator
    factor: float | Process
    """A drive's peak amplitude, a jump's peak rate, or the noise that multiplies the operator."""
    carrier: float = 0.0
    """A drive's mean frequency while it is on."""


def term_rates(model: Model) -> list[Rate]:
    """All that moves the state. A bath counts as the classical noise of the same spread and memory."""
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
    for number, bath in enumerate(model.baths):
        rates.append(Rate("bath", number, bath.operator, OUNoise(environment(bath).spread, bath.tau)))
    return rates


@dataclass(frozen=True, eq=False)
class Scales:
    model: Model

    @cached_property
    def rates(self) -> list[Rate]:
        return term_rates(self.model)

    def error_rate(self, step: float, order: int) -> float:
        """The leading nested commutator of a product formula: its error per unit time."""
        frequency, clash = self.frequency_and_clash(step)
        frequency += self._noise_frequency
        return clash * step * (frequency * step) ** (order - 1) / {1: 1, 2: 6, 4: 360}[order]

    def frequency_and_clash(self, step: float) -> tuple[float, float]:
        """The fastest frequency, and the size of the commutators between terms."""
        weights = self._deterministic + sum(
            fields * self._noise_size(process, size, step) for (process, size), fields in self._noise.items()
        )
        x, y, z = weights.T
        frequency = 2 * np.linalg.norm(weights, axis=1).max() + max(rate.carrier for rate in self.rates)
        return float(frequency), float(2 * (x * y + y * z + z * x).max())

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

    def frequency(self, rate: Rate, step: float) -> float:
        """How fast one term turns the state, to a method with this step."""
        if not (size := strength(rate.operator)):
            return 0.0
        if isinstance(rate.factor, Process):
            fastest = rate.factor.highest_frequency(self._span, NEGLIGIBLE_PHASE_VARIANCE / size**2)
            return max(2 * size * self._noise_size(rate.factor, size, step), fastest)
        return 2 * rate.factor * size ** (2 if rate.kind == "jump" else 1) + rate.carrier

    def _noise_size(self, process: Process, size: float, step: float) -> float:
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
    def _noise(self) -> dict[tuple[Process, float], Reals]:
        """The summed fields of the channels that share a process and a strength."""
        fields: dict[tuple[Process, float], Reals] = {}
        for _, _, operator, factor, _ in self.rates:
            if isinstance(factor, Process) and (size := strength(operator)):
                fields[factor, size] = fields.get((factor, size), 0) + _axis_weights(operator, self._size)
        return fields

    @cached_property
    def _deterministic(self) -> Reals:
        weights = np.zeros((self._size, 3))
        for kind, _, operator, factor, _ in self.rates:
            if not isinstance(factor, Process):
                own = _axis_weights(operator, self._size)
                # A jump damps along every axis.
                weights += factor * (
                    strength(operator) * own.mean(axis=1)[:, None] if kind == "jump" else own
                )
        return weights

    @property
    def _size(self) -> int:
        return self.model.qubits or self.model.dimension

    @property
    def _span(self) -> float:
        return float(self.model.times[-1] - self.model.start)
