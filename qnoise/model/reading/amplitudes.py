"""Drive amplitudes. Whatever was given becomes a piecewise polynomial, which is what is run and stored.

So a Python function is called only while the Model is built, and the stored model replays exactly.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from qnoise.arrays import Reals
from qnoise.checks import at, is_list, read_only, shown
from qnoise.errors import InputError
from qnoise.model.expressions.functions import RealFunction, real_function
from qnoise.model.expressions.unit_names import split_unit
from qnoise.model.reading.sources import (
    file_of,
    real_table,
    require_cover,
    require_increasing,
    warn_of_other_units,
)
from qnoise.model.reading.units import Dimension, Units
from qnoise.physics import limits
from qnoise.physics.amplitude import Amplitude

_DEGREE = 14
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_ACCURACY = 1e-13  # relative to the largest amplitude
_NOISIEST = 1e-6  # likewise, for a function that is itself less accurate
_PROBES = 2**16 + 1  # no feature wider than the gap between two probes can be missed
_MARGIN = 0.05  # of the span: formulas with backward substeps reach a little outside it
_NARROWEST = 1e-14  # of the span


def read_envelope(units: Units, value: Any, start: float, stop: float) -> Amplitude | None:
    with at("envelope"):
        return None if value is None else read_amplitude(units, value, start, stop, "number")


def read_amplitude(
    units: Units, value: Any, start: float, stop: float, dimension: Dimension = "energy"
) -> Amplitude:
    factor, place = units.factor(dimension), units.place(dimension)
    if is_list(value) or file_of(value) is not None:
        table = real_table(value, units, {"time": units.place("time"), "amplitude": place})
        warn_of_other_units(value, units, times=True)
        return _from_table(table, factor, start, stop)
    if callable(value):
        source = f"Python function {getattr(value, '__name__', type(value).__name__)}, as fitted"
    elif isinstance(value, str):
        source = " ".join(value.split())
        value, unit = split_unit(value)
        factor = units.factor(dimension, unit, value.strip())
        place = units.place("number" if unit else dimension)
    else:
        source = value = repr(units.real(value))
    function = real_function(value, units.scope, place, t=units.place("time"))
    stop = stop if stop > start else start + 1
    breaks, coefficients = _fit(function, start, stop, _PROBES)
    knots = _knots(breaks, coefficients)
    margin = _MARGIN * (stop - start)
    before, after = _margin(function, start - margin, start), _margin(function, stop, stop + margin)
    breaks = np.concatenate([before[0][:-1], breaks, after[0][1:]])
    coefficients = np.hstack([before[1], coefficients, after[1]]) * factor
    return Amplitude(source, read_only(breaks), read_only(coefficients), read_only(knots))


def _from_table(table: Reals, factor: float, start: float, stop: float) -> Amplitude:
    """Straight lines between the rows. A time given twice is a jump."""
    times, values = table[:, 0], table[:, 1] * factor
    require_increasing(times, "the times in the first column", strictly=False)
    require_cover(times, start, stop)
    wide = np.diff(times) > 0
    if not wide.any():
        raise InputError(f"every row has the time {shown(times[0])}. Give at least two different times.")
    breaks = read_only(np.unique(times))
    coefficients = np.array([np.diff(values)[wide], values[:-1][wide]])
    knots = breaks[(start < breaks) & (breaks < stop)]
    return Amplitude(f"table of {len(table)} rows", breaks, read_only(coefficients), read_only(knots))


def _margin(function: RealFunction, start: float, stop: float) -> tuple[Reals, Reals]:
    try:
        return _fit(function, start, stop, 2)
    except InputError:  # a function such as sqrt(t) need not exist outside the span
        return np.empty(0), np.empty((_DEGREE + 1, 0))


def _fit(function: RealFunction, start: float, stop: float, probes: int) -> tuple[Reals, Reals]:
    """Halve pieces until a Chebyshev interpolant matches the function on each."""
    span, rounding = stop - start, np.spacing(max(abs(start), abs(stop)))
    narrowest = max(_NARROWEST * span, 8 * rounding)
    probe_times = np.linspace(start, stop, probes)
    probe_values = function(probe_times)
    largest, noise, last_error = abs(probe_values).max(), 0.0, np.inf
    lefts, rights = np.array([start]), np.array([stop])
    done: list[tuple[Reals, Reals]] = []
    while lefts.size:
        pieces = lefts.size + sum(left.size for left, _ in done)
        fix = "Slow it down (a rotating frame may help), or give a table if it is noisy."
        limits.require_at_most(pieces, limits.DRIVE_PIECES, "pieces needed to follow the amplitude", fix)
        widths = rights - lefts
        values = function(lefts + widths * (_NODES[:, None] + 1) / 2)
        series: Any = np.linalg.solve(chebyshev.chebvander(_NODES, _DEGREE), values)
        heights = abs(values).max(axis=0)
        largest = max(largest, heights[widths > 1e-7 * span].max(initial=0))
        for time in lefts[(widths < 1e-9 * span) & (heights > 10 * largest)][:1]:
            raise InputError(f"it diverges near t = {time:.7g}. Keep it finite, or use a pulse.")

        # The nodes stop short of a piece's ends, where a jump could hide.
        ends = np.append(lefts + narrowest / 4, rights - narrowest / 4)
        error = _misfit(
            series, lefts, rights, np.append(probe_times, ends), np.append(probe_values, function(ends))
        )
        # A small error that no longer falls, on very many pieces, is the function's own rounding.
        if lefts.size >= 512 and last_error / 1.5 < np.median(error) < _NOISIEST * largest:
            noise = 10 * np.median(error)
        last_error = np.median(error)
        # Rounding t itself moves a steep function by its slope times that rounding.
        slope = np.median(abs(np.diff(values, axis=0)) / np.diff(_NODES)[:, None], axis=0) * 2 / widths
        narrow = widths <= narrowest
        good = narrow | (error <= _ACCURACY * largest + 32 * rounding * slope + noise)

        series[0, narrow], series[1:, narrow] = values[:, narrow].mean(axis=0), 0
        done.append((lefts[good], series[:, good]))
        middles = (lefts + widths / 2)[~good]
        lefts, rights = np.sort(np.append(lefts[~good], middles)), np.sort(np.append(middles, rights[~good]))

    lefts = np.concatenate([left for left, _ in done])
    order = np.argsort(lefts)
    series = np.hstack([series for _, series in done])[:, order]
    # Powers of the share would magnify what is only rounding.
    series[abs(series) < np.maximum(1e-15 * abs(series).max(axis=0), noise / 10)] = 0
    return np.append(lefts[order], stop), _to_powers() @ series


def _misfit(series: Reals, lefts: Reals, rights: Reals, times: Reals, values: Reals) -> Reals:
    """Each piece's error: its last coefficients, or its worst miss of the values that lie inside it."""
    piece = np.searchsorted(lefts, times) - 1
    inside = (piece >= 0) & (times < rights[piece])
    piece = piece[inside]
    position = 2 * (times[inside] - lefts[piece]) / (rights - lefts)[piece] - 1
    error = abs(series[-3:]).max(axis=0)
    np.maximum.at(
        error, piece, abs(chebyshev.chebval(position, series[:, piece], tensor=False) - values[inside])
    )
    return error


