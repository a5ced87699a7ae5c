"""How fast a model moves and how badly its terms commute, found without any state.

Both are local: they are the worst over the qubits or sites, so they do not grow with a chain's length.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import Model, Operator, PauliSum
from qnoise.physics.noise.modulation import peak_rate
from qnoise.physics.noise.processes import WIGGLE, Process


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


@dataclass(frozen=True, eq=False)
class Scales:
    model: Model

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
        frequency = 2 * np.linalg.norm(weights, axis=1).max() + max((f for _, f in self._drives), default=0)
        return float(frequency), float(2 * (x * y + y * z + z * x).max())

    def resolving_step(self, *, exponential: bool) -> float:
        """A step that follows the fastest motion. Two longer ones could agree and both be wrong.

        An `exponential` method applies each term exactly, so it has nothing to follow if all commute.
        """
        step = float(self.model.times[-1] - self.model.start) or 1.0
        for _ in range(3):  # What the noise amounts to depends on the step.
            frequency, clash = self.frequency_and_clash(step)
            fastest = max(2 * frequency, self._noise_frequency)
            if not fastest or (exponential and not clash):
                return inf
            step = 1 / fastest
        return step

    def term_frequencies(self, step: float) -> dict[tuple[str, int], float]:
        """How fast each term is, by its kind and its place among those of its kind."""
        model = self.model
        found = {
            ("hamiltonian", 0): 2 * np.linalg.norm(_axis_weights(model.hamiltonian, self._size), axis=1).max()
        }
        for index, (drive, (peak, carrier)) in enumerate(zip(model.drives, self._drives, strict=True)):
            found["drive", index] = 2 * peak * strength(drive.operator) + carrier
        for index, jump in enumerate(model.jumps):
            found["jump", index] = 2 * peak_rate(jump) * strength(jump.operator) ** 2
        for index, channel in enumerate(model.channels):
            if size := strength(channel.operator):
                wiggles = channel.process.highest_frequency(model.times[-1] - model.start, WIGGLE / size**2)
                found["noise", index] = max(2 * size * self._noise_size(channel.process, size, step), wiggles)
        return found

    def _noise_size(self, process: Process, size: float, step: float) -> float:
        """Slow noise acts as a Hamiltonian of its amplitude, and fast noise through its dephasing rate."""
        step = 1 / max(1 / step, self._noise_frequency)
        variance, doubled = (process.phase_variance(duration) for duration in (step, 2 * step))
        # The variance grows as the duration for white noise, and as its square for static noise.
        slowness = max(0.0, doubled / (2 * variance) - 1) if variance else 0.0
        return (variance * size + slowness * variance**0.5) / step

    @cached_property
    def _noise_frequency(self) -> float:
        span = self.model.times[-1] - self.model.start
        radians = 1 + 2 * np.linalg.norm(self._deterministic, axis=1).max() * span
        frequencies = (
            process.highest_frequency(span, WIGGLE / size**2 / radians) for process, size in self._noise
        )
        return max(frequencies, default=0.0)

    @cached_property
    def _noise(self) -> dict[tuple[Process, float], Reals]:
        """The summed fields of the channels that share a process and a strength."""
        fields: dict[tuple[Process, float], Reals] = {}
        for channel in self.model.channels:
            if size := strength(channel.operator):
                key = channel.process, size
                fields[key] = fields.get(key, 0) + _axis_weights(channel.operator, self._size)
        return fields

    @property
    def _size(self) -> int:
        return self.model.qubits or self.model.dimension

    @cached_property
    def _deterministic(self) -> Reals:
        weights = _axis_weights(self.model.hamiltonian, self._size)
        for drive, (peak, _) in zip(self.model.drives, self._drives, strict=True):
            weights += peak * _axis_weights(drive.operator, self._size)
        for jump in self.model.jumps:
            acting = _axis_weights(jump.operator, self._size).sum(axis=1, keepdims=True)
            weights += peak_rate(jump) * strength(jump.operator) * acting / 3
        return weights

    @cached_property
    def _drives(self) -> list[tuple[float, float]]:
        """Each drive's peak amplitude, and its mean frequency while it is on."""
        found = []
        for drive in self.model.drives:
            ends, values = drive.amplitude.samples(self.model.start, self.model.times[-1])
            peak, change = np.abs(values).max(initial=0), np.abs(np.diff(values.T.ravel())).sum()
            duration = np.diff(ends) @ np.abs(values).max(axis=0)
            found.append((peak, np.pi / 2 * change / duration if change else 0.0))
        return found
