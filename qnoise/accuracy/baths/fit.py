"""The measurement and the classical noise with which a circuit stands in for a bath.

Feedback gives the bath's response χ exactly. A measurement at the rate A, with the kick c, brings noise of
the spectrum M = A + |χ + c|²/4A. Classical noise N adds what M lacks of the bath's spectrum S. The excess
D = M + N − S is never negative, and A, c and N make it least where the system has its lines.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog, minimize

from qnoise.accuracy.baths.correlation import Correlation, fit_correlation
from qnoise.accuracy.baths.lines import Lines, find_lines, pooled, pulse_rate
from qnoise.accuracy.rates import NEGLIGIBLE_PHASE_VARIANCE, Scales
from qnoise.arrays import Complexes, Reals
from qnoise.model import Model, Operator, PauliSum
from qnoise.physics.baths.environment import cauchy_weights
from qnoise.physics.baths.exponentials import NO_RATES, ExponentialSum, basis
from qnoise.physics.baths.kinds import environment
from qnoise.physics.noise.bath import BathNoise
from qnoise.physics.operators import bracket, eigenvalue_ranges, entries, is_diagonal, is_zero
from qnoise.reference.subspace import on_reachable_levels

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
    relative_excess: float
    """D/S at the lines, added up by their shares."""
    misfit: float
    """The relative error of S and χ themselves, if it is not negligible."""
    frequency: float
    """What a step must resolve of the measurement's noise."""

    @property
    def dephasing(self) -> float:
        """The rate of the white noise that the measurement brings."""
        return self.rate and self.rate + self.kick**2 / (4 * self.rate)


class Coupling(NamedTuple):
    """An operator, with all the baths on it."""

    operator: Operator
    fit: BathFit


@lru_cache(maxsize=4)
def fit_baths(model: Model) -> tuple[Coupling, ...]:
    """Operators whose baths are alike, such as the sites of an aggregate, share a fit."""
    reached, span = on_reachable_levels(model), float(model.times[-1] - model.start)
    on_operator = defaultdict(list)
    for number, width in enumerate(eigenvalue_ranges(bath.operator for bath in reached.baths)):
        if width:  # A multiple of the identity moves nothing.
            on_operator[_content(model.baths[number].operator), float(f"{width:.9g}")].append(number)
    if not span:
        return ()
    fastest = Scales(reached).frequency_and_clash(span / 100)[0] + pulse_rate(model) + 1 / span
    alike = defaultdict(list)
    for (_, width), numbers in on_operator.items():
        baths = tuple(environment(model.baths[number]) for number in numbers)
        alike[baths, width, _is_conserved(reached.baths[numbers[0]].operator, reached)].append(numbers[0])
    correlations = {key: fit_correlation(*key[:2], span, fastest) for key in alike}
    noises = {number: correlations[key].covariance for key in alike for number in alike[key]}
    lines = find_lines(reached, noises)
    fits: dict[int, BathFit] = {}
    for key, numbers in alike.items():
        negligible = NEGLIGIBLE_PHASE_VARIANCE / (key[1] / 2) ** 2 / (fastest * span)
        own = pooled([lines[number] for number in numbers])
        fit = _unmeasured(correlations[key]) if key[2] else _fit(correlations[key], own, key[1], negligible)
        fits |= dict.fromkeys(numbers, fit)
    return tuple(Coupling(model.baths[number].operator, fits[number]) for number in sorted(fits))


def _content(operator: Operator) -> Any:
    if isinstance(operator, PauliSum):
        return frozenset(operator.terms.items())
    matrix = entries(operator)
    return matrix.rows.tobytes(), matrix.columns.tobytes(), matrix.values.tobytes()


def _is_conserved(operator: Any, model: Model) -> bool:
    parts: tuple[Any, ...] = (*model.jumps, *model.drives, *model.pulses, *model.channels, *model.baths)
    others, is_on_sites = [model.hamiltonian, *(part.operator for part in parts)], is_diagonal(operator)
    return all((is_on_sites and is_diagonal(each)) or is_zero(bracket(operator, each)) for each in others)


def _unmeasured(correlation: Correlation) -> BathFit:
    """All of the noise is classical. The excess only makes up for where the fit of S is negative."""
    covariance, omega = correlation.covariance, _real_axis(correlation)
    weights = np.gradient(omega) / (omega**2 + omega[1] ** 2)
    parts = _split(covariance, NO_RATES, omega, weights, _SAFETY**2 * abs(covariance.spectrum(omega)).max())
    noise, excess = (_process(each, 0 * each.rates) for each in parts)
    return BathFit(correlation.response, 0.0, 0.0, noise, excess, 0.0, 0.0, correlation.misfit, 0.0)


def _fit(correlation: Correlation, lines: Lines, width: float, negligible: float) -> BathFit:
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
    splits = [
        _split(lacking, np.outer(corners, around).ravel(), omega, on_lines, _SAFETY * rate)
        for around in ([], [0.6 + 0.8j], [0.6 + 0.8j, 0.25 + 1j])
    ]
    sizes = [on_lines @ excess.spectrum(omega) for _, excess in splits]
    noise, excess = next(
        split
        for split, size in zip(splits, sizes, strict=True)
        if size <= 1.1 * abs(min(sizes)) + _NEGLIGIBLE
    )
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
        float(on_lines @ of_excess),
        correlation.misfit,
        _frequency_to_resolve(omega[1:], abs(force[1:] + kick) ** 2 / (4 * rate), negligible),
    )


def _frequency_to_resolve(omega: Reals, spectrum: Reals, negligible: float) -> float:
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
    target = lacking.spectrum(omega)
    rates = np.append(lacking.rates, more_rates)
    lacking = ExponentialSum(lacking.instant, np.append(lacking.amplitudes, 0 * more_rates), rates)
    sizes = abs(target) + 100 * safety
    columns = 2 * basis(np.multiply(-1j, omega), rates).real / sizes[:, None]
    # The rates may be so alike that only an orthonormal basis can be solved in.
    scales = np.linalg.norm(columns, axis=0)
    left, values, right = np.linalg.svd(columns / scales, full_matrices=False)
    kept = values > 1e-6 * values[0]
    costs = on_lines.clip(0) * sizes
    costs = costs / costs.sum() + 0.01 / len(costs)
    solved = linprog(costs @ left[:, kept], -left[:, kept], -target.clip(0) / sizes, bounds=(None, None))
    noise = ExponentialSum.of(solved.x / values[kept] @ right[kept] / scales, rates)
    excess = ExponentialSum.of(noise.coefficients - lacking.coefficients, rates)
    between = np.interp(np.arange(0, len(omega) - 1, 1 / 16), np.arange(len(omega)), omega)
    lowest = min(min(each.spectrum(between).min() / 2, each.instant) for each in (noise, excess))
    lift = safety / 2 + 1.1 * max(-lowest, 0)
    return noise._replace(instant=noise.instant + lift), excess._replace(instant=excess.instant + lift)


def _process(covariance: ExponentialSum, earlier: Complexes) -> BathNoise:
    amplitudes, rates, faded = (tuple(each.tolist()) for each in (*covariance[1:], earlier))
    return BathNoise(2 * covariance.instant, amplitudes, rates, faded)
