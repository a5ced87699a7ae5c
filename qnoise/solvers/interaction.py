"""The scheme `propagator`: the Hamiltonian and the drives exactly, around a step of all the rest.

Offsets, carriers and short pulses then cost no steps, and neither does the size of white noise in sse.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from qnoise.arrays import Complexes, Reals
from qnoise.model.model import replaced
from qnoise.physics.propagator import Propagator
from qnoise.reference.system import Matrix, System, hamiltonian_superoperator, liouvillian
from qnoise.solvers.equation import Cell, Equation
from qnoise.solvers.maps import Couplings, commute


def without_hamiltonian(system: System, *, noise: bool) -> System:
    model = replaced(system.model, drives=(), channels=system.model.channels if noise else ())
    channels = system.channels if noise else []
    return replace(system, model=model, hamiltonian=0 * system.hamiltonian, drives=[], channels=channels)


class Interaction(Equation):
    """`inner` is an equation of `without_hamiltonian(system)`. Noise that it lacks is applied here."""

    scheme = "propagator"

    def __init__(self, system: System, inner: Equation) -> None:
        self.system, self.inner = system, inner
        self.auxiliary, self.needs_values, self.notes = inner.auxiliary, inner.needs_values, inner.notes
        self.is_exponential = inner.is_exponential or not system.jumps
        self._own = [] if inner.system.channels else system.channels
        self._noise = Couplings([-1j * operator for operator in self._own])
        own = [channel.process for channel in system.model.channels][: len(self._own)]
        self.processes = (*own, *inner.processes)
        self._is_white = all(process.is_steady_white for process in own) and commute(self._own)
        self.order = inner.order if commute(self._own) or not any(each.white_rate for each in own) else 1
        pairs = zip(system.drives, system.model.drives, strict=True)
        drives = [(matrix.toarray(), drive.amplitude) for matrix, drive in pairs]
        self._propagator = Propagator(
            system.hamiltonian.toarray(), drives, system.model.start, system.model.times[-1]
        )

    @property
    def size(self) -> int:
        return self.inner.size

    def start(self, uniforms: Reals) -> Complexes:
        return self.inner.start(uniforms)

    def lift(self, operator: Matrix) -> Matrix:
        return self.inner.lift(operator)

    def read(self, states: Complexes, noise: Reals | None) -> dict[str, np.ndarray]:
        return self.inner.read(states, noise)

    def step(self, states: Complexes, cell: Cell) -> Complexes:
        early, late = self._halves(cell)
        states = self._turned(early, states)
        if self._own:
            states = self._noise.exponential(cell.noise[: len(self._own)], states)
        return self._turned(late, self.inner.step(states, self._inner_cell(cell)))

    @property
    def mean_generator(self) -> Matrix | None:
        inner = self.inner.mean_generator
        if inner is None or not self._is_white:
            return None
        return inner + self._dephasing() + hamiltonian_superoperator(self.system.hamiltonian)

    def mean_step(self, cell: Cell) -> Complexes:
        early, late = (np.kron(half.conj(), half) for half in self._halves(cell))
        dephased = expm(cell.width * self._dephasing().toarray()) @ early if self._own else early
        return late @ self.inner.mean_step(self._inner_cell(cell)) @ dephased

    def _dephasing(self) -> Matrix:
        return liouvillian(0 * self.system.hamiltonian, self.system.white_jumps() if self._own else [])

    def _halves(self, cell: Cell) -> tuple[Complexes, Complexes]:
        start, middle, stop = cell.start, cell.start + cell.width / 2, cell.start + cell.width
        return self._propagator.between(start, middle), self._propagator.between(middle, stop)

    def _turned(self, unitary: Complexes, states: Complexes) -> Complexes:
        size = len(unitary)
        if len(states) == size:
            return unitary @ states
        columns = (unitary.conj() @ states.reshape(size, -1)).reshape(size, size, -1)
        return (unitary @ columns).reshape(states.shape)

    def _inner_cell(self, cell: Cell) -> Cell:
        noise, rest = cell.noise[len(self._own) :], slice(len(self.system.drives), None)
        return cell._replace(areas=cell.areas[rest], noise=noise, amplitude_ends=cell.amplitude_ends[rest])
