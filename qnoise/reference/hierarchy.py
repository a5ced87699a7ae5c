"""The exact mean: Lindblad's equation, and on top of it one hierarchy for coloured noise and for baths.

Each term (a + ib)·exp(−νt) of a correlation function is a mode with an occupation n. With D = −i[R, ·] and
s = |a + ib|,

    dρ_n/dt = (L − nν) ρ_n + √(s(n+1)) D ρ_(n+1) + √(n/s) (a·D + b·{R, ·}) ρ_(n−1),

and ρ_0 is the mean. Classical noise has b = 0, which gives Kubo's hierarchy, and a bath gives the
hierarchical equations of motion (HEOM). Noise that is not Gaussian has its own `ladder` in place of n under
the roots. Terms of nearly one rate form a chain, in which only the first has D ρ_(n+1). Each of the others
passes its occupation on to the one before it instead, so no two large terms have to cancel.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from qnoise.arrays import Reals
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.baths.environment import Environment
from qnoise.physics.baths.kinds import environment
from qnoise.reference.convergence import converged, is_unstable
from qnoise.reference.evolution import Budget, DrivenTerm, NotApplicable, count_paths, evolve
from qnoise.reference.modes import BathFits, Mode, ModeCoupling
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import (
    Matrix,
    System,
    flattened,
    hamiltonian_superoperator,
    identity,
    liouvillian,
    sandwich,
    stack_columns,
)

# Errors are in units of an observable's size.
NOISE_GOAL, NOISE_USABLE = 5e-8, 3e-3
"""The error at which deepening stops, and one that is still worth reporting if the budget ends first."""
BATH_GOAL_TIMES_WORK, BATH_USABLE = 3e6, 1e-2
"""Ten times the budget aims at a tenth of the error: 3e-4 beside a run, and 3e-5 when asked for."""
LEAST_USEFUL_BATH_DEPTH = 4
# The share of the goal that leaving out a mode's highest occupations may cost.
_NEGLIGIBLE = 1e-2
# A hierarchy that is still unstable needs many times the work to converge, so it may use only a little.
_INSTABILITY_SURCHARGE = 10


def exact_mean(
    system: System, budget: Budget, grid: Reals, terms: Sequence[DrivenTerm] = ()
) -> tuple[Reals, float]:
    """The observables at the output times, and the absolute error that truncation leaves in them."""
    noise, baths = list(_noise_couplings(system)), _bath_groups(system)
    modes = [mode for coupling in noise for mode in coupling.modes]
    is_open = modes or system.baths or system.jumps or system.modulated_jumps or len(system.weights) > 1
    if not (is_open or any(channel.process.white_rate for channel in system.model.channels)):
        return _closed(system, budget, grid, terms), 0.0
    hierarchy = Hierarchy(system, budget, grid, terms)
    if not (modes or baths):
        return hierarchy.mean([], 0), 0.0
    goal, usable = NOISE_GOAL, NOISE_USABLE
    if baths:
        goal, usable = BATH_GOAL_TIMES_WORK / budget.work, BATH_USABLE
        # Finding out by trial that a large model is out of reach would take the whole budget.
        modes += [Mode(0, 0, 0, np.asarray) for operators in baths.values() for _ in operators]
        hierarchy.require_room(modes, LEAST_USEFUL_BATH_DEPTH)
    fits = [BathFits(system, *group, budget, _NEGLIGIBLE * goal) for group in baths.items()]
    couplings = cache(lambda level: [*(each for one in fits for each in one.couplings(level)), *noise])
    sizes = system.sizes()

    @cache
    def solve(depth: int, level: int) -> Reals:
        before, values = budget.work, hierarchy.mean(couplings(level), depth)
        if baths and is_unstable(values, sizes):
            budget.spend(_INSTABILITY_SURCHARGE * (before - budget.work))
        return values

    return converged(
        solve,
        goal,
        usable,
        sizes,
        misfit=(lambda level: max(one.misfit(level) for one in fits)) if baths else None,
        # The cost grows as depth^modes, so few modes can afford long strides.
        stride=0 if baths else 1 / max(3, len(modes)),
        exhausted_at=len(modes) if all(mode.is_two_valued for mode in modes) else math.inf,
        require_room=lambda depth: hierarchy.require_room(modes, depth),
    )


def _closed(system: System, budget: Budget, grid: Reals, terms: Sequence[DrivenTerm]) -> Reals:
    states = evolve(
        system, -1j * system.hamiltonian, lambda h: -1j * h, system.vectors[0], budget, grid, terms
    )
    paths = count_paths(terms, grid[0])
    if system.reads_density:
        readout, columns = system.readout(), (state.reshape(-1, paths) for state in states)
        return np.array([(readout @ stack_columns(each @ each.conj().T)).real / paths for each in columns])
    return np.array(
        [[np.vdot(state, matrix @ state).real / paths for matrix in system.observables] for state in states]
    )


class Hierarchy:
    """A tier is one ρ_n. The state holds all tiers one after the other, each with its columns stacked."""

    def __init__(self, system: System, budget: Budget, grid: Reals, terms: Sequence[DrivenTerm] = ()) -> None:
        self._system, self._budget, self._grid, self._terms = system, budget, grid, terms
        self._square = system.dimension**2
        jumps = [*system.jumps, *system.white_jumps()]
        budget.fit(
            2 * system.dimension * system.hamiltonian.nnz + 8 * self._square + sum(j.nnz**2 for j in jumps)
        )
        self._lindbladian = liouvillian(system.hamiltonian, jumps)
        self._varying = system.varying_dissipators(noise=True)
        self._entries_per_tier = self._lindbladian.nnz + 8 * self._square

    def require_room(self, modes: Sequence[Mode], depth: int) -> None:
        """Raise TooLarge unless this depth fits the budget. It only counts the tiers, and builds nothing."""
        by_total = np.ones(1)
        for mode in modes:
            by_total = np.convolve(by_total, np.ones(1 + mode.highest_occupation(depth)))[: depth + 1]
        self._budget.fit(by_total.sum() * (self._entries_per_tier + len(modes)))

    def mean(self, couplings: Sequence[ModeCoupling], depth: int) -> Reals:
        """Too poor a fit of a bath can make the hierarchy unstable. The values are then huge or NaN."""
        system, square = self._system, self._square
        modes = [mode for coupling in couplings for mode in coupling.modes]
        self.require_room(modes, depth)
        occupations = _occupations(modes, depth, self._budget)
        tiers = len(occupations)
        links = list(_links(couplings, occupations, depth))
        entries = tiers * self._entries_per_tier + sum(ladder.nnz * action.nnz for ladder, action, _ in links)
        self._budget.fit(entries)
        self._budget.spend(100 * entries + 1e6 * len(modes))

        def on_tiers(matrix: Matrix) -> Matrix:
            return sparse.kron(identity(tiers), matrix, format="csr") if tiers > 1 else matrix

        base = self._lindbladian
        for coupling in couplings:
            if coupling.terminator or coupling.shift:
                turning = hamiltonian_superoperator(coupling.operator)
                base = base + coupling.terminator / 2 * turning @ turning
                base = base + coupling.shift * hamiltonian_superoperator(
                    coupling.operator @ coupling.operator
                )
        decay = occupations @ np.array([mode.rate for mode in modes], dtype=complex)
        generator = on_tiers(base) - sparse.diags_array(np.repeat(decay, square))
        varying: list[DrivenTerm] = [(on_tiers(matrix), factor) for matrix, factor in self._varying]
        for ladder, action, modulation in links:
            if modulation:
                varying.append((sparse.kron(ladder, action, format="csr"), modulation))
            else:
                generator = generator + sparse.kron(ladder, action, format="csr")

        start = np.zeros(tiers * square, dtype=complex)
        start[:square] = stack_columns(system.density_matrix())
        readout = system.readout()
        states = evolve(
            system,
            generator,
            lambda operator: on_tiers(hamiltonian_superoperator(operator)),
            start,
            self._budget,
            self._grid,
            self._terms,
            varying,
        )
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return np.array(
                    [(readout @ each[:square].reshape(square, -1).mean(1)).real for each in states]
                )
        except FloatingPointError:
            if not system.baths:
                raise TooLarge from None
            return np.full((len(system.model.times), readout.shape[0]), np.nan)


def _occupations(modes: Sequence[Mode], depth: int, budget: Budget) -> np.ndarray:
    """Every row of occupations that add up to at most `depth`, in lexicographic order."""
    rows = np.zeros((1, 0), dtype=np.int32)
    for mode in modes:
        choices = np.minimum(depth - rows.sum(axis=1), mode.highest_occupation(depth)) + 1
        budget.spend(choices.sum() * rows.shape[1])
        column = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        rows = np.column_stack([np.repeat(rows, choices, axis=0), column.astype(np.int32)])
    return rows


def _links(
    couplings: Sequence[ModeCoupling], occupations: np.ndarray, depth: int
) -> Iterator[tuple[Matrix, Matrix, Amplitude | None]]:
    """The terms between tiers, each as a matrix over the tiers, a superoperator and a factor in time."""
    shape, columns = (len(occupations),) * 2, iter(occupations.T)
    has_room = occupations.sum(axis=1) < depth
    for operator, modes, modulation, *_ in couplings:
        with_commutator = with_anticommutator = into_previous = Matrix(shape)
        for mode, column in zip(modes, columns, strict=False):
            # Raising one occupation keeps the lexicographic order, so the two lists pair up.
            lower = np.flatnonzero(has_room & (column < mode.highest_occupation(depth)))
            upper = np.flatnonzero(column)
            size = math.hypot(abs(mode.fluctuation), abs(mode.response))
            up = Matrix((np.sqrt(size * mode.ladder(column[upper])), (lower, upper)), shape=shape)
            if mode.passing:
                yield Matrix(mode.passing * into_previous @ up), identity(operator.shape[0] ** 2), None
            else:
                with_commutator = with_commutator + up
            into_previous = up.T / size
            with_commutator = with_commutator + mode.fluctuation / size * up.T
            with_anticommutator = with_anticommutator + mode.response / size * up.T
        yield with_commutator, hamiltonian_superoperator(operator), modulation
        if with_anticommutator.nnz:
            one = identity(operator.shape[0])
            yield with_anticommutator, sandwich(operator, one) + sandwich(one, operator), modulation


def _noise_couplings(system: System) -> Iterator[ModeCoupling]:
    """Without the white parts, which are in L, and without recordings, which act as drives."""
    processes = [channel.process for channel in system.model.channels]
    for process, matrices in _grouped(processes, system.channels).items():
        if process.recording:
            continue
        if process.ladder(np.array([1])) is None:
            raise NotApplicable(f"has no hierarchy for {process.kind} noise")
        terms = zip(*process.exponentials(system.span), strict=True)
        if modes := [Mode(amplitude, 0, rate, process.ladder) for amplitude, rate in terms]:
            for matrix in independent(matrices) if process.gaussian else matrices:
                yield ModeCoupling(matrix, modes, process.modulation)


def _bath_groups(system: System) -> dict[tuple[Environment, ...], Sequence[Matrix]]:
    """The operators that have the same baths."""
    keys = [tuple(part.tobytes() for part in sparse.find(matrix)) for matrix in system.baths]
    baths = _grouped(keys, list(map(environment, system.model.baths)))
    matrices = dict(zip(keys, system.baths, strict=True))
    groups = _grouped(list(map(tuple, baths.values())), list(matrices.values()))
    return {key: kept for key, group in groups.items() if system.span and (kept := independent(group))}


def _grouped(keys: Sequence[Any], items: Sequence[Any]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for key, item in zip(keys, items, strict=True):
        groups[key].append(item)
    return groups


def independent(matrices: Sequence[Matrix]) -> Sequence[Matrix]:
    """The fewest operators that give the same Gaussian noise: on all sites, the common part does nothing."""
    flat = flattened(matrices)
    traces = np.array([matrix.trace().real for matrix in matrices])
    overlaps = (flat @ flat.conj().T).toarray().real - np.outer(traces, traces) / matrices[0].shape[0]
    sizes, mixtures = np.linalg.eigh(overlaps)
    kept = sizes > 1e-14 * sizes[-1]
    if kept.all():
        return matrices
    mixed = Matrix(mixtures.T[kept]) @ flat
    return [Matrix(mixed[[row]].reshape(matrices[0].shape)) for row in range(kept.sum())]
