"""The step bias of a circuit with baths, measured by pilot runs.

Two grids cannot share binary outcomes, but they can share Gaussian ones. So the bias has two parts: that of
the circuit with Gaussian outcomes, and what binary outcomes change in it.
"""

from collections.abc import Callable, Mapping, Sequence
from math import inf

import numpy as np

from qnoise.accuracy.baths.couplings import fit_baths
from qnoise.accuracy.circuit_bias import SharedPathBias
from qnoise.accuracy.estimators import BiasEstimator, Cut, Times, longest_step
from qnoise.accuracy.goal import Goal
from qnoise.accuracy.pilot_paths import Comparison, Pilot
from qnoise.accuracy.pilots import BRIEF, MOST_PATHS, PATIENCE, SHARE_FOR_PATHS
from qnoise.accuracy.resolution import Resolution
from qnoise.arrays import Reals
from qnoise.ir.assembly import assemble
from qnoise.ir.formula import BathVariant, Formula
from qnoise.physics.operators import eigenvalue_range
from qnoise.settings import DEFAULT_TRAJECTORIES

WeightedSum = Mapping[BathVariant, float]

GAUSSIAN = BathVariant("gaussian")
LONG_RUN = 2e9
"""The work of a usual run beyond which its step is shortened only for a bias that pilots have seen."""
_MOST_WORK = 1e11


