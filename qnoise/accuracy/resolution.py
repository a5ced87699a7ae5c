"""Grids that are fine enough to stand in for the truth."""

from functools import cached_property

import numpy as np

from qnoise.accuracy.rates import Scales
from qnoise.arrays import Complexes, Reals
from qnoise.model import Model
from qnoise.model.model import envelopes, replaced
from qnoise.physics.amplitude import activity
from qnoise.physics.grid import subdivided
from qnoise.reference.frame import rotating_frame
from qnoise.reference.subspace import TooLarge, on_reachable_levels
from qnoise.reference.system import System

REFINEMENT = 4
RESOLVED = np.pi
"""A step may be so many times the one that follows the fastest motion, and still count as resolved."""
_CELLS_PER_PIECE = 4
_MOST_STATES = 64


class Resolution:
    """What a method has to follow in a model.

    An `exponential` method applies each term exactly. Offsets cost nothing to one that `keeps_offsets_whole`.
    With a `whole_hamiltonian`, drives included, it has to follow only how that turns the noise and the jumps.
    """

    def __init__(
        self,
        model: Model,
        *,
        exponential: bool,
        keeps_offsets_whole: bool,
        whole_hamiltonian: bool = False,
        bath_frequency: float = 0.0,
    ) -> None:
        self.model, self._bath_frequency = model, bath_frequency
        self._exponential, self._framed, self._whole = exponential, keeps_offsets_whole, whole_hamiltonian

    @cached_property
    def scales(self) -> Scales:
        return self._scales(self.model)

    def resolves(self, grid: Reals) -> bool:
        """Whether its steps are short enough that the bias falls steadily with them."""
        return bool((self._parts(grid) <= RESOLVED).all())

    @property
    def shortest_step(self) -> float:
        ends, cells = self._needs
        return float(np.min(np.diff(ends) / np.maximum(np.diff(cells), 1e-300)))

    def finer_steps(self, grid: Reals, coarseness: float = 1) -> float:
        """How many steps `finer` gives, without making them."""
        return float(self._counts(grid, coarseness).sum())

    def finer(self, grid: Reals, coarseness: float = 1) -> Reals:
        """Each step cut into a few parts, or into as many as the fastest motion within it needs."""
        (ends, cells), counts = self._needs, self._counts(grid, coarseness)
        # Evenly in a clock that runs fast where the model does, so that a short pulse gets its share.
        clock = cells + (ends - ends[0]) * (len(grid) - 1) / (np.ptp(grid) or 1)
        fine = np.interp(subdivided(np.interp(grid, ends, clock), counts), clock, ends)
        fine[np.append(0, np.cumsum(counts)).astype(np.intp)] = grid
        return fine

    def _counts(self, grid: Reals, coarseness: float) -> Reals:
        return np.maximum(np.ceil(REFINEMENT / coarseness), np.ceil(self._parts(grid) / coarseness))

    def _parts(self, grid: Reals) -> Reals:
        return np.diff(np.interp(grid, *self._needs))

    @cached_property
    def _needs(self) -> tuple[Reals, Reals]:
        """Times, and how many resolving steps lie before each."""
        ends, cells = self._needs_of_motion()
        for envelope in envelopes(self.model):
            pieces, _ = activity([envelope], ends[0], ends[-1])
            joined = np.union1d(ends, pieces)
            ends, cells = (
                joined,
                np.interp(joined, ends, cells) + np.interp(joined, pieces, np.arange(len(pieces))),
            )
        return ends, cells

    def _needs_of_motion(self) -> tuple[Reals, Reals]:
        """A drive counts only while it is on."""
        model = self.model
        stop = model.times[-1] if model.times[-1] > model.start else model.start + 1
        ends, peaks = activity([drive.amplitude for drive in model.drives], model.start, stop)
        if self._whole and (system := _small_system(model)):
            static, *driving = _turning_rates(system)
            rates = static + np.array(driving) @ peaks
            rest = Scales(replaced(model, hamiltonian=model.hamiltonian * 0, drives=()), self._bath_frequency)
            own = rest.resolving_step(exponential=self._exponential and not rates.any())
            return ends, np.append(0, np.cumsum(np.diff(ends) * (2 * rates + 1 / own)))
        driven = self.scales.resolving_step(exponential=self._exponential)
        cells = np.diff(ends) / driven
        if model.drives and driven < np.inf:
            idle = self._scales(replaced(model, drives=())).resolving_step(exponential=self._exponential)
            curved = any(len(drive.amplitude.coefficients) > 2 for drive in model.drives)
            least = _CELLS_PER_PIECE if curved else 1
            cells = np.where(peaks.any(axis=0), np.maximum(cells, least), np.diff(ends) / idle)
        return ends, np.append(0, np.cumsum(cells))

    def _scales(self, model: Model) -> Scales:
        return Scales(
            rotating_frame(on_reachable_levels(model)) if self._framed else model, self._bath_frequency
        )


def _small_system(model: Model) -> System | None:
    try:
        return System.of(model, _MOST_STATES)
    except TooLarge:
        return None


def _turning_rates(system: System) -> list[float]:
    """How fast H, and each drive at unit amplitude, change any operator of the noise, baths or jumps."""
    jumps = [*system.jumps, *(jump for jump, _ in system.modulated_jumps)]
    operators = [each.toarray() for each in (*system.channels, *system.baths, *jumps) if each.count_nonzero()]
    operators = [each / np.linalg.norm(each, 2) for each in operators]

    def rate(generator: Complexes, operator: Complexes) -> float:
        change = generator @ operator - operator @ generator
        # A jump's phase does nothing.
        change -= np.vdot(operator, change) / np.vdot(operator, operator) * operator
        size = float(np.linalg.norm(change, 2))
        return size if size > 1e-14 * np.abs(generator).max() else 0.0

    generators = (each.toarray() for each in (system.hamiltonian, *system.drives))
    return [max((rate(generator, each) for each in operators), default=0.0) for generator in generators]
