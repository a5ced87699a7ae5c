"""Line shapes, as runs of a model's linear response."""

from typing import Any

from qnoise.api.runs import run
from qnoise.model import ModelLike, as_model
from qnoise.results.absorption import response_model
from qnoise.results.result import Result

# Single trajectories, from which the line shape gets its error bars, and the most values that they may hold.
_KEPT, _KEPT_VALUES = 200, 500_000


def absorption(model: ModelLike, **arguments: Any) -> Result:
    """The linear response R(t) = Σ ⟨μ(t)μ(0)⟩ / R(0) over x, y and z, and the line shape.

    The observables "real" and "imag" are R(t), with the mean site energy Ē taken out of H. `spectrum` holds
    I(E) = (1/π) Re ∫ R(t) exp(i(E − Ē)t) dt as `energy`, `mean`, `stderr` and `reference`, in its `unit`.

    Args:
        model: A model of levels with `dipoles`. The ground state is implied, and `initial` and the
            observables are not used. Its evenly spaced times set the resolution and the range.
        arguments: Those of `run`.

    >>> import qnoise as qn
    >>> dipoles, times = [[1, 0, 0], [1, 0, 0]], [t / 4 for t in range(81)]
    >>> model = qn.Model([[9, -1], [-1, 9]], qn.White("sites", rate=0.5), dipoles=dipoles, times=times)
    >>> line = qn.absorption(model, backend="native", seed=1, progress=False).spectrum
    >>> print(f"{line.energy[line.mean.argmax()]:.0f}")  # a J-aggregate absorbs below its sites
    8
    """
    model = as_model(model)
    if arguments.get("keep") is None:
        arguments["keep"] = min(_KEPT, _KEPT_VALUES // (2 * len(model.times)))
    return run(response_model(model), **arguments)
