"""A solver's scheme as the step search sees it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from math import inf

import numpy as np
from scipy.linalg import expm

from qnoise.accuracy.estimators import (
    CALL_OVERHEAD,
    BiasEstimator,
    CommutatorBias,
    Cut,
    Inapplicable,
    Times,
    exact_budget,
)
from qnoise.accuracy.goal import Goal
from qnoise.accuracy.mean import power_work
from qnoise.accuracy.pilot_paths import PILOT_STREAM, Pilot, importance_sampled, mirror
from qnoise.accuracy.pilots import SharedPaths
from qnoise.accuracy.resolution import Resolution
from qnoise.accuracy.search import StepSearch
from qnoise.arrays import Complexes, Reals
from qnoise.physics.amplitude import any_on
from qnoise.physics.grid import equal_runs
from qnoise.physics.noise.paths import PathSampler
from qnoise.reference.evolution import Budget, evolve, stops
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import Matrix, hamiltonian_superoperator, stack_columns
from qnoise.solvers.engine import chunk_size
from qnoise.solvers.equation import VALUES, Equation, Integrator, Paths, draw_paths, read_states
from qnoise.solvers.sle import REDUCED

_MOST_STATES, _MOST_PROCESSES = 32, 32
_CALLS_PER_STEP, _CALLS_PER_MEAN_STEP = 20, 200
_TRUTH_WORK, _TRUTH_ENTRIES = 1e10, 8e6


class SchemeSearch(StepSearch):
    """The tolerance also holds for each entry of a reduced density matrix, which follow the observables."""

    def __init__(self, equation: Equation, goal: Goal) -> None:
        self.equation = equation
        resolution = Resolution(
            equation.system.model,
            exponential=equation.is_exponential,
            keeps_offsets_whole=equation.keeps_offsets_whole,
            whole_hamiltonian=equation.scheme == "propagator",
        )
        pilots = SharedPathSchemeBias(equation, resolution, goal, self._cut)
        estimators = (
            ExactSchemeBias(equation, exact_budget(goal)),
            pilots,
            CommutatorBias(resolution, equation.order),
        )
        super().__init__(resolution, estimators, pilots, goal)


class ExactSchemeBias(BiasEstimator):
    """The scheme's mean over all paths against the master equation, without sampling."""

    method = "exact"

    def __init__(self, equation: Equation, budget: float = inf) -> None:
        self._equation, self._system, self._budget = equation, equation.system, budget

    def applies(self, grid: Reals) -> bool:
        return self._work(grid) <= self._budget

    def is_quick(self, grid: Reals) -> bool:
        return self._work(grid) <= self._budget / 20

    def _work(self, grid: Reals) -> float:
        system, sources = self._system, len(self._equation.processes)
        if system.dimension > _MOST_STATES or sources > _MOST_PROCESSES or self._generator is None:
            return inf
        size = system.dimension**2
        step = _CALLS_PER_MEAN_STEP * CALL_OVERHEAD + size**3 + sources**2 * size**2
        pulses = len(system.pulses) * (_CALLS_PER_MEAN_STEP * CALL_OVERHEAD + size**3)
        varies = self._varies(grid)
        widths = len(np.unique(_rounded(np.diff(grid)[~varies], 9)))
        return pulses + varies.sum() * step + widths * (step + 4 * power_work(size, len(grid)))

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        equation, system, truth = self._equation, self._system, self._truth
        integrator, no_noise, varies = Integrator(equation, grid), np.empty(0), self._varies(grid)
        longest_constant = int((np.diff(grid) * ~varies).argmax()) if len(varies) else 0

        @cache
        def equal_steps(width: float, steps: int) -> Complexes:
            cell = integrator.cell(longest_constant, no_noise)
            return np.linalg.matrix_power(equation.mean_step(cell._replace(width=width)), steps)

        state, done, states = stack_columns(system.density_matrix()), 0, []
        for point, (pulses, readouts) in sorted(system.events(grid).items()):
            nodes = grid[done : point + 1]
            for first, last, is_constant in equal_runs(nodes, varies[done:point]):
                if is_constant:
                    width = _rounded((nodes[last] - nodes[first]) / (last - first), 13)
                    state = equal_steps(float(width), last - first) @ state
                    continue
                for each in range(done + first, done + last):
                    state = equation.mean_step(integrator.cell(each, no_noise)) @ state
            for pulse in pulses:
                state = expm(hamiltonian_superoperator(system.pulses[pulse]).toarray()) @ state
            states += [state] * len(readouts)
            done = point
        self.magnitudes = abs(self._read(truth)).max(axis=0)
        return abs(self._read(np.array(states) - truth))

    def _read(self, states: Complexes) -> Reals:
        """From one stacked density matrix for each time."""
        if self._equation.size == self._system.dimension:
            return (self._system.readout() @ states.T).real.T
        readings = self._equation.read(states.T, None)
        return _watched({name: reading[None] for name, reading in readings.items()})[0].T

    def _varies(self, grid: Reals) -> np.ndarray:
        return any_on(self._system.amplitudes, grid)

    @cached_property
    def _generator(self) -> Matrix | None:
        return self._equation.mean_generator

    @cached_property
    def _truth(self) -> Complexes:
        system, budget = self._system, Budget(_TRUTH_WORK, _TRUTH_ENTRIES)
        start = stack_columns(system.density_matrix())
        try:
            varying = system.varying_dissipators(noise=False)
            states = evolve(
                system, self._generator, hamiltonian_superoperator, start, budget, stops(system), (), varying
            )
            return np.array(list(states))
        except TooLarge:
            raise Inapplicable from None


