"""What the solvers have in common: an equation that takes steps, and the loop that drives it."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Indices, Reals
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.paths import PathSampler
from qnoise.physics.noise.streams import chosen_members
from qnoise.reference.system import Matrix, System, row_norm
from qnoise.solvers.maps import exponential

VALUES = "values"
Reading = Callable[[Complexes, Reals | None], dict[str, np.ndarray]]


@dataclass(frozen=True)
class Paths:
    """Sampled noise. Both arrays have one row per process, and trajectories last."""

    integrals: Reals
    values: Reals | None
    """The coloured part at the grid points, for an equation that asks for it."""

    def at(self, points: Indices) -> "Paths":
        """The same paths on some of the grid's points, which include its ends."""
        values = None if self.values is None else self.values[:, points]
        return Paths(np.add.reduceat(self.integrals, points[:-1], axis=1), values)


class Cell(NamedTuple):
    start: float
    width: float
    areas: Reals
    """The integral of each of the system's amplitudes."""
    noise: Reals
    """The integral of each process."""
    amplitude_ends: Reals
    """Shape (amplitudes, 2)."""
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
    is_exponential: bool = True
    """Whether the scheme is exact for terms that all commute."""
    keeps_offsets_whole: bool = True
    """Whether it exponentiates the Hamiltonian, so that no offset disturbs it."""
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The length of one trajectory's state."""
        return self.system.dimension

    @property
    def is_random(self) -> bool:
        """A vector is drawn from a mixture, and a density matrix holds all of it."""
        return bool(self.processes) or (len(self.system.weights) > 1 and self.size == self.system.dimension)

    def start(self, uniforms: Reals) -> Complexes:
        """One state per number, drawn from the initial ensemble."""
        chosen = chosen_members(self.system.weights, uniforms)
        return np.ascontiguousarray(self.system.vectors[chosen].T)

    @abstractmethod
    def step(self, states: Complexes, cell: Cell) -> Complexes: ...

    @property
    def mean_generator(self) -> Matrix | None:
        """What the mean ρ should obey apart from the drives, if `mean_step` is known too."""
        return None

    def mean_step(self, cell: Cell) -> Complexes:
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
        amplitudes = equation.system.amplitudes
        self._areas = np.empty((len(grid) - 1, len(amplitudes)))
        self._amplitudes = np.empty((len(amplitudes), len(grid)))
        for index, amplitude in enumerate(amplitudes):
            self._areas[:, index] = amplitude.integrals(grid)
            self._amplitudes[index] = amplitude(grid)
        self._events = equation.system.events(grid)

    def cell(self, point: int, noise: Reals, noise_ends: Reals | None = None) -> Cell:
        start, stop = self.grid[point : point + 2].tolist()
        ends = self._amplitudes[:, point : point + 2]
        return Cell(start, stop - start, self._areas[point], noise, ends, noise_ends)

    def run(self, states: Complexes, paths: Paths, read: Reading | None = None) -> dict[str, np.ndarray]:
        """What the equation, or else `read`, finds at the output times, which become the first axis."""
        equation, readings = self.equation, defaultdict(list)
        values, read = paths.values, read or equation.read
        # A step that is too long may overflow. Callers look at the outcome.
        with np.errstate(over="ignore", invalid="ignore"):
            for point in range(len(self.grid)):
                pulses, readouts = self._events.get(point, ((), ()))
                for pulse in pulses:
                    states = equation.pulse(states, pulse)
                for _ in readouts:
                    for name, found in read(states, None if values is None else values[:, point]).items():
                        readings[name].append(found)
                if point + 1 < len(self.grid):
                    ends = slice(point, point + 2)
                    cell = self.cell(
                        point, paths.integrals[:, point], None if values is None else values[:, ends]
                    )
                    states = equation.step(states, cell)
        return {name: np.array(found) for name, found in readings.items()}


def read_states(states: Complexes, noise: Reals | None) -> dict[str, np.ndarray]:
    return {VALUES: states.copy()}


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
