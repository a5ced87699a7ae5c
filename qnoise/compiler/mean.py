"""The ensemble mean of a circuit under white noise, without sampling.

Each sampled block is independent of the others, so its average is a channel of its own.
"""

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.compiler.executor import Executor
from qnoise.compiler.fragments import elapsed
from qnoise.compiler.gates import Block
from qnoise.compiler.kernels import Phases
from qnoise.compiler.recipe import Recipe
from qnoise.compiler.stages import Draft, Stage, flip_probability

AT_ONCE = 64
# In standard deviations.
TAIL = 7


class MeanEvolution:
    """Density matrices have shape (states, states, 1)."""

    def __init__(self, recipe: Recipe, executor: Executor) -> None:
        self._recipe = recipe
        self._executor = executor
        self._dampings: dict[tuple, Reals] = {}

    def values(self, draft: Draft) -> Reals:
        """Shape (readouts, observables)."""
        density, done, rows = self.start(), 0, []
        for _, position in draft.readouts:
            for stage in draft.stages[done:position]:
                density = self.apply(stage, density)
            done = position
            rows.append(self._executor.read(self._recipe.bases, density)[:, 0])
        return np.array(rows)

    def start(self) -> Complexes:
        state = self._executor.basis_state(self._recipe.preparation.occupied, 1)
        return state[:, None] * state[None]

    def apply(self, stage: Stage, density: Complexes) -> Complexes:
        if not stage.block.columns:
            return self._executor.evolve_density(stage.block, density)
        if stage.coupling is None:
            assert self._recipe.mixture is not None
            return self._average(
                stage.block, density, self._recipe.mixture.angles.T, self._recipe.mixture.weights
            )
        if stage.block.is_diagonal:
            key = (
                stage.block,
                *((elapsed(start, stop), elapsed(0, scale)) for start, stop, scale in stage.windows),
            )
            if key not in self._dampings:
                self._dampings[key] = self._damping(stage)[..., None]
            return density * self._dampings[key]
        # The sources of one block commute, so they are averaged one after the other.
        for loading in stage.loadings(self._recipe.processes).T:
            # No frequency exceeds this, even where each column is used twice.
            nodes, weights = _gaussian_rule(2 * np.abs(loading).sum())
            density = self._average(stage.block, density, np.outer(loading, nodes), weights)
        return density

    def _average(self, block: Block, density: Complexes, angles: Reals, weights: Reals) -> Complexes:
        total = np.zeros_like(density)
        for first in range(0, len(weights), AT_ONCE):
            part = slice(first, first + AT_ONCE)
            copies = np.repeat(density, len(weights[part]), axis=2)
            total += self._executor.evolve_density(block, copies, angles[:, part]) @ weights[part, None]
        return total

    def _damping(self, stage: Stage) -> Reals:
        """The factor on each element of the density matrix."""
        (phases,) = self._executor.kernels(stage.block)
        assert isinstance(phases, Phases) and stage.coupling is not None
        loadings = stage.loadings(self._recipe.processes)[phases.columns]
        flipped = np.isin(phases.columns, stage.coupling.flips)
        spread = phases.slopes[:, ~flipped] @ loadings[~flipped]
        overlaps = spread @ spread.T
        damping = np.exp(overlaps - np.add.outer(np.diag(overlaps), np.diag(overlaps)) / 2)
        chances = flip_probability((loadings[flipped] ** 2).sum(axis=1))
        for slope, chance in zip(phases.slopes.T[flipped], chances, strict=True):
            damping *= 1 - chance + chance * np.cos(np.pi * np.subtract.outer(slope, slope))
        return damping


def _gaussian_rule(frequency: float) -> tuple[Reals, Reals]:
    """Even nodes that average exp(iax) over a standard normal x to 1e-10, for any a up to the frequency."""
    spacing = 2 * np.pi / (frequency + TAIL)
    nodes = spacing * np.arange(-(TAIL // spacing), TAIL // spacing + 1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()
