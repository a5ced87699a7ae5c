"""Why a model has no reference."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnoise.model import Model
from qnoise.model.capabilities import objection
from qnoise.model.expressions.unit_names import KELVIN, SECONDS
from qnoise.model.model import replaced
from qnoise.reference.convergence import NotConverged
from qnoise.reference.evolution import NotApplicable
from qnoise.reference.subspace import TooLarge

# Values of kT·τ at which a Drude bath's series has 7 and 2 terms. It grows as 1/(π kT τ).
_WARMER = 0.05, 0.3


def why_unavailable(model: Model, failure: TooLarge, solve: Callable[[Model], object]) -> str:
    """The cold is blamed only if `solve` succeeds once the baths are warmer."""
    for product in _WARMER if model.baths else ():
        temperature = float(f"{product / min(bath.tau for bath in model.baths) / _degree(model):.2g}")
        least = temperature * _degree(model)
        if all(bath.temperature >= least for bath in model.baths):
            continue
        baths = tuple(replace(bath, temperature=max(bath.temperature, least)) for bath in model.baths)
        try:
            solve(replaced(model, baths=baths))
        except (TooLarge, NotApplicable):
            continue
        return (
            "a bath is too cold for HEOM, whose series grows as 1/kT. It can be solved at a temperature of "
            f"{temperature:g}{' K' * bool(model.time_unit)}. Compare with twice that, to see whether the "
            "temperature still matters"
        )
    if not isinstance(failure, NotConverged):
        return "the model is too large for a master equation, or too fast for its time span"
    change = f" (the last change was {failure.change:.1e})" if np.isfinite(failure.change) else ""
    weak = "; the reference tcl2 applies if the noise is weak" * (not objection("tcl2", model))
    return (
        f"the hierarchy had not converged at depth {failure.depth}{change}, and going deeper is too "
        f"large{weak}"
    )


def _degree(model: Model) -> float:
    """kT at one kelvin, or 1 in a model without units."""
    return KELVIN * SECONDS[model.time_unit] if model.time_unit else 1.0
