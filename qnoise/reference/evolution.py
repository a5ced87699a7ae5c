"""Integrate a linear equation with the model's drives and pulses, within a budget."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from qnoise.arrays import Complexes, Reals
from qnoise.model.model import time_functions
from qnoise.physics.amplitude import activity, any_on
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import Matrix, System, row_norm

DrivenTerm = tuple[Matrix, Callable[[Any], Any]]
"""An operator and its amplitude as a function of time."""

_OPTIONS = {"method": "vern7", "atol": 1e-12, "rtol": 1e-10, "nsteps": 10**9, "normalize_output": False}
_LARGEST_DENSE = 1500
_LARGEST_IMPLICIT = 256
_IMPLICIT_WORK_PER_RADIAN = 2e7
_LIFETIMES = 28  # after which a mode is below the absolute tolerance
# A Taylor step spans at most this much of the generator's norm. Longer ones lose digits to cancellation.
_TAYLOR_RADIANS = 10.0
_TAYLOR_TERMS = 60
_TAYLOR_TOLERANCE = 1e-12
_CALLBACK = 5000  # the work of asking Python for an amplitude


class NotApplicable(Exception):
    """A method does not hold for the model. The message completes "the reference NAME …"."""


class TooFast(TooLarge):
    """The equation fits in memory, but following it over the time span takes too long."""


@dataclass
class Budget:
    """Work is counted and not timed, so that every machine gives the same answer.

    Its unit is about one complex multiplication in a sparse product.
    """

    work: float
    entries: float
    """The most nonzero entries in one matrix."""

    def spend(self, work: float, failure: type[TooLarge] = TooLarge) -> None:
        if work > self.work:
            raise failure
        self.work -= work

    def fit(self, entries: float) -> None:
        if entries > self.entries:
            raise TooLarge


def stops(system: System, knots: Sequence[Reals] = ()) -> Reals:
    """The marks, and every kink and peak of a drive: an adaptive step could jump over a short one."""
    marks = system.model.marks
    extra = [np.empty(0), *knots]
    amplitudes = time_functions(system.model)
    for amplitude in amplitudes:
        ends, values = amplitude.samples(marks[0], marks[-1])
        size = np.abs(values).max(axis=0, initial=0)
        size = np.round(size / (size.max(initial=0) or 1), 6)
        changes = np.flatnonzero(np.diff(size))
        rising = size[changes + 1] > size[changes]
        peaks = (changes[:-1] + changes[1:] + 1)[rising[:-1] & ~rising[1:]] // 2
        extra += [np.asarray(amplitude.knots), ends[peaks], ends[peaks + 1]]
    if amplitudes and system.span:
        ends, peaks = activity(amplitudes, marks[0], marks[-1])
        idle = np.flatnonzero(~peaks.any(axis=0))
        extra += [ends[idle], ends[idle + 1]]
    points = np.unique(np.concatenate(extra))
    points = points[(marks[0] < points) & (points < marks[-1])]
    after = np.searchsorted(marks, points)
    clear = np.minimum(points - marks[after - 1], marks[after] - points) > 1e-12 * system.span
    return np.union1d(marks, points[clear])


def evolve(
    system: System,
    generator: Matrix,
    lift: Callable[[Matrix], Matrix],
    state: Complexes,
    budget: Budget,
    grid: Reals,
    terms: Sequence[DrivenTerm] = (),
    varying: Sequence[DrivenTerm] = (),
) -> Iterator[Complexes]:
    """The solution of y' = (generator + Σ amplitude(t)·lift(operator)) y at each output time.

    The sum runs over the drives and `terms`. `lift` says how a Hermitian operator acts on y. The
    amplitudes of `terms` give one value for each recorded path, and y then has a column for each.
    The matrices of `varying` act on y as they are.
    """
    drives = [
        (matrix, drive.amplitude) for matrix, drive in zip(system.drives, system.model.drives, strict=True)
    ]
    lifted = [(lift(matrix), amplitude) for matrix, amplitude in [*drives, *terms]] + list(varying)
    if terms:
        paths = count_paths(terms, grid[0])
        advance = _path_stepper(generator, lifted, grid, budget, paths)
        state = np.repeat(state[:, None], paths, axis=1)
    else:
        advance = _stepper(generator, lifted, grid, budget)
    budget.spend(len(system.pulses) * (5e5 + 300 * state.size), TooFast)
    events = system.events(grid)
    for point in range(len(grid)):
        if point:
            state = advance(state, grid[point - 1], grid[point])
        pulses, readouts = events.get(point, ((), ()))
        for pulse in pulses:
            state = expm_multiply(lift(system.pulses[pulse]), state)
        for _ in readouts:
            yield state


def count_paths(terms: Sequence[DrivenTerm], time: float) -> int:
    return max((np.size(amplitude(time)) for _, amplitude in terms), default=1)


def _path_stepper(
    generator: Matrix, terms: Sequence[DrivenTerm], grid: Reals, budget: Budget, paths: int
) -> Callable[[Complexes, float, float], Complexes]:
    """All paths at once, which QuTiP's scalar coefficients cannot do."""
    from scipy.integrate import DOP853

    size, span = generator.shape[0], grid[-1] - grid[0]
    budget.fit(4 * size * paths)
    samples = np.linspace(grid[0], grid[-1], 64)
    norm = row_norm(generator)
    norm += sum(row_norm(matrix) * np.mean([abs(each(t)).max() for t in samples]) for matrix, each in terms)
    entries = generator.nnz + sum(matrix.nnz + 2 * size for matrix, _ in terms) + 8 * size
    budget.spend((12 * norm * span + 13 * len(grid)) * (entries * paths + 30_000 * len(terms)), TooFast)

    def advance(state: Complexes, begin: float, end: float) -> Complexes:
        def slope(share: float, flat: Complexes) -> Complexes:
            # A drive may jump at either end of an interval, and only its values inside count.
            time = begin + (end - begin) * min(max(share, 1e-11), 1 - 1e-11)
            columns = flat.reshape(size, paths)
            change = generator @ columns
            for matrix, amplitude in terms:
                change += matrix @ columns * amplitude(time)
            return (end - begin) * change.ravel()

        first = 1 / max(1, norm * (end - begin))
        solver = DOP853(slope, 0, state.ravel(), 1, rtol=1e-9, atol=1e-10, first_step=first)
        while solver.status == "running":
            solver.step()
        if solver.status == "failed":
            raise TooFast
        return solver.y.reshape(size, paths)

    return advance


