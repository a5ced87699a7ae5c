"""The step bias of a product formula's circuits, found from the very gates that are emitted."""

import itertools
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, cached_property, partial
from math import ceil, inf
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import eye_array, vstack

from qnoise.accuracy.estimators import (
    CALL_OVERHEAD,
    BiasEstimator,
    Cut,
    Inapplicable,
    Times,
)
from qnoise.accuracy.goal import Goal
from qnoise.accuracy.mean import MeanEvolution, power_work
from qnoise.accuracy.pilot_paths import PILOT_STREAM, Pilot, evened, importance_sampled, mirror
from qnoise.accuracy.pilots import BRIEF, FEWEST_PATHS, SharedPaths
from qnoise.accuracy.resolution import Resolution
from qnoise.arrays import Complexes, Reals
from qnoise.errors import InputError
from qnoise.ir.angles import AngleMap
from qnoise.ir.assembly import assemble
from qnoise.ir.circuit import Circuit, Layer, Readout
from qnoise.ir.executor import Executor
from qnoise.ir.formula import Formula
from qnoise.ir.program import Executable
from qnoise.lanes import WIDTH, cores
from qnoise.model.model import time_functions
from qnoise.physics.amplitude import any_on
from qnoise.physics.grid import equal_runs
from qnoise.physics.noise.modulation import peak_rate
from qnoise.reference import ReferenceUnavailable, solve_reference
from qnoise.simulators.native.layout import MEMORY_LIMIT, Layout, layout_of, should_sample_jumps

if TYPE_CHECKING:
    from qnoise.simulators.native.engine import NativeEngine

MAX_AMPLITUDES = 2**16
# The work of making one gate, of laying out one layer, and of laying out one sampled angle.
_GATE_WORK, _LAYER_WORK, _ANGLE_WORK = 20_000, 8000, 400
# That of solving Lindblad's equation, for each element of the density matrix.
_TRUTH_WORK = 5000


class CircuitEstimator(BiasEstimator):
    @abstractmethod
    def bias(self, circuit: Circuit) -> Reals:
        """Of any circuit, also one that a pass has changed. Shape (readouts, observables)."""


def _building_work(formula: Formula) -> float:
    return _LAYER_WORK * len(formula.step_blocks) + _GATE_WORK * formula.new_gates_per_step


class StepCost:
    """What one step of a formula takes in NumPy."""

    def __init__(self, formula: Formula) -> None:
        executor = Executor(formula.typical_space)
        self.dimension = executor.space.dimension
        is_small = self.dimension**2 <= MAX_AMPLITUDES
        self._passes = sum(map(executor.passes, formula.step_blocks)) if is_small else inf
        self.building = _building_work(formula)

    def applying(self, amplitudes: int) -> float:
        return self._passes * (amplitudes + CALL_OVERHEAD)


class ExactBias(CircuitEstimator):
    """The emitted gates' exact mean against the Lindblad solution."""

    method = "exact"

    def __init__(self, formula: Formula, budget: float = inf, pilots: SharedPaths | None = None) -> None:
        """It leaves a grid to the `pilots` if they are much quicker."""
        self._formula, self._cost, self._budget, self._pilots = formula, StepCost(formula), budget, pilots
        self._evolution = cache(lambda space: MeanEvolution(formula, Executor(space)))

    def applies(self, grid: Reals) -> bool:
        work = min(self._works(grid))
        if work > self._budget or self._pilots is None:
            return work <= self._budget
        work += _TRUTH_WORK * self._cost.dimension**2
        return work <= max(2 * BRIEF, min(self._pilots.least_work, self._pilots.work(grid)))

    def is_quick(self, grid: Reals) -> bool:
        return min(self._works(grid)) <= self._budget / 20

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
        if not independent or formula.repetitions > 1 or cost.dimension**2 > MAX_AMPLITUDES:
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
            values = solve_reference(self._formula.model, "lindblad").values
        except ReferenceUnavailable:
            raise Inapplicable from None
        self.magnitudes = np.abs(values).max(axis=0)
        return values


