"""Why a model has no reference."""

import numpy as np

from qnoise.model import Model
from qnoise.model.capabilities import objection
from qnoise.reference.convergence import NotConverged
from qnoise.reference.subspace import TooLarge


def why_unavailable(model: Model, failure: TooLarge) -> str:
    if not isinstance(failure, NotConverged):
        return "the model is too large for a master equation, or too fast for its time span"
    change = f" (the last change was {failure.change:.1e})" if np.isfinite(failure.change) else ""
    if failure.lacks_terms:
        return (
            f"the hierarchy had not converged in the number of exponentials for a bath{change}, and more are "
            "too large. Cold baths, sharp structure in J and long spans need the most"
        )
    weak = "; the reference tcl2 applies if the noise is weak" * (not objection("tcl2", model))
    return (
        f"the hierarchy had not converged at depth {failure.depth}{change}, and going deeper is too "
        f"large{weak}"
    )
