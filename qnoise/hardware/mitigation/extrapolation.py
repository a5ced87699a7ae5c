"""Zero-noise extrapolation from a circuit and its folded copy, which has λ times the noise.

Let d and d′ be an observable's distances from its value in the fully mixed state, in the two circuits.
If noise shrinks it by a factor f, then d′ = φ·d with φ = f^(λ−1), and the ideal distance is

    d₀ = d + c(φ)·(d − d′),    c = 1 / (f + f² + … + f^(λ−1))

This is right to first order in any noise, whatever φ is taken. But d′ is noisy, and a small d does not
determine its own φ, so one φ is fitted to all observables. Each departs from it only by the part of its
residual r = φ·d − d′ that sampling noise does not explain. The ideal curve is never used.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime

from qnoise.arrays import Reals
from qnoise.hardware.jobs.plan import Fold
from qnoise.hardware.mitigation.estimator import Estimate

# These constants, and the error model in `_Fit`, are empirical guesses and not bounds.
LEAST_SIGNAL = 0.3
"""The smallest damping factor f that is corrected."""
LEAST_SIGNIFICANCE = 3.0
"""φ must exceed its standard error by this factor."""
DECAY_SCATTER = 0.05
"""Residuals are expected to scatter by this times 1 − f even without sampling noise."""
RESIDUAL_SIGMAS = 1.5
"""Residuals are used only where they exceed sampling noise by this many standard deviations."""
MODEL_ERROR = 0.1
"""This fraction of the difference between linear and exponential extrapolation counts as an error."""


class Extrapolation(NamedTuple):
    estimate: Estimate
    signal: float
    """The fitted damping factor f."""
    variance: Reals
    """The systematic variance of each observable, from the unknown shape of the decay."""

    def total_variance(self, sizes: Reals) -> float:
        """The sum over the observables of (sampling variance + systematic variance) / size²."""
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
    """Extrapolate to zero noise, or return None if the signal is too weak.

    `mixed` holds the observables in the fully mixed state, and `sizes` their scales, 0 for a constant one.
    `discarded` is the fraction of the folded circuit's shots that post-selection rejected.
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
    """A ridge regression of d′ on d over the observables: φ = (d·d′ + κφ₀) / (d·d + κ).

    The prior φ₀ comes from the device's calibration, and κ is a residual's variance over the prior's.
    The first axis of each array is (d, d′). The second is the observable, in units of its size.
    """

    def __init__(self, fold: Fold, means: Reals, deviations: Reals, shot_variance: Reals) -> None:
        self._fold, self._means = fold, means
        _, count, trajectories = deviations.shape
        self._least = LEAST_SIGNAL ** (fold.scale - 1)

        def sampling_noise(phi: float) -> tuple[float, float]:
            """The summed sampling variance of the residuals, and the part that is common to all of them."""
            if trajectories == 1:
                total = np.sum(phi**2 * shot_variance[0] + shot_variance[1])
                return total, total / count
            noise = (phi * deviations[0] - deviations[1]) / trajectories
            return np.sum(noise**2), np.sum(noise.sum(axis=0) ** 2) / count

        # The prior matters where all d are too small to determine φ.
        self._prior = fold.signal ** (fold.scale - 1)
        self._prior_error = max(1 - self._prior, 0.2) / 2
        scatter = sampling_noise(self._prior)[0] / count + (DECAY_SCATTER * (1 - fold.signal)) ** 2 + 1e-12
        self._ridge = scatter / self._prior_error**2
        phi, error = self._shared(means), np.sqrt(scatter / (means[0] @ means[0] + self._ridge))
        self.too_weak = phi < max(self._least, LEAST_SIGNIFICANCE * error)
        self.signal = float(max(phi, self._least) ** (1 / (fold.scale - 1)))

        # Relaxation shifts all observables alike. Their mean residual is less noisy, and has its own weight.
        residuals, (total, alike) = phi * means[0] - means[1], sampling_noise(phi)
        common = count * residuals.mean() ** 2
        self._weight_common, hidden_common = _shrinkage(common, alike, 1)
        self._weight, hidden = _shrinkage(residuals @ residuals - common, total - alike, count - 1)
        self._hidden = (hidden + hidden_common) / count
        self._own_ridge = 2 * np.mean(residuals**2) + scatter

    def _shared(self, means: Reals) -> float:
        near, far = means
        return (near @ far + self._ridge * self._prior) / (near @ near + self._ridge)

    def _parts(self, means: Reals) -> tuple[float, Reals, Reals]:
        """The shared φ, the residuals r̃ after shrinkage, and each observable's own φᵢ."""
        (near, far), phi = means, self._shared(means)
        residuals = phi * near - far
        shrunk = self._weight * residuals + (self._weight_common - self._weight) * residuals.mean()
        own = phi - near * shrunk / (near**2 + self._own_ridge)
        return phi, shrunk, own.clip(max(self._least, min(phi, 1) ** 2 / 2), max(phi, 1))

    def ideal(self, means: Reals) -> Reals:
        """The noise-free distances d₀ = d + c(φᵢ)·((1 − φ)·d + r̃)."""
        phi, shrunk, own = self._parts(means)
        return means[0] + _gain(own, self._fold.scale) * ((1 - phi) * means[0] + shrunk)

    def model_variance(self, discarded: float) -> Reals:
        """Estimates of the systematic errors that two noise levels cannot reveal, added in quadrature."""
        scale, near = self._fold.scale, self._means[0]
        phi, shrunk, own = self._parts(self._means)
        gain, loss = _gain(own, scale), (1 - phi) * near + shrunk
        from_prior = self._prior_error * self._ridge / (near @ near + self._ridge)
        # A part damped by its own e^(−γ) is off by about λγ/2 of its correction, and γ may reach −ln f.
        curvature = scale * np.log(max(self._fold.signal, LEAST_SIGNAL)) / 4
        errors = [
            # These four come from shrinkage, the prior, the exponential form, and the use of φᵢ for φ.
            gain * np.sqrt(self._hidden),
            near * from_prior / ((scale - 1) * phi * self.signal) * (1 - self._weight),
            MODEL_ERROR * (gain - 1 / (scale - 1)) * loss,
            (gain - _gain(np.array(phi), scale)) * loss / 2,
            # Resets lead to another state than the mixed one, so that nothing need decay as was fitted.
            curvature * gain * (loss if self._fold.resets else shrunk),
            # Two errors can pass a selection that catches each alone, and their number grows as λ².
            discarded / 2 * gain * loss,
        ]
        return np.sum(np.square(errors), axis=0)


