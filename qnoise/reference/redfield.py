"""Second-order master equations, which hold for weak or fast noise:

    dρ/dt = Lρ − Σ_k [R_k, [Λ_k(t), ρ]],    Λ_k(t) = ∫₀^t C_k(t − s) U(t, s) R_k U†(t, s) ds.

L holds the Hamiltonian, the jumps and white noise, and U is the evolution without noise. `tcl2` keeps the
time dependence of Λ, and `redfield` takes its limit for long times. Neither makes the secular approximation.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.linalg import expm

from qnoise.arrays import Complexes, Reals
from qnoise.errors import RunError
from qnoise.physics.operators import bracket
from qnoise.reference.evolution import Budget, TooFast, evolve
from qnoise.reference.system import (
    Matrix,
    System,
    hamiltonian_superoperator,
    liouvillian,
    row_norm,
    stack_columns,
)

NEGATIVE = -1e-7
"""An eigenvalue below this is not an error of integration."""


def redfield_dissipator(system: System, channels: Sequence[int]) -> Matrix:
    """The Markovian superoperator of the given channels, white parts included."""
    energies, basis = np.linalg.eigh(system.hamiltonian.toarray())
    total = Matrix((system.dimension**2,) * 2, dtype=complex)
    for index in channels:
        process, operator = system.model.channels[index].process, system.channels[index]
        memory = process.white_rate / 2 * operator
        if not process.is_white:
            response = process.half_transform(energies[:, None] - energies)
            memory = memory + basis @ (response * (basis.conj().T @ operator @ basis)) @ basis.conj().T
        total = total + hamiltonian_superoperator(operator) @ hamiltonian_superoperator(memory)
    return total


def redfield_states(system: System, budget: Budget, grid: Reals) -> Iterator[Complexes]:
    size = system.dimension
    budget.fit(2 * size**2 * (size + sum(matrix.nnz for matrix in system.channels)))
    generator = liouvillian(system.hamiltonian, system.jumps)
    generator = generator + redfield_dissipator(system, range(len(system.channels)))
    for state in evolve(
        system, generator, hamiltonian_superoperator, stack_columns(system.density_matrix()), budget, grid
    ):
        yield state.reshape(size, size).T


def tcl2_states(system: System, budget: Budget, grid: Reals) -> Iterator[Complexes]:
    """Each exponential of a covariance adds a part of Λ that obeys Λ' = cR − νΛ − i[H(t), Λ]."""
    from scipy.integrate import solve_ivp

    model, size = system.model, system.dimension
    terms = [channel.process.exponentials(system.span) for channel in model.channels]
    owners = np.repeat(np.arange(len(terms)), [len(amplitudes) for amplitudes, _ in terms])
    amplitudes = np.concatenate([[], *(term[0] for term in terms)])[:, None, None]
    rates = np.concatenate([[], *(term[1] for term in terms)])[:, None, None]
    jumps = [*system.jumps, *system.white_jumps()]
    budget.fit(30 * (1 + len(owners) + len(terms)) * size**2 + sum(jump.nnz**2 for jump in jumps))
    dissipator = liouvillian(0 * system.hamiltonian, jumps)
    hamiltonian = system.hamiltonian.toarray()
    drives = [
        (matrix.toarray(), drive.amplitude) for matrix, drive in zip(system.drives, model.drives, strict=True)
    ]
    operators = np.array([matrix.toarray() for matrix in system.channels]).reshape(-1, size, size)
    membership = (np.arange(len(terms))[:, None] == owners).astype(complex)
    # Λ is a frequency; keeping it per span makes one absolute tolerance fit any unit of time.
    span = system.span or 1.0
    sources = span * amplitudes * operators[owners]
    work = 3e4 + (1 + len(owners) + 2 * len(terms)) * (size**3 / 2 + 10 * size**2 + 200)
    fastest = np.abs(rates).max(initial=0) + 2 * row_norm(hamiltonian)
    if 2 * fastest * system.span * work > budget.work:
        raise TooFast

    def slope(time: float, flat: Complexes) -> Complexes:
        budget.spend(work, TooFast)
        state = flat.reshape(-1, size, size)
        now = hamiltonian + sum(amplitude(np.array([time]))[0] * matrix for matrix, amplitude in drives)
        change = -1j * bracket(now, state)
        change[1:] += sources - rates * state[1:]
        memories = np.tensordot(membership, state[1:], 1) / span
        change[0] -= bracket(operators, bracket(memories, state[0])).sum(axis=0)
        change[0] += (dissipator @ stack_columns(state[0])).reshape(size, size).T
        return change.ravel()

    state = np.concatenate([system.density_matrix()[None], np.zeros_like(sources)])
    events = system.events(grid)
    for point, time in enumerate(grid):
        if point:
            interval = grid[point - 1], time
            solution = solve_ivp(slope, interval, state.ravel(), "DOP853", [time], rtol=1e-9, atol=1e-11)
            if not solution.success:
                raise RunError(f"tcl2 diverged before t = {time:g}; use the exact reference (method auto)")
            state = solution.y[:, -1].reshape(state.shape)
        pulses, readouts = events.get(point, ((), ()))
        for pulse in pulses:
            unitary = expm(-1j * system.pulses[pulse].toarray())
            state = unitary @ state @ unitary.conj().T
        for _ in readouts:
            yield state[0]


def read_states(system: System, states: Iterable[Complexes], method: str) -> tuple[Reals, tuple[str, ...]]:
    """The observables, and a warning if a state is not positive."""
    readout = system.readout()
    values, lowest = [], []
    for state in states:
        if not np.isfinite(state).all():
            raise RunError(f"{method} diverged, as it may for strong noise; use the exact reference (auto)")
        values.append((readout @ stack_columns(state)).real)
        lowest.append(np.linalg.eigvalsh(state)[0])
    worst = int(np.argmin(lowest))
    note = (
        f"{method} has lost positivity: the density matrix has the eigenvalue {lowest[worst]:.2g} at "
        f"t = {system.model.times[worst]:g}. The noise is too strong or too slow for it; compare with the "
        "exact reference (method auto)"
    )
    return np.array(values), (note,) if lowest[worst] < NEGATIVE else ()
