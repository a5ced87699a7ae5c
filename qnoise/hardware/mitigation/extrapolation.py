"""Zero-noise extrapolation from a circuit and its folded copy, which has λ times the noise.

Let d and d′ be an observable's distances from its value in the fully mixed state, in the two circuits.
If noise shrinks it by a factor f, then d′ = φ·d with φ = f^(λ−1), and the ideal distance is

    d₀ = d + c(φ)·(d − d′),    c = 1 / (f + f² + … + f^(λ−1))

This is right to first order in any noise, whatever φ is taken, but d′ is noisy and a small d hides its φ.
So one φ is fitted to all observables. Each departs from it only by the share of its residual φ·d − d′ that
is not chance. Nothing here knows the ideal curve.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime

from qnoise.arrays import Reals
from qnoise.hardware.jobs.plan import Fold
from qnoise.hardware.mitigation.estimator import Estimate

LEAST_SIGNAL = 0.3
"""The least f that is undone."""
LEAST_SIGNIFICANCE = 3.0
"""φ must exceed its error by this factor."""
UNEVEN_DECAY = 0.05
"""How far a distance may stray from the exponential, as a share of what noise takes from the largest."""
CHANCE_MARGIN = 1.5
"""By how many standard deviations residuals must exceed chance before any of them is trusted."""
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

    `discarded` is the share of the folded circuit's shots that post-selection took out.
    """
    on = sizes > 0
    if not on.any():
        return Extrapolation(plain, 1.0, np.zeros(len(mixed)))
    pair, scale = (plain, _filled_in(plain, folded, stride)), sizes[on, None]
    samples = np.array([(each.values - mixed[:, None])[on] / scale for each in pair])
    shot_variances = np.array([each.shot_variance[on] / scale**2 for each in pair])
    means = samples.mean(axis=-1)
    deviations = samples - means[..., None]
    fit = _Fit(fold, means, deviations, shot_variances.mean(axis=-1))
    if fit.too_weak:
        return None

    # Each trajectory's value is linearised, so that the scatter of the values gives the error.
    slopes = approx_fprime(means.ravel(), lambda flat: fit.ideal(flat.reshape(2, -1)))
    slopes = slopes.reshape(-1, means.size)
    values, shot_variance, variance = plain.values.copy(), plain.shot_variance.copy(), np.zeros(len(mixed))
    spread = slopes @ deviations.reshape(means.size, -1)
    values[on] = mixed[on, None] + scale * (fit.ideal(means)[:, None] + spread)
    shot_variance[on] = scale**2 * (slopes**2 @ shot_variances.reshape(means.size, -1))
    variance[on] = sizes[on] ** 2 * fit.model_variance(discarded)
    shifts = {rate: np.zeros(len(mixed)) for each in pair for rate in each.shifts}
    for rate, shift in shifts.items():
        moves = [each.shifts.get(rate, shift)[on] / sizes[on] for each in pair]
        shift[on] = sizes[on] * (slopes @ np.concatenate(moves))
    return Extrapolation(Estimate(values, shot_variance, shifts), fit.signal, variance)


