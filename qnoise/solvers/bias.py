"""How far a scheme's finite step moves the mean."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.linalg import expm

from qnoise.arrays import Complexes, Reals
from qnoise.noise.paths import PathSampler
from qnoise.noise.processes import WhiteNoise
from qnoise.noise.streams import Stream
from qnoise.reference.system import System, commutator, liouvillian, stack_columns
from qnoise.results.sample import Bias
from qnoise.solvers.engine import chunk_size, initial_states
from qnoise.solvers.equation import VALUES, Cell, Equation, Integrator, Paths, draw_paths
from qnoise.solvers.sle import REDUCED
from qnoise.solvers.sse import Schroedinger

# The step must not depend on a run's seed, so the trial paths have one of their own.
_TRIAL_STREAM = Stream(0x7121A1)


def measure_bias(equation: Equation, grid: Reals) -> Bias:
    """Of each observable, and in further columns of each entry of a reduced density matrix."""
    system = equation.system
    gaps = len(np.unique(_rounded(np.diff(system.model.marks))))
    is_linear_sse = isinstance(equation, Schroedinger) and not equation.nonlinear
    is_small = (gaps + len(system.pulses)) * system.dimension**6 <= 2e8 and len(equation.processes) <= 32
    with np.errstate(over="ignore", invalid="ignore"):
        if is_linear_sse and is_small and not system.drives:
            bias = Bias("exact", abs(scheme_mean(equation, grid) - _lindblad_mean(system, grid)))
        else:
            bias = Bias("shared-paths", _against_half_step(equation, grid))
    return Bias(bias.method, np.nan_to_num(bias.values, nan=np.inf, posinf=np.inf))


def scheme_mean(equation: Equation, grid: Reals) -> Reals:
    """The mean over all paths of a linear scheme for ψ, without sampling.

    A step multiplies ψ by a matrix M that is quadratic in the increments, so a cubature of degree five
    gives E[MρM†] exactly.
    """
    size = equation.system.dimension
    nodes, weights = _cubature(len(equation.processes))
    rates = np.array([process.white_rate for process in equation.processes])[:, None]
    identities = np.tile(np.eye(size, dtype=complex), len(weights))

    def propagator(gap: float, steps: int) -> Complexes:
        noise = np.repeat(np.sqrt(rates * gap / steps) * nodes, size, axis=1)
        cell = Cell(gap / steps, np.empty(0), noise, np.empty((0, 2)), None)
        matrices = equation.step(identities, cell).reshape(size, len(weights), size)
        mean = np.einsum("n,anb,cnd->acbd", weights, matrices.conj(), matrices, optimize=True)
        return np.linalg.matrix_power(mean.reshape(size**2, size**2), steps)

    return _propagate(equation.system, grid, propagator)


def _lindblad_mean(system: System, grid: Reals) -> Reals:
    generator = liouvillian(system.hamiltonian, [*system.jumps, *system.white_jumps()]).toarray()
    return _propagate(system, grid, lambda gap, _: expm(gap * generator))


def _propagate(system: System, grid: Reals, propagator: Callable[[float, int], Complexes]) -> Reals:
    marks, propagator = system.model.marks, cache(propagator)
    gaps, steps = _rounded(np.diff(marks)), np.diff(np.searchsorted(grid, marks))
    state, readout, events = stack_columns(system.density_matrix()), system.readout(), system.events(marks)
    values = []
    for mark in range(len(marks)):
        if mark:
            state = propagator(gaps[mark - 1], steps[mark - 1]) @ state
        pulses, readouts = events.get(mark, ((), ()))
        for pulse in pulses:
            state = expm(commutator(system.pulses[pulse]).toarray()) @ state
        values += [(readout @ state).real for _ in readouts]
    return np.array(values)


def _rounded(gaps: Reals) -> Reals:
    mantissas, exponents = np.frexp(gaps)
    return np.ldexp(np.round(mantissas, 12), exponents)


def _cubature(dimensions: int) -> tuple[Reals, Reals]:
    """Nodes (dimensions, n) and weights that are exact for polynomials of degree five in standard normals."""
    axes = np.sqrt(3) * np.eye(dimensions)
    singles = [sign * axis for axis in axes for sign in (1, -1)]
    pairs = [s * a + t * b for a, b in combinations(axes, 2) for s, t in product((1, -1), repeat=2)]
    weights = [1 + (dimensions**2 - 7 * dimensions) / 18]
    weights += [(4 - dimensions) / 18] * len(singles) + [1 / 36] * len(pairs)
    return np.array([np.zeros(dimensions), *singles, *pairs]).T, np.array(weights)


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
