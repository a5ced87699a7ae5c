"""The ensemble mean of a circuit under white noise, without sampling.

Each sampled block is independent of the others, so its average is a channel of its own.
"""

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.ir.circuit import Circuit, Layer, flip_probability
from qnoise.ir.executor import Executor
from qnoise.ir.formula import Formula
from qnoise.ir.gates import Block
from qnoise.ir.kernels import Phases
from qnoise.physics.grid import elapsed

AT_ONCE = 64
# In standard deviations.
TAIL = 7


class MeanEvolution:
    """Density matrices have shape (states, states, 1)."""

    def __init__(self, formula: Formula, executor: Executor) -> None:
        self._formula = formula
        self._executor = executor
        self._dampings: dict[tuple, Reals] = {}

    def values(self, circuit: Circuit) -> Reals:
        """Shape (readouts, observables)."""
        density, done, rows = self.start(), 0, []
        for _, position in circuit.readouts:
            for layer in circuit.layers[done:position]:
                density = self.apply(layer, density)
            done = position
            rows.append(self._executor.read(self._formula.bases, density)[:, 0])
        return np.array(rows)

    def start(self) -> Complexes:
        state = self._executor.basis_state(self._formula.preparation.occupied, 1)
        return state[:, None] * state[None]

    def apply(self, layer: Layer, density: Complexes) -> Complexes:
        if not layer.block.columns:
            return self._executor.evolve_density(layer.block, density)
        if layer.coupling is None:
            assert self._formula.mixture is not None
            return self._average(
                layer.block, density, self._formula.mixture.angles.T, self._formula.mixture.weights
            )
        if layer.block.is_diagonal:
            key = (
                layer.block,
                *((elapsed(start, stop), elapsed(0, scale)) for start, stop, scale in layer.windows),
            )
            if key not in self._dampings:
                self._dampings[key] = self._damping(layer)[..., None]
            return density * self._dampings[key]
        # The sources of one block commute, so they are averaged one after the other.
        for loading in layer.loadings(self._formula.processes).T:
            # No frequency exceeds this, even where each column is used twice.
            nodes, weights = _gaussian_rule(2 * np.abs(loading).sum())
            density = self._average(layer.block, density, np.outer(loading, nodes), weights)
        return density

    def _average(self, block: Block, density: Complexes, angles: Reals, weights: Reals) -> Complexes:
        total = np.zeros_like(density)
        for first in range(0, len(weights), AT_ONCE):
            part = slice(first, first + AT_ONCE)
            copies = np.repeat(density, len(weights[part]), axis=2)
            total += self._executor.evolve_density(block, copies, angles[:, part]) @ weights[part, None]
        return total

    def _damping(self, layer: Layer) -> Reals:
        """The factor on each element of the density matrix."""
        (phases,) = self._executor.kernels(layer.block)
        assert isinstance(phases, Phases) and layer.coupling is not None
        loadings = layer.loadings(self._formula.processes)[phases.columns]
        flipped = np.isin(phases.columns, layer.coupling.flips)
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
