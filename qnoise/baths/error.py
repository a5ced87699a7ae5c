"""The errors of a bath's circuit: the one that its step causes, and the one that no step removes.

Both are estimated from the spectrum. benchmarks/bath_errors.py calibrates the factors against HEOM.
"""

import numpy as np

from qnoise.arrays import Reals
from qnoise.baths.fit import fit_baths
from qnoise.baths.lines import is_diagonal, spread
from qnoise.model import Model

# Times the misfit and the observable's range. Populations feel a wrong spectrum only through the motion.
ON_POPULATIONS, ON_OTHERS = 0.35, 0.75
AVERAGING, KICKS, DEPHASING = 0.75, 0.013, 0.03


def bath_error(model: Model) -> Reals:
    """An estimate with shape (times, observables)."""
    misfit = np.sqrt(sum(fit.misfit for fit in fit_baths(model)))
    on_sites = all(is_diagonal(bath.operator) for bath in model.baths)
    errors = [
        spread(each) * min(1, misfit * (ON_POPULATIONS if on_sites and is_diagonal(each) else ON_OTHERS))
        for each in model.observables.values()
    ]
    return np.outer(model.times > model.start, errors)


def step_bias(model: Model) -> tuple[float, float]:
    """The coefficients of the step and of its square, for an observable of range 1."""
    first = fourth_moment = 0.0
    for bath, fit in zip(model.baths, fit_baths(model), strict=True):
        points, shares = fit.lines
        # An outcome is one of two values where the bath would be Gaussian. That shows at first order,
        # in the kicks that it feeds back and in the dephasing that it brings.
        kicks = bath.reorganization**2 / fit.white / np.abs(1 + points * bath.tau) ** 2
        first += spread(bath.operator) ** 2 * float(shares @ (KICKS * kicks + DEPHASING * fit.white))
        fourth_moment += float(shares @ points.imag**4)
    # A step averages the force, which weakens its spectrum at ω by (ω·step)²/12.
    return first, AVERAGING * fourth_moment**0.5 / 12


def bath_warning(model: Model, tolerance: float) -> str | None:
    largest = bath_error(model).max() if model.baths else 0
    if largest <= tolerance:
        return None
    return (
        f"At this temperature the bath's circuit misfits its spectrum: the method's own error is estimated "
        f"at up to {largest:.2g}, beyond the tolerance {tolerance:g}. Neither more trajectories nor a "
        "shorter step reduce it. For a small model, `qnoise reference` solves HEOM."
    )
