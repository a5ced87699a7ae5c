"""Output times, checked and in the model's unit."""

from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.checks import at, is_list, read_only, shown
from qnoise.errors import InputError
from qnoise.model.reading.sources import file_of, require_increasing, unwrapped
from qnoise.model.reading.units import Units
from qnoise.model.text import read_table
from qnoise.physics import limits

_FEWER = "Ask for fewer: the step does not depend on them."


def even_times(units: Units, start: Any, stop: Any, points: Any) -> Reals:
    with at("time.start"):
        first = units.real(start, "time")
    with at("time.stop"):
        last = units.real(stop, "time")
        if last <= first:
            raise InputError(f"found {shown(stop)}. Give a time after the start, {first:g}.")
    with at("time.points"):
        points = units.whole(points, 2)
        limits.require_at_most(points, limits.POINTS, "output times", _FEWER)
    return np.linspace(first, last, points)


def read_times(units: Units, value: Any, start: float) -> Reals:
    value = units.listed(value, limits.POINTS, "output times")
    path = file_of(value)
    value = unwrapped(value) if path is None else read_table(path, columns=1, roles=["time"])[:, 0]
    if is_list(value):
        limits.require_at_most(len(value), limits.POINTS, "output times", _FEWER)
    times = units.reals(value, "time")
    if times.ndim != 1 or times.size == 0:
        raise InputError(f"found {shown(value)}. Give a list of one or more times.")
    require_increasing(times, "the times")
    times[0] = snapped(times[0], np.array([start]), times[-1] - start)
    if times[0] < start:
        raise InputError(
            f"{times[0]:g} is before the start, {start:g}, when the state is prepared. Lower start."
        )
    return read_only(times)


def snapped(time: float, marks: Reals, span: float) -> float:
    """The mark that `time` differs from only by rounding, as 0.3 does from 3 × 0.1, or else `time`."""
    nearest = float(marks[np.argmin(abs(marks - time))])
    return nearest if abs(nearest - time) <= 1e-12 * abs(span) else time
