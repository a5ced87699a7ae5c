"""The error that a bath's circuit keeps at any step, measured by pilot runs with more excess noise.

With α times the excess, the mean P(α) would be exact at α = 0. If P is linear, P(1) errs by d = P(2) − P(1),
and 2·P(1) − P(2) is right. P(3) tests that: with r = (P(3) − P(2))/d, a response that saturates as
α/(1 + kα) errs by a further 2·(1 − r)·d/(3r − 1).
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qnoise.accuracy.baths.bias import GAUSSIAN, BathPilots
from qnoise.accuracy.baths.couplings import fit_baths
from qnoise.accuracy.estimators import Inapplicable
from qnoise.accuracy.goal import LOOSE_BOUND
from qnoise.accuracy.pilots import BRIEF, PATIENCE, REPORT_WORK, ROUGH, SHARE_FOR_PATHS
from qnoise.arrays import Reals
from qnoise.ir.formula import BathVariant
from qnoise.ir.program import BathError
from qnoise.physics.operators import eigenvalue_ranges
from qnoise.stages import stage

# Noise of both signs, so that its first order, which averages to zero, cancels on every path.
DOUBLED, TRIPLED = ({BathVariant("gaussian", sign * more**0.5): 0.5 for sign in (1, -1)} for more in (1, 2))
LINEAR = 0.7
"""The least r at which the mean is extrapolated."""
SATURATED = 0.4
"""At r = 1/3, the error could have any size."""
CAUTION = 2.0
"""The law of saturation is a guess, and this allows for it where it matters."""
MOST_RELATIVE_EXCESS = 0.5
"""A larger excess may have done all that it can do, so that doubling it changes little."""
_READINGS = 12

_ADVICE = "Neither more trajectories nor a shorter step reduce it. For a small model, use `qnoise reference`."
NOT_MEASURED = BathError(
    None,
    warning="The error of the bath's circuit was not measured, because the model is too large for pilot "
    "runs. It grows in the cold; measure it on a smaller model of the same kind.",
)


def pilot_step(pilots: BathPilots) -> float:
    """One that resolves the motion well, unless the run is so long that this would be felt."""
    step = pilots.resolved_step / (1 if pilots.least_work > PATIENCE / 10 else 2)
    return min(step, np.ptp(pilots.model.marks) / _READINGS)


@stage("Measuring the error of the baths")
def measure_bath_error(pilots: BathPilots, step: float) -> BathError:
    model = pilots.model
    if not fit_baths(model):
        return BathError(np.zeros((len(model.times), len(model.observables))))
    if pilots.can_run(3 * np.ptp(model.marks) / step):
        with suppress(Inapplicable):
            return _with_limits(_measured(pilots, pilots.cut(tuple(range(len(model.times))), step)), pilots)
    return NOT_MEASURED


def _with_limits(error: BathError, pilots: BathPilots) -> BathError:
    """With what the pilots could not see."""
    assert error.values is not None
    model = pilots.model
    misfit = max(fit.misfit for _, fit in fit_baths(model))
    ranges = eigenvalue_ranges(model.observables.values())
    # A relative error in a rate moves a decaying signal by at most 1/e of it.
    added = np.outer(model.times > model.start, misfit / math.e * ranges)
    warnings = [error.warning] if error.warning else []
    if not warnings and pilots.excess(error.values) > LOOSE_BOUND:
        warnings.append(
            f"Pilot runs could bound the error of the bath's circuit only to {error.values.max():.2g}."
        )
    if pilots.excess(added) > 1:
        warnings.append(
            f"A bath's spectral density has so much detail that its circuit follows it only to {misfit:.1%}. "
            f"That adds a guess of {added.max():.2g} to the bath's error. Smooth it, or stop earlier."
        )
    return replace(error, values=np.minimum(added + error.values, ranges), warning=" ".join(warnings) or None)


def _measured(pilots: BathPilots, grid: Reals) -> BathError:
    # By the output times the excess may have done its harm, and left nothing for more of it to change.
    places = np.append(np.geomspace(1, len(grid) - 1, _READINGS), np.linspace(0, len(grid) - 1, _READINGS))
    model, planned = pilots.model, pilots.planned_work(grid)
    instants = np.union1d(model.times, grid[places.round().astype(int)])
    slope = pilots.between(DOUBLED, {GAUSSIAN: 1.0}, grid, instants)
    brief, long = max(BRIEF, SHARE_FOR_PATHS * planned), max(REPORT_WORK, SHARE_FOR_PATHS * planned)
    while True:
        size = pilots.excess(slope.seen)
        is_sharp = pilots.excess(slope.margin) <= max(ROUGH, 0.1 * size)
        if is_sharp or not pilots.can_double(slope, long if size > 1 else brief):
            break
        slope.extend(2 * slope.paths)
    ranges, has_begun = (
        eigenvalue_ranges(model.observables.values()),
        1.0 * (model.times > model.start)[:, None],
    )
    error = abs(slope.mean) + slope.margin
    is_swamped = max(fit.relative_excess for _, fit in fit_baths(model)) > MOST_RELATIVE_EXCESS
    if size <= 1 and not (is_swamped or pilots.goal.extrapolates):
        return BathError(np.minimum(error[np.searchsorted(instants, model.times)], ranges))

    half_curvature = pilots.between(dict.fromkeys(TRIPLED, 0.25) | {GAUSSIAN: 0.5}, DOUBLED, grid, instants)
    while pilots.excess(half_curvature.margin) > max(0.2, 0.02 * size) and pilots.can_double(
        half_curvature, long
    ):
        half_curvature.extend(2 * half_curvature.paths)
    # Each is the largest over the times, since the two pass through zero at different times.
    largest, seen = error.max(axis=0), 2 * half_curvature.seen.max(axis=0)
    ratios = 1 - seen / largest.clip(1e-300)
    curvature = 2 * (abs(half_curvature.mean) + half_curvature.margin).max(axis=0)
    rest = np.where(ratios > SATURATED, 2 * curvature / (3 * ratios.clip(SATURATED) - 1), ranges)
    is_curved = pilots.excess(slope.seen * (ratios < LINEAR)) > 1
    if is_curved or is_swamped:
        error = has_begun * np.minimum(largest + CAUTION * rest if is_curved else ranges, ranges)
        return BathError(
            error,
            warning="The bath's circuit has more classical noise than extrapolation can remove, as happens "
            "for sharp vibrations and large gaps in the cold. "
            f"The mean may be off by {error.max():.2g}. {_ADVICE}",
        )
    error = has_begun * np.minimum(rest, ranges)
    warning = f"The bath's circuit leaves an error of up to {error.max():.2g} after extrapolation. {_ADVICE}"
    return BathError(error, True, warning if pilots.excess(seen) > 1 else None)