class _Fit:
    """Arrays run over d and d′, and then over the observables, in units of their sizes."""

    def __init__(self, fold: Fold, means: Reals, deviations: Reals, shot_variance: Reals) -> None:
        self._fold, self._means = fold, means
        _, count, trajectories = deviations.shape
        self._least = LEAST_SIGNAL ** (fold.scale - 1)

        def chance(phi: float) -> tuple[float, float]:
            """The summed variances of the residuals, and the part that moves them all alike."""
            if trajectories == 1:
                total = np.sum(phi**2 * shot_variance[0] + shot_variance[1])
                return total, total / count
            noise = (phi * deviations[0] - deviations[1]) / trajectories
            return np.sum(noise**2), np.sum(noise.sum(axis=0) ** 2) / count

        # The calibration's φ is one more datum. It counts where the curves are too near the mixed state.
        self._prior = fold.signal ** (fold.scale - 1)
        self._doubt = max(1 - self._prior, 0.2) / 2
        scatter = chance(self._prior)[0] / count + (UNEVEN_DECAY * (1 - fold.signal)) ** 2 + 1e-12
        self._ridge = scatter / self._doubt**2
        phi, error = self._shared(means), np.sqrt(scatter / (means[0] @ means[0] + self._ridge))
        self.too_weak = phi < max(self._least, LEAST_SIGNIFICANCE * error)
        self.signal = float(max(phi, self._least) ** (1 / (fold.scale - 1)))

        # Relaxation moves all observables one way. That shift is known better, so it is weighted apart.
        residuals, (total, alike) = phi * means[0] - means[1], chance(phi)
        common = count * residuals.mean() ** 2
        self._trust_common, hidden_common = _trust(common, alike, 1)
        self._trust, hidden = _trust(residuals @ residuals - common, total - alike, count - 1)
        self._hidden = (hidden + hidden_common) / count
        self._own_ridge = 2 * np.mean(residuals**2) + scatter

    def _shared(self, means: Reals) -> float:
        near, far = means
        return (near @ far + self._ridge * self._prior) / (near @ near + self._ridge)

    def _parts(self, means: Reals) -> tuple[float, Reals, Reals]:
        """The shared φ, the residuals that are trusted, and each observable's own φ."""
        (near, far), phi = means, self._shared(means)
        residuals = phi * near - far
        trusted = self._trust * residuals + (self._trust_common - self._trust) * residuals.mean()
        own = phi - near * trusted / (near**2 + self._own_ridge)
        return phi, trusted, own.clip(max(self._least, min(phi, 1) ** 2 / 2), max(phi, 1))

    def ideal(self, means: Reals) -> Reals:
        phi, trusted, own = self._parts(means)
        return means[0] + _gain(own, self._fold.scale) * ((1 - phi) * means[0] + trusted)

    def model_variance(self, discarded: float) -> Reals:
        """Rough sizes of what two noise levels cannot show."""
        scale, near = self._fold.scale, self._means[0]
        phi, trusted, own = self._parts(self._means)
        gain, loss = _gain(own, scale), (1 - phi) * near + trusted
        from_prior = self._doubt * self._ridge / (near @ near + self._ridge)
        # What decays at its own rate γ is off by about λγ/2 of its correction. γ may reach the circuit's.
        curvature = scale * np.log(max(self._fold.signal, LEAST_SIGNAL)) / 4
        errors = [
            gain * np.sqrt(self._hidden),
            near * from_prior / ((scale - 1) * phi * self.signal) * (1 - self._trust),
            MODEL_ERROR * (gain - 1 / (scale - 1)) * loss,
            (gain - _gain(np.array(phi), scale)) * loss / 2,
            # Resets lead to another state than the mixed one, so that nothing need decay as was fitted.
            curvature * gain * (loss if self._fold.resets else trusted),
            # Two errors can pass a selection that catches each alone, and their number grows as λ².
            discarded / 2 * gain * loss,
        ]
        return np.sum(np.square(errors), axis=0)


def _gain(phi: Reals, scale: int) -> Reals:
    return 1 / np.sum([phi ** (power / (scale - 1)) for power in range(1, scale)], axis=0)


def _trust(seen: float, by_chance: float, freedom: int) -> tuple[float, float]:
    """The share of a sum of squared residuals that is not chance, and what weighting by it leaves behind.

    The true residuals are taken to be at least as large as chance could hide.
    """
    if not freedom or seen <= 0:
        return 0.0, 0.0
    by_chance = max(by_chance, 0.0)
    spread = by_chance * np.sqrt(2 / freedom)
    trust = max(1 - (by_chance + CHANCE_MARGIN * spread) / seen, 0.0)
    return trust, (1 - trust) ** 2 * max(seen - by_chance, spread)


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
    gain = float(_gain(np.array(max(fold.signal, LEAST_SIGNAL) ** (fold.scale - 1)), fold.scale))
    return (1 + gain) ** 2 + stride * gain**2
