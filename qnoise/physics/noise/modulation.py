"""Noise under an envelope: e(t)·Z(t)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnoise.arrays import Reals
from qnoise.physics import limits
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.grid import subdivided
from qnoise.physics.noise.processes import Process, WhiteNoise
from qnoise.physics.noise.recorded import RecordedNoise
from qnoise.physics.parts import Jump

# Coloured noise meets the envelope's mean over cells in which it changes by this share of its peak.
# That changes the variance of a phase by a twelfth of the square, whatever the step.
STAIR = 0.003
MOST_STAIRS = 200_000


@dataclass(frozen=True, eq=False)
class ModulatedNoise(Process):
    """Its `white_rate` and `phase_variance` are those at the envelope's peak."""

    process: Process
    envelope: Amplitude
    kind = "modulated"

    @property
    def gaussian(self) -> bool:  # type: ignore[override]
        return self.process.gaussian

    @property
    def has_values(self) -> bool:  # type: ignore[override]
        return self.process.has_values

    def draws(self, grid: Reals) -> int:
        return self.process.draws(self._cells(grid))

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        if isinstance(self.process, WhiteNoise):
            return (
                np.sqrt(self.process.rate * self.envelope.squared.integrals(grid).clip(0))[:, None] * normals
            )
        cells = self._cells(grid)
        weights = self.envelope.integrals(cells) / np.diff(cells)
        parts = weights[:, None] * self.process.integrals(cells, normals)
        return np.add.reduceat(parts, np.searchsorted(cells, grid[:-1])) if len(parts) else parts

    def values(self, grid: Reals, normals: Reals) -> Reals:
        cells = self._cells(grid)
        return (
            self.envelope(grid)[:, None] * self.process.values(cells, normals)[np.searchsorted(cells, grid)]
        )

    @property
    def white_rate(self) -> float:
        return self.envelope.peak**2 * self.process.white_rate

    def phase_variance(self, duration: float) -> float:
        return self.envelope.peak**2 * self.process.phase_variance(duration)

    def highest_frequency(self, span: float, wiggle: float) -> float:
        return self.process.highest_frequency(span, wiggle / (self.envelope.peak**2 or 1))

    def _cells(self, grid: Reals) -> Reals:
        return grid if isinstance(self.process, WhiteNoise) else _joined(grid, self._stairs)

    @cached_property
    def _stairs(self) -> Reals:
        return stairs(self.envelope)


def modulated(process: Process, envelope: Amplitude) -> Process:
    # Coloured noise refuses an envelope that is too fast here, while the model is being read.
    nodes = np.empty(0) if isinstance(process, WhiteNoise) else stairs(envelope)
    if not isinstance(process, RecordedNoise):
        return ModulatedNoise(process, envelope)
    # A recording times an envelope is another recording, which must be steep where the envelope jumps.
    beside_knots = np.add.outer(envelope.knots, np.array([-1e-8, 1e-8]) * np.ptp(process.times)).ravel()
    times = _joined(process.times, np.union1d(nodes, beside_knots))
    paths = process.values(times, np.arange(len(process.paths), dtype=float)[None]).T
    return RecordedNoise(times, paths * envelope(times))


def unmodulated(process: Process) -> Process:
    return process.process if isinstance(process, ModulatedNoise) else process


def is_white(process: Process) -> bool:
    """Whether its integrals over different times are independent, under an envelope or not."""
    return isinstance(unmodulated(process), WhiteNoise)


def peak_rate(jump: Jump) -> float:
    return jump.rate * (jump.envelope.peak**2 if jump.envelope else 1)


def window_variance(process: Process, start: float, stop: float) -> float:
    """The variance of ∫Z dt between two times. For coloured noise under an envelope, that at its peak."""
    if isinstance(process, ModulatedNoise) and isinstance(process.process, WhiteNoise):
        return process.process.rate * max(process.envelope.squared.integral(start, stop), 0)
    return process.phase_variance(stop - start)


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
