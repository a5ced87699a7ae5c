"""Real functions of one variable, from an expression or from a user's Python function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.checks import shown
from qnoise.errors import InputError
from qnoise.model.expressions.dimensions import Measure
from qnoise.model.expressions.evaluation import evaluate
from qnoise.model.expressions.scope import Scope
from qnoise.physics import limits

RealFunction = Callable[[Reals], Reals]


def real_function(value: str | Callable, scope: Scope, place: Measure, **variables: Measure) -> RealFunction:
    """A function of arrays that raises InputError wherever its value is not a finite real number."""
    (variable,) = variables
    if isinstance(value, str):
        limits.require_at_most(len(value), limits.FUNCTION_CHARACTERS, "characters", "Give a table instead.")
        tree = scope.read(value, place, variables=variables)

    def checked(points: Reals) -> Reals:
        flat = points.ravel()
        with np.errstate(all="ignore"):
            raw = (
                evaluate(tree, **{variable: flat}) if isinstance(value, str) else _call(value, flat, variable)
            )
            values = np.broadcast_to(raw, flat.shape)
            largest = abs(values).max(initial=0)
            bad = ~(abs(values) <= limits.MAGNITUDE) | (abs(values.imag) > 1e-13 * largest)
        if bad.any():
            name = shown(value) if isinstance(value, str) else "the function"
            found = f"{shown(complex(values[bad][0]))} at {variable} = {flat[bad][0]:.9g}"
            raise InputError(f"{name} is {found}. Make it finite and real there.")
        return values.real.reshape(points.shape)

    return checked


def _call(function: Callable, points: Reals, variable: str) -> Any:
    """One call per point: a function written for numbers may accept an array and mean something else."""
    values = np.empty(points.size, complex)
    for index, point in enumerate(points.tolist()):
        try:
            values[index] = function(point) + 0
        except Exception as error:
            raise InputError(
                f"the function fails at {variable} = {point:.9g} with {error!r}. "
                "It must take one number and return one number."
            ) from error
    return values
