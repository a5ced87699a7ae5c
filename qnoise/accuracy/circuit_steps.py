"""Chooses the steps of one formula."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import ceil
from typing import Generic, TypeVar

import numpy as np

from qnoise.accuracy.circuit_bias import BiasEstimator, CommutatorBias, choose_estimator
from qnoise.accuracy.scales import Scales
from qnoise.accuracy.search import fewest_steps
from qnoise.errors import InputError
from qnoise.ir.circuit import Circuit
from qnoise.ir.formula import Formula
from qnoise.physics.grid import cut_into_steps

# Amplitude updates, of a few nanoseconds each, for one look at the bias. Counting them instead of
# seconds gives the same circuits on every machine. A bias that is only reported gets less.
SEARCH_BUDGET, REPORT_BUDGET = 2e9, 1e8
# Commutator estimates ask for about this many times the steps that are really needed.
PESSIMISM = 4
STEPS_PER_RADIAN = 8
MAX_STEPS, MAX_GATES = 10**6, 10**8
# More knots than this are the rows of a smooth table, not the edges of pulses.
MAX_KNOTS = 32


F = TypeVar("F", bound=Formula)


class StepSearch(Generic[F]):
    def __init__(self, formula: F, tolerance: float, step: float | None) -> None:
        self.formula = formula
        self.tolerance = tolerance
        self.step = step
        self._model = formula.model
        self._span = float(self._model.times[-1] - self._model.start)

    @cached_property
    def estimator(self) -> BiasEstimator:
        probe = self.formula.circuit(self._model.marks[:2], [])
        if self.step is not None:
            return choose_estimator(self.formula, probe, len(self._model.grid(self.step)), REPORT_BUDGET)
        steps = max(len(self._model.marks), self._span * self._likely_density)
        return choose_estimator(self.formula, probe, steps, SEARCH_BUDGET)

    def excess(self, circuit: Circuit) -> float:
        return float(self.estimator.bias(circuit).max()) / self.tolerance

    def for_all_times(self) -> Circuit:
        """One circuit that is read at every output time."""
        model, times = self._model, range(len(self._model.times))
        gap = float(np.diff(model.marks).max(initial=0))
        if self.step is not None or not gap:
            return self._circuit(self.step or 1.0, times)
        steps = self._fewest(lambda steps: self.excess_at(gap / steps, times), gap, self._span)
        return self._circuit(gap / steps, times)

    def for_time(self, time: int, steps: int) -> Circuit:
        """A circuit for one output time alone, in about so many steps."""
        return self._circuit(self.step or (self._elapsed(time) or 1.0) / steps, [time])

    def steps_to(self, time: int) -> int:
        span = self._elapsed(time)
        if self.step is not None or not span:
            return 1

        def excess(steps: int) -> float:
            # A handful of values can be right by accident. That does not survive one more step.
            found = self.excess_at(span / steps, [time])
            return found if found > 1 else max(found, self.excess_at(span / (steps + 1), [time]))

        return self._fewest(excess, span, span)

    def excess_at(self, step: float, times: Sequence[int]) -> float:
        if isinstance(self.estimator, CommutatorBias):
            return float(self.estimator.estimate(step, times).max()) / self.tolerance
        return self.excess(self._circuit(step, times))

    def _fewest(self, excess: Callable[[int], float], length: float, span: float) -> int:
        """How many steps `length` needs, in a circuit that covers `span`."""
        most = max(1, int(MAX_STEPS * length / span))
        # A guess that is too low costs little, since the error then tells how many steps are needed.
        guess = ceil(length * self._likely_density / PESSIMISM)
        return fewest_steps(excess, self.formula.order, guess, most=most)

    def _circuit(self, step: float, times: Sequence[int]) -> Circuit:
        model = self._model
        last = model.times[times[-1]]
        marks = [model.start, *model.times[list(times)], *(p.time for p in model.pulses if p.time <= last)]
        knots = [
            knot for drive in model.drives for knot in drive.amplitude.knots if model.start < knot < last
        ]
        if self.step is None and len(knots) <= MAX_KNOTS:
            # A step across a jump of a drive would be only of first order.
            marks += [knot for knot in knots if np.abs(knot - np.array(marks)).min() > 1e-9 * self._span]
        grid = cut_into_steps(np.unique(marks), step)
        gates = len(grid) * self.formula.gates_per_step
        if len(grid) > MAX_STEPS + len(marks) or gates > MAX_GATES:
            raise InputError(
                f"A step of {step:.3g} makes {len(grid) - 1:,} steps and {gates:.2g} gates, but a circuit "
                f"may have {MAX_STEPS:,} and {MAX_GATES:.0g}. Raise --tolerance or --step, or stop earlier."
            )
        return self.formula.circuit(grid, times)

    def _elapsed(self, time: int) -> float:
        return float(self._model.times[time] - self._model.start)

    @cached_property
    def _likely_density(self) -> float:
        """A first guess at the steps per unit time."""
        if not self._span:
            return 1.0
        estimator, last = CommutatorBias(self.formula), [len(self._model.times) - 1]
        steps = 1.0
        while (
            steps < MAX_STEPS * PESSIMISM
            and estimator.estimate(self._span / steps, last).max() > self.tolerance
        ):
            steps *= 1.25
        # At first order the estimate can be a hundredfold too high, which would rule out a better estimator.
        frequency, _ = Scales(self.formula.model).frequency_and_clash(self._span / steps)
        return max(1 / self._span, min(steps / PESSIMISM / self._span, STEPS_PER_RADIAN * frequency))
