"""The step bias, measured by pilot runs: a grid against a finer one, on the same noise.

If the bias b falls as the power p of the step, a grid that is r times finer changes the mean by
D = (1 − r⁻ᵖ)·b. The bias that is stated is |D| plus two standard errors, over 1 − r⁻ᵖ. A large model is
measured at longer steps than it will take, where D stands out from the scatter and a pilot costs a fraction
of the run, and the bias is scaled down from there.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from math import log
from typing import NamedTuple

import numpy as np

from qnoise.accuracy.estimators import BiasEstimator, Cut, Times, longest_step
from qnoise.accuracy.goal import Goal
from qnoise.accuracy.pilot_paths import Comparison, Pilot, widest
from qnoise.accuracy.resolution import REFINEMENT, RESOLVED, Resolution
from qnoise.arrays import Complexes, Reals
from qnoise.physics.grid import subdivided
from qnoise.physics.noise.base import Process
from qnoise.settings import DEFAULT_TRAJECTORIES

FEWEST_PATHS, USUAL_PATHS, MOST_PATHS = 32, 1024, 2**15
FEWEST_EVENTS = 8
BRIEF = 5e7
"""Work that nobody waits for."""
PATIENCE = 2e10
"""The most work for the shortest possible pilot, unless the run itself takes more."""
REPORT_WORK = 2e9
"""What may be spent on more paths where the step is given, since that is done only once."""
# What more paths, and a further halving of the step, may cost as shares of a usual run.
SHARE_FOR_PATHS, SHARE_FOR_HALVING = 0.3, 0.15
# Paths are added while two standard errors are more than the first share of the bias, and the bias is more
# than the second share of the tolerance.
ROUGH, NOTABLE = 0.3, 0.25
# The share of its correction by which an extrapolation from a long step may be off. It is a guess.
DOUBT = 0.6
# Two rungs follow the formula's order if they differ from that by less than this share.
STEADY = 0.35
# Grids whose sizes are within this ratio have about the same bias.
ALIKE = 1.2


class Rung(NamedTuple):
    level: Reals
    """A grid."""
    halving: Comparison


class SharedPaths(BiasEstimator):
    method = "shared-paths"

    def __init__(
        self,
        resolution: Resolution,
        goal: Goal,
        cut: Cut,
        order: int,
        processes: Sequence[Process],
        is_random: bool,
        jump_rate: float = 0,
    ) -> None:
        """`jump_rate` bounds how often a path takes a sampled jump."""
        self.resolution, self.goal, self.cut, self.order = resolution, goal, cut, order
        self._fewest, self._usual = (FEWEST_PATHS, DEFAULT_TRAJECTORIES) if is_random else (1, 1)
        rates = [rate for rate in (jump_rate, sum(each.event_rate for each in processes)) if rate]
        chance = min(rates, default=np.inf) * np.ptp(resolution.model.marks)
        self._paths_for_events = int(min(USUAL_PATHS, FEWEST_EVENTS / chance)) if chance > 0 else 0
        self.has_twins = any(process.is_steady_white for process in processes)
        self._halvings: dict[tuple[Times, int], Comparison] = {}
        self._ladders: dict[Times, list[Rung]] = {}

    @abstractmethod
    def pilot(self, grid: Reals, fine: Reals, times: Times) -> Pilot:
        """With `has_twins`, the fine values are the mean of each path and its `mirror` image."""

    @abstractmethod
    def state_pairs(self, grid: Reals, fine: Reals) -> Iterator[tuple[Complexes, Complexes]]:
        """Chunks of the fewest paths' states on both grids, each of shape (times, amplitudes, paths)."""

    @abstractmethod
    def work_of(self, steps: float, paths: int) -> float: ...

    @property
    def first_step(self) -> float:  # type: ignore[override]
        """The longest that resolves the motion, unless that is set by a short pulse."""
        span = self.resolution.model.marks[[0, -1]]
        is_even = np.ptp(span) / self.resolved_step <= self.resolution.finer_steps(span)
        return self.resolved_step if is_even else np.inf

    def is_quick(self, grid: Reals) -> bool:
        return False

    def work(self, grid: Reals) -> float:
        """Of the shortest pilots that would do."""
        if self._can_scale(grid):
            return self._ladder_work(np.ptp(grid))
        return self.work_of(self._direct_steps(grid, self._coarseness(grid)), self._fewest)

    @property
    def least_work(self) -> float:
        """For the whole span, at any step."""
        marks = self.resolution.model.marks
        return self._ladder_work(np.ptp(marks)) if self.first_step < np.inf else self.work(marks)

    def _ladder_work(self, span: float) -> float:
        return self.work_of(3 * self._pair_steps(span / self.resolved_step + 1, 2), self._fewest)

    def applies(self, grid: Reals) -> bool:
        run, work = self.run_work(grid), self.work(grid)
        if self._ladders and not self._can_scale(grid) and self.goal.step is None:
            # A shorter step is known to do, so a longer one is worth only what it would save.
            return work <= max(4 * BRIEF, self.work_of(np.ptp(grid) / self.resolved_step, self._usual) - run)
        return work <= max(PATIENCE, run * (not self.goal.fewest_gates)) < np.inf

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        times = tuple(times)
        if self._can_scale(grid) and self._coarseness(grid) > 1:
            return self._scaled(grid, times)
        bias, margin = self.direct(grid, times)
        if self._can_scale(grid) and self._is_rough(bias, margin):
            return np.minimum(bias, self._scaled(grid, times))
        return bias

    def direct(
        self, grid: Reals, times: Times, pilot: Callable[[Reals], Pilot] | None = None
    ) -> tuple[Reals, Reals]:
        """The bias of this very grid, and the part of it that is a margin for the scatter.

        `pilot` makes one from the finer grid, for a circuit that is not the formula's own.
        """
        coarseness = self._coarseness(grid)
        fine = self.resolution.finer(grid, coarseness)
        compared = self._compared(pilot(fine) if pilot else self.pilot(grid, fine, times), grid, fine)
        if self.resolution.resolves(grid):
            factor = 1 / (1 - (REFINEMENT if coarseness == 1 else 2) ** -self.order)
            return self.refined(
                grid,
                [compared],
                lambda: (factor * (abs(compared.mean) + compared.margin), factor * compared.margin),
            )
        # So long a step says nothing of the finer grid's own bias, and may even share it by accident.
        key = times, round(log(len(fine)) / log(ALIKE))
        if key not in self._halvings:
            self._halvings[key] = self._halving(fine, times)
        halving, factor = self._halvings[key], 1 / (1 - 2.0**-self.order)

        def bias() -> tuple[Reals, Reals]:
            margin = np.hypot(compared.margin, factor * halving.margin)
            return abs(compared.mean + factor * halving.mean) + DOUBT * abs(halving.mean) + margin, margin

        return self.refined(grid, [compared, halving], bias)

    def _scaled(self, grid: Reals, times: Times) -> Reals:
        """From a ladder of halvings that begins at the longest step that resolves the motion.

        The first rung has the most paths and the clearest signal. Each later one is nearer to the grid, and
        corrects what the earlier ones predict as far as its own scatter allows.
        """
        ladder = self._climbed(grid, times)
        steady = self._steady(ladder)
        if len(steady) < 2 or longest_step(steady[0].level) < longest_step(grid):
            # A phase error of order one no longer grows with the step, so it cannot be scaled down.
            above = max(sum(longest_step(level) >= longest_step(grid) for level, _ in ladder) - 1, 0)
            share = max(longest_step(grid) / longest_step(ladder[above].level), 0.5)
            sizes = [abs(each.mean) + each.margin for _, each in ladder[above:]]
            bias = share * np.sum(sizes, axis=0) / (1 - 2.0**-self.order)
            if self.goal.step is None and np.any(bias > self.goal.allowed(self.magnitudes)):
                return bias
            return np.maximum(bias, self.direct(grid, times)[0])
        bias = np.full_like(steady[0].halving.mean, np.inf)
        for (level, each), margin in zip(steady, self._margins(steady), strict=True):
            if longest_step(level) >= longest_step(grid):
                factor, size, doubt = self._factor(grid, level, times), abs(each.mean), widest(margin)
                least = np.where(size > doubt, size, 0)
                bias = np.clip(bias, factor * least, factor * (size + margin))
        return bias

    def _ladder(self, times: Times) -> list[Rung]:
        if times not in self._ladders:
            level = self.cut(times, self.resolved_step)
            self._ladders[times] = [Rung(level, self._halving(level, times))]
        return self._ladders[times]

    def _climbed(self, grid: Reals, times: Times) -> list[Rung]:
        """With rungs down to the grid while they are cheap, and past it while they do not show the order."""
        ladder, run = self._ladder(times), self.run_work(grid)
        while True:
            if len(steady := self._steady(ladder)) > 1:
                self._add_paths(grid, times, steady)
            level = _halved(ladder[-1].level)
            work = self.work_of(self._pair_steps(len(level), 2), self._fewest)
            if len(self._steady(ladder)) > 1:
                finest, allowed = longest_step(grid), max(SHARE_FOR_HALVING * run, 2 * BRIEF)
            else:
                finest, allowed = longest_step(grid) / 2, max(run, PATIENCE)
            if len(ladder) > 1 and (longest_step(level) < finest or work > allowed):
                return ladder
            ladder.append(Rung(level, self._halving(level, times, is_later=True)))

    def _add_paths(self, grid: Reals, times: Times, rungs: Sequence[Rung]) -> None:
        first, factor = rungs[0].halving, self._factor(grid, rungs[0].level, times)
        self.refined(
            grid, [first], lambda: (factor * (abs(first.mean) + first.margin), factor * first.margin)
        )
        for number, (_, each) in enumerate(rungs):
            each.extend(first.paths >> 2 * number)

    def _margins(self, rungs: Sequence[Rung]) -> list[Reals]:
        """Few paths may miss an event that the first rung has seen. Scatter falls no faster than the bias."""
        first = rungs[0].halving
        return [
            np.maximum(each.margin, first.margin * (first.paths / each.paths) ** 0.5 / 2 ** (self.order * k))
            for k, (_, each) in enumerate(rungs)
        ]

    def _steady(self, ladder: Sequence[Rung]) -> Sequence[Rung]:
        """The last rungs, from where each shows the formula's order in every observable that matters."""
        fall, matters = 2.0**-self.order, 0.1 * self.goal.allowed(self.magnitudes)
        for start in range(len(ladder) - 1, 0, -1):
            pair = ladder[start - 1 : start + 1]
            (before, after), margins = (each.mean for _, each in pair), self._margins(pair)
            off = abs(fall * before - after) - widest(np.hypot(fall * margins[0], margins[1]))
            size = np.maximum(fall * abs(before), abs(after)).max(axis=0)
            if not np.all((off.max(axis=0) <= STEADY * size) | (size < fall * matters)):
                return ladder[start:]
        return ladder

    def _factor(self, grid: Reals, level: Reals, times: Times) -> Reals:
        """From what a halving of `level` changes to the bias of `grid`, for each output time.

        A step h adds an error of order h^(p+1). Those may add up from the start or be forgotten soon.
        """
        marks, order = self.resolution.model.times[list(times)], self.order
        own, other = (_accumulated(each, marks, order) for each in (grid, level))
        ratios = [
            a / b.clip(1e-300)
            for a, b in ((own, other), (np.diff(own, prepend=0), np.diff(other, prepend=0)))
        ]
        return np.max(ratios, axis=0)[:, None] / (1 - 2.0**-order)

    def refined(
        self, grid: Reals, comparisons: Sequence[Comparison], bias: Callable[[], tuple[Reals, Reals]]
    ) -> tuple[Reals, Reals]:
        """Double the paths for as long as the scatter matters and that is worth its cost."""
        least = 4 * BRIEF if self.goal.step is None else REPORT_WORK
        allowed = max(least, SHARE_FOR_PATHS * self.run_work(grid))
        while (
            self._is_rough(*bias()) and (paths := 2 * min(each.paths for each in comparisons)) <= MOST_PATHS
        ):
            if self.work_of(sum(each.steps for each in comparisons), paths) > allowed:
                break
            for each in comparisons:
                each.extend(paths)
        return bias()

    def _is_rough(self, bias: Reals, margin: Reals) -> bool:
        allowed = self.goal.allowed(self.magnitudes)
        excess = np.max(bias / allowed)
        fails_anyway = self.goal.step is None and np.max((bias - 2 * margin) / allowed) > 1
        return bool(excess > NOTABLE and np.max(margin / allowed) > ROUGH * excess and not fails_anyway)

    def _halving(self, grid: Reals, times: Times, *, is_later: bool = False) -> Comparison:
        fine = _halved(grid)
        return self._compared(self.pilot(grid, fine, times), grid, fine, is_later=is_later)

    def begun(self, pilot: Pilot, steps: int, *, is_later: bool = False) -> Comparison:
        """With as many paths of so many steps as nobody waits for."""
        paths = self._fewest
        while 1 < paths < USUAL_PATHS and self.work_of(steps, 2 * paths) - self.work_of(
            steps, 0
        ) < self._unnoticed(steps):
            paths *= 2
        return Comparison(pilot, steps, paths if is_later else max(paths, self._paths_for_events))

    def _unnoticed(self, steps: int) -> float:
        return BRIEF / 4

    def _compared(self, pilot: Pilot, grid: Reals, fine: Reals, *, is_later: bool = False) -> Comparison:
        comparison = self.begun(pilot, len(grid) + (1 + self.has_twins) * len(fine), is_later=is_later)
        if self.resolution.resolves(grid) or not np.any(self.magnitudes):
            self.magnitudes = np.maximum(comparison.magnitudes, 1)
        return comparison

    @property
    def resolved_step(self) -> float:
        return 0.999 * RESOLVED * self.resolution.shortest_step

    def _can_scale(self, grid: Reals) -> bool:
        return 0 < longest_step(grid) <= 1.0001 * self.resolved_step

    def _coarseness(self, grid: Reals) -> float:
        """How much coarser than usual the finer grid is, to keep a large model's pilot short."""
        brief = 20 * BRIEF if self.goal.fewest_gates else BRIEF * (1 if self._can_scale(grid) else 10)
        return 1 if self.work_of(self._direct_steps(grid, 1), self._fewest) <= brief else RESOLVED

    def _direct_steps(self, grid: Reals, coarseness: float) -> float:
        fine = self.resolution.finer_steps(grid, coarseness)
        halving = 0 if self.resolution.resolves(grid) else self._pair_steps(fine, 2)
        return self._pair_steps(len(grid), fine / len(grid)) + halving

    def _pair_steps(self, steps: float, refinement: float) -> float:
        return steps * (1 + (1 + self.has_twins) * refinement)

    def run_work(self, grid: Reals) -> float:
        return self.work_of(len(grid), self._usual)


def _halved(grid: Reals) -> Reals:
    return subdivided(grid, np.full(len(grid) - 1, 2.0))


def _accumulated(grid: Reals, marks: Reals, order: float) -> Reals:
    shares = np.diff(grid) / np.ptp(grid)
    return np.append(0, np.cumsum(shares ** (order + 1)))[np.searchsorted(grid, marks)]
