"""The step bias of a product formula's circuits, found from the very gates that are emitted."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from math import inf
from typing import Protocol

import numpy as np

from qnoise.accuracy.estimators import CALL_OVERHEAD, BiasEstimator, Inapplicable, SharedPaths, antithetic
from qnoise.accuracy.mean import MeanEvolution, power_work
from qnoise.accuracy.resolution import Resolution
from qnoise.arrays import Complexes, Reals
from qnoise.ir.assembly import assemble
from qnoise.ir.circuit import Circuit
from qnoise.ir.executor import Executor
from qnoise.ir.formula import Formula
from qnoise.ir.gates import Block
from qnoise.model.model import time_functions
from qnoise.physics.amplitude import any_on
from qnoise.physics.grid import equal_runs
from qnoise.physics.noise.streams import Stream
from qnoise.reference import ReferenceUnavailable, solve_reference

MAX_AMPLITUDES = 2**16
# The work of making one gate, and of laying out one layer.
_GATE_WORK, _LAYER_WORK = 20_000, 4000


class CircuitEstimator(BiasEstimator, Protocol):
    def bias(self, circuit: Circuit) -> Reals:
        """Of any circuit, also one that a pass has changed. Shape (readouts, observables)."""


class StepCost:
    """What one step of a formula takes in NumPy."""

    def __init__(self, formula: Formula) -> None:
        blocks = formula.step_blocks
        executor = Executor(formula.typical_space)
        self.dimension = executor.space.dimension
        self._passes = sum(map(executor.passes, blocks)) if self.dimension <= MAX_AMPLITUDES else inf
        self.building = _LAYER_WORK * len(blocks) + _GATE_WORK * formula.new_gates_per_step

    def applying(self, amplitudes: int) -> float:
        return self._passes * (amplitudes + CALL_OVERHEAD)


class ExactBias:
    """The emitted gates' exact mean against the Lindblad solution."""

    method = "exact"

    def __init__(self, formula: Formula) -> None:
        self._formula, self._cost = formula, StepCost(formula)
        self._evolution = cache(lambda space: MeanEvolution(formula, Executor(space)))

    def work(self, grid: Reals) -> float:
        return min(self._works(grid))

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        stepping, powers = self._works(grid)
        if stepping <= powers:
            return self.bias(self._formula.circuit(grid, times))
        truth = self._truth[list(times)]
        return np.abs(self._evolution(self._formula.typical_space).by_powers(grid, times) - truth)

    def bias(self, circuit: Circuit) -> Reals:
        truth = self._truth[[time for time, _ in circuit.readouts]]
        return np.abs(self._evolution(self._formula.space(circuit)).values(circuit) - truth)

    def _works(self, grid: Reals) -> tuple[float, float]:
        """Step by step, and by powers of a step's channel."""
        formula, cost = self._formula, self._cost
        independent = all(process.is_white for process in formula.processes)
        if (
            not independent
            or formula.repetitions > 1
            or formula.model.baths
            or cost.dimension**2 > MAX_AMPLITUDES
        ):
            return inf, inf
        one_step = cost.building + 2 * cost.applying(cost.dimension**2)
        varies = any_on(time_functions(formula.model), grid)
        size = len(self._evolution(formula.typical_space).resting) ** 2
        channel = 2 * cost.applying(cost.dimension**2 * size) + power_work(size, len(grid))
        runs = sum(is_constant for *_, is_constant in equal_runs(grid, varies))
        stepped = varies.sum() + 3 * np.searchsorted(formula.model.marks, grid[-1])
        return len(grid) * one_step, runs * channel + stepped * one_step

    @cached_property
    def _truth(self) -> Reals:
        try:
            return solve_reference(self._formula.model, "lindblad").values
        except ReferenceUnavailable:
            raise Inapplicable from None


class SharedPathBias(SharedPaths):
    def __init__(self, formula: Formula, resolution: Resolution) -> None:
        super().__init__(resolution, formula.order, bool(formula.processes or formula.mixture))
        self._formula, self._cost = formula, StepCost(formula)
        self._executor = cache(Executor)
        self._has_twins = any(process.is_steady_white for process in formula.processes)

    def work_per_step(self, paths: int) -> float:
        sides = 1 + self._formula.has_ancilla
        amplitudes = self._cost.dimension**sides * paths
        if amplitudes > MAX_AMPLITUDES:
            return inf
        return self._cost.building + sides * self._cost.applying((1 + self._has_twins) * amplitudes)

    def changes(self, grid: Reals, fine: Reals, times: Sequence[int], paths: int) -> Iterator[Reals]:
        return self._changes(self._formula.circuit(grid, times), fine, paths)

    def bias(self, circuit: Circuit) -> Reals:
        grid = circuit.grid
        changes = self._changes(circuit, self._resolution.finer(grid), self.paths(grid))
        return self.extrapolated(grid, [time for time, _ in circuit.readouts], changes)

    def _changes(self, circuit: Circuit, fine: Reals, paths: int) -> Iterator[Reals]:
        pair = circuit, self._formula.circuit(fine, [time for time, _ in circuit.readouts])
        assembled, angle_map = assemble(self._formula, pair)
        # The seed is fixed so that the circuits do not depend on the seed of the run.
        stream, chunk = Stream(0), max(16, 2**23 // max(1, *angle_map.matrix.shape))
        for first in range(0, paths, chunk):
            count = min(chunk, paths - first)
            twins = [angle_map.integrals(stream, first, count) if angle_map.matrix.nnz else None]
            if self._has_twins and twins[0] is not None:
                twins.append(antithetic(twins[0], angle_map.processes, angle_map.grid, circuit.grid))
            angles = np.hstack([angle_map.sample(stream, first, count, each) for each in twins])
            coarse, finer = (self._values(each, angles) for each in assembled)
            yield (coarse - finer).reshape(*coarse.shape[:2], -1, count)

    def _values(self, circuit: Circuit, angles: Reals) -> Reals:
        executor = self._executor(self._formula.space(circuit))
        state = executor.basis_state(self._formula.preparation.occupied, angles.shape[1])
        evolve: Callable[[Block, Complexes, Reals], Complexes] = executor.evolve
        if self._formula.has_ancilla:
            state, evolve = state[:, None] * state[None], executor.evolve_density
        rows = []
        for layers, _ in circuit.segments():
            for block, offset, *_ in layers:
                state = evolve(block, state, angles[offset : offset + block.columns])
            rows.append(executor.read(self._formula.bases, state))
        return np.array(rows)
