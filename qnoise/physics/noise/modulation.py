"""Noise and jumps under an envelope: e(t)·Z(t)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qnoise.arrays import Complexes, Reals
from qnoise.physics import limits
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.grid import subdivided
from qnoise.physics.noise.base import Exponentials, Process, Recursion
from qnoise.physics.noise.recorded import RecordedNoise
from qnoise.physics.parts import Jump

# Coloured noise meets the envelope's mean over cells in which it changes by this share of its peak.
# That changes the variance of a phase by a twelfth of the square, whatever the step.
STAIR = 0.003
MOST_STAIRS = 200_000


@dataclass(frozen=True, eq=False)
class ModulatedNoise(Process):
    """Its covariance C is that at the envelope's peak, so a constant envelope changes only its strength."""

    process: Process
    envelope: Amplitude

    @property
    def kind(self) -> str:
        return self.process.kind

    def draws(self, grid: Reals) -> int:
        return self.process.draws(self._cells(grid))

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        return self._weights(grid) @ self.process.integrals(self._cells(grid), normals)

    def recursion(self, grid: Reals) -> Recursion | None:
        own = self.process.recursion(self._cells(grid))
        return own and Recursion(own.steps, self._weights(grid) @ own.integrals)

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        cells = self._cells(grid)
        values = self.process.coloured_part(cells, normals)
        return self.envelope(grid)[:, None] * values[np.searchsorted(cells, grid)]

    @property
    def gaussian(self) -> bool:
        return self.process.gaussian

    @property
    def white_rate(self) -> float:
        return self.envelope.peak**2 * self.process.white_rate

    @property
    def spread(self) -> float:
        return self.envelope.peak * self.process.spread

    @property
    def event_rate(self) -> float:
        return self.process.event_rate

    def exponentials(self, span: float) -> Exponentials:
        amplitudes, rates = self.process.exponentials(span)
        kept = slice(None if self.envelope.peak else 0)
        return Exponentials(self.envelope.peak**2 * amplitudes[kept], rates[kept])

    def half_transform(self, omega: Reals) -> Complexes:
        return self.envelope.peak**2 * self.process.half_transform(omega)

    def ladder(self, orders: np.ndarray) -> Reals | None:
        return self.process.ladder(orders)

    def phase_variance(self, duration: float) -> float:
        return self.envelope.peak**2 * self.process.phase_variance(duration)

    def variance_between(self, start: float, stop: float) -> float:
        if self.is_white and self.modulation:
            return self.process.white_rate * max(self.envelope.squared.integral(start, stop), 0)
        return self.phase_variance(stop - start)

    def highest_frequency(self, span: float, negligible: float) -> float:
        return self.process.highest_frequency(span, negligible / (self.envelope.peak**2 or 1))

    @property
    def is_white(self) -> bool:
        return self.process.is_white

    @property
    def is_static(self) -> bool:
        return self.process.is_static and not self.modulation

    @property
    def is_markov(self) -> bool:
        return self.process.is_markov

    @property
    def modulation(self) -> Amplitude | None:
        return self.envelope.shape

    def parameters(self) -> dict[str, Any]:
        return self.process.parameters() | {"envelope": self.envelope}

    def described(self, energy: float) -> str:
        return f"{self.process.described(energy)} with the envelope {self.envelope.source[:80]}"

    def _cells(self, grid: Reals) -> Reals:
        return grid if self.is_white else _joined(grid, self._stairs)

    def _weights(self, grid: Reals) -> csr_array:
        """What takes the integrals of Z over the cells to those of e·Z over the grid."""
        cells = self._cells(grid)
        if self.is_white:
            weights = np.sqrt(self.envelope.squared.integrals(cells).clip(0) / np.diff(cells))
        else:
            weights = self.envelope.integrals(cells) / np.diff(cells)
        rows = weights, np.arange(len(weights)), np.searchsorted(cells, grid)
        return csr_array(rows, shape=(len(grid) - 1, len(weights)))

    @cached_property
    def _stairs(self) -> Reals:
        return stairs(self.envelope)


def modulated(process: Process, envelope: Amplitude) -> Process:
    # Coloured noise refuses an envelope that is too fast here, while the model is being read.
    nodes = np.empty(0) if process.is_white else stairs(envelope)
    if (recording := process.recording) is None:
        return ModulatedNoise(process, envelope)
    # A recording times an envelope is another recording, which must be steep where the envelope jumps.
    beside_knots = np.add.outer(envelope.knots, np.array([-1e-8, 1e-8]) * np.ptp(recording.times)).ravel()
    times = _joined(recording.times, np.union1d(nodes, beside_knots)) if envelope.shape else recording.times
    paths = recording.values(times, np.arange(len(recording.paths), dtype=float)[None]).T
    return RecordedNoise(times, paths * envelope(times))


def peak_rate(jump: Jump) -> float:
    return jump.rate * (jump.envelope.peak**2 if jump.envelope else 1)


def jump_modulation(jump: Jump) -> Amplitude | None:
    """As a process's `modulation`. The rate is the peak rate times its square."""
    return jump.envelope and jump.envelope.shape


def stairs(envelope: Amplitude) -> Reals:
    ends, values = envelope.samples(*envelope.breaks[[0, -1]])
    counts = np.maximum(
        1, np.ceil(np.abs(np.diff(values, axis=0)).sum(axis=0) / STAIR / (envelope.peak or 1))
    )
    fix = "Leave out its carrier, or use white noise."
    limits.require_at_most(counts.sum(), MOST_STAIRS, "cells needed to follow the envelope", fix)
    return subdivided(ends, counts)


def _joined(grid: Reals, nodes: Reals) -> Reals:
    """The grid with those nodes that lie inside it, and clear of its points and of each other."""
    narrowest = 1e-10 * np.ptp(grid)
    nodes = nodes[(grid[0] < nodes) & (nodes < grid[-1])]
    nodes = nodes[np.diff(nodes, prepend=-np.inf) > narrowest]
    after = np.searchsorted(grid, nodes)
    return np.union1d(grid, nodes[np.minimum(nodes - grid[after - 1], grid[after] - nodes) > narrowest])