def _stepper(
    generator: Matrix, terms: Sequence[tuple[Matrix, Any]], grid: Reals, budget: Budget
) -> Callable[[Complexes, float, float], Complexes]:
    """Stiff or fast dynamics of a small system cost less as matrix exponentials, while no drive is on."""
    span, size, widths = (grid[-1] - grid[0]) or 1.0, generator.shape[0], np.diff(grid)
    norm, turned, is_idle = row_norm(generator), 0.0, ~any_on([each for _, each in terms], grid)
    areas = np.empty(0)
    if terms:
        ends, peaks = activity([amplitude for _, amplitude in terms], grid[0], grid[0] + span)
        areas = peaks @ np.diff(ends)
        turned = np.array([row_norm(matrix) for matrix, _ in terms]) @ areas + len(ends)
    call = generator.nnz + sum(matrix.nnz + _CALLBACK for matrix, _ in terms) + 8 * size + 2000
    work = (12 * norm * widths + 40) * call
    gaps = len(np.unique(np.round(widths[is_idle] / span, 14)))
    dense_work = gaps * (8 + np.log2(1 + norm * span)) * size**3 / 8 + is_idle.sum() * size**2
    is_dense = is_idle & (size <= _LARGEST_DENSE and work[is_idle].sum() > dense_work)
    if work[is_idle].sum() <= 1e7:
        dense_work = work[is_idle].sum()  # products this small take far longer than their count
    explicit_work = work[~is_dense].sum() + 12 * turned * call
    # Explicit steps must follow the fastest decay, and implicit ones only the oscillations.
    is_stiff = size <= _LARGEST_IMPLICIT and explicit_work > budget.work
    if is_stiff:
        driven = sum(_oscillation(matrix, area) for (matrix, _), area in zip(terms, areas, strict=True))
        is_stiff = budget.work > _IMPLICIT_WORK_PER_RADIAN * (_oscillation(generator, span) + driven)
    budget.spend(explicit_work * (not is_stiff) + dense_work * is_dense.any(), TooFast)
    integrate = cache(
        lambda: (
            _implicit_integrator(generator, terms, budget)
            if is_stiff
            else _integrator(generator, terms, grid[0], span)
            if terms
            else _taylor_integrator(generator, norm)
        )
    )
    propagator = lru_cache(maxsize=8)(lambda gap: expm(gap * span * generator.toarray()))

    def advance(state: Complexes, begin: float, end: float) -> Complexes:
        if is_dense[np.searchsorted(grid, begin)]:
            return propagator(np.round((end - begin) / span, 14)) @ state
        return integrate()(state, begin, end)

    return advance


