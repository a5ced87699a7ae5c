"""Zero-noise extrapolation from a circuit and its folded copies, which have λ times the noise.

Let d(λ) be an observable's distance from its value in the fully mixed state. One damping factor f is fitted
to all observables of the circuit. Two noise levels then fix the curve

    d(λ) = a·f^λ + b

of each observable, which is right to first order in any noise, whatever f is. A third level adds a term
c·λ·f^λ, and that is right to second order. The change Δ that it makes to d(0) measures the error of the first
curve, but it is noisy. So the result takes the share of Δ that makes the expected total error least.
The ideal curve is never used.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime

from qnoise.arrays import Reals
from qnoise.hardware.jobs.plan import Fold
from qnoise.hardware.mitigation.estimator import Estimate

# These constants are empirical guesses and not bounds.
LEAST_SIGNAL = 0.3
"""The smallest damping factor f that is corrected."""
SIGNIFICANCE = 3.0
"""A figure counts as seen from this many standard errors on."""
DOUBT_PER_LOSS, DOUBT_PER_DISCARD = 0.25, 0.5
"""The share of a correction that is doubted even if Δ shows nothing: these times the signal that is lost,
and times the shots that selection discards. Two errors can pass a selection that catches each alone.
"""


class Extrapolation(NamedTuple):
    estimate: Estimate
    signal: float
    """The fitted damping factor f."""
    variance: Reals
    """The systematic variance of each observable, from the unknown shape of the decay."""

    def total_variance(self, sizes: Reals) -> float:
        """The sum over the observables of (sampling variance + systematic variance) / size²."""
        sampling = _variance_of_mean(self.estimate.values, self.estimate.shot_variance)
        return float(np.sum((sampling + self.variance)[sizes > 0] / sizes[sizes > 0] ** 2))


def extrapolate(
    plain: Estimate,
    copies: Mapping[Fold, Estimate],
    stride: int,
    mixed: Reals,
    sizes: Reals,
    discarded: float = 0.0,
) -> Extrapolation | None:
    """Extrapolate to zero noise, or return None if the signal is too weak.

    `mixed` holds the observables in the fully mixed state, and `sizes` their scales, 0 for a constant one.
    `discarded` is the fraction of the noisiest copy's shots that post-selection rejected.
    """
    on = sizes > 0
    if not on.any():
        return Extrapolation(plain, 1.0, np.zeros(len(mixed)))
    runs, size = [plain, *(_filled_in(plain, each, stride) for each in copies.values())], sizes[on, None]
    fit = _Fit(
        np.array([1, *(fold.scale for fold in copies)]),
        next(iter(copies)).signal,
        np.vstack([(each.values - mixed[:, None])[on] / size for each in runs]),
        np.vstack([each.shot_variance[on] / size**2 for each in runs]),
    )
    if fit.too_weak:
        return None
    ideal, slopes, systematic = fit.ideal(discarded)

    # Each trajectory's value is linearised, so that the scatter of the values gives the error.
    values, shot_variance, variance = plain.values.copy(), plain.shot_variance.copy(), np.zeros(len(mixed))
    values[on] = mixed[on, None] + size * (ideal[:, None] + slopes @ fit.deviations)
    shot_variance[on] = size**2 * (slopes**2 @ fit.shot_variances)
    variance[on] = sizes[on] ** 2 * systematic
    shifts = {rate: np.zeros(len(mixed)) for each in runs for rate in each.shifts}
    for rate, shift in shifts.items():
        moves = [each.shifts.get(rate, shift)[on] / sizes[on] for each in runs]
        shift[on] = sizes[on] * (slopes @ np.concatenate(moves))
    return Extrapolation(Estimate(values, shot_variance, shifts), fit.signal, variance)


class _Fit:
    """`samples` holds d in units of its size: a row for each circuit and observable, a column a trajectory.

    The damping φ = f^(λ−1) from the plain circuit to the nearest copy is a ridge regression over the
    observables, φ = (d·d′ + κφ₀) / (d·d + κ). The prior φ₀ comes from `expected`, the calibration's f, and
    matters where all d are too small to determine φ. κ is the variance of φ₀d − d′ over that of the prior.
    """

    def __init__(self, scales: Reals, expected: float, samples: Reals, shot_variances: Reals) -> None:
        self._means, self._expected = samples.mean(axis=1), expected
        self.deviations, self.shot_variances = samples - self._means[:, None], shot_variances
        self._scales = np.unique(scales)
        # The two halves of an even scale are one level.
        members = scales == self._scales[:, None]
        self._averaging = members / members.sum(axis=1, keepdims=True)
        self._count = len(samples) // len(scales)

        self._gap = self._scales[1] - 1
        self._prior = expected**self._gap
        residuals = np.kron(self._prior * self._averaging[0] - self._averaging[1], np.eye(self._count))
        scatter = self._sampling_variance(residuals).mean() + 1e-12
        self._ridge = scatter / (max(1 - self._prior, 0.2) / 2) ** 2
        levels = self._levels(self._means)
        square, product, least = levels[0] @ levels[0], levels[0] @ levels[1], LEAST_SIGNAL**self._gap
        error = np.sqrt(scatter / (square + self._ridge))
        # A prior that the data refute must not lift φ over the limit.
        refuted = product < min(
            least * square, self._prior * square - SIGNIFICANCE * np.sqrt(scatter * square)
        )
        self.too_weak = refuted or self._damping(levels) < max(least, SIGNIFICANCE * error)
        self.signal = self._signal(levels)

    def ideal(self, discarded: float) -> tuple[Reals, Reals, Reals]:
        """The distances d(0), their derivatives by the means, and their systematic variance.

        If the two-level value has the squared bias B, then adding w·Δ leaves (1 − w)²·B. With the sampling
        variance, that is least at w = (B − cov(value, Δ)) / (B + var Δ).
        """
        value, slopes = self._intercept([0, -1])
        loss = 1 - min(self.signal, self._expected)
        # Parts of an observable that decay at rates of their own bend its curve, unseen by two levels. If the
        # rates scatter by 70% of their mean, the correction is off by λ·loss/4.
        per_loss = self._scales[-1] / 4 if len(self._scales) == 2 else DOUBT_PER_LOSS
        doubt = per_loss * loss + DOUBT_PER_DISCARD * discarded
        plain = self._means[: self._count]
        # What does not decay by the shared factor is corrected to first order only, and the second order
        # is λ·loss/2 of that.
        unshared = self._scales[-1] * loss / 2 * (value - plain / self.signal)
        bias_squared = (doubt * (value - plain)) ** 2 + unshared**2
        if len(self._scales) == 2:
            return value, slopes, bias_squared

        curved, curved_slopes = self._intercept([0, 1, 2])
        change, change_slopes = curved - value, curved_slopes - slopes
        noise = self._sampling_variance(change_slopes)
        covariance = (self._sampling_variance(curved_slopes) - self._sampling_variance(slopes) - noise) / 2
        bias_squared = np.maximum(bias_squared, change**2 - SIGNIFICANCE**2 * noise)
        weight = np.clip((bias_squared - covariance) / (bias_squared + noise + 1e-30), 0, 1)
        # Three levels leave the next order, which is taken to be smaller by λ·loss/2 at the middle one.
        left = (1 - weight) ** 2 + (weight * self._scales[1] * loss / 2) ** 2
        return value + weight * change, slopes + weight[:, None] * change_slopes, left * bias_squared

    def _intercept(self, used: list[int]) -> tuple[Reals, Reals]:
        """d(0) of the curve through these levels, and its derivatives by the means."""

        def at(means: Reals) -> Reals:
            levels = self._levels(means)
            return _weights(self._signal(levels), self._scales[used]) @ levels[used]

        return at(self._means), approx_fprime(self._means, at).reshape(self._count, -1)

    def _levels(self, means: Reals) -> Reals:
        return self._averaging @ means.reshape(-1, self._count)

    def _damping(self, levels: Reals) -> float:
        return (levels[0] @ levels[1] + self._ridge * self._prior) / (levels[0] @ levels[0] + self._ridge)

    def _signal(self, levels: Reals) -> float:
        return float(np.clip(self._damping(levels), LEAST_SIGNAL**self._gap, 1) ** (1 / self._gap))

    def _sampling_variance(self, slopes: Reals) -> Reals:
        return _variance_of_mean(slopes @ self.deviations, slopes**2 @ self.shot_variances)


def _weights(signal: float, scales: Reals) -> Reals:
    """The weights of d at two or three scales that give d(0).

    The functions 1, Σ_{k<λ} f^k and Σ_{k<λ} k·f^k span the module's curves, and stay distinct at f = 1.
    """
    powers = np.arange(scales[-1])
    terms = signal**powers * (powers < scales[:, None])
    functions = np.array([np.ones(len(scales)), terms.sum(axis=1), terms @ powers])
    return np.linalg.inv(functions[: len(scales)])[:, 0]


def _variance_of_mean(values: Reals, shot_variance: Reals) -> Reals:
    """A few trajectories may scatter less than their shots must."""
    return np.maximum(values.var(axis=1), shot_variance.mean(axis=1)) / values.shape[1]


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
    """The factor by which extrapolation from this copy alone multiplies the shot variance."""
    plain, copy = _weights(max(fold.signal, LEAST_SIGNAL), np.array([1, fold.scale]))
    return float(plain**2 + stride * copy**2)
