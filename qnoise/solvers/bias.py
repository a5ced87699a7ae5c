"""How far a scheme's finite step moves the mean."""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from qnoise.arrays import Complexes, Reals
from qnoise.noise.paths import PathSampler
from qnoise.noise.processes import WhiteNoise
from qnoise.noise.streams import Stream
from qnoise.reference.system import commutator, stack_columns
from qnoise.results.sample import Bias
from qnoise.solvers.engine import chunk_size, initial_states
from qnoise.solvers.equation import VALUES, Equation, Integrator, Paths, draw_paths
from qnoise.solvers.sle import REDUCED, Liouville

# The step must not depend on a run's seed, so the trial paths have one of their own.
_TRIAL_STREAM = Stream(0x7121A1)


def measure_bias(equation: Equation, grid: Reals) -> Bias:
    """Of each observable, and in further columns of each entry of a reduced density matrix."""
    system = equation.system
    gaps = len(np.unique(_rounded(np.diff(system.model.marks))))
    is_small = (gaps + len(system.pulses)) * system.dimension**6 <= 2e8 and len(equation.processes) <= 32
    with threadpool_limits(1), np.errstate(over="ignore", invalid="ignore"):
        if is_small and not system.drives and equation.mean_generator is not None:
            bias = Bias("exact", _exact_bias(equation, equation.mean_generator.toarray(), grid))
        else:
            bias = Bias("shared-paths", _against_half_step(equation, grid))
    return Bias(bias.method, np.nan_to_num(bias.values, nan=np.inf, posinf=np.inf))


def _exact_bias(equation: Equation, generator: Complexes, grid: Reals) -> Reals:
    """The scheme's mean over all paths against the master equation, without sampling."""
    system, marks = equation.system, equation.system.model.marks
    gaps, counts = _rounded(np.diff(marks)), np.diff(np.searchsorted(grid, marks))

    @cache
    def propagators(gap: float, steps: int) -> Complexes:
        return np.array(
            [np.linalg.matrix_power(equation.mean_step(gap / steps), steps), expm(gap * generator)]
        )

    states, events, errors = stack_columns(system.density_matrix())[:, None], system.events(marks), []
    states = np.array([states, states])
    for mark in range(len(marks)):
        if mark:
            states = propagators(gaps[mark - 1], counts[mark - 1]) @ states
        pulses, readouts = events.get(mark, ((), ()))
        for pulse in pulses:
            states = expm(commutator(system.pulses[pulse]).toarray()) @ states
        errors += [states[0, :, 0] - states[1, :, 0] for _ in readouts]
    columns = np.array(errors).T
    if not isinstance(equation, Liouville):
        return abs((system.readout() @ columns).real.T)
    readings = equation.read(columns, None)
    return abs(_watched({name: reading[None] for name, reading in readings.items()})[0].T)


def _rounded(gaps: Reals) -> Reals:
    mantissas, exponents = np.frexp(gaps)
    return np.ldexp(np.round(mantissas, 12), exponents)


def _against_half_step(equation: Equation, grid: Reals) -> Reals:
    """An upper estimate: twice the change on halving the step, with two standard errors added to it.

    The factor is right for an error of first order, to which fast noise can reduce any of the schemes.
    """
    trials = int(np.clip(2**13 // equation.size, 32, 512))
    total = squares = np.zeros(())
    for changes in halving_changes(equation, grid, trials):
        change = changes.mean(axis=2)
        total, squares = total + change.sum(axis=-1), squares + np.sum(change**2, axis=-1)
    variance = np.maximum(squares - total**2 / trials, 0) / (trials - 1)
    return 2 * (abs(total) / trials + 2 * np.sqrt(variance / trials))


def halving_changes(equation: Equation, grid: Reals, trials: int) -> Iterator[Reals]:
    """What halving each step changes on the same path, in chunks of shape (times, values, twins, paths)."""
    halved = np.interp(np.arange(2 * len(grid) - 1) / 2, np.arange(len(grid)), grid)
    sampler = PathSampler(equation.processes, halved, _TRIAL_STREAM)
    coarse, fine = Integrator(equation, grid), Integrator(equation, halved)
    chunk = max(1, chunk_size(equation, sampler) // 2)
    for first in range(0, trials, chunk):
        count = min(chunk, trials - first)
        states = initial_states(equation, _TRIAL_STREAM, first, count)
        paths = draw_paths(equation, sampler, first, count)
        if any(isinstance(process, WhiteNoise) for process in equation.processes):
            states, paths = np.tile(states, 2), _with_twins(equation, paths)
        change = _watched(coarse.run(states, paths.coarser())) - _watched(fine.run(states, paths))
        yield change.reshape(*change.shape[:2], -1, count)


def _watched(readings: Mapping[str, np.ndarray]) -> Reals:
    values = readings[VALUES]
    if REDUCED not in readings:
        return values
    entries = readings[REDUCED].reshape(len(values), -1, values.shape[-1])
    return np.concatenate([values, entries.real, entries.imag], axis=1)


def _with_twins(equation: Equation, paths: Paths) -> Paths:
    """Append to each path an equally likely one, with the halves of each white increment exchanged.

    Their Lévy areas cancel, which removes most of the scatter (the antithetic paths of Giles and Szpruch).
    """
    twins = paths.integrals.copy()
    for row, process in enumerate(equation.processes):
        if isinstance(process, WhiteNoise):
            twins[row] = paths.integrals[row, np.arange(twins.shape[1]) ^ 1]
    twins[len(twins) - equation.auxiliary :] *= -1
    values = None if paths.values is None else np.tile(paths.values, 2)
    return Paths(np.concatenate([paths.integrals, twins], axis=-1), values)
