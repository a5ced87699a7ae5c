"""The error that a bath's circuit keeps at any step, measured by pilot runs with more excess noise.

With α times the excess, the mean P(α) would be exact at α = 0. If P is linear, P(1) errs by d = P(2) − P(1),
and 2·P(1) − P(2) is right. P(3) tests that: with r = (P(3) − P(2))/d, a response that saturates as
α/(1 + kα) errs by a further 2·(1 − r)·d/(3r − 1).
"""

from contextlib import suppress

import numpy as np

from qnoise.accuracy.baths.bias import GAUSSIAN, BathPilots
from qnoise.accuracy.baths.fit import fit_baths
from qnoise.accuracy.estimators import Inapplicable
from qnoise.accuracy.pilot_paths import Comparison
from qnoise.accuracy.pilots import BRIEF, FEWEST_PATHS, MOST_PATHS, PATIENCE, REPORT_WORK, USUAL_PATHS
from qnoise.arrays import Reals
from qnoise.ir.formula import BathVariant
from qnoise.ir.program import BathError
from qnoise.physics.operators import eigenvalue_ranges
from qnoise.stages import stage

# Noise of both signs, so that its first order, which averages to zero, cancels on every path.
DOUBLED, TRIPLED = ([BathVariant("gaussian", sign * more**0.5) for sign in (1, -1)] for more in (1, 2))
LINEAR = 0.7
"""The least r at which the mean is extrapolated."""
SATURATED = 0.4
"""At r = 1/3, the error could have any size."""
MOST_RELATIVE_EXCESS = 1.0
"""An excess that outweighs the bath may have done all that it can do, so that doubling it changes little."""

_ADVICE = (
    "Neither more trajectories nor a shorter step reduce it. Use `qnoise reference`, if the model is small."
)
NOT_MEASURED = BathError(
    None,
    warning="The error of the bath's circuit was not measured, because the model is too large for pilot runs. "
    "It grows in the cold; measure it on a smaller model of the same kind.",
)


@stage("Measuring the error of the baths")
def measure_bath_error(pilots: BathPilots, step: float) -> BathError:
    model = pilots.model
    times = tuple(range(len(model.times)))
    if not fit_baths(model):
        return BathError(np.zeros((len(times), len(model.observables))))
    grid = pilots.cut(times, step)
    run = pilots.run_work(grid)
    if pilots.work_of(3 * len(grid), USUAL_PATHS) > BRIEF:
        grid = pilots.cut(times, max(step, pilots.resolved_step))  # The excess acts alike at any such step.
    with suppress(Inapplicable):
        if (
            pilots.work_of(3 * len(grid), FEWEST_PATHS)
            <= max(PATIENCE, run * (not pilots.goal.fewest_gates))
            < np.inf
        ):
            return _measured(pilots, grid, times, run)
    return NOT_MEASURED


def _measured(pilots: BathPilots, grid: Reals, times: tuple[int, ...], run: float) -> BathError:
    def extend(found: Comparison, wanted: float, work: float) -> bool:
        """Double the paths, if their margin is above `wanted` tolerances and that takes at most this work."""
        paths = 2 * found.paths
        if (
            can := pilots.excess(found.margin) > wanted
            and paths <= MOST_PATHS
            and pilots.work_of(found.steps, paths) <= work
        ):
            found.extend(paths)
        return bool(can)

    model, slope = pilots.model, pilots.between(DOUBLED, [GAUSSIAN], grid, times)
    brief, long = max(BRIEF, 0.3 * run), max(REPORT_WORK, run)
    while extend(
        slope, max(0.3, 0.1 * pilots.excess(slope.seen)), long if pilots.excess(slope.seen) > 1 else brief
    ):
        pass
    ranges, has_begun = eigenvalue_ranges(model.observables.values()), (model.times > model.start)[:, None]
    error, size = abs(slope.mean) + slope.margin, pilots.excess(slope.seen)
    is_swamped = (
        sum({fit: fit.relative_excess for _, fit in fit_baths(model)}.values()) > MOST_RELATIVE_EXCESS
    )
    if size <= 1 and not is_swamped:
        return BathError(np.minimum(error, ranges))

    # Half of P(3) − 2·P(2) + P(1).
    half = pilots.between([*TRIPLED, GAUSSIAN, GAUSSIAN], DOUBLED, grid, times)
    while extend(half, max(0.2, 0.02 * size), long):
        pass
    ratios = 1 - 2 * half.seen.max(axis=0) / error.max(axis=0).clip(1e-300)
    curvature = 2 * (abs(half.mean) + half.margin).max(axis=0)
    rest = np.where(
        (ratios > SATURATED) & ~is_swamped, 2 * curvature / (3 * ratios.clip(SATURATED) - 1), ranges
    )
    matters = np.array([pilots.excess(slope.seen * np.eye(len(ranges))[k]) > 1 for k in range(len(ranges))])
    if is_swamped or np.any(matters & (ratios < LINEAR)):
        error = has_begun * np.minimum(error.max(axis=0) + rest, ranges)
        warning = (
            "The bath's circuit has too much classical noise for this model, as happens for sharp vibrations "
            f"and large gaps in the cold, and extrapolation cannot remove it. The mean may be off by {error.max():.2g}."
        )
        return BathError(error, warning=f"{warning} {_ADVICE}")
    error = has_begun * np.minimum(rest, ranges)
    warning = f"The bath's circuit leaves an error of up to {error.max():.2g} after extrapolation. {_ADVICE}"
    return BathError(error, True, warning if pilots.excess(2 * half.seen) > 1 else None)
