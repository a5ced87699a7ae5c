"""Grids of time steps."""

from itertools import pairwise

import numpy as np

from qnoise.arrays import Reals
from qnoise.checks import shown
from qnoise.errors import InputError
from qnoise.physics import limits


def cut_into_steps(marks: Reals, step: float) -> Reals:
    if not step > 0:
        raise InputError(f"the step must be positive; found {shown(step)}.")
    gaps = np.diff(marks)
    with np.errstate(over="ignore"):
        counts = np.maximum(1, np.ceil(gaps / step - 1e-9))
    fix = "Use a longer step, a looser tolerance or a shorter span."
    limits.require_at_most(counts.sum(), limits.STEPS, f"steps of {step:g}", fix)
    return subdivided(marks, counts)


def subdivided(marks: Reals, parts: Reals) -> Reals:
    """The marks, with each gap between them cut into so many equal parts."""
    gaps, counts = np.diff(marks), parts.astype(np.intp)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.append(np.repeat(marks[:-1], counts) + within * np.repeat(gaps / counts, counts), marks[-1])


def elapsed(start: float, stop: float) -> float:
    # Rounded, so that equal steps share a block although their ends are rounded differently.
    return float(f"{stop - start:.11e}")


def equal_runs(grid: Reals, varies: np.ndarray) -> list[tuple[int, int, bool]]:
    """The grid in stretches (first point, last point, is constant) of equal steps that all vary, or none."""
    widths = np.diff(grid)
    differs = (varies[1:] != varies[:-1]) | (np.abs(np.diff(widths)) > 1e-7 * widths[1:])
    points = [0, *(np.flatnonzero(differs) + 1).tolist(), len(widths)]
    return [(first, last, not varies[first]) for first, last in pairwise(points) if last > first]
