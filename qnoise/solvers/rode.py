"""The Schrödinger equation with a random Hamiltonian, ψ' = −i(H + Σ Z_k(t) R_k) ψ, path by path.

Every scheme starts from the exact integral of Z over the step. Samples of Z at single instants would
misjudge noise that is faster than the step, and cost an order for noise as rough as OU.
"""

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.reference.system import Matrix, System, hamiltonian_superoperator, row_norm
from qnoise.solvers.equation import Cell, Equation
from qnoise.solvers.maps import Couplings, Drift, Map, exponential


class RandomHamiltonian(Equation):
    def __init__(self, system: System, scheme: str) -> None:
        self.system, self.scheme = system, scheme
        self.order = 1 if scheme == "euler" else 2
        self.needs_values = scheme == "rk4"
        self.is_exponential = self.keeps_offsets_whole = scheme == "magnus"
        self.processes = tuple(channel.process for channel in system.model.channels)
        self._drift = Drift(self.lift(system.hamiltonian), [self.lift(each) for each in system.drives])
        self._noise = Couplings([self.lift(each) for each in system.channels])

    def step(self, states: Complexes, cell: Cell) -> Complexes:
        mean = self._generator(cell.width, cell.areas, cell.noise)
        if self.scheme == "euler":
            return states + mean(states)
        if self.scheme == "magnus":
            bound = row_norm(self._drift.over(cell.width, cell.areas)) + self._noise.bound(cell.noise)
            return exponential(mean, bound, states)
        # The stages see the straight line that has the exact mean and the slope between the ends.
        assert cell.noise_ends is not None
        tilt = cell.width / 2 * (cell.amplitude_ends[:, 1] - cell.amplitude_ends[:, 0])
        noise_tilt = cell.width / 2 * (cell.noise_ends[:, 1] - cell.noise_ends[:, 0])
        first = self._generator(cell.width, cell.areas - tilt, cell.noise - noise_tilt)(states)
        second = mean(states + 0.5 * first)
        third = mean(states + 0.5 * second)
        fourth = self._generator(cell.width, cell.areas + tilt, cell.noise + noise_tilt)(states + third)
        return states + (first + 2 * (second + third) + fourth) * (1 / 6)

    @property
    def mean_generator(self) -> Matrix | None:
        return None if self.processes else hamiltonian_superoperator(self.system.hamiltonian)

    def mean_step(self, cell: Cell) -> Complexes:
        still = cell._replace(noise=np.empty((0, 1)), noise_ends=np.empty((0, 2, 1)))
        matrix = self.step(np.eye(self.size, dtype=complex), still)
        return np.kron(matrix.conj(), matrix).astype(complex)

    def _generator(self, width: float, areas: Reals, noise: Reals) -> Map:
        matrix, kick = self._drift.over(width, areas), self._noise.at(noise)
        return lambda states: matrix @ states + kick(states)
