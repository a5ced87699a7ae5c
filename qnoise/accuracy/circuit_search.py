"""The step search as the compiler uses it: for the circuits of one product formula."""

from math import inf
from typing import Generic, TypeVar

from qnoise.accuracy.baths.bias import BathBias
from qnoise.accuracy.circuit_bias import CircuitEstimator, ExactBias, SharedPathBias
from qnoise.accuracy.estimators import (
    BiasEstimator,
    CommutatorBias,
    Times,
    exact_budget,
)
from qnoise.accuracy.goal import Goal
from qnoise.accuracy.pilots import BRIEF
from qnoise.accuracy.resolution import Resolution
from qnoise.accuracy.search import MAX_STEPS, StepSearch
from qnoise.accuracy.wide.bias import PropagatedBias
from qnoise.errors import InputError
from qnoise.ir.circuit import Circuit
from qnoise.ir.formula import Formula
from qnoise.ir.program import Bias

MAX_GATES = 10**8
LONG_PILOT = 4e9
"""Pilot runs of more work than this come after tensor networks."""

F = TypeVar("F", bound=Formula)


class CircuitSearch(StepSearch, Generic[F]):
    def __init__(self, formula: F, goal: Goal) -> None:
        self.formula = formula
        model, judged = formula.model, formula.stand_in or formula
        resolution = Resolution(
            judged.model,
            exponential=True,
            keeps_offsets_whole=judged.keeps_offsets_whole,
            whole_hamiltonian=judged.whole_hamiltonian,
        )
        measuring: list[CircuitEstimator] = []
        estimators: list[BiasEstimator] = []
        self.propagated: list[PropagatedBias] = []
        if not judged.model.baths:
            paths = SharedPathBias(judged, resolution, goal, self._cut)
            # On a device, the pilots' margin for their scatter would be paid for in gates.
            measuring = [ExactBias(judged, exact_budget(goal), None if goal.fewest_gates else paths), paths]
            self.propagated = quadratic, network = [
                PropagatedBias(method, judged, self._cut, None if goal.step else goal.tolerance)
                for method in ("quadratic", "tensor-network")
            ]
            guess = CommutatorBias(resolution, judged.order)
            sampled = [network, paths] if paths.least_work > LONG_PILOT else [paths, network]
            estimators = [measuring[0], quadratic, *sampled, guess]
            if paths.least_work > 4 * BRIEF and resolution.scales.resolving_step(exponential=True) == inf:
                estimators = [guess]  # All terms commute, so there is nothing to measure.
        if model.baths:
            self.propagated = []
            measuring, estimators = [], [BathBias(model, each) for each in estimators] or [BathBias(model)]
        self._measuring = {estimator.method: estimator for estimator in measuring}
        most_steps = min(MAX_STEPS, MAX_GATES // max(1, formula.gates_per_step))
        super().__init__(resolution, estimators, formula.order, goal, most_steps)

    def for_all_times(self) -> Circuit:
        """One circuit that is read at every output time."""
        return self._circuit(self.all_times, 1 if self.step else self.choice(self.all_times).steps)

    def for_time(self, time: int, steps: int) -> Circuit:
        """A circuit for one output time alone, in about so many steps."""
        return self._circuit((time,), steps)

    def steps_to(self, time: int) -> int:
        return 1 if self.step else self.choice((time,)).steps

    def measures(self, time: int) -> bool:
        """Whether the bias at this time comes from the gates, so that it shows what a pass does to them."""
        return self.choice((time,)).bias.method in self._measuring

    def bias(self, circuit: Circuit) -> Bias:
        """Of a circuit for one time after the passes, by the method that chose its steps."""
        chosen = self.choice(tuple(time for time, _ in circuit.readouts)).bias
        if chosen.method not in self._measuring:
            return chosen
        return self.capped(Bias(chosen.method, self._measuring[chosen.method].bias(circuit)))

    def circuit_excess(self, circuit: Circuit) -> float:
        """Its bias over what is allowed, where the search `measures`."""
        bias = self.bias(circuit)
        return self.excess(bias.values, self._measuring[bias.method])

    def _circuit(self, times: Times, steps: int) -> Circuit:
        grid = self.grid(times, steps)
        if self.step and len(grid) > self.most_steps + len(self.model.marks):
            raise InputError(
                f"A step of {self.step:.3g} makes {len(grid) - 1:,} steps, but a circuit of this model may "
                f"have {self.most_steps:,}. Raise --step, use --tolerance, or stop earlier."
            )
        return self.formula.circuit(grid, times)
