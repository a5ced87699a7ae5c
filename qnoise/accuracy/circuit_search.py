"""The step search as the compiler uses it: for the circuits of one product formula."""

from math import inf
from typing import Generic, TypeVar, cast

from qnoise.accuracy.baths.bias import BathPilots, BinaryOutcomeBias
from qnoise.accuracy.baths.couplings import fit_baths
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
from qnoise.ir.formula import BathVariant, Formula
from qnoise.ir.program import Bias

MAX_GATES = 10**8
LONG_PILOT = 4e9
"""Pilot runs of more work than this come after tensor networks."""

F = TypeVar("F", bound=Formula)


class CircuitSearch(StepSearch, Generic[F]):
    def __init__(self, formula: F, goal: Goal) -> None:
        if formula.variant and goal.gaussian_outcomes:
            formula = cast(F, formula.variant(BathVariant("gaussian")))
        self.formula = formula
        resolution = Resolution(
            formula.model,
            exponential=True,
            keeps_offsets_whole=formula.keeps_offsets_whole,
            whole_hamiltonian=formula.whole_hamiltonian,
            bath_frequency=max((fit.frequency for _, fit in fit_baths(formula.model)), default=0.0)
            if formula.variant
            else 0.0,
        )
        measuring: list[CircuitEstimator] = []
        self.propagated: list[PropagatedBias] = []
        estimators: list[BiasEstimator] = [CommutatorBias(resolution, formula.order)]
        if formula.variant:
            self.baths = BathPilots(formula.variant, resolution, goal, self._cut)
            paths: SharedPathBias = self.baths
            estimators.insert(0, self.baths if goal.gaussian_outcomes else BinaryOutcomeBias(self.baths))
        else:
            paths = SharedPathBias(formula, resolution, goal, self._cut)
            # On a device, the pilots' margin for their scatter would be paid for in gates.
            measuring = [ExactBias(formula, exact_budget(goal), None if goal.fewest_gates else paths), paths]
            self.propagated = quadratic, network = [
                PropagatedBias(method, formula, self._cut, None if goal.step else goal.tolerance)
                for method in ("quadratic", "tensor-network")
            ]
            sampled = [network, paths] if paths.least_work > LONG_PILOT else [paths, network]
            # Where all terms commute, there is nothing to measure.
            if paths.least_work <= 4 * BRIEF or resolution.scales.resolving_step(exponential=True) < inf:
                estimators[:0] = [measuring[0], quadratic, *sampled]
        self._measuring = {estimator.method: estimator for estimator in measuring}
        most_steps = min(MAX_STEPS, MAX_GATES // max(1, formula.gates_per_step))
        super().__init__(resolution, estimators, paths, goal, most_steps)
        self.reuses_step = bool(formula.variant and goal.fewest_gates)  # Each trial takes two pilots.

    def for_all_times(self) -> Circuit:
        """One circuit that is read at every output time."""
        return self._circuit(self.all_times, 1 if self.step else self.choice(self.all_times).steps)

    def for_time(self, time: int, steps: int) -> Circuit:
        """A circuit for one output time alone, in about so many steps."""
        return self._circuit((time,), steps)

    def stated_bias(self) -> Bias:
        """Of the circuit for all times."""
        steps, bias = self.choice(times := self.all_times)
        if self.formula.variant and self.goal.gaussian_outcomes and bias.method == self.baths.method:
            sharper = self.baths.sharpened(self.grid(times, steps), times, bias.values)
            return self.capped(Bias(bias.method, sharper))
        return bias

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
