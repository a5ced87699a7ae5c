"""Zero-noise extrapolation from a circuit and its folded copy, which has λ times the noise.

Let d and d′ be an observable's distances from its value in the fully mixed state, in the two circuits.
If noise shrinks all distances by one factor f, then d′ = φ·d with φ = f^(λ−1), and the ideal distance is d/f.
What an observable does beyond that shows in r = φ·d − d′, and adding c·r makes it right to first order in
any noise. But r is noisy, so it is weighted by the share w of its variance that is not chance:

    d₀ = d/f + w·c·r,    c = (1/f − 1) / (1 − φ)

Nothing here knows the ideal curve.
"""

from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.hardware.jobs.plan import Fold
from qnoise.hardware.mitigation.estimator import Estimate

LEAST_SIGNAL = 0.3
"""The least f that is undone."""
LEAST_SIGNIFICANCE = 3.0
"""φ must exceed its error by this factor."""
UNEVEN_DECAY = 0.05
"""How far a distance may stray from the exponential, as a share of what noise takes from the largest."""
MODEL_ERROR = 0.1
"""The share of the step from a straight line to the exponential that counts as an error."""


class Extrapolation(NamedTuple):
    estimate: Estimate
    signal: float
    """f"""
    variance: Reals
    """What is not known of the shape of the decay."""

    def total_variance(self, sizes: Reals) -> float:
        """Summed over the observables, in units of their sizes."""
        values, shot_variance, _ = self.estimate
        sampling = np.maximum(values.var(axis=1), shot_variance.mean(axis=1)) / values.shape[1]
        return float(np.sum((sampling + self.variance)[sizes > 0] / sizes[sizes > 0] ** 2))


def extrapolate(
    plain: Estimate,
    folded: Estimate,
    fold: Fold,
    stride: int,
    mixed: Reals,
    sizes: Reals,
    discarded: float = 0.0,
) -> Extrapolation | None:
    """None if the signal is too weak. `sizes` are the scales of the observables, 0 for a constant one.

    The fold's expected signal counts only where the curves lie too near `mixed` to show the real one.
    `discarded` is the share of the folded circuit's shots that post-selection took out.
    """
    measured = sizes > 0
    if not measured.any():
        return Extrapolation(plain, 1.0, np.zeros(len(mixed)))
    folded = _filled_in(plain, folded, stride)
    units = np.divide(1, sizes, out=np.zeros_like(sizes), where=measured)
    first, second = ((each.values - mixed[:, None]) * units[:, None] for each in (plain, folded))
    near, far = first.mean(axis=1), second.mean(axis=1)
    trajectories = first.shape[1]

    # Least squares for φ, with the expected value as one more datum.
    prior = fold.signal ** (fold.scale - 1)
    doubt = max(1 - prior, 0.2) / 2
    shot_variance = (prior**2 * plain.shot_variance + folded.shot_variance).mean(axis=1) * units**2
    chance = np.maximum((prior * first - second).var(axis=1), shot_variance)[measured].mean() / trajectories
    scatter = chance + (UNEVEN_DECAY * (1 - fold.signal)) ** 2 + 1e-12
    ridge = scatter / doubt**2
    contrast = near @ near + ridge
    phi = (near @ far + ridge * prior) / contrast
    if phi < max(LEAST_SIGNAL ** (fold.scale - 1), LEAST_SIGNIFICANCE * np.sqrt(scatter / contrast)):
        return None

    f, gain = _signal_and_gain(phi, fold.scale)
    residuals = phi * near - far
    noise = (phi * (first - near[:, None]) - (second - far[:, None])) / trajectories
    # Relaxation moves all observables one way. That shift is known better than the rest, so it has its own w.
    uniform = measured / np.sqrt(measured.sum())
    common, common_noise = uniform @ residuals, uniform @ noise
    others = measured.sum() - 1
    floor = shot_variance.sum() / trajectories * (trajectories == 1)
    trust_common, hidden_common = _trust(common**2, common_noise @ common_noise + floor / (others + 1), 1)
    trust, hidden = _trust(
        residuals @ residuals - common**2, np.sum(noise**2) - common_noise @ common_noise + floor, others
    )

    def trusted(columns: Reals) -> Reals:
        return trust * columns + (trust_common - trust) * np.multiply.outer(uniform, uniform @ columns)

    def ideal(phi: float) -> Reals:
        f, gain = _signal_and_gain(phi, fold.scale)
        return near / f + gain * trusted(phi * near - far)

    by_phi = (ideal(phi * 1.0001) - ideal(phi * 0.9999)) / (0.0002 * phi)

    def moved(one: Reals, other: Reals) -> Reals:
        """How the result follows small changes of d and d′, which are columns in units of `sizes`."""
        change = ((far - 2 * phi * near) @ one + near @ other) / contrast
        return sizes[:, None] * (one / f + gain * trusted(phi * one - other) + np.outer(by_phi, change))

    zero = np.zeros(len(mixed))
    shifts = {
        rate: moved(*((each.shifts.get(rate, zero) * units)[:, None] for each in (plain, folded)))[:, 0]
        for rate in plain.shifts.keys() | folded.shifts.keys()
    }
    own = gain * (trust + (trust_common - trust) * uniform**2)
    by_near = 1 / f + own * phi + by_phi * (far - 2 * phi * near) / contrast
    by_far = by_phi * near / contrast - own
    estimate = Estimate(
        (mixed + sizes * ideal(phi))[:, None] + moved(first - near[:, None], second - far[:, None]),
        by_near[:, None] ** 2 * plain.shot_variance + by_far[:, None] ** 2 * folded.shot_variance,
        shifts,
    )
    variance = gain**2 * (hidden + hidden_common) / measured.sum() + (by_phi * doubt * ridge / contrast) ** 2
    variance += (MODEL_ERROR * (gain - 1 / (fold.scale - 1)) * (near - far)) ** 2
    # What decays at a rate γ of its own is off by about λγ/2 of its correction. γ may reach the circuit's.
    variance += (fold.scale * np.log(max(fold.signal, LEAST_SIGNAL)) / 4 * gain * trusted(residuals)) ** 2
    # Two errors can pass a selection that catches each alone, and their number grows as λ².
    variance += (discarded / 2 * (ideal(phi) - near)) ** 2
    return Extrapolation(estimate, f, variance * sizes**2)