class SharedPathBias(SharedPaths, CircuitEstimator):
    """Pilot runs on the native engine."""

    def __init__(self, formula: Formula, resolution: Resolution, goal: Goal, cut: Cut) -> None:
        self._formula, uses = formula, Counter(formula.step_blocks)
        qubits, occupied, others = formula.qubits, formula.preparation.occupied, formula.other_blocks
        model = formula.model
        steps = (
            max(1.0, (model.times[-1] - model.start) / resolution.shortest_step) if formula.has_ancilla else 1
        )
        typical = {block: steps * count for block, count in uses.items()}
        self._samples_jumps = should_sample_jumps(
            qubits, occupied, typical, others, varies=formula.new_gates_per_step > 0
        )
        layout = Layout.of(qubits, occupied, [*uses, *others], self._samples_jumps)
        self._running = (
            layout.work(typical) / steps if sum(layout.memory(uses, 0, 0)) <= MEMORY_LIMIT else inf
        )
        self._building = _building_work(formula) + _ANGLE_WORK * sum(
            block.columns for block in uses.elements()
        )
        self._only_paths: dict[tuple[bytes, Times], Reals] = {}
        self._is_random = bool(formula.processes or formula.mixture or self._samples_jumps)
        jump_rate = sum(map(peak_rate, model.jumps)) * self._samples_jumps
        super().__init__(resolution, goal, cut, formula.order, formula.processes, self._is_random, jump_rate)

    def work_of(self, steps: float, paths: int) -> float:
        return steps * (self._building + (ceil(paths / WIDTH) * self._running if paths else 0))

    def pilot(self, grid: Reals, fine: Reals, times: Times) -> Pilot:
        if self._is_random:
            return self._pilot(self._formula.circuit(grid, times), fine)
        # One rung's finer grid is the next one's own, and its only path is known by then.
        return lambda *_: [(self._only_path(grid, times), self._only_path(fine, times))]

    def _only_path(self, grid: Reals, times: Times) -> Reals:
        if (key := (grid.tobytes(), times)) not in self._only_paths:
            circuits, angles = assemble(self._formula, [self._formula.circuit(grid, times)])
            self._only_paths[key] = self._engine(circuits, angles).sample(0, 1, 1).values
        return self._only_paths[key]

    def bias(self, circuit: Circuit) -> Reals:
        times = tuple(time for time, _ in circuit.readouts)
        return self.direct(circuit.grid, times, partial(self._pilot, circuit))[0]

    def _pilot(self, circuit: Circuit, fine: Reals) -> Pilot:
        finer = self._formula.circuit(fine, [time for time, _ in circuit.readouts])
        return self.side_by_side([circuit], [finer], np.ones(1))

    def side_by_side(self, coarse: Sequence[Circuit], fine: Sequence[Circuit], weights: Reals) -> Pilot:
        """A weighted sum of circuits against that of finer ones and of any twins, all on one noise."""
        circuits, angles = assemble(self._formula, [*coarse, *fine])
        if self.has_twins and angles.matrix.nnz:
            circuits += tuple(self._twin(each, angles.columns) for each in circuits[len(coarse) :])
            mirrored = angles.matrix @ mirror(angles.processes, angles.grid, coarse[0].grid)
            angles = replace(
                angles,
                matrix=vstack([angles.matrix, mirrored]),
                flips=np.append(angles.flips, angles.flips + angles.columns),
                thresholds=np.tile(angles.thresholds, 2),
            )
        copies = len(circuits) // len(coarse) - 1
        return self.against(circuits, angles, weights, np.tile(weights / copies, copies))

    def _twin(self, circuit: Circuit, shift: int) -> Circuit:
        """It takes its angles from a second copy of the table, but the same initial state."""
        preparation = self._formula.preparation.block
        layers = (
            Layer(block, offset + shift * (block is not preparation)) for block, offset, *_ in circuit.layers
        )
        return replace(circuit, layers=tuple(layers))

    def against(self, circuits: Sequence[Circuit], angles: AngleMap, leading: Reals, other: Reals) -> Pilot:
        """The sum of the first circuits with the `leading` weights, against that of the rest."""
        engine = self._engine(circuits, angles)

        def values(first: int, count: int) -> tuple[Reals, Reals]:
            found = engine.sample(first, count, 1).values
            if mixture := self._formula.mixture:
                found = found * importance_sampled(mixture.weights, first, count)[1]
            ahead, behind = np.split(found.reshape(len(circuits), -1, *found.shape[1:]), [len(leading)])
            return np.einsum("c,c...->...", leading, ahead), np.einsum("c,c...->...", other, behind)

        def run(first: int, count: int) -> Iterator[tuple[Reals, Reals]]:
            starts = range(first, first + count, min(engine.chunk, max(WIDTH, count // 2)))
            pool = ThreadPoolExecutor(min(cores(), engine.most_threads))
            try:
                yield from pool.map(values, starts, np.diff([*starts, first + count]).tolist())
            finally:
                pool.shutdown(wait=False, cancel_futures=True)

        return run

    def state_pairs(self, grid: Reals, fine: Reals) -> Iterator[tuple[Complexes, Complexes]]:
        from qnoise.simulators.native.engine import Machine

        formula, times = self._formula, range(len(self._formula.model.times))
        program = self._program(*assemble(formula, [formula.circuit(each, times) for each in (grid, fine)]))
        program = replace(program, samples_jumps=program.has_resets)
        try:
            layout = layout_of(program)
        except InputError:
            raise Inapplicable from None
        every = [eye_array(2 * layout.amplitudes, format="csr")]
        machine = Machine(program, layout, PILOT_STREAM, every, summed=True, reads_amplitudes=True)
        paths = FEWEST_PATHS if program.is_random or program.has_resets else 1
        for first in range(0, paths, count := min(paths, WIDTH)):
            parts = machine.run(first, count).reshape(2, len(times), -1, 2, count)
            coarse, finer = parts[..., 0, :] + 1j * parts[..., 1, :]
            yield coarse, finer

    def _engine(self, circuits: Sequence[Circuit], angles: AngleMap) -> "NativeEngine":
        from qnoise.simulators.native.engine import NativeEngine

        try:
            return NativeEngine(self._program(circuits, angles), PILOT_STREAM)
        except InputError:
            raise Inapplicable from None

    def _program(self, circuits: Sequence[Circuit], angles: AngleMap) -> Executable:
        """It reads the circuits one after the other."""
        formula, numbers = self._formula, itertools.count()
        if angles.mixture:
            angles = replace(angles, mixture=replace(angles.mixture, weights=evened(angles.mixture.weights)))
        return Executable(
            qubits=formula.qubits,
            occupied=formula.preparation.occupied,
            circuits=tuple(
                replace(
                    each, readouts=tuple(Readout(next(numbers), position) for _, position in each.readouts)
                )
                for each in circuits
            ),
            bases=formula.bases,
            angle_map=angles,
            samples_jumps=self._samples_jumps,
        )
