"""A solver's scheme as the step search sees it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from math import inf

import numpy as np
from scipy.linalg import expm

from qnoise.accuracy.estimators import CALL_OVERHEAD, CommutatorBias, Inapplicable, SharedPaths, antithetic
from qnoise.accuracy.goal import Goal
from qnoise.accuracy.mean import power_work
from qnoise.accuracy.resolution import Resolution
from qnoise.accuracy.search import StepSearch
from qnoise.arrays import Complexes, Reals
from qnoise.physics.amplitude import any_on
from qnoise.physics.grid import equal_runs
from qnoise.physics.noise.paths import PathSampler
from qnoise.physics.noise.streams import Stream
from qnoise.reference.evolution import Budget, evolve, stops
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import Matrix, hamiltonian_superoperator, stack_columns
from qnoise.solvers.engine import chunk_size, initial_states
from qnoise.solvers.equation import VALUES, Equation, Integrator, Paths, draw_paths
from qnoise.solvers.sle import REDUCED

# The step must not depend on a run's seed, so the trial paths have one of their own.
_TRIAL_STREAM = Stream(0x7121A1)
_MOST_STATES, _MOST_PROCESSES = 32, 32
_CALLS_PER_STEP, _CALLS_PER_MEAN_STEP = 20, 200
# Work on larger states is not counted: the run that follows takes many times as much.
_MOST_COUNTED = 2**12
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
        estimators = (
            ExactSchemeBias(equation),
            SharedPathSchemeBias(equation, resolution),
            CommutatorBias(resolution, equation.order),
        )
        super().__init__(resolution, estimators, equation.order, goal)


class ExactSchemeBias:
    """The scheme's mean over all paths against the master equation, without sampling."""

    method = "exact"

    def __init__(self, equation: Equation) -> None:
        self._equation, self._system = equation, equation.system

    def work(self, grid: Reals) -> float:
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
        errors = (np.array(states) - truth).T
        if equation.size == system.dimension:
            return abs((system.readout() @ errors).real.T)
        readings = equation.read(errors, None)
        return abs(_watched({name: reading[None] for name, reading in readings.items()})[0].T)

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
    def __init__(self, equation: Equation, resolution: Resolution) -> None:
        super().__init__(resolution, equation.order, equation.is_random)
        self._equation = equation

    def work_per_step(self, paths: int) -> float:
        calls = _CALLS_PER_STEP * (3 if self._equation.system.amplitudes else 1)
        return calls * (CALL_OVERHEAD + min(self._equation.size, _MOST_COUNTED // 64) * paths / 2)

    def changes(self, grid: Reals, fine: Reals, times: Sequence[int], paths: int) -> Iterator[Reals]:
        most = max(32, 2**15 // self._equation.size)
        return refinement_changes(self._equation, grid, fine, min(paths, most))


def refinement_changes(equation: Equation, grid: Reals, fine: Reals, trials: int) -> Iterator[Reals]:
    """What a finer grid changes on the same path, in chunks of shape (times, values, twins, paths)."""
    sampler = PathSampler(equation.processes, fine, _TRIAL_STREAM)
    coarse, finer = Integrator(equation, grid), Integrator(equation, fine)
    chunk = max(1, chunk_size(equation, sampler) // 2)
    for first in range(0, trials, chunk):
        count = min(chunk, trials - first)
        states = initial_states(equation, _TRIAL_STREAM, first, count)
        paths = draw_paths(equation, sampler, first, count)
        if any(process.is_steady_white for process in equation.processes):
            twins = antithetic(paths.integrals, equation.processes, fine, grid)
            twins[len(twins) - equation.auxiliary :] *= -1
            values = None if paths.values is None else np.tile(paths.values, 2)
            states, paths = (
                np.tile(states, 2),
                Paths(np.concatenate([paths.integrals, twins], axis=-1), values),
            )
        on_grid = _watched(coarse.run(states, paths.at(np.searchsorted(fine, grid))))
        change = on_grid - _watched(finer.run(states, paths))
        yield change.reshape(*change.shape[:2], -1, count)


def _rounded(widths: Reals, digits: int) -> Reals:
    mantissas, exponents = np.frexp(widths)
    return np.ldexp(np.round(mantissas, digits), exponents)


def _watched(readings: Mapping[str, np.ndarray]) -> Reals:
    values = readings[VALUES]
    if REDUCED not in readings:
        return values
    entries = readings[REDUCED].reshape(len(values), -1, values.shape[-1])
    return np.concatenate([values, entries.real, entries.imag], axis=1)
