"""The exact mean: Lindblad's equation for white noise, and Kubo's hierarchy on top of it for the rest.

Each term c·exp(−νt) of a covariance is a mode with an occupation n. With D = −i[R, ·],

    dρ_n/dt = (L − nν) ρ_n + √|c| D (√(n+1) ρ_{n+1} + sign(c) √n ρ_{n−1}),

and ρ_0 is the mean. Telegraph noise obeys the same equation with n ≤ 1.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from qnoise.arrays import Reals
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.noise.modulation import ModulatedNoise
from qnoise.physics.noise.processes import Process
from qnoise.reference.correlations import exponentials
from qnoise.reference.evolution import Budget, DrivenTerm, count_paths, evolve
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import (
    Matrix,
    System,
    combination,
    hamiltonian_superoperator,
    identity,
    liouvillian,
    stack_columns,
)

CONVERGED = 5e-8
"""The change between two depths, in units of an observable's size, at which deepening stops."""
USABLE = 3e-3
"""The change that is still worth reporting when the budget ends first."""


class NotConverged(TooLarge):
    def __init__(self, depth: int, change: float) -> None:
        self.depth, self.change = depth, change


@dataclass(frozen=True)
class _Mode:
    coupling: int
    """Which operator it acts through."""
    amplitude: float
    rate: complex
    two_valued: bool