class BathPilots(SharedPathBias):
    """With Gaussian outcomes."""

    def __init__(
        self, variant: Callable[[BathVariant], Formula], resolution: Resolution, goal: Goal, cut: Cut
    ) -> None:
        super().__init__(variant(GAUSSIAN), resolution, goal, cut)
        self._variant, self.model = variant, resolution.model
        self.in_mean = {0.0: 2.0, 1.0: -1.0} if goal.extrapolates else {0.0: 1.0}
        """The weight in the mean of each circuit, by its `added` noise."""

    def pilot(self, grid: Reals, fine: Reals, times: Times) -> Pilot:
        formulas = [self._variant(BathVariant("gaussian", added)) for added in self.in_mean]
        coarse, finer = ([formula.circuit(each, times) for formula in formulas] for each in (grid, fine))
        return self.side_by_side(coarse, finer, np.array(list(self.in_mean.values())))

    def work_of(self, steps: float, paths: int) -> float:
        return len(self.in_mean) * super().work_of(steps, paths)

    def applies(self, grid: Reals) -> bool:
        """Where laying out the steps takes longer than running them, memory sets the limit."""
        is_long = self._can_scale(grid) and self._running <= self._building
        return self.work(grid) <= _MOST_WORK if is_long else super().applies(grid)

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        if not self._can_scale(grid):
            return super().on_grid(grid, times)
        (level, first), *_ = self._ladder(times := tuple(times))
        if self.least_work > PATIENCE / 2 and not first.seen.any():  # Shorter steps would show still less.
            return self._factor(grid, level, times) * (abs(first.mean) + first.margin)
        return self._scaled(grid, times)

    def sharpened(self, grid: Reals, times: Times, bias: Reals) -> Reals:
        """Spend a share of the planned run on a bias that is known only to be below a wide bound."""
        if self.excess(bias) <= 1 or times not in self._ladders or not self._can_scale(grid):
            return bias
        first = self._ladders[times][0].halving
        while not first.seen.any() and self.can_double(first, SHARE_FOR_PATHS * self.planned_work(grid)):
            first.extend(2 * first.paths)
        return self.on_grid(grid, times)

    def planned_work(self, grid: Reals) -> float:
        return self.work_of(len(grid), max(self.goal.trajectories, DEFAULT_TRAJECTORIES))

    def can_run(self, steps: float) -> bool:
        """Whether the fewest paths of so many steps are worth the wait."""
        patience = (
            PATIENCE if self.goal.fewest_gates else max(_MOST_WORK, self.work_of(steps / 3, self._usual))
        )
        return self.work_of(steps, self._fewest) <= patience < inf

    def can_double(self, found: Comparison, work: float) -> bool:
        running = self.work_of(found.steps, 2 * found.paths) - self.work_of(found.steps, 0)
        return 2 * found.paths <= MOST_PATHS and running <= work

    def _unnoticed(self, steps: int) -> float:
        """A few paths would miss a slow transfer."""
        return max(BRIEF / 4, self.work_of(steps, 0))

    def lenient_excess(self, grid: Reals, times: Times) -> float:
        """Where paths soon part, as in slow electron transfer, no pilot can bound the bias closely."""
        if not self._can_scale(grid) or times not in self._ladders:
            return inf
        seen = [self._factor(grid, level, times) * each.seen for level, each in self._ladders[times]]
        return max(self.excess(np.max(seen, axis=0)), (LONG_RUN / self.run_work(grid)) ** self.order)

    def excess(self, error: Reals) -> float:
        return float(np.max(error / self.goal.allowed(self.magnitudes)))

    def between(self, first: WeightedSum, second: WeightedSum, grid: Reals, instants: Reals) -> Comparison:
        """One sum of variants less another, on one grid, at some of its points."""
        circuits = [
            self._variant(each).circuit(grid, range(len(instants)), instants) for each in (*first, *second)
        ]
        weights = (np.array(list(each.values())) for each in (first, second))
        pilot = self.against(*assemble(self._formula, circuits), *weights)
        return self.begun(pilot, len(circuits) * len(grid) // len(self.in_mean))


class BinaryOutcomeBias(BiasEstimator):
    """What two outcomes add is of first order, and is measured at a long step, where it stands out."""

    def __init__(self, pilots: BathPilots) -> None:
        self._pilots, self.method, self.first_step = pilots, pilots.method, pilots.first_step
        self._found: dict[tuple[Times, int], Comparison] = {}
        self._gaussian: dict[bytes, Reals] = {}
        rates = (fit.dephasing * eigenvalue_range(operator) ** 2 for operator, fit in fit_baths(pilots.model))
        # A measurement that is not weak has an error that no longer grows with the step.
        self._long_step = min(pilots.resolved_step, 0.5 / max([*rates, 1e-300]))

    @property
    def magnitudes(self) -> Reals | float:  # type: ignore[override]
        return self._pilots.magnitudes

    def applies(self, grid: Reals) -> bool:
        return self._pilots.applies(grid)

    def is_quick(self, grid: Reals) -> bool:
        return False

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        gaussian = self._gaussian[grid.tobytes()] = self._pilots.on_grid(grid, times)
        share, found = self._binary(grid, tuple(times))
        return gaussian + share * (abs(found.mean) + found.margin)

    def lenient_excess(self, grid: Reals, times: Times) -> float:
        """These outcomes scatter widely, and each step is paid for in conditional gates."""
        pilots, (share, found) = self._pilots, self._binary(grid, times)
        gaussian = min(pilots.excess(self._gaussian[grid.tobytes()]), pilots.lenient_excess(grid, times))
        return gaussian + pilots.excess(share * found.seen)

    def _binary(self, grid: Reals, times: Times) -> tuple[float, Comparison]:
        """The comparison on a grid at least as coarse, and the share of it that this grid has."""
        pilots = self._pilots
        level = grid if longest_step(grid) >= self._long_step else pilots.cut(times, self._long_step)
        if (key := (times, len(level))) not in self._found:
            binary = {BathVariant("shared binary", added): weight for added, weight in pilots.in_mean.items()}
            gaussian = {each._replace(outcomes="gaussian"): weight for each, weight in binary.items()}
            self._found[key] = pilots.between(binary, gaussian, level, pilots.model.times[list(times)])
        found, share = self._found[key], longest_step(grid) / (longest_step(level) or inf)
        pilots.refined(
            grid, [found], lambda: (share * (abs(found.mean) + found.margin), share * found.margin)
        )
        return share, found