def _oscillation(generator: Matrix, duration: float) -> float:
    """The most radians that a mode turns before it dies out. Eigenvalues are the same in any basis."""
    exponents = duration * np.linalg.eigvals(generator.toarray())
    return float(np.max(np.abs(exponents.imag) / np.maximum(1, -exponents.real / _LIFETIMES)))


def _taylor_integrator(generator: Matrix, norm: float) -> Callable[[Complexes, float, float], Complexes]:
    """For a constant generator, whose exponential's series takes far fewer products than Runge-Kutta."""

    def advance(state: Complexes, begin: float, end: float) -> Complexes:
        steps = 1 + int(norm * (end - begin) / _TAYLOR_RADIANS)
        for _ in range(steps):
            term, state = state, state.astype(complex)
            negligible = _TAYLOR_TOLERANCE**2 * np.vdot(state, state).real
            if not np.isfinite(negligible):
                raise FloatingPointError
            for order in range(1, _TAYLOR_TERMS):
                term = generator @ term
                term *= (end - begin) / steps / order
                state += term
                if np.vdot(term, term).real <= negligible:
                    break
        return state

    return advance


def _implicit_integrator(
    generator: Matrix, terms: Sequence[DrivenTerm], budget: Budget
) -> Callable[[Complexes, float, float], Complexes]:
    """For a small system whose fast decay varies in time."""
    from scipy.integrate import solve_ivp

    constant, varying = generator.toarray(), [(matrix.toarray(), amplitude) for matrix, amplitude in terms]

    def advance(state: Complexes, begin: float, end: float) -> Complexes:
        def matrix(share: float, _: Complexes) -> Complexes:
            budget.spend(1e5 + 10 * (1 + len(terms)) * constant.size, TooFast)
            time = float(begin + (end - begin) * min(max(share, 1e-11), 1 - 1e-11))
            return (end - begin) * sum((amplitude(time) * each for each, amplitude in varying), constant)

        solution = solve_ivp(
            lambda share, y: matrix(share, y) @ y,
            (0, 1),
            state,
            "BDF",
            [1],
            jac=matrix,
            rtol=1e-10,
            atol=1e-12,
        )
        if not solution.success:
            raise TooFast
        return solution.y[:, -1]

    return advance


def _integrator(
    generator: Matrix, terms: Sequence[DrivenTerm], start: float, span: float
) -> Callable[[Complexes, float, float], Complexes]:
    import qutip
    from qutip.solver.integrator import IntegratorException

    # A drive may jump at either end of an interval, and only its values inside count.
    inside = [start, start]

    # Time runs from 0 to 1, so that QuTiP's smallest step means the same in any unit.
    def coefficient(amplitude: Callable[[Any], Any]) -> Callable[[float], float]:
        return lambda t: span * float(amplitude(float(min(max(start + span * t, inside[0]), inside[1]))))

    # QuTiP's solver for ψ' = −iHψ does not need H to be Hermitian.
    parts = [[qutip.Qobj(1j * matrix), coefficient(amplitude)] for matrix, amplitude in terms]
    solver = qutip.SESolver(
        qutip.QobjEvo([qutip.Qobj(1j * span * generator), *parts]), options={**_OPTIONS, "interpolate": False}
    )
    latest = None

    def advance(state: Complexes, begin: float, end: float) -> Complexes:
        nonlocal latest
        inside[:] = begin + 1e-13 * span, end - 1e-13 * span
        if state is not latest:
            solver.start(qutip.Qobj(state[:, None]), (begin - start) / span)
        try:
            latest = solver.step((end - start) / span).full()[:, 0]
        except (TypeError, IntegratorException) as error:  # the two ways in which QuTiP meets an overflow
            raise FloatingPointError from error
        return latest

    return advance