def exact_mean(
    system: System, budget: Budget, grid: Reals, terms: Sequence[DrivenTerm] = ()
) -> tuple[Reals, float]:
    """The observables at the output times, and the absolute error that the last depth leaves in them."""
    operators, modes = _modes(system)
    jumps = [*system.jumps, *system.white_jumps()]
    varying = system.varying_dissipators(noise=True)
    if not (modes or jumps or varying) and len(system.weights) == 1:
        return _closed(system, budget, grid, terms), 0.0
    square = system.dimension**2
    budget.fit(2 * system.dimension * system.hamiltonian.nnz + 8 * square + sum(j.nnz**2 for j in jumps))
    base = liouvillian(system.hamiltonian, jumps)
    couplings = [(hamiltonian_superoperator(operator), envelope) for operator, envelope in operators]
    solve = partial(_at_depth, system, base, varying, couplings, modes, budget, grid, terms)
    # Two-valued modes alone are exhausted at a finite depth.
    deepest = len(modes) if all(mode.two_valued for mode in modes) else np.inf
    gaussian = sum(not mode.two_valued for mode in modes)
    values, depth, change, error = solve(0), 0, np.inf, np.inf
    while depth < deepest and not (change <= CONVERGED and depth >= 2):
        # The cost grows as depth^modes, so few modes can afford long strides.
        deeper = depth + max(1, depth // max(3, len(modes)))
        try:
            if USABLE < change < np.inf:
                # Give up early if even a digit and a half per level would not be enough.
                hoped = depth + math.ceil(math.log(change / USABLE, 30))
                budget.fit(math.comb(gaussian + hoped, hoped) * (base.nnz + 8 * square + len(modes)))
            previous, values = values, solve(deeper)
        except TooLarge:
            if change <= USABLE and depth >= 2 and np.isfinite(error):
                return values, error
            raise NotConverged(depth, change) from None
        moved, before = abs(values - previous), change
        depth, change = deeper, float(np.max(moved / np.maximum(1, abs(values).max(axis=0))))
        # Twice the geometric series that starts with this change, if the changes shrink at all.
        error = 2 * float(moved.max()) / (1 - change / before) if change < before else np.inf
    return values, 0.0


def _closed(system: System, budget: Budget, grid: Reals, terms: Sequence[DrivenTerm]) -> Reals:
    states = evolve(
        system, -1j * system.hamiltonian, lambda h: -1j * h, system.vectors[0], budget, grid, terms
    )
    paths = count_paths(terms, grid[0])
    return np.array(
        [[np.vdot(state, matrix @ state).real / paths for matrix in system.observables] for state in states]
    )


def _at_depth(
    system: System,
    base: Matrix,
    varying: Sequence[DrivenTerm],
    couplings: Sequence[tuple[Matrix, Amplitude | None]],
    modes: Sequence[_Mode],
    budget: Budget,
    grid: Reals,
    terms: Sequence[DrivenTerm],
    depth: int,
) -> Reals:
    square = system.dimension**2
    occupations = _occupations(modes, depth, budget, base.nnz + 8 * square + len(modes))
    tiers = len(occupations)
    ladders = [Matrix((tiers, tiers))] * len(couplings)
    has_room = occupations.sum(axis=1) < depth
    for mode, column in zip(modes, occupations.T, strict=True):
        # Raising one occupation keeps the lexicographic order, so the two lists pair up.
        lower = np.flatnonzero(has_room & (column == 0) if mode.two_valued else has_room)
        upper = np.flatnonzero(column)
        up = Matrix((np.sqrt(abs(mode.amplitude) * column[upper]), (lower, upper)), shape=(tiers, tiers))
        ladders[mode.coupling] = ladders[mode.coupling] + up + np.sign(mode.amplitude) * up.T
    pairs = list(zip(ladders, couplings, strict=True))
    entries = tiers * (base.nnz + 8 * square) + sum(
        ladder.nnz * coupling.nnz for ladder, (coupling, _) in pairs
    )
    budget.fit(entries)
    budget.spend(100 * entries + 1e6 * len(modes))

    def on_tiers(matrix: Matrix) -> Matrix:
        return sparse.kron(identity(tiers), matrix, format="csr")

    decay = occupations @ np.array([mode.rate for mode in modes], dtype=complex)
    generator = on_tiers(base) - sparse.diags_array(np.repeat(decay, square))
    varying = [(on_tiers(matrix), factor) for matrix, factor in varying]
    for ladder, (coupling, envelope) in pairs:
        if envelope:
            varying.append((sparse.kron(ladder, coupling, format="csr"), envelope))
        else:
            generator = generator + sparse.kron(ladder, coupling, format="csr")
    start = np.zeros(tiers * square, dtype=complex)
    start[:square] = stack_columns(system.density_matrix())
    readout = system.readout()
    states = evolve(
        system,
        generator,
        lambda h: on_tiers(hamiltonian_superoperator(h)),
        start,
        budget,
        grid,
        terms,
        varying,
    )
    return np.array([(readout @ state[:square].reshape(square, -1).mean(axis=1)).real for state in states])


def _occupations(modes: Sequence[_Mode], depth: int, budget: Budget, entries_per_row: int) -> np.ndarray:
    """Every row of occupations that add up to at most `depth`, in lexicographic order."""
    rows = np.zeros((1, 0), dtype=np.int32)
    for mode in modes:
        choices = np.minimum(depth - rows.sum(axis=1), 1 if mode.two_valued else depth) + 1
        budget.fit(choices.sum() * entries_per_row)
        budget.spend(choices.sum() * rows.shape[1])
        column = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        rows = np.column_stack([np.repeat(rows, choices, axis=0), column.astype(np.int32)])
    return rows


def _modes(system: System) -> tuple[list[tuple[Matrix, Amplitude | None]], list[_Mode]]:
    """The operators that coloured noise acts through, each with its envelope if any, and their modes."""
    by_process: dict[Process, list[Matrix]] = defaultdict(list)
    for channel, matrix in zip(system.model.channels, system.channels, strict=True):
        by_process[channel.process].append(matrix)
    operators: list[tuple[Matrix, Amplitude | None]] = []
    modes = []
    for process, matrices in by_process.items():
        envelope = None
        if isinstance(process, ModulatedNoise):
            envelope = process.envelope
            process = process.process
        amplitudes, rates = exponentials(process, system.span)
        if len(amplitudes) == 0:
            continue
        for matrix in independent(matrices) if process.gaussian else matrices:
            terms = zip(amplitudes, rates, strict=True)
            modes += [
                _Mode(len(operators), amplitude, rate, not process.gaussian) for amplitude, rate in terms
            ]
            operators.append((matrix, envelope))
    return operators, modes


def independent(matrices: Sequence[Matrix]) -> Sequence[Matrix]:
    """The fewest operators that give the same Gaussian noise: on all sites, the common part does nothing."""
    flat = sparse.vstack([matrix.reshape((1, -1)) for matrix in matrices], format="csr")
    traces = np.array([matrix.trace().real for matrix in matrices])
    overlaps = (flat @ flat.conj().T).toarray().real - np.outer(traces, traces) / matrices[0].shape[0]
    sizes, mixtures = np.linalg.eigh(overlaps)
    kept = sizes > 1e-14 * sizes[-1]
    if kept.all():
        return matrices
    return [combination(mixture, matrices) for mixture in mixtures.T[kept]]
