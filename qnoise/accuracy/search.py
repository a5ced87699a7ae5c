"""The one step search, for circuits and solvers. It starts with one step, measures, and goes finer."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count
from math import ceil, inf, log
from typing import NamedTuple, TypeVar

import numpy as np

from qnoise.accuracy.estimators import REPORT_BUDGET, SEARCH_BUDGET, BiasEstimator, Inapplicable
from qnoise.accuracy.goal import Goal
from qnoise.accuracy.refusal import too_many_steps
from qnoise.accuracy.resolution import Resolution
from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.ir.program import Bias
from qnoise.model.model import time_functions
from qnoise.physics.amplitude import pulse_edges
from qnoise.physics.grid import cut_into_steps
from qnoise.physics.operators import eigenvalue_range

MAX_STEPS = 10**6
# The usual method is kept if it needs no more steps than this.
ORDINARY_STEPS = 512
# Far from the tolerance the bias does not yet follow its order, so no one guess is trusted further.
MAX_GROWTH = 16
# The search stops when it could save at most this share of the steps: of cheap trials, and of dear ones.
CLOSE_ENOUGH, ROUGHLY = 0.03, 0.15
EXTRAPOLATION_MARGIN = 1.2
MORE_WORK = 8

Times = tuple[int, ...]
"""The indices of the output times at which a grid is read."""


class Choice(NamedTuple):
    steps: int
    """How many steps the longest gap between the times has."""
    bias: Bias


class StepSearch:
    """`estimators` come best first. Each is used for as many steps as it can afford."""

    def __init__(
        self,
        resolution: Resolution,
        estimators: Sequence[BiasEstimator],
        order: int,
        goal: Goal,
        most_steps: int = MAX_STEPS,
    ) -> None:
        self.model, self.resolution, self.estimators = resolution.model, resolution, list(estimators)
        self.order, self.goal, self.most_steps = order, goal, most_steps
        self.tolerance, self.step = goal.tolerance, goal.step
        self.budget = SEARCH_BUDGET if goal.step is None else REPORT_BUDGET
        self.steps_end_on_knots = not goal.must_replay
        self.all_times = tuple(range(len(self.model.times)))
        self._trials: dict[tuple[str, Times, int], Reals] = {}
        self._found: dict[tuple[Times, float], Choice] = {}
        self._choices: dict[Times, Choice] = {}

    def grid(self, times: Times, steps: int) -> Reals:
        """With so many steps in the longest gap between the times, unless the step is given."""
        return self._cut(times, self.step or self._longest_gap(times) / steps)

    def choice(self, times: Times) -> Choice:
        """The fewest steps that meet the tolerance at these times, or the bias of the given step."""
        if times not in self._choices:
            found = self._given(times) if self.step else self.within(times, self.most_steps)
            if not self.step and self._deserves_more_work(times, found):
                self.budget *= MORE_WORK
                found = self.within(times, self.most_steps)
            if found is None:
                raise too_many_steps(self.resolution, self.tolerance, self.most_steps)
            self._choices[times] = found._replace(bias=self.capped(found.bias))
        return self._choices[times]

    def capped(self, bias: Bias) -> Bias:
        """No mean is off by more than the range of its observable, or else it is no mean at all."""
        return Bias(bias.method, np.fmin(bias.values[:, : len(self._ranges)], self._ranges))

    def within(self, times: Times, most_steps: int) -> Choice | None:
        """The same, if that takes at most so many steps in all."""
        if found := self._found.get((times, self.budget)) or self._search(times, most_steps):
            self._found[times, self.budget] = found
        return found

    def _search(self, times: Times, most_steps: int) -> Choice | None:
        span = (self.model.times[times[-1]] - self.model.start) or 1.0
        most = max(1, int(min(most_steps, self.most_steps) * self._longest_gap(times) / span))
        failing = 0
        for estimator in list(self.estimators):
            tried: list[int] = []
            try:
                for steps in self._ascent(estimator, times, failing, most, tried):
                    if self._excess(estimator, times, steps) <= 1:
                        steps = self._descent(estimator, times, failing, steps)
                        return Choice(steps, Bias(estimator.method, self._bias(estimator, times, steps)))
                    failing = steps
            except Inapplicable:
                self.estimators.remove(estimator)
                continue
            if failing >= most:
                return None
            if len(tried) > 1 and (order := self._steady_order(estimator, times, *tried[-2:])):
                excess = EXTRAPOLATION_MARGIN * self._excess(estimator, times, failing)
                steps = ceil(failing * excess ** (1 / order))
                found = self._extrapolated(estimator, times, failing, steps, order)
                return Choice(steps, found) if steps <= most else None
        return None

    def _deserves_more_work(self, times: Times, found: Choice | None) -> bool:
        """Whether measurements came near the tolerance, only to be overruled by a far worse estimate."""
        last_resort = self.estimators[-1].method
        if self.budget > SEARCH_BUDGET or (found and found.bias.method != last_resort):
            return False
        measured = [
            (steps, values.max() / self.tolerance)
            for (method, own, steps), values in self._trials.items()
            if own == times and method != last_resort
        ]
        steps, excess = max(measured, default=(0, inf))
        return excess < MORE_WORK**2 and (found is None or found.steps > MORE_WORK * steps * excess**0.5)

    def _ascent(
        self, estimator: BiasEstimator, times: Times, failing: int, most: int, tried: list[int]
    ) -> Iterator[int]:
        """More and more steps, for as long as they fail and the estimator can afford them."""
        steps = failing + 1
        while (affordable := self._affordable(estimator, times, failing, steps)) > failing:
            if affordable < min(steps, 1.5 * failing):
                return
            failing = affordable
            tried.append(failing)
            yield failing
            order = self._seen_order(estimator, times, *tried[-2:]) if len(tried) > 1 else self.order
            excess = self._excess(estimator, times, failing)
            growth = 1.02 * excess ** (1 / np.clip(order, 1, self.order))
            growth = min(max(growth, 2) if order < 0.5 else growth, MAX_GROWTH)
            steps = min(ceil(failing * growth), most)

    def _descent(self, estimator: BiasEstimator, times: Times, failing: int, steps: int) -> int:
        # A fine search on a sampled bias would only pick out the trial that was luckiest.
        is_dear = (
            estimator.method == "shared-paths" or estimator.work(self.grid(times, steps)) > self.budget / 20
        )
        share, trust_order = ROUGHLY if is_dear else CLOSE_ENOUGH, True
        while steps - failing > max(1, share * steps):
            predicted = ceil(steps * self._excess(estimator, times, steps) ** (1 / self.order))
            if is_dear and trust_order and predicted > (1 - share) * steps:
                break
            trial = predicted if trust_order else (failing + steps) // 2
            trial = max(failing + 1, min(trial, steps - ceil(share * steps)))
            if self._excess(estimator, times, trial) <= 1:
                steps = trial
            else:
                failing, trust_order = trial, False
        return steps

    def _given(self, times: Times) -> Choice:
        """By the best estimator that can afford the step, or two longer ones that show its order."""
        grid = self.grid(times, 1)
        steps = max(1, ceil(self._longest_gap(times) / (np.diff(grid).max(initial=0) or inf) - 1e-9))
        *measuring, last_resort = self.estimators
        for estimator in measuring:
            with suppress(Inapplicable):
                if estimator.work(grid) <= self.budget:
                    return Choice(steps, Bias(estimator.method, _measured(estimator, grid, times)))
                fine = self._affordable(estimator, times, 0, steps) // 2
                if fine > 1 and (order := self._steady_order(estimator, times, fine // 2, fine)):
                    return Choice(steps, self._extrapolated(estimator, times, fine, steps, order))
        return Choice(steps, Bias(last_resort.method, last_resort.on_grid(grid, times)))

    def _affordable(self, estimator: BiasEstimator, times: Times, least: int, most: int) -> int:
        """The most steps in this range that fit the budget, or else `least`."""

        def work(steps: int) -> float:
            return estimator.work(self._cut(times, self._longest_gap(times) / steps))

        if work(most) <= self.budget:
            return most
        return least + bisect_right(range(least + 1, most), self.budget, key=work)

    def _seen_order(self, estimator: BiasEstimator, times: Times, coarse: int, fine: int) -> float:
        before, after = (self._bias(estimator, times, steps).max() for steps in (coarse, fine))
        return log(before / after) / log(fine / coarse) if 0 < after <= before < inf else 0.0

    def _steady_order(self, estimator: BiasEstimator, times: Times, coarse: int, fine: int) -> float | None:
        """The order at which the bias will go on falling, if these two trials show one."""
        if not self.resolution.resolves(self._cut(times, self._longest_gap(times) / fine)):
            return None
        order = self._seen_order(estimator, times, coarse, fine)
        return min(order, self.order) if order > 0.7 else None

    def _extrapolated(
        self, estimator: BiasEstimator, times: Times, measured: int, steps: int, order: float
    ) -> Bias:
        factor = EXTRAPOLATION_MARGIN * (measured / steps) ** order
        return Bias("extrapolated", factor * self._bias(estimator, times, measured))

    def _excess(self, estimator: BiasEstimator, times: Times, steps: int) -> float:
        """The bias over the tolerance."""
        found = float(self._bias(estimator, times, steps).max()) / self.tolerance
        if found <= 1 and len(times) == 1:
            # The values at one time alone can be right by accident. That does not survive one more step.
            return max(found, float(self._bias(estimator, times, steps + 1).max()) / self.tolerance)
        return found

    def _bias(self, estimator: BiasEstimator, times: Times, steps: int) -> Reals:
        key = estimator.method, times, steps
        if key not in self._trials:
            self._trials[key] = _measured(
                estimator, self._cut(times, self._longest_gap(times) / steps), times
            )
        return self._trials[key]

    def _cut(self, times: Times, step: float) -> Reals:
        marks = self._marks(times)
        if self.steps_end_on_knots:
            # A step across a jump of a drive would be only of first order.
            for knot in pulse_edges(time_functions(self.model), marks[0], marks[-1]):
                if np.abs(knot - marks).min() > 1e-9 * (self.model.times[-1] - self.model.start):
                    marks = np.union1d(marks, knot)
        return cut_into_steps(marks, step)

    def _marks(self, times: Times) -> Reals:
        model = self.model
        pulses = [pulse.time for pulse in model.pulses if pulse.time <= model.times[times[-1]]]
        return np.unique(np.concatenate([[model.start], model.times[list(times)], pulses]))

    def _longest_gap(self, times: Times) -> float:
        marks = self._marks(times)
        return float(np.ptp(marks) if len(times) == 1 else np.diff(marks).max(initial=0)) or 1.0

    @cached_property
    def _ranges(self) -> Reals:
        return np.array([eigenvalue_range(operator) for operator in self.model.observables.values()])


def _measured(estimator: BiasEstimator, grid: Reals, times: Times) -> Reals:
    # A step that is too long may overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(estimator.on_grid(grid, times), nan=inf, posinf=inf)


Search = TypeVar("Search", bound=StepSearch)


def quickest(usual: Search, others: Iterable[Search]) -> Search:
    """The usual method, unless it needs many steps and another needs a fraction of them.

    The others are made only if they are needed. One that cannot be made ends their list.
    """
    if usual.goal.must_replay:
        return usual
    # Under coloured noise, each trial of the usual method would have to follow a drive's carrier.
    model = usual.model
    is_dear = model.drives and not all(each.process.is_white for each in model.channels)
    is_dear = is_dear and usual.resolution.finer_steps(model.marks[[0, -1]]) > 4 * ORDINARY_STEPS
    if not is_dear and usual.within(usual.all_times, ORDINARY_STEPS + 2 * len(usual.all_times)):
        return usual
    searches = [usual]
    with suppress(InputError):
        searches.extend(others)
    if is_dear:
        searches.append(searches.pop(0))
    for power in count():
        most_steps = (ORDINARY_STEPS + 2 * len(usual.all_times)) * 4**power
        for search in searches:
            if search.within(search.all_times, most_steps):
                return search
        if most_steps >= MAX_STEPS or len(searches) == 1:
            break
    return usual
