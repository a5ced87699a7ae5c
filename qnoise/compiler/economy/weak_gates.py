"""Spends what is left of the tolerance on dropping the two-qubit gates that do least.

These are weak couplings, and hops ahead of the wave front, where no population has arrived yet.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection

import numpy as np

from qnoise.compiler.elementary import AXES
from qnoise.compiler.executor import Executor
from qnoise.compiler.gates import Block
from qnoise.compiler.mean import MeanEvolution
from qnoise.compiler.recipe import Recipe
from qnoise.compiler.stages import Draft

MAX_DIMENSION = 64
MAX_GATES = 20_000
# No gate that changes the mean state by more is dropped, even where the measured values would forgive it.
STRONGEST = 0.05

Place = tuple[int, int]
"""A stage, and a gate in its block."""


def drop_weak_gates(recipe: Recipe, draft: Draft, excess: Callable[[Draft], float]) -> Draft:
    """For a draft that is read only at its end. `excess` is a draft's bias over the tolerance."""
    gates = [gate for stage in draft.stages for gate in stage.block.gates]
    if recipe.space(draft).dimension > MAX_DIMENSION or len(gates) > MAX_GATES:
        return draft
    effects = _effects(recipe, draft)
    weakest = sorted((place for place in effects if effects[place] <= STRONGEST), key=effects.__getitem__)
    counts = range(1, len(weakest) + 1)
    # Bisection returns a count that it has tried, or none at all.
    count = bisect_left(counts, True, key=lambda count: excess(_without(draft, set(weakest[:count]))) > 1)
    return _without(draft, set(weakest[:count]))


def _effects(recipe: Recipe, draft: Draft) -> dict[Place, float]:
    """How much each interaction changes the mean state. To rank them, all noise may pass as white."""
    executor = Executor(recipe.space(draft))
    evolution = MeanEvolution(recipe, executor)
    density = evolution.start()
    effects = {}
    for position, stage in enumerate(draft.stages):
        if not stage.block.is_constant_unitary or not any(gate.name in AXES for gate in stage.block.gates):
            density = evolution.apply(stage, density)
            continue
        for number, gate in enumerate(stage.block.gates):
            before, density = density, executor.evolve_density(Block((gate,)), density)
            if gate.name in AXES:
                effects[position, number] = round(float(np.linalg.norm(density - before)), 12)
    return effects


def _without(draft: Draft, places: Collection[Place]) -> Draft:
    stages = list(draft.stages)
    for position in {position for position, _ in places}:
        gates = enumerate(stages[position].block.gates)
        kept = tuple(gate for number, gate in gates if (position, number) not in places)
        stages[position] = stages[position]._replace(block=Block(kept))
    return draft.rewritten(stages)
