"""A real function of time, in the form that is run and stored."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qnoise.arrays import Reals

_SHARES = np.linspace(1e-3, 1 - 1e-3, 8)[:, None]
# Relative to its peak, a weaker amplitude is the rounding of its fit.
_OFF = 1e-11
# Relative to the span. A fit closes in on a jump with pieces that are far narrower.
_NARROWEST = 1e-11
# More knots than this are the rows of a smooth table, not the edges of pulses.
MAX_KNOTS = 32


@dataclass(frozen=True, eq=False)
class Amplitude:
    """A piecewise polynomial in t, which keeps its end values outside its breaks."""

    source: str
    """What the user gave, for people to read."""
    breaks: Reals
    coefficients: Reals
    """Shape (degree + 1, pieces), highest power first, in powers of the share of the piece gone by."""
    knots: Reals
    """The times of jumps and kinks."""

    def __call__(self, t: Any) -> Reals:
        if isinstance(t, float):
            return self.at(t)
        piece, share = self._locate(t)
        return np.polyval(self.coefficients[:, piece], share)

    def integral(self, t0: float, t1: float) -> float:
        """Exactly zero while the amplitude is off, so that those steps are alike."""
        area = float(self.integrals(np.array([t0, t1], float))[0])
        return area if abs(area) > _OFF * self.peak * abs(t1 - t0) else 0.0

    def integrals(self, ends: Reals) -> Reals:
        """Over each cell of a grid."""
        piece, share = self._locate(ends)
        before, antiderivative = self._antiderivative
        within = np.polyval(antiderivative[:, piece], share) * share
        outside = ends - np.clip(ends, self.breaks[0], self.breaks[-1])
        if outside.any():
            within += outside * self(ends)
        return np.diff(before[piece]) + np.diff(within)

    def samples(self, start: float, stop: float) -> tuple[Reals, Reals]:
        """The ends of the pieces within an interval, and values across each: shape (samples, pieces).

        The pieces follow every feature of the function, which evenly spaced samples can miss.
        """
        ends = np.unique(np.append(self.breaks.clip(start, stop), [start, stop]))
        return ends, self(ends[:-1] + np.diff(ends) * _SHARES)

    def at(self, t: float) -> Any:
        """One value, without NumPy's overhead: integrators ask for a great many."""
        breaks, pieces = self._listed
        piece = bisect_right(breaks, t, 1, len(breaks) - 1) - 1
        share = min(max((t - breaks[piece]) / (breaks[piece + 1] - breaks[piece]), 0.0), 1.0)
        value = 0.0
        for coefficient in pieces[piece]:
            value = value * share + coefficient
        return value

    @cached_property
    def peak(self) -> float:
        return float(np.abs(self.samples(*self.breaks[[0, -1]])[1]).max())

    @cached_property
    def shape(self) -> "Amplitude | None":
        """The function over its peak, or None if it is constant."""
        if np.ptp(self.samples(*self.breaks[[0, -1]])[1]) <= _OFF * self.peak:
            return None
        return Amplitude(self.source, self.breaks, self.coefficients / self.peak, self.knots)

    @cached_property
    def squared(self) -> "Amplitude":
        pieces = [np.convolve(piece, piece) for piece in self.coefficients.T]
        return Amplitude(f"({self.source})**2", self.breaks, np.transpose(pieces), self.knots)

    @cached_property
    def _listed(self) -> tuple[list[float], list[list[float]]]:
        return self.breaks.tolist(), self.coefficients.T.tolist()

    @cached_property
    def _antiderivative(self) -> tuple[Reals, Reals]:
        powers = np.arange(len(self.coefficients), 0, -1)[:, None]
        coefficients = self.coefficients / powers * np.diff(self.breaks)
        return np.append(0, np.cumsum(coefficients.sum(axis=0))), coefficients

    def _locate(self, t: Any) -> tuple[Any, Any]:
        piece = np.searchsorted(self.breaks[1:-1], t, side="right")
        left, right = self.breaks[piece], self.breaks[piece + 1]
        return piece, np.clip((t - left) / (right - left), 0, 1)


def activity(amplitudes: Sequence[Amplitude], start: float, stop: float) -> tuple[Reals, Reals]:
    """Intervals in which all are smooth, and each one's peak there: shape (amplitudes, intervals).

    A stretch in which all are off is one interval, whose peaks are exactly zero.
    """
    inner = np.unique(np.concatenate([[], *(each.breaks for each in amplitudes)]))
    narrowest = _NARROWEST * (stop - start)
    inner = inner[(start + narrowest < inner) & (inner < stop - narrowest)]
    ends = np.concatenate([[start], inner[np.diff(inner, prepend=start) > narrowest], [stop]])
    times = ends[:-1] + np.diff(ends) * _SHARES
    peaks = np.reshape([np.abs(each(times)).max(axis=0) for each in amplitudes], (-1, len(ends) - 1))
    peaks[peaks <= _OFF * peaks.max(axis=1, keepdims=True)] = 0
    is_on = peaks.sum(axis=0) > 0
    kept = np.append(True, is_on[1:] | is_on[:-1])
    return np.append(ends[:-1][kept], stop), peaks[:, kept]


def pulse_edges(amplitudes: Sequence[Amplitude], start: float, stop: float) -> Reals:
    """The knots inside an interval, if they are few enough for steps to end on them."""
    knots = np.array([knot for each in amplitudes for knot in each.knots if start < knot < stop])
    return knots if len(knots) <= MAX_KNOTS else np.empty(0)


def any_on(amplitudes: Sequence[Amplitude], grid: Reals) -> np.ndarray:
    """For each cell of the grid, whether any of the amplitudes is on in it."""
    if not amplitudes or len(grid) < 2:
        return np.zeros(len(grid) - 1, dtype=bool)
    ends, peaks = activity(amplitudes, grid[0], grid[-1])
    time_on = np.append(0, np.cumsum(np.diff(ends) * peaks.any(axis=0)))
    return np.diff(np.interp(grid, ends, time_on)) > 1e-9 * np.diff(grid)