def _gain(phi: Reals, scale: int) -> Reals:
    """The factor c(φ) of the module's formula, with λ = `scale`."""
    return 1 / np.sum([phi ** (power / (scale - 1)) for power in range(1, scale)], axis=0)


def _shrinkage(seen: float, expected: float, freedom: int) -> tuple[float, float]:
    """The weight w of residuals whose squares sum to S, and the squared bias that this weight leaves.

    Sampling noise alone gives S = N ± σ, with N = `expected` and σ = N·√(2 / freedom). Then
    w = max(0, 1 − (N + RESIDUAL_SIGMAS·σ) / S), and the squared bias is (1 − w)²·max(S − N, σ).
    """
    if not freedom or seen <= 0:
        return 0.0, 0.0
    expected = max(expected, 0.0)
    spread = expected * np.sqrt(2 / freedom)
    weight = max(1 - (expected + RESIDUAL_SIGMAS * spread) / seen, 0.0)
    return weight, (1 - weight) ** 2 * max(seen - expected, spread)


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
    """The largest factor, (1 + c)² + stride·c², by which extrapolation multiplies the shot variance."""
    gain = float(_gain(np.array(max(fold.signal, LEAST_SIGNAL) ** (fold.scale - 1)), fold.scale))
    return (1 + gain) ** 2 + stride * gain**2