@cache
def _to_powers() -> Reals:
    """The matrix from Chebyshev coefficients on [0, 1] to powers, highest first."""
    matrix = np.zeros((_DEGREE + 1, _DEGREE + 1))
    for degree in range(_DEGREE + 1):
        matrix[: degree + 1, degree] = Chebyshev.basis(degree, domain=[0, 1]).convert(kind=Polynomial).coef
    return matrix[::-1]


def _knots(breaks: Reals, coefficients: Reals) -> Reals:
    """Where the fit closed in on a point, or where neighbouring pieces differ in value or slope."""
    widths = np.diff(breaks)
    wide = np.flatnonzero(widths > 1e-7 * (breaks[-1] - breaks[0]))
    left, right = wide[:-1], wide[1:]
    largest = abs(coefficients[-1]).max() + abs(coefficients.sum(axis=0)).max()
    jump = abs(coefficients[:, left].sum(axis=0) - coefficients[-1, right])
    end_slope = np.arange(_DEGREE, -1, -1) @ coefficients[:, left] / widths[left]
    kink = abs(end_slope - coefficients[-2, right] / widths[right]) * np.minimum(widths[left], widths[right])
    found = (right - left > 1) | (np.maximum(jump, kink) > 1e-4 * largest)
    pairs = zip(left[found], right[found], strict=True)
    return np.array([breaks[a + 1 + np.argmin(widths[a + 1 : b + 1])] for a, b in pairs])
