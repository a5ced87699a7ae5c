"""Three ways to find a draft's step bias, from the best to the one that always works."""

from collections.abc import Callable, Sequence
from functools import cache
from math import ceil
from typing import Protocol

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.compiler.angles import AngleMap
from qnoise.compiler.assembly import assemble
from qnoise.compiler.executor import Executor
from qnoise.compiler.gates import Block, Track
from qnoise.compiler.mean import MeanEvolution
from qnoise.compiler.recipe import Recipe
from qnoise.compiler.scales import Scales, strength
from qnoise.compiler.stages import Draft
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


class Judge(Protocol):
    method: str

    def bias(self, draft: Draft) -> Reals:
        """Its size, with shape (readouts, observables)."""


def choose_judge(recipe: Recipe, probe: Draft, steps: float, budget: float) -> Judge:
    """The best method that needs at most `budget` amplitude updates for `steps` steps like the probe's."""
    executor = Executor(recipe.space(probe))
    dimension = executor.space.dimension
    if dimension > MAX_AMPLITUDES:
        return CommutatorJudge(recipe)
    passes = sum(executor.passes(stage.block) for stage in probe.stages)
    passes *= steps / max(1, len(probe.grid) - 1)

    def affordable(amplitudes: int, repeats: int) -> bool:
        return amplitudes <= MAX_AMPLITUDES and repeats * passes * (amplitudes + CALL_OVERHEAD) <= budget

    independent = all(isinstance(p, WhiteNoise) for p in recipe.processes) and recipe.repetitions == 1
    if independent and affordable(dimension**2, 2):
        try:
            return ExactJudge(recipe)
        except ReferenceUnavailable:
            pass
    size = dimension**2 if _needs_density(recipe) else dimension
    paths = MOST_PATHS if recipe.processes or recipe.mixture else 1
    twins = 1 + any(isinstance(process, WhiteNoise) for process in recipe.processes)
    model = recipe.encoding.model
    refinement = _refinement(recipe.encoding.scales, (model.times[-1] - model.start) / steps)
    repeats = twins * (1 + refinement) * (2 if _needs_density(recipe) else 1)
    while paths > FEWEST_PATHS and not affordable(size * paths, THRIFT * repeats):
        paths //= 2
    return PathJudge(recipe, paths) if affordable(size * paths, repeats) else CommutatorJudge(recipe)


class ExactJudge:
    """The emitted gates' exact mean against the Lindblad solution."""

    method = "exact"

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._truth = solve_reference(recipe.encoding.model).values
        self._evolution = cache(lambda space: MeanEvolution(recipe, Executor(space)))

    def bias(self, draft: Draft) -> Reals:
        values = self._evolution(self._recipe.space(draft)).values(draft)
        return np.abs(values - self._truth[[time for time, _ in draft.readouts]])


class PathJudge:
    """The draft against a finer one on the same noise paths, extrapolated, plus two standard errors."""

    method = "shared-paths"

    def __init__(self, recipe: Recipe, paths: int) -> None:
        self._recipe = recipe
        self._paths = paths
        self._executor = cache(Executor)
        self._scales = recipe.encoding.scales

    def bias(self, draft: Draft) -> Reals:
        steps, refinement = len(draft.grid) - 1, _refinement(self._scales, np.diff(draft.grid).max(initial=0))
        grid = np.interp(np.arange(steps * refinement + 1) / refinement, np.arange(steps + 1), draft.grid)
        drafts = draft, self._recipe.draft(grid, [time for time, _ in draft.readouts])
        tracks, angle_map = assemble(self._recipe, drafts)
        executors = [self._executor(self._recipe.space(each)) for each in drafts]
        chunk = max(16, 2**23 // max(1, *angle_map.matrix.shape))
        chunks = []
        for first in range(0, self._paths, chunk):
            # The seed is fixed so that the circuits do not depend on the seed of the run.
            twins = _twins(angle_map, draft.grid, Stream(0), first, min(chunk, self._paths - first))
            angles = np.hstack(twins)
            coarse, fine = (self._values(*pair, angles) for pair in zip(tracks, executors, strict=True))
            chunks.append(np.mean(np.split(coarse - fine, len(twins), axis=-1), axis=0))
        differences = np.concatenate(chunks, axis=-1)
        margin = 2 * differences.std(axis=-1) / np.sqrt(self._paths)
        return (np.abs(differences.mean(axis=-1)) + margin) / (1 - refinement**-self._recipe.order)

    def _values(self, track: Track, executor: Executor, angles: Reals) -> Reals:
        state = executor.basis_state(self._recipe.preparation.occupied, angles.shape[1])
        evolve: Callable[[Block, Complexes, Reals], Complexes] = executor.evolve
        if _needs_density(self._recipe):
            state, evolve = state[:, None] * state[None], executor.evolve_density
        rows = []
        for layers, _ in track.segments():
            for block, offset in layers:
                state = evolve(block, state, angles[offset : offset + block.columns])
            rows.append(executor.read(self._recipe.bases, state))
        return np.array(rows)


class CommutatorJudge:
    """The formula's leading error term, added up over time. It takes no credit for errors that decay."""

    method = "commutator"

    def __init__(self, recipe: Recipe) -> None:
        self._model = recipe.encoding.model
        self._order = recipe.order
        self._scales = recipe.encoding.scales
        self._sizes = np.array([strength(operator) for operator in self._model.observables.values()])

    def bias(self, draft: Draft) -> Reals:
        return self.estimate(np.diff(draft.grid).max(initial=0), [time for time, _ in draft.readouts])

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


def _needs_density(recipe: Recipe) -> bool:
    return recipe.encoding.qubits > recipe.encoding.width
