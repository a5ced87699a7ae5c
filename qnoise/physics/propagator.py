"""The time-ordered exponential of H + Σ amplitude(t)·D, for a small system.

It is the frame in which a model's offsets, carriers and short pulses are gone, exactly. A step that
applies it whole need follow only the noise and the jumps.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from qnoise.arrays import Complexes, Reals
from qnoise.errors import InputError
from qnoise.physics.amplitude import Amplitude, activity
from qnoise.physics.grid import elapsed, subdivided
from qnoise.physics.operators import bracket

MOST_STATES = 64
MOST_ENTRIES = 2**23
# With cells of this many radians, the sixth-order Magnus series errs by about 1e-10 a radian.
_RADIANS = 0.4
_CELLS_PER_PIECE = 4
_GAUSS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])
_ENTRIES_AT_ONCE = 2**17


class Propagator:
    def __init__(
        self, hamiltonian: Complexes, drives: Sequence[tuple[Complexes, Amplitude]], start: float, stop: float
    ) -> None:
        self._drives, size = drives, len(hamiltonian)
        # An offset between states that nothing couples is only a phase, and needs no cells.
        _, labels = connected_components(sum((abs(each) for each, _ in drives), abs(hamiltonian)) > 0)
        self._offsets = (np.bincount(labels, hamiltonian.diagonal().real) / np.bincount(labels))[labels]
        self._hamiltonian = hamiltonian - np.diag(self._offsets)
        self._energies, self._vectors = np.linalg.eigh(self._hamiltonian)

        ends, peaks = activity([amplitude for _, amplitude in drives], start, max(stop, start + 1e-300))
        speeds = np.ptp(self._energies) + np.array([2 * np.linalg.norm(d, 2) for d, _ in drives]) @ peaks
        is_on = peaks.any(axis=0)
        counts = np.where(is_on, np.maximum(np.ceil(np.diff(ends) * speeds / _RADIANS), _CELLS_PER_PIECE), 1)
        if counts.sum() * max(size, 4) ** 2 > MOST_ENTRIES:
            raise InputError(
                f"The propagator of {size} states would take {counts.sum():.2g} cells to follow the drives, "
                f"above the limit of {MOST_ENTRIES // max(size, 4) ** 2:,}. Leave the choice to qnoise."
            )
        self._nodes = subdivided(ends, counts)
        self._is_on = np.repeat(is_on, counts.astype(np.intp))
        self._products: Complexes | None = None
        self._idle: dict[float, Complexes] = {}

    def is_idle(self, start: float, stop: float) -> bool:
        """Whether all drives are off, so that only the duration matters."""
        first, last = self._cells(np.array([start, stop - 1e-9 * (stop - start)]))
        return first == last and not self._is_on[first]

    def between(self, start: float, stop: float) -> Complexes:
        if self.is_idle(start, stop):
            duration = elapsed(start, stop)
            if duration not in self._idle:
                self._idle[duration] = self._phases(duration) * self._undriven(np.array([duration]))[0]
            return self._idle[duration]
        times = np.array([start, stop])
        cells = self._cells(times)
        early, late = self._within(cells, times) @ self._from_start()[cells]
        return self._phases(stop - start) * (late @ early.conj().T)

    def _phases(self, duration: float) -> Complexes:
        return np.exp(-1j * duration * self._offsets)[:, None]

    def _cells(self, times: Reals) -> np.ndarray:
        return np.searchsorted(self._nodes[1:-1], times, side="right")

    def _from_start(self) -> Complexes:
        """The propagator up to the beginning of each cell."""
        if self._products is None:
            size, count = len(self._hamiltonian), len(self._nodes) - 1
            products = np.empty((count + 1, size, size), dtype=complex)
            products[0] = np.eye(size)
            for cells in np.array_split(
                np.arange(count), min(count, 1 + count * size**2 // _ENTRIES_AT_ONCE)
            ):
                products[cells + 1] = self._within(cells, self._nodes[cells + 1])
            for cell in range(count):
                products[cell + 1] = products[cell + 1] @ products[cell]
            self._products = products
        return self._products

    def _undriven(self, durations: Reals) -> Complexes:
        return _exponentials(np.outer(durations, self._energies), self._vectors)

    def _within(self, cells: np.ndarray, times: Reals) -> Complexes:
        """From the beginning of each cell to a time in it (Blanes, Casas and Ros, BIT 40, 434)."""
        starts, is_on = self._nodes[cells], self._is_on[cells]
        widths = times - starts
        points = starts + np.outer(_GAUSS, widths)
        hamiltonians = self._hamiltonian + sum(
            (amplitude(points) * is_on)[..., None, None] * operator for operator, amplitude in self._drives
        )
        early, middle, late = -1j * widths[:, None, None] * hamiltonians
        slope, curve = np.sqrt(15) / 3 * (late - early), 10 / 3 * (late - 2 * middle + early)
        first = bracket(middle, slope)
        second = -bracket(middle, 2 * curve + first) / 60
        exponent = middle + curve / 12 + bracket(first - 20 * middle - curve, slope + second) / 240
        return _exponentials(*np.linalg.eigh(1j * exponent))


def _exponentials(phases: Reals, vectors: Complexes) -> Complexes:
    return (vectors * np.exp(-1j * phases)[:, None]) @ vectors.conj().swapaxes(-1, -2)
