"""What the solvers have in common: an equation that takes steps, and the loop that drives it."""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.noise.paths import PathSampler
from qnoise.noise.processes import Process
from qnoise.reference.system import Matrix, System, row_norm
from qnoise.solvers.maps import exponential

VALUES = "values"


@dataclass(frozen=True)
class Paths:
    """Sampled noise. Both arrays have one row per process, and trajectories last."""

    integrals: Reals
    values: Reals | None
    """The coloured part at the grid points, for an equation that asks for it."""

    def coarser(self) -> "Paths":
        """The same paths on every other grid point."""
        values = None if self.values is None else self.values[:, ::2]
        return Paths(self.integrals[:, ::2] + self.integrals[:, 1::2], values)


class Cell(NamedTuple):
    width: float
    areas: Reals
    """The integral of each drive's amplitude."""
    noise: Reals
    """The integral of each process."""
    amplitude_ends: Reals
    """Shape (drives, 2)."""
    noise_ends: Reals | None
    """Shape (processes, 2, trajectories)."""


class Equation(ABC):
    """A stochastic equation for a state, with a scheme that integrates it."""

    system: System
    scheme: str
    order: int
    """The order at which the error of the mean falls, for the least smooth noise that it takes."""
    processes: tuple[Process, ...]
    """The model's own come first, so that a seed gives every method the same paths."""
    auxiliary: int = 0
    """How many of the last processes belong to the scheme and not to the physics."""
    needs_values: bool = False
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The length of one trajectory's state."""
        return self.system.dimension

    def start(self, uniforms: Reals) -> Complexes:
        """One state per number, drawn from the initial ensemble."""
        chosen = np.searchsorted(np.cumsum(self.system.weights)[:-1], uniforms)
        return np.ascontiguousarray(self.system.vectors[chosen].T)

    @abstractmethod
    def step(self, states: Complexes, cell: Cell) -> Complexes: ...

    @property
    def mean_generator(self) -> Matrix | None:
        """Without drives, the superoperator that the mean ρ should obey, if `mean_step` is known too."""
        return None

    def mean_step(self, width: float) -> Complexes:
        """What a step does to ρ on average over all paths, as a superoperator."""
        raise NotImplementedError

    def lift(self, operator: Matrix) -> Matrix:
        """The generator by which a term of the Hamiltonian acts on a state."""
        return -1j * operator

    def pulse(self, states: Complexes, index: int) -> Complexes:
        generator = self.lift(self.system.pulses[index])
        return exponential(generator.dot, row_norm(generator), states)

    def read(self, states: Complexes, noise: Reals | None) -> dict[str, np.ndarray]:
        """The observables under VALUES, and anything else to average."""
        return {VALUES: np.array([overlap(states, matrix @ states) for matrix in self.system.observables])}


class Integrator:
    """An equation on one grid."""

    def __init__(self, equation: Equation, grid: Reals) -> None:
        self.equation, self.grid = equation, grid
        amplitudes = [drive.amplitude for drive in equation.system.model.drives]
        self._areas = np.empty((len(grid) - 1, len(amplitudes)))
        self._amplitudes = np.empty((len(amplitudes), len(grid)))
        for index, amplitude in enumerate(amplitudes):
            self._areas[:, index] = [amplitude.integral(*grid[at : at + 2]) for at in range(len(grid) - 1)]
            self._amplitudes[index] = amplitude(grid)
        self._events = equation.system.events(grid)

    def run(self, states: Complexes, paths: Paths) -> dict[str, np.ndarray]:
        """What the equation reads at the output times, which become the first axis."""
        equation, readings = self.equation, defaultdict(list)
        values, widths = paths.values, np.diff(self.grid).tolist()
        # A step that is too long may overflow. Callers look at the outcome.
        with np.errstate(over="ignore", invalid="ignore"):
            for point in range(len(self.grid)):
                pulses, readouts = self._events.get(point, ((), ()))
                for pulse in pulses:
                    states = equation.pulse(states, pulse)
                for _ in readouts:
                    for name, found in equation.read(
                        states, None if values is None else values[:, point]
                    ).items():
                        readings[name].append(found)
                if point < len(widths):
                    ends = slice(point, point + 2)
                    cell = Cell(
                        widths[point],
                        self._areas[point],
                        paths.integrals[:, point],
                        self._amplitudes[:, ends],
                        None if values is None else values[:, ends],
                    )
                    states = equation.step(states, cell)
        return {name: np.array(found) for name, found in readings.items()}


def draw_paths(equation: Equation, sampler: PathSampler, first: int, count: int) -> Paths:
    if not equation.needs_values:
        return Paths(sampler.integrals(first, count), None)
    values = np.empty((len(sampler.processes), len(sampler.grid), count))
    integrals = np.empty_like(values[:, 1:])
    for index, (process, normals) in enumerate(sampler.inputs(first, count)):
        integrals[index] = process.integrals(sampler.grid, normals)
        values[index] = process.coloured_part(sampler.grid, normals)
    return Paths(integrals, values)


def overlap(left: Complexes, right: Complexes) -> Reals:
    """Re ⟨left|right⟩ for each column."""
    return np.sum(left.real * right.real + left.imag * right.imag, axis=0)
