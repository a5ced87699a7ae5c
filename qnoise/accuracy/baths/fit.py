"""The measurement and the classical noise with which a circuit stands in for a bath.

Feedback gives the bath's response χ exactly. A measurement at the rate A, with the kick c, brings noise of
the spectrum M = A + |χ + c|²/4A. Classical noise N adds what M lacks of the bath's spectrum S. The excess
D = M + N − S is never negative, and A, c and N make it least where the system has its lines.
"""

from dataclasses import dataclass

import numpy as np

from qnoise.accuracy.baths.correlation import Correlation
from qnoise.accuracy.baths.lines import Lines
from qnoise.arrays import Complexes, Reals
from qnoise.physics.baths.environment import cauchy_weights
from qnoise.physics.baths.exponentials import NO_RATES, ExponentialSum, basis
from qnoise.physics.noise.bath import BathNoise

# The dressing is exact for motion, but misses by about its own size in the state at either end.
DRESSING_PENALTY = 1.5
MOST_DRESSING = 0.1
# White noise of this share of the measurement's keeps N and D positive between the frequencies of the fit.
_SAFETY = 1e-4
_NEGLIGIBLE = 2e-3


@dataclass(frozen=True, eq=False)
class BathFit:
    response: ExponentialSum
    rate: float
    """Zero for an operator that nothing moves. Its past is then its present, and need not be measured."""
    kick: float
    noise: BathNoise
    excess: BathNoise
    dressing: float
    """Fast excess noise weakens the couplings. Adding dressing·[R, [R, H]]/2 to H makes up for that."""
    misfit: float
    """The relative error of S and χ themselves, if it is not negligible."""
    frequency: float
    """What a step must resolve of the measurement's noise."""
    relative_excess: float = 0.0
    """D/S at the lines, added up by their shares, as if there were no other baths."""

    @property
    def dephasing(self) -> float:
        """The rate of the white noise that the measurement brings."""
        return self.rate and self.rate + self.kick**2 / (4 * self.rate)


def fit_conserved(correlation: Correlation) -> BathFit:
    """All of the noise is classical. The excess only makes up for where the fit of S is negative."""
    covariance, omega = correlation.covariance, _real_axis(correlation)
    weights = np.gradient(omega) / (omega**2 + omega[1] ** 2)
    safety = _SAFETY * np.average(abs(covariance.spectrum(omega)), weights=weights)
    parts = _split(covariance, NO_RATES, omega, weights, safety)
    noise, excess = (_process(each, 0 * each.rates) for each in parts)
    return BathFit(correlation.response, 0.0, 0.0, noise, excess, 0.0, correlation.misfit, 0.0)


def fit_measured(correlation: Correlation, lines: Lines, width: float, negligible: float) -> BathFit:
    from scipy.optimize import minimize

    covariance, response, *_ = correlation
    omega, (points, shares, damping) = _real_axis(correlation), lines
    spectrum, force = covariance.spectrum(omega), response.transform(np.multiply(-1j, omega))
    # What a spectrum on the real axis does to each line: the real part to its rate, the rest to its shift.
    above, below = cauchy_weights(omega, np.array([1j * points, -1j * points]))
    weights = np.sqrt(shares) / covariance.transform(points).real.clip(1e-12 * spectrum.max())
    effects = weights[:, None] * (above - below) / (2j * np.pi)
    # Other noise and jumps are not dressed, so the dressing cannot mend what their damping brings.
    of_dressing, penalty = weights * (damping - points), shares.sum() * (DRESSING_PENALTY * width**2) ** 2

    def misfit(excess: Reals) -> tuple[Reals, Reals]:
        """Its mean square at the best dressing, and that dressing."""
        errors = excess @ effects.real.T + 1j * (excess @ effects.imag.T)
        best = -(errors @ of_dressing.conj()).real / (np.vdot(of_dressing, of_dressing).real + penalty)
        dressing = np.clip(best, 0, MOST_DRESSING / width**2)
        left = errors + np.multiply.outer(dressing, of_dressing)
        return np.sum(abs(left) ** 2, axis=-1) + penalty * dressing**2, dressing

    typical = np.average(abs(response.transform(points)), weights=shares) + 1e-9 * spectrum.max()

    def measurement(trial: Reals) -> tuple[Reals, Reals]:
        return typical * np.exp(np.clip(trial[..., :1], -14, 5)), typical * trial[..., 1:]

    def least_misfit(trial: Reals) -> Reals:
        rate, kick = measurement(trial)
        return misfit((rate + abs(force + kick) ** 2 / (4 * rate) - spectrum).clip(0))[0]

    trials = np.stack(np.meshgrid(np.arange(-10, 3, 0.5), np.linspace(-0.2, 1.4, 9)), axis=-1).reshape(-1, 2)
    start = trials[least_misfit(trials).argmin()]
    options = {"initial_simplex": start + np.array([[0, 0], [0.3, 0], [0, 0.1]]), "xatol": 0.003}
    best = minimize(least_misfit, start, method="Nelder-Mead", options=options).x
    # Rounded, so that every machine makes the same circuits.
    rate, kick = (float(f"{each[0]:.4g}") for each in measurement(best))

    lacking = _lacking_noise(correlation, rate, kick)
    on_lines = np.sqrt(shares) @ effects.real
    # Further rates around each change of sign let N follow the corner there, but slow the run.
    corners = omega[1:][np.diff(np.sign(lacking.spectrum(omega))) != 0][:4]
    enough, splits = 1.1 * on_lines @ (-lacking.spectrum(omega)).clip(0) + _NEGLIGIBLE, {}
    for around in [], [0.6 + 0.8j], [0.6 + 0.8j, 0.25 + 1j]:
        noise, excess = _split(lacking, np.outer(corners, around).ravel(), omega, on_lines, _SAFETY * rate)
        splits[size := on_lines @ excess.spectrum(omega)] = noise, excess
        if size <= enough:
            break
    noise, excess = splits[min(splits)]
    of_excess = excess.spectrum(omega)
    earlier = np.zeros(len(noise.rates), complex)
    earlier[: len(response.rates)] = response.amplitudes / (2 * rate**0.5)
    return BathFit(
        response,
        rate,
        kick,
        _process(noise, earlier),
        _process(excess, 0 * earlier),
        float(misfit(of_excess)[1]),
        correlation.misfit,
        _frequency_to_resolve(omega[1:], abs(force[1:] + kick) ** 2 / (4 * rate), negligible),
    )


