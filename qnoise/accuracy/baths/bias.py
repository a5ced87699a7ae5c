"""The step bias of a circuit with baths."""

from collections.abc import Sequence

import numpy as np

from qnoise.accuracy.baths.error import step_bias
from qnoise.accuracy.estimators import BiasEstimator
from qnoise.arrays import Reals
from qnoise.model import Model
from qnoise.physics.operators import eigenvalue_ranges


class BathBias(BiasEstimator):
    """Two grids cannot share a bath's outcomes, so its bias comes from its spectrum.

    `others` adds the errors between all other terms, if there are any.
    """

    def __init__(self, model: Model, others: BiasEstimator | None = None) -> None:
        self.method = "spectrum" if others is None else f"{others.method}+spectrum"
        self._model, self._others, self._coefficients = model, others, step_bias(model)
        self._ranges = eigenvalue_ranges(model.observables.values())

    def applies(self, grid: Reals) -> bool:
        return not self._others or self._others.applies(grid)

    def is_quick(self, grid: Reals) -> bool:
        return not self._others or self._others.is_quick(grid)

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        step, has_begun = np.diff(grid).max(initial=0), self._model.times[list(times)] > self._model.start
        own = np.outer(has_begun, self._ranges) * np.dot(self._coefficients, [step, step**2])
        return own + self._others.on_grid(grid, times) if self._others else own
