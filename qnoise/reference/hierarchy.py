"""The exact mean: Lindblad's equation, and on top of it one hierarchy for coloured noise and for baths.

Each term (a + ib)·exp(−νt) of a correlation function is a mode with an occupation n. With D = −i[R, ·] and
s = |a + ib|,

    dρ_n/dt = (L − nν) ρ_n + √(s(n+1)) D ρ_(n+1) + √(n/s) (a·D + b·{R, ·}) ρ_(n−1),

and ρ_0 is the mean. Classical noise has b = 0, which gives Kubo's hierarchy, and a bath gives the
hierarchical equations of motion (HEOM). Noise that is not Gaussian has its own `ladder` in place of n under
the roots. A term that is confluent with the first, of a bath at a Matsubara frequency, has no D ρ_(n+1). It
passes its occupation on to the first mode at the rate ν instead, so no two large terms have to cancel.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qnoise.arrays import Reals
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.baths.kinds import environment
from qnoise.reference.convergence import converged
from qnoise.reference.evolution import Budget, DrivenTerm, NotApplicable, count_paths, evolve
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import (
    Matrix,
    System,
    flattened,
    hamiltonian_superoperator,
    identity,
    liouvillian,
    row_norm,
    sandwich,
    stack_columns,
)

# Errors are in units of an observable's size.
NOISE_GOAL, NOISE_USABLE = 5e-8, 3e-3
"""The error at which deepening stops, and one that is still worth reporting if the budget ends first."""
BATH_GOAL_TIMES_WORK, BATH_USABLE = 3e6, 1e-2
"""Ten times the budget aims at a tenth of the error: 3e-4 beside a run, and 3e-5 when asked for."""
LEAST_USEFUL_BATH_DEPTH = 4
MOST_BATH_TERMS = 101


class Mode(NamedTuple):
    fluctuation: complex
    response: complex
    rate: complex
    ladder: Callable[[np.ndarray], Any]
    share: float = 1.0
    """The share of the depth that it may reach. Fast modes are hardly excited, and only add stiffness."""
    is_confluent: bool = False

    @property
    def is_two_valued(self) -> bool:
        return not self.ladder(np.array([2]))[0]

    def highest_occupation(self, depth: int) -> int:
        return min(depth, 1 if self.is_two_valued else 2 + int(depth * self.share))


class ModeCoupling(NamedTuple):
    """One operator R, and the modes that act through it."""

    operator: Matrix
    modes: list[Mode]
    modulation: Amplitude | None = None
    terminator: float = 0.0
    """The rate of the white noise that stands for a bath's fastest terms."""


def exact_mean(
    system: System, budget: Budget, grid: Reals, terms: Sequence[DrivenTerm] = ()
) -> tuple[Reals, float]:
    """The observables at the output times, and the absolute error that truncation leaves in them."""
    noise = list(_noise_couplings(system))
    couplings = cache(lambda extra_terms: [*_bath_couplings(system, extra_terms), *noise])
    modes = [mode for coupling in couplings(0) for mode in coupling.modes]
    is_open = modes or system.jumps or system.modulated_jumps or len(system.weights) > 1
    if not (is_open or any(channel.process.white_rate for channel in system.model.channels)):
        return _closed(system, budget, grid, terms), 0.0
    hierarchy = Hierarchy(system, budget, grid, terms)
    if not modes:
        return hierarchy.mean([], 0), 0.0
    goal, usable = NOISE_GOAL, NOISE_USABLE
    if system.baths:
        goal, usable = BATH_GOAL_TIMES_WORK / budget.work, BATH_USABLE
        # Finding out by trial that a large model is out of reach would take the whole budget.
        hierarchy.require_room(modes, LEAST_USEFUL_BATH_DEPTH)
    return converged(
        cache(lambda depth, extra_terms: hierarchy.mean(couplings(extra_terms), depth)),
        goal,
        usable,
        np.array([row_norm(matrix) or 1.0 for matrix in system.observables]),
        fewest_terms=max((environment(bath).fewest_terms for bath in system.model.baths), default=0),
        # The cost grows as depth^modes, so few modes can afford long strides.
        stride=0 if system.baths else 1 / max(3, len(modes)),
        exhausted_at=len(modes) if all(mode.is_two_valued for mode in modes) else math.inf,
        require_room=lambda depth: hierarchy.require_room(modes, depth),
    )


def _closed(system: System, budget: Budget, grid: Reals, terms: Sequence[DrivenTerm]) -> Reals:
    states = evolve(
        system, -1j * system.hamiltonian, lambda h: -1j * h, system.vectors[0], budget, grid, terms
    )
    paths = count_paths(terms, grid[0])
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
        """Too short a series for a bath can make the hierarchy unstable. The values are then huge or NaN."""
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
            if coupling.terminator:
                turning = hamiltonian_superoperator(coupling.operator)
                base = base + coupling.terminator / 2 * turning @ turning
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
            return np.full((len(system.model.times), len(system.observables)), np.nan)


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
    for operator, modes, modulation, _ in couplings:
        with_commutator = with_anticommutator = Matrix(shape)
        for number, (mode, column) in enumerate(zip(modes, columns, strict=False)):
            # Raising one occupation keeps the lexicographic order, so the two lists pair up.
            lower = np.flatnonzero(has_room & (column < mode.highest_occupation(depth)))
            upper = np.flatnonzero(column)
            size = math.hypot(abs(mode.fluctuation), abs(mode.response))
            up = Matrix((np.sqrt(size * mode.ladder(column[upper])), (lower, upper)), shape=shape)
            if number == 0:
                into_first = up.T / size
            if mode.is_confluent:
                yield Matrix(mode.rate * into_first @ up), identity(operator.shape[0] ** 2), None
            else:
                with_commutator = with_commutator + up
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


def _bath_couplings(system: System, extra_terms: int) -> Iterator[ModeCoupling]:
    for bath, matrices in _grouped(list(map(environment, system.model.baths)), system.baths).items():
        if bath.fewest_terms > MOST_BATH_TERMS:
            raise TooLarge
        white, fluctuations, responses, rates, confluent = bath.series(extra_terms)
        modes = [
            Mode(
                fluctuations[k], responses[k], rate, np.asarray, rates.real.min() / rate.real, k == confluent
            )
            for k, rate in enumerate(rates)
        ]
        yield from (ModeCoupling(matrix, modes, None, white) for matrix in independent(matrices))


def _grouped(keys: Sequence[Any], matrices: Sequence[Matrix]) -> dict[Any, list[Matrix]]:
    groups = defaultdict(list)
    for key, matrix in zip(keys, matrices, strict=True):
        groups[key].append(matrix)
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
