"""The ensemble mean of a circuit under white noise, without sampling.

The random angles θ of different blocks are independent, so the mean density matrix evolves by one channel
for each block, ρ ↦ E[U(θ) ρ U(θ)†].
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qnoise.arrays import Complexes, Indices, Reals
from qnoise.ir.circuit import Circuit, Layer, flip_probability
from qnoise.ir.executor import Executor
from qnoise.ir.formula import Formula
from qnoise.ir.gates import DIAGONAL, Block
from qnoise.ir.kernels import Permute, Phases
from qnoise.ir.space import bit
from qnoise.model.model import time_functions
from qnoise.physics.amplitude import any_on
from qnoise.physics.grid import elapsed, equal_runs

# So many density matrices are evolved together in a quadrature.
BATCH_SIZE = 64
# Gaussian quadratures end this many standard deviations from the mean.
CUTOFF_SIGMAS = 7


class MeanEvolution:
    """Evolves the mean density matrix. Density matrices have shape (states, states, batch)."""

    def __init__(self, formula: Formula, executor: Executor) -> None:
        self._formula = formula
        self._executor = executor
        self._is_modulated = any(each.modulation for each in formula.processes)
        self._dampings: dict[tuple, Reals] = {}

    def values(self, circuit: Circuit) -> Reals:
        """The mean observables of a circuit, with shape (readouts, observables)."""
        density, done, rows = self.start(), 0, []
        for _, position in circuit.readouts:
            density = self._apply_all(circuit.layers[done:position], density)
            done = position
            rows.append(self._executor.read(self._formula.bases, density)[:, 0])
        return np.array(rows)

    def by_powers(self, grid: Reals, times: Sequence[int]) -> Reals:
        """Like `values`, but n equal, time-independent steps are one matrix power, which costs O(log n)."""
        density, rows = self.apply(Layer(self._formula.preparation.block), self.start()), []
        amplitudes = time_functions(self._formula.model)
        varies, done = any_on(amplitudes, grid), 0
        folded: dict[tuple[str, int], tuple[list[Layer], Reals | None, list[Layer]]] = {}
        for nodes, pulses, time in self._formula.segments(grid, times):
            for first, last, is_constant in equal_runs(nodes, varies[done : done + len(nodes) - 1]):
                run = nodes[first : last + 1]
                if not is_constant or len(run) < 5:
                    density = self._apply_all(self._formula.layers(run.tolist()), density)
                    continue
                key = f"{run[-1] - run[0]:.13e}", len(run)
                if key not in folded:
                    folded[key] = self._folded(run if amplitudes else run - run[0])
                opening, channel, closing = folded[key]
                density = self._apply_all(opening, density)
                if channel is not None:
                    density = self._from_coordinates(channel @ self._coordinates(density))
                density = self._apply_all(closing, density)
            done += len(nodes) - 1
            density = self._apply_all(pulses, density)
            if time is not None:
                rows.append(self._executor.read(self._formula.bases, density)[:, 0])
        return np.array(rows)

    @cached_property
    def resting(self) -> Indices:
        """The states that can be occupied between blocks, when the ancilla is empty."""
        space = self._executor.space
        return np.flatnonzero(~(bit(space.states, space.qubits - 1) & self._formula.has_ancilla))

    def _folded(self, nodes: Reals) -> tuple[list[Layer], Reals | None, list[Layer]]:
        """Split equal steps into opening layers, one channel for all that repeats, and closing layers."""
        steps = len(nodes) - 1
        # On these nodes all sums are exact, so equal steps share their blocks.
        quantum = 8 * np.spacing(np.abs(nodes[:4]).max())
        start, step = np.ceil(nodes[0] / quantum), np.round((nodes[-1] - nodes[0]) / steps / quantum)
        two, three = (
            self._formula.layers(((start + step * np.arange(n)) * quantum).tolist()) for n in (3, 4)
        )
        short, long = list(map(_key, two)), list(map(_key, three))
        # The repeating layers are those that a third step inserts, where the two lists first differ.
        at = next((k for k, key in enumerate(short) if [key] != long[k : k + 1]), len(short))
        period = three[at : at + len(three) - len(two)]
        if not period or long[at + len(period) :] != short[at:]:
            return self._formula.layers(nodes.tolist()), None, []
        basis = self._from_coordinates(np.eye(len(self.resting) ** 2))
        channel = self._coordinates(self._apply_all(period, basis))
        return two[:at], np.linalg.matrix_power(channel, steps - 2), two[at:]

    def _coordinates(self, density: Complexes) -> Reals:
        """Re ρ + Im ρ as a vector. It determines a Hermitian ρ, and channels act on it as real matrices."""
        inner = density[np.ix_(self.resting, self.resting)]
        return (inner.real + inner.imag).reshape(len(self.resting) ** 2, -1)

    def _from_coordinates(self, coordinates: Reals) -> Complexes:
        inner = coordinates.reshape(len(self.resting), len(self.resting), -1)
        density = np.zeros((self._executor.space.dimension,) * 2 + inner.shape[2:], dtype=complex)
        density[np.ix_(self.resting, self.resting)] = ((1 + 1j) * inner + (1 - 1j) * inner.swapaxes(0, 1)) / 2
        return density

    def _apply_all(self, layers: Sequence[Layer], density: Complexes) -> Complexes:
        for layer in layers:
            density = self.apply(layer, density)
        return density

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
        if all(gate.name in DIAGONAL or gate.name == "cx" for gate in layer.block.gates):
            key = _key(layer)
            if key not in self._dampings or self._is_modulated:
                self._dampings[key] = self._damping(layer)[..., None]
            density = density * self._dampings[key]
            # Any cx that the block does not undo relabel the states.
            *_, last = self._executor.kernels(layer.block)
            return density[np.ix_(last.origin, last.origin)] if isinstance(last, Permute) else density
        # The sources of one block commute, so they are averaged one after the other.
        for loading in layer.loadings(self._formula.processes).T:
            # This bounds the frequencies of ρ in the noise variable, even if two gates share each angle.
            nodes, weights = _gaussian_rule(2 * np.abs(loading).sum())
            density = self._average(layer.block, density, np.outer(loading, nodes), weights)
        return density

    def _average(self, block: Block, density: Complexes, angles: Reals, weights: Reals) -> Complexes:
        total, batch = np.zeros_like(density), density.shape[2]
        at_once = max(1, BATCH_SIZE // batch)
        for first in range(0, len(weights), at_once):
            part = slice(first, first + at_once)
            copies = np.repeat(density, len(weights[part]), axis=2)
            evolved = self._executor.evolve_density(block, copies, np.tile(angles[:, part], batch))
            total += evolved.reshape(*density.shape, -1) @ weights[part]
        return total

    def _damping(self, layer: Layer) -> Reals:
        """The factor E[exp(i(φ_a − φ_b))] on ρ_ab, for a block that gives each state a the random phase φ_a.

        Gaussian angles give exp(−½ Var(φ_a − φ_b)). A flip of probability p gives 1 − p + p·cos(φ_a − φ_b).
        """
        phases, *_ = self._executor.kernels(layer.block)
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


def power_work(size: int, steps: int) -> float:
    """The work of a real matrix power: about 1.5·log₂(steps) products. The speed, 40, is a guess."""
    return 1.5 * np.log2(steps + 1) * size**3 / 40


def _key(layer: Layer) -> tuple:
    """A key that is equal for layers with the same mean channel."""
    return layer.block, *((elapsed(start, stop), elapsed(0, scale)) for start, stop, scale in layer.windows)


def _gaussian_rule(frequency: float) -> tuple[Reals, Reals]:
    """A trapezoidal rule that averages exp(iax) over a standard normal x to 1e-10, for |a| ≤ frequency."""
    spacing = 2 * np.pi / (frequency + CUTOFF_SIGMAS)
    nodes = spacing * np.arange(-(CUTOFF_SIGMAS // spacing), CUTOFF_SIGMAS // spacing + 1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()
