"""The one step search, for circuits and solvers. It measures the bias, and goes finer as that demands."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import count
from math import ceil, inf, log
from typing import NamedTuple, TypeVar

import numpy as np

from qnoise.accuracy.estimators import BiasEstimator, CommutatorBias, Inapplicable, Times, longest_step
from qnoise.accuracy.goal import Goal
from qnoise.accuracy.pilots import SharedPaths
from qnoise.accuracy.refusal import too_many_steps
from qnoise.accuracy.resolution import Resolution
from qnoise.accuracy.states import steps_for_states
from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.ir.program import Bias
from qnoise.model.model import time_functions
from qnoise.physics.amplitude import pulse_edges
from qnoise.physics.grid import cut_into_steps
from qnoise.physics.operators import eigenvalue_ranges
from qnoise.stages import stage

MAX_STEPS = 10**6
# The usual method is kept if it needs no more steps than this.
ORDINARY_STEPS = 512
# Far from the tolerance the bias does not yet follow its order, so no one guess is trusted further.
MAX_GROWTH = 16
# The search stops when it could save at most this share of the steps: with quick trials, and with others.
CLOSE_ENOUGH, ROUGHLY = 0.03, 0.15


class Choice(NamedTuple):
    steps: int
    """How many steps the longest gap between the times has."""
    bias: Bias


class StepSearch:
    """`estimators` come best first. Each is used for as long as it can afford the steps."""

    def __init__(
        self,
        resolution: Resolution,
        estimators: Sequence[BiasEstimator],
        pilots: SharedPaths,
        goal: Goal,
        most_steps: int = MAX_STEPS,
    ) -> None:
        self.model, self.resolution, self.estimators = resolution.model, resolution, list(estimators)
        self.pilots, self.order, self.goal, self.most_steps = pilots, pilots.order, goal, most_steps
        self.tolerance, self.step = goal.tolerance, goal.step
        self.steps_end_on_knots = not goal.must_replay
        self.all_times = tuple(range(len(self.model.times)))
        self.is_scaled = False
        """Whether some observable was allowed more than the tolerance, for its size."""
        self.reuses_step = False
        """Whether the step found for one time is tried for the others, and only shortened if need be."""
        self._trials: dict[tuple[str, Times, int], Reals] = {}
        self._found: dict[Times, Choice] = {}
        self._chosen: dict[Times, Choice] = {}

    def grid(self, times: Times, steps: int) -> Reals:
        """With so many steps in the longest gap between the times, unless the step is given."""
        return self._cut(times, self.step or self._longest_gap(times) / steps)

    def choice(self, times: Times) -> Choice:
        """The fewest steps that meet the tolerance at these times, or the bias of the given step."""
        if times not in self._chosen:
            found = self._given(times) if self.step else self.within(times, self.most_steps)
            if found is None:
                tried = {key[2]: bias.max() for key, bias in self._trials.items() if key[1] == times}
                reached = tried[max(tried)] if tried and times == self.all_times else inf
                raise too_many_steps(self.resolution, self.tolerance, self.most_steps, reached)
            if self.goal.holds_states and not self.step:
                found = self._for_states(times, found)
            self._chosen[times] = found
        return self._chosen[times]

    def capped(self, bias: Bias) -> Bias:
        """No mean is off by more than the range of its observable, or else it is no mean at all."""
        return Bias(bias.method, np.fmin(bias.values[:, : len(self._ranges)], self._ranges))

    def within(self, times: Times, most_steps: int) -> Choice | None:
        """The same, if that takes at most so many steps in all."""
        if times not in self._found and (found := self._search(times, most_steps)):
            self._found[times] = found
        return self._found.get(times)

    def excess(self, bias: Reals, estimator: BiasEstimator) -> float:
        """The bias over what is allowed."""
        allowed = self.goal.allowed(estimator.magnitudes)
        self.is_scaled |= bool(np.any(allowed > 1.000001 * self.tolerance))
        return float(np.max(bias / allowed))

    @stage("Choosing the step")
    def _search(self, times: Times, most_steps: int) -> Choice | None:
        span = (self.model.times[times[-1]] - self.model.start) or 1.0
        most = max(1, int(min(most_steps, self.most_steps) * self._longest_gap(times) / span))
        failing = 0
        for estimator in list(self.estimators):
            try:
                for steps in self._ascent(estimator, times, failing, most):
                    if self._excess(estimator, times, steps) <= 1:
                        if not (self.reuses_step and self._found):
                            steps = self._descent(estimator, times, failing, steps)
                            if self.reuses_step:
                                estimator.first_step = self._longest_gap(times) / steps
                        return Choice(
                            steps, self.capped(Bias(estimator.method, self._bias(estimator, times, steps)))
                        )
                    failing = steps
            except Inapplicable:
                self.estimators.remove(estimator)
            if failing >= most:
                break
        return None

    def _ascent(self, estimator: BiasEstimator, times: Times, failing: int, most: int) -> Iterator[int]:
        """More and more steps, for as long as they fail and the estimator can afford them."""
        steps, order = (
            max(failing + 1, ceil(self._longest_gap(times) / estimator.first_step)),
            float(self.order),
        )
        before = None
        while failing < most and estimator.applies(self._trial_grid(times, steps := min(steps, most))):
            yield (failing := steps)
            excess = self._excess(estimator, times, steps)
            if before:
                order = log(before[1] / excess) / log(steps / before[0]) if excess <= before[1] < inf else 0
            before, growth = (steps, excess), 1.02 * excess ** (1 / np.clip(order, 1, self.order))
            steps = ceil(steps * min(max(growth, 2) if order < 0.5 else growth, MAX_GROWTH))

    def _descent(self, estimator: BiasEstimator, times: Times, failing: int, steps: int) -> int:
        # A fine search on a sampled bias would only pick out the trial that was luckiest.
        is_quick = estimator.is_quick(self._trial_grid(times, steps))
        share, trust_order = CLOSE_ENOUGH if is_quick else ROUGHLY, True
        while steps - failing > max(1, share * steps):
            predicted = ceil(steps * self._excess(estimator, times, steps) ** (1 / self.order))
            if not is_quick and trust_order and predicted > (1 - share) * steps:
                break
            trial = predicted if trust_order else (failing + steps) // 2
            trial = max(failing + 1, min(trial, steps - ceil(share * steps)))
            if (
                estimator.applies(self._trial_grid(times, trial))
                and self._excess(estimator, times, trial) <= 1
            ):
                steps = trial
            else:
                failing, trust_order = trial, False
        return steps

    @stage("Choosing the step for the states")
    def _for_states(self, times: Times, found: Choice) -> Choice:
        steps = steps_for_states(self.pilots, partial(self.grid, times), found.steps, self.most_steps)
        again = self._given(times, steps) if steps > found.steps else None
        # What was measured at the longer step says more than a guess at this one.
        return Choice(
            steps, again.bias if again and again.bias.method != CommutatorBias.method else found.bias
        )

    @stage("Measuring the bias of the step")
    def _given(self, times: Times, steps: int = 1) -> Choice | None:
        """By the best estimator that can afford the step."""
        grid = self.grid(times, steps)
        steps = max(1, ceil(self._longest_gap(times) / (longest_step(grid) or inf) - 1e-9))
        for estimator in self.estimators:
            with suppress(Inapplicable):
                if estimator.applies(grid):
                    return Choice(
                        steps, self.capped(Bias(estimator.method, _measured(estimator, grid, times)))
                    )
        return None

    def _excess(self, estimator: BiasEstimator, times: Times, steps: int) -> float:
        def at(count: int) -> float:
            found = self.excess(self._bias(estimator, times, count), estimator)
            return (
                found
                if found <= 1
                else min(found, estimator.lenient_excess(self._trial_grid(times, count), times))
            )

        # The values at one time alone can be right by accident. That does not survive one more step.
        return max(found, at(steps + 1)) if (found := at(steps)) <= 1 and len(times) == 1 else found

    def _bias(self, estimator: BiasEstimator, times: Times, steps: int) -> Reals:
        key = estimator.method, times, steps
        if key not in self._trials:
            self._trials[key] = _measured(estimator, self._trial_grid(times, steps), times)
        return self._trials[key]

    def _trial_grid(self, times: Times, steps: int) -> Reals:
        return self._cut(times, self._longest_gap(times) / steps)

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
        return eigenvalue_ranges(self.model.observables.values())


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
    has_carrier = model.drives and not all(each.process.is_white for each in model.channels)
    has_carrier = has_carrier and usual.resolution.finer_steps(model.marks[[0, -1]]) > 4 * ORDINARY_STEPS
    if not has_carrier and usual.within(usual.all_times, ORDINARY_STEPS + 2 * len(usual.all_times)):
        return usual
    searches = [usual]
    with suppress(InputError):
        searches.extend(others)
    if has_carrier:
        searches.append(searches.pop(0))
    for power in count():
        most_steps = (ORDINARY_STEPS + 2 * len(usual.all_times)) * 4**power
        for search in searches:
            if search.within(search.all_times, most_steps):
                return search
        if most_steps >= MAX_STEPS or len(searches) == 1:
            break
    return usual