def _frequency_to_resolve(omega: Reals, spectrum: np.ndarray, negligible: float) -> float:
    """A step takes the measurement's noise to be white above its own frequency, and so misses some variance
    of the phase. From this frequency on, halving the step halves that variance, so that pilots can see it.
    """
    differences = np.triu(abs(spectrum - spectrum[:, None]))
    missed = differences @ (np.gradient(omega) / omega**2) / np.pi
    is_hidden = (missed > negligible) & (np.interp(2 * omega, omega, missed) > missed / 2)
    return float(omega[is_hidden].max(initial=0))


def _real_axis(correlation: Correlation) -> Reals:
    """Frequencies between which any sum with these rates is nearly straight."""
    rates, (_, lowest, *_, highest) = correlation.covariance.rates, correlation.frequencies
    low, high = min(lowest, abs(rates).min(initial=np.inf)) / 4, 300 * max(highest, abs(rates).max(initial=0))
    peaks = rates[rates.imag > rates.real]
    around = peaks.imag[:, None] + np.outer(peaks.real, np.sinh(np.linspace(-3, 3, 19)))
    return np.union1d(around.clip(0), np.append(0, np.geomspace(low, high, int(20 * np.log10(high / low)))))


def _lacking_noise(correlation: Correlation, rate: float, kick: float) -> ExponentialSum:
    """The covariance whose spectrum is S − M."""
    covariance, response, *_ = correlation
    amplitudes = covariance.amplitudes.copy()
    amplitudes[: len(response.rates)] -= (
        response.amplitudes * (response.transform(response.rates) + kick) / (4 * rate)
    )
    white = rate + (kick + response.instant) ** 2 / (4 * rate)
    return ExponentialSum(covariance.instant - white / 2, amplitudes, covariance.rates)


def _split(
    lacking: ExponentialSum, more_rates: Complexes, omega: Reals, on_lines: Reals, safety: float
) -> tuple[ExponentialSum, ExponentialSum]:
    """N and D with N − D = `lacking`, neither of them negative, and the least D `on_lines`."""
    from scipy.optimize import linprog

    target = lacking.spectrum(omega)
    rates = np.append(lacking.rates, more_rates)
    lacking = ExponentialSum(lacking.instant, np.append(lacking.amplitudes, 0 * more_rates), rates)
    sizes = abs(target) + 100 * safety
    columns = 2 * basis(np.multiply(-1j, omega), rates).real / sizes[:, None]
    # The rates may be so alike that only an orthonormal basis can be solved in.
    scales = np.linalg.norm(columns, axis=0)
    left, values, right = np.linalg.svd(columns / scales, full_matrices=False)
    kept = values > 1e-6 * values[0]
    # The target joins that basis, so that D = 0 is within reach however much its terms cancel.
    shapes = np.column_stack([left[:, kept], target / sizes])
    coefficients = np.vstack([right[kept] / values[kept, None] / scales, lacking.coefficients])
    costs = on_lines.clip(0) * sizes
    costs = costs / costs.sum() + 0.01 / len(costs)
    bounds = [(None, None)] * int(kept.sum()) + [(0, 1)]
    solved = linprog(costs @ shapes, -shapes, -target.clip(0) / sizes, bounds=bounds)
    noise = ExponentialSum.of(solved.x @ coefficients, rates)
    excess = ExponentialSum.of(noise.coefficients - lacking.coefficients, rates)
    between = np.interp(np.arange(0, len(omega) - 1, 1 / 16), np.arange(len(omega)), omega)
    lowest = min(min(each.spectrum(between).min() / 2, each.instant) for each in (noise, excess))
    lift = safety / 2 + 1.1 * max(-lowest, 0)
    return noise._replace(instant=noise.instant + lift), excess._replace(instant=excess.instant + lift)


def _process(covariance: ExponentialSum, earlier: Complexes) -> BathNoise:
    amplitudes, rates, faded = (tuple(each.tolist()) for each in (*covariance[1:], earlier))
    return BathNoise(2 * covariance.instant, amplitudes, rates, faded)
