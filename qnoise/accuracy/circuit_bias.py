"""Three ways to find a circuit's step bias, from the best to the one that always works."""

from collections.abc import Callable, Sequence
from functools import cache
from math import ceil
from typing import Protocol

import numpy as np

from qnoise.accuracy.mean import MeanEvolution
from qnoise.accuracy.scales import Scales, strength
from qnoise.arrays import Complexes, Reals
from qnoise.ir.angles import AngleMap
from qnoise.ir.assembly import assemble
from qnoise.ir.circuit import Circuit
from qnoise.ir.executor import Executor
from qnoise.ir.formula import Formula
from qnoise.ir.gates import Block
from qnoise.noise.processes import WhiteNoise
from qnoise.noise.streams import Stream
from qnoise.reference import ReferenceUnavailable, solve_reference

MAX_AMPLITUDES = 2**16
REFINEMENT = 4
MOST_PATHS, FEWEST_PATHS = 1024, 64
# More than the fewest paths only narrow the margin, which is worth this many times less work.
THRIFT = 10
# The cost of calling NumPy, in amplitude updates.
CALL_OVERHEAD = 1000


class BiasEstimator(Protocol):
    method: str

    def bias(self, circuit: Circuit) -> Reals:
        """Its size, with shape (readouts, observables)."""


def choose_estimator(formula: Formula, probe: Circuit, steps: float, budget: float) -> BiasEstimator:
    """The best method that needs at most `budget` amplitude updates for `steps` steps like the probe's."""
    executor = Executor(formula.space(probe))
    dimension = executor.space.dimension
    if dimension > MAX_AMPLITUDES:
        return CommutatorBias(formula)
    passes = sum(executor.passes(layer.block) for layer in probe.layers)
    passes *= steps / max(1, len(probe.grid) - 1)

    def affordable(amplitudes: int, repeats: int) -> bool:
        return amplitudes <= MAX_AMPLITUDES and repeats * passes * (amplitudes + CALL_OVERHEAD) <= budget

    independent = all(isinstance(p, WhiteNoise) for p in formula.processes) and formula.repetitions == 1
    if independent and affordable(dimension**2, 2):
        try:
            return ExactBias(formula)
        except ReferenceUnavailable:
            pass
    size = dimension**2 if formula.has_ancilla else dimension
    paths = MOST_PATHS if formula.processes or formula.mixture else 1
    twins = 1 + any(isinstance(process, WhiteNoise) for process in formula.processes)
    model = formula.model
    refinement = _refinement(Scales(formula.model), (model.times[-1] - model.start) / steps)
    repeats = twins * (1 + refinement) * (2 if formula.has_ancilla else 1)
    while paths > FEWEST_PATHS and not affordable(size * paths, THRIFT * repeats):
        paths //= 2
    return SharedPathBias(formula, paths) if affordable(size * paths, repeats) else CommutatorBias(formula)


class ExactBias:
    """The emitted gates' exact mean against the Lindblad solution."""

    method = "exact"

    def __init__(self, formula: Formula) -> None:
        self._formula = formula
        self._truth = solve_reference(formula.model).values
        self._evolution = cache(lambda space: MeanEvolution(formula, Executor(space)))

    def bias(self, circuit: Circuit) -> Reals:
        values = self._evolution(self._formula.space(circuit)).values(circuit)
        return np.abs(values - self._truth[[time for time, _ in circuit.readouts]])


class SharedPathBias:
    """The circuit against a finer one on the same noise paths, extrapolated, plus two standard errors."""

    method = "shared-paths"

    def __init__(self, formula: Formula, paths: int) -> None:
        self._formula = formula
        self._paths = paths
        self._executor = cache(Executor)
        self._scales = Scales(formula.model)

    def bias(self, circuit: Circuit) -> Reals:
        steps, refinement = (
            len(circuit.grid) - 1,
            _refinement(self._scales, np.diff(circuit.grid).max(initial=0)),
        )
        grid = np.interp(np.arange(steps * refinement + 1) / refinement, np.arange(steps + 1), circuit.grid)
        circuits = circuit, self._formula.circuit(grid, [time for time, _ in circuit.readouts])
        assembled, angle_map = assemble(self._formula, circuits)
        executors = [self._executor(self._formula.space(each)) for each in circuits]
        chunk = max(16, 2**23 // max(1, *angle_map.matrix.shape))
        chunks = []
        for first in range(0, self._paths, chunk):
            # The seed is fixed so that the circuits do not depend on the seed of the run.
            twins = _twins(angle_map, circuit.grid, Stream(0), first, min(chunk, self._paths - first))
            angles = np.hstack(twins)
            coarse, fine = (self._values(*pair, angles) for pair in zip(assembled, executors, strict=True))
            chunks.append(np.mean(np.split(coarse - fine, len(twins), axis=-1), axis=0))
        differences = np.concatenate(chunks, axis=-1)
        margin = 2 * differences.std(axis=-1) / np.sqrt(self._paths)
        return (np.abs(differences.mean(axis=-1)) + margin) / (1 - refinement**-self._formula.order)

    def _values(self, circuit: Circuit, executor: Executor, angles: Reals) -> Reals:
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


class CommutatorBias:
    """The formula's leading error term, added up over time. It takes no credit for errors that decay."""

    method = "commutator"

    def __init__(self, formula: Formula) -> None:
        self._model = formula.model
        self._order = formula.order
        self._scales = Scales(formula.model)
        self._sizes = np.array([strength(operator) for operator in self._model.observables.values()])

    def bias(self, circuit: Circuit) -> Reals:
        return self.estimate(np.diff(circuit.grid).max(initial=0), [time for time, _ in circuit.readouts])

    def estimate(self, step: float, times: Sequence[int]) -> Reals:
        rate = self._scales.error_rate(step, self._order) if step else 0.0
        return np.outer(rate * (self._model.times[list(times)] - self._model.start), self._sizes)


def _refinement(scales: Scales, step: float) -> int:
    return max(REFINEMENT, ceil(step / scales.resolving_step(step))) if step else REFINEMENT


def _twins(angle_map: AngleMap, steps: Reals, stream: Stream, first: int, count: int) -> list[Reals]:
    """Angles, and those of the same paths with their white noise reversed within each step.

    The twin is as likely as the path. Their mean is free of the scatter that would hide the bias
    (Giles and Szpruch, Ann. Appl. Probab. 24, 1585).
    """
    white = [isinstance(process, WhiteNoise) for process in angle_map.processes]
    if not any(white) or not angle_map.matrix.nnz:
        return [angle_map.sample(stream, first, count)]
    grid, integrals = angle_map.grid, angle_map.integrals(stream, first, count)
    angles = angle_map.sample(stream, first, count, integrals)
    step = np.searchsorted(steps, (grid[:-1] + grid[1:]) / 2)
    mirror = np.lexsort((-np.arange(len(step)), step))
    widths = np.diff(grid)[:, None]
    integrals[white] = integrals[white][:, mirror] * np.sqrt(widths / widths[mirror])
    return [angles, angle_map.sample(stream, first, count, integrals)]
