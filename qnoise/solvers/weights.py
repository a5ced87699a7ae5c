"""Whether the weights of the linear Schrödinger equation, its norms, can be trusted."""

from collections.abc import Mapping

import numpy as np

from qnoise.arrays import Reals

NORM, NORM_SQUARED = "norm", "norm_squared"
TAIL, TAIL_SPREADING = "norm_fourth", "norm_fourth_spreading"
"""The weight to the fourth power, alone and times the rate at which the variance of its logarithm grows."""

_ADVICE = "so the error bars cannot be trusted; use the nonlinear form (--nonlinear) or method sle"


def weight_doubt(
    means: Mapping[str, np.ndarray], times: Reals, start: float, trajectories: int, bias: float
) -> str | None:
    """A warning if the mean rests on a few trajectories, or if those that should carry it were not drawn."""
    if NORM not in means:
        return None
    norm, squared = means[NORM], means[NORM_SQUARED]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.nan_to_num(norm**2 / squared)
    worst = int(np.argmin(share))
    if share[worst] < 0.1:
        return (
            f"at t = {times[worst]:g}, about {max(1, share[worst] * trajectories):.0f} of {trajectories} "
            f"trajectories carry the weight (mean norm {norm[worst]:.3g}), {_ADVICE}"
        )

    stderr = np.sqrt((squared - norm**2).clip(0) / trajectories) if trajectories >= 30 else np.inf
    excess = abs(norm - 1) - np.minimum(5 * stderr + 0.02 + min(bias, 0.1), 0.5)
    worst = int(np.argmax(excess))
    if excess[worst] > 0:
        return (
            f"at t = {times[worst]:g}, the mean norm is {norm[worst]:.3g} and should be 1, {_ADVICE}, "
            "or a shorter step"
        )

    # A sample that missed the heavy weights looks healthy above. The rate at which weights spread is
    # bounded, so every sample measures it well. For log-normal weights of log-variance v, intervals
    # cover 90% from about 20·exp(1.8 v) trajectories on.
    if TAIL in means:
        rate = np.divide(means[TAIL_SPREADING], means[TAIL], out=np.zeros(len(times)), where=means[TAIL] > 0)
        spread = np.cumsum(rate * np.diff(times, prepend=start))
        for first in np.flatnonzero(spread > max(1.0, np.log(trajectories / 20) / 1.8))[:1]:
            return (
                f"from t = {times[first]:g}, the weights spread too widely for {trajectories} trajectories "
                f"to meet the heavy ones, {_ADVICE}"
            )
    return None