def _signal_and_gain(phi: float, scale: int) -> tuple[float, float]:
    """f and c."""
    f = float(phi ** (1 / (scale - 1)))
    return f, 1 / sum(f**power for power in range(1, scale))


def _trust(seen: float, by_chance: float, freedom: int) -> tuple[float, float]:
    """w for a sum of squared residuals, and the sum of squares that weighting by w leaves uncorrected.

    The true residuals are taken to be at least as large as chance could hide.
    """
    if not freedom or seen <= 0:
        return 0.0, 0.0
    by_chance = max(by_chance, 0.0)
    trust = max(1 - by_chance / seen, 0.0)
    return trust, (1 - trust) ** 2 * max(seen - by_chance, by_chance * np.sqrt(2 / freedom))


def _filled_in(plain: Estimate, folded: Estimate, stride: int) -> Estimate:
    """The folded circuit ran only every `stride`-th trajectory. Regression on the plain one gives the rest.

    The values then have the mean and the variance of a two-phase sample.
    """
    if stride == 1:
        return folded
    both = plain.values[:, ::stride]
    centred = both - both.mean(axis=1, keepdims=True)
    slope = np.sum(centred * folded.values) / max(np.sum(centred**2), np.finfo(float).tiny)
    rest = folded.values - slope * both
    offset, weight = rest.mean(axis=1, keepdims=True), plain.values.shape[1] / both.shape[1]
    values, shot_variance = slope * plain.values + offset, np.zeros_like(plain.values)
    values[:, ::stride] += weight * (rest - offset)
    shot_variance[:, ::stride] = weight**2 * folded.shot_variance
    return Estimate(values, shot_variance, folded.shifts)


def shot_variance_growth(fold: Fold, stride: int) -> float:
    """At most, against the plain circuit alone."""
    _, gain = _signal_and_gain(max(fold.signal, LEAST_SIGNAL) ** (fold.scale - 1), fold.scale)
    return (1 + gain) ** 2 + stride * gain**2