class SharedPathSchemeBias(SharedPaths):
    def __init__(self, equation: Equation, resolution: Resolution, goal: Goal, cut: Cut) -> None:
        super().__init__(resolution, goal, cut, equation.order, equation.processes, equation.is_random)
        self._equation = equation

    def work_of(self, steps: float, paths: int) -> float:
        calls = _CALLS_PER_STEP * (3 if self._equation.system.amplitudes else 1)
        return steps * calls * (CALL_OVERHEAD + self._equation.size * paths / 2)

    def pilot(self, grid: Reals, fine: Reals, times: Times) -> Pilot:
        def run(first: int, paths: int) -> Iterator[tuple[Reals, Reals]]:
            for coarse, finer in on_both_grids(self._equation, grid, fine, first, paths):
                yield coarse.mean(axis=2), finer.mean(axis=2)

        return run

    def state_pairs(self, grid: Reals, fine: Reals) -> Iterator[tuple[Complexes, Complexes]]:
        equation, paths = self._equation, self._fewest
        sampler = PathSampler(equation.processes, fine, PILOT_STREAM)
        for first in range(0, paths, count := min(paths, chunk_size(equation, sampler))):
            start = equation.start(importance_sampled(equation.system.weights, first, count)[0])
            noise = draw_paths(equation, sampler, first, count)
            coarse, finer = (
                Integrator(equation, each).run(start, noise.at(np.searchsorted(fine, each)), read_states)
                for each in (grid, fine)
            )
            yield coarse[VALUES], finer[VALUES]


def on_both_grids(
    equation: Equation, grid: Reals, fine: Reals, first: int, paths: int
) -> Iterator[tuple[Reals, Reals]]:
    """Chunks of the values on the same paths, each of shape (times, values, twins, paths)."""
    sampler = PathSampler(equation.processes, fine, PILOT_STREAM)
    coarse, finer = Integrator(equation, grid), Integrator(equation, fine)
    chunk = max(1, chunk_size(equation, sampler) // 2)
    # A density matrix starts from the whole mixture.
    weights = equation.system.weights if equation.size == equation.system.dimension else np.ones(1)
    for start in range(first, first + paths, chunk):
        count = min(chunk, first + paths - start)
        uniforms, factors = importance_sampled(weights, start, count)
        states = equation.start(uniforms)
        noise = draw_paths(equation, sampler, start, count)
        if any(process.is_steady_white for process in equation.processes):
            twins = mirror(equation.processes, fine, grid) @ noise.integrals.reshape(-1, count)
            twins = twins.reshape(noise.integrals.shape)
            twins[len(twins) - equation.auxiliary :] *= -1
            values = None if noise.values is None else np.tile(noise.values, 2)
            states, noise = (
                np.tile(states, 2),
                Paths(np.concatenate([noise.integrals, twins], axis=-1), values),
            )
        both = (
            _watched(coarse.run(states, noise.at(np.searchsorted(fine, grid)))),
            _watched(finer.run(states, noise)),
        )
        on_grid, on_fine = (factors * each.reshape(*each.shape[:2], -1, count) for each in both)
        yield on_grid, on_fine


def _rounded(widths: Reals, digits: int) -> Reals:
    mantissas, exponents = np.frexp(widths)
    return np.ldexp(np.round(mantissas, digits), exponents)


def _watched(readings: Mapping[str, np.ndarray]) -> Reals:
    values = readings[VALUES]
    if REDUCED not in readings:
        return values
    entries = readings[REDUCED].reshape(len(values), -1, values.shape[-1])
    return np.concatenate([values, entries.real, entries.imag], axis=1)
