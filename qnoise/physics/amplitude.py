"""A real function of time, in the form that is run and stored."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qnoise.arrays import Reals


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
        piece, share = self._locate(t)
        return np.polyval(self.coefficients[:, piece], share)

    def integral(self, t0: float, t1: float) -> float:
        ends = np.array([t0, t1], float)
        piece, share = self._locate(ends)
        before, antiderivative = self._antiderivative
        within = np.polyval(antiderivative[:, piece], share) * share
        outside = ends - np.clip(ends, self.breaks[0], self.breaks[-1])
        if outside.any():
            within += outside * self(ends)
        return float((before[piece[1]] - before[piece[0]]) + (within[1] - within[0]))

    @cached_property
    def _antiderivative(self) -> tuple[Reals, Reals]:
        powers = np.arange(len(self.coefficients), 0, -1)[:, None]
        coefficients = self.coefficients / powers * np.diff(self.breaks)
        return np.append(0, np.cumsum(coefficients.sum(axis=0))), coefficients

    def _locate(self, t: Any) -> tuple[Any, Any]:
        piece = np.searchsorted(self.breaks[1:-1], t, side="right")
        left, right = self.breaks[piece], self.breaks[piece + 1]
        return piece, np.clip((t - left) / (right - left), 0, 1)
