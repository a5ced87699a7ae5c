"""The errors of a bath's circuit: the one that its step causes, and the one that no step removes.

Both are estimated from the spectrum. benchmarks/accuracy/bath_errors.py tests the factors against HEOM.
"""

import numpy as np

from qnoise.accuracy.baths.fit import fit_baths
from qnoise.accuracy.baths.lines import pulse_turns
from qnoise.arrays import Reals
from qnoise.model import Model
from qnoise.physics.baths.kinds import environment
from qnoise.physics.operators import eigenvalue_range, eigenvalue_ranges, is_diagonal
from qnoise.reference.subspace import on_reachable_levels

# Factors for populations, which feel diagonal baths only through the motion, and for all other observables.
MISFIT = 0.35, 0.75
KICKS = 0.006, 0.035
DEPHASING, CANCELLING, AVERAGING = 0.01, 6.0, 0.7


def bath_error(model: Model) -> Reals:
    """The error that is left at any step, with shape (times, observables)."""
    model = on_reachable_levels(model)
    misfit = np.sqrt(sum(fit.misfit for fit in fit_baths(model)))
    ranges = eigenvalue_ranges(model.observables.values())
    errors = _factors(model, (MISFIT[0] * misfit, max(MISFIT[1] * misfit, _early_dephasing(model))))
    return np.outer(model.times > model.start, ranges * np.minimum(1, errors))


def bath_warning(model: Model, tolerance: float) -> str | None:
    largest = bath_error(model).max() if model.baths else 0
    if largest <= tolerance:
        return None
    return (
        f"At this temperature the bath's circuit misfits its spectrum: the method's own error is estimated "
        f"at up to {largest:.2g}, beyond the tolerance {tolerance:g}. Neither more trajectories nor a "
        "shorter step reduce it."
    )


def step_bias(model: Model) -> Reals:
    """Each observable's coefficients of the step and of its square, in units of its range."""
    kicks = dephasing = fourth_moment = 0.0
    for bath, fit in zip(model.baths, fit_baths(model), strict=True):
        (points, shares, _), square = fit.lines, eigenvalue_range(bath.operator) ** 2
        # An outcome is one of two values where the bath would be Gaussian. That shows at first order,
        # in the kicks that it feeds back and in the dephasing that it brings.
        kicks += (
            square * bath.reorganization**2 / fit.white * np.sum(shares / abs(1 + points * bath.tau) ** 2)
        )
        # A fast bath has less noise than its measurement. Feedback cancels the rest, but not its error.
        excess = (fit.white / (2 * environment(bath).laplace_transform(points).real) - 0.5).clip(0)
        dephasing += square * fit.white * np.sum(shares * (1 + CANCELLING * excess))
        fourth_moment += np.sum(shares * points.imag**4 * (1 + excess) ** 2)
    first = _factors(model, KICKS) * kicks + DEPHASING * dephasing
    # A step averages the force, which weakens its spectrum at ω by (ω·step)²/12.
    return np.column_stack([first, np.full_like(first, AVERAGING * np.sqrt(fourth_moment) / 12)])


def _early_dephasing(model: Model) -> float:
    """The error of a coherence within the thermal time 1/(2πkT), which narrow lines do not sample."""
    errors = []
    for bath, fit in zip(model.baths, fit_baths(model), strict=True):
        rate = 2 * np.pi * bath.temperature
        missed = (
            environment(bath).laplace_transform(np.array(rate + 0j))
            - fit.white / 2
            - fit.coloured / (rate + 1 / bath.tau)
        )
        # It is missed anew after each pulse, and twice over if that reverses the operator.
        repeats = 1 + sum(1 - np.cos(pulse_turns(model, bath))) if len(fit.lines.points) else 0
        errors.append(float(abs(missed)) / rate * eigenvalue_range(bath.operator) ** 2 * repeats)
    return sum(sorted(errors)[-2:])  # it lies between two sites


def _factors(model: Model, pair: tuple[float, float]) -> Reals:
    # A pulse can turn a coherence into a population.
    on_sites = all(is_diagonal(part.operator) for group in (model.baths, model.pulses) for part in group)
    return np.where([on_sites and is_diagonal(each) for each in model.observables.values()], *pair)
