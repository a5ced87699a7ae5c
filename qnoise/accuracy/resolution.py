"""Grids that are fine enough to stand in for the truth."""

from functools import cached_property

import numpy as np

from qnoise.accuracy.scales import Scales
from qnoise.arrays import Reals
from qnoise.model import Model
from qnoise.model.model import replaced
from qnoise.physics.amplitude import activity
from qnoise.physics.grid import subdivided
from qnoise.reference.frame import rotating_frame
from qnoise.reference.subspace import on_reachable_levels

REFINEMENT = 4
_CELLS_PER_PIECE = 4


class Resolution:
    """What a method has to follow in a model.

    An `exponential` method applies each term exactly. Offsets cost nothing to one that `keeps_offsets_whole`.
    """

    def __init__(self, model: Model, *, exponential: bool, keeps_offsets_whole: bool) -> None:
        self.model = model
        self._exponential, self._framed = exponential, keeps_offsets_whole

    @cached_property
    def scales(self) -> Scales:
        return self._scales(self.model)

    def resolves(self, grid: Reals) -> bool:
        """Whether its steps are short enough that the bias falls steadily with them."""
        return bool((self._parts(grid) <= np.pi).all())

    @property
    def shortest_step(self) -> float:
        ends, cells = self._needs
        return float(np.min(np.diff(ends) / np.maximum(np.diff(cells), 1e-300)))

    def finer_steps(self, grid: Reals) -> float:
        """How many steps `finer` gives, without making them."""
        return float(np.maximum(REFINEMENT, np.ceil(self._parts(grid))).sum())

    def finer(self, grid: Reals) -> Reals:
        """Each step cut into a few parts, or into as many as the fastest motion within it needs."""
        ends, cells = self._needs
        counts = np.maximum(REFINEMENT, np.ceil(self._parts(grid)))
        # Evenly in a clock that runs fast where the model does, so that a short pulse gets its share.
        clock = cells + (ends - ends[0]) * (len(grid) - 1) / (np.ptp(grid) or 1)
        fine = np.interp(subdivided(np.interp(grid, ends, clock), counts), clock, ends)
        fine[np.append(0, np.cumsum(counts)).astype(np.intp)] = grid
        return fine

    def _parts(self, grid: Reals) -> Reals:
        return np.diff(np.interp(grid, *self._needs))

    @cached_property
    def _needs(self) -> tuple[Reals, Reals]:
        """Times, and how many resolving steps lie before each. A drive counts only while it is on."""
        model = self.model
        stop = model.times[-1] if model.times[-1] > model.start else model.start + 1
        ends, peaks = activity([drive.amplitude for drive in model.drives], model.start, stop)
        driven = self.scales.resolving_step(exponential=self._exponential)
        cells = np.diff(ends) / driven
        if model.drives and driven < np.inf:
            idle = self._scales(replaced(model, drives=())).resolving_step(exponential=self._exponential)
            curved = any(len(drive.amplitude.coefficients) > 2 for drive in model.drives)
            least = _CELLS_PER_PIECE if curved else 1
            cells = np.where(peaks.any(axis=0), np.maximum(cells, least), np.diff(ends) / idle)
        return ends, np.append(0, np.cumsum(cells))

    def _scales(self, model: Model) -> Scales:
        return Scales(rotating_frame(on_reachable_levels(model)) if self._framed else model)
