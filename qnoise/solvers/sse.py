"""The Itô stochastic Schrödinger equation, dψ = (−iH − ½ Σ B†B) ψ dt + Σ Bψ dW.

B is √rate times a jump's operator, or −i√rate·R for white noise. The norm is 1 on average only.

The nonlinear form adds 2 Re⟨B⟩ Bψ to the drift and normalises. That is homodyne detection of every jump:
trajectories are drawn with their physical probability, and so all have the same weight.
"""

from itertools import combinations, product

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.physics.noise.processes import WhiteNoise
from qnoise.reference.system import Matrix, System, liouvillian
from qnoise.solvers.equation import Cell, Equation, overlap
from qnoise.solvers.maps import Couplings, Drift, commute, packed
from qnoise.solvers.weights import NORM, NORM_SQUARED, TAIL, TAIL_SPREADING


class Schroedinger(Equation):
    def __init__(self, system: System, scheme: str, nonlinear: bool) -> None:
        self.system, self.scheme, self.nonlinear = system, scheme, nonlinear
        self.order = 2 if scheme == "rk2" else 1
        channels = (channel.process for channel in system.model.channels)
        self.processes = (*channels, *[WhiteNoise(1.0)] * len(system.jumps))
        self.is_exponential = self.keeps_offsets_whole = False
        operators = [*(-1j * matrix for matrix in system.channels), *system.jumps]
        self._sources = len(operators)
        if scheme != "euler" and not commute(operators):
            if scheme == "rk2":
                self.auxiliary, self.processes = len(operators), 2 * self.processes
            else:
                self.notes = (
                    "the noise operators do not commute and Milstein's scheme leaves out their Lévy areas, "
                    "so single trajectories converge at order 1/2; the mean still converges at order 1",
                )
        jumps, zero = [*system.jumps, *system.white_jumps()], 0 * system.hamiltonian
        damping = sum((jump.conj().T @ jump for jump in jumps), zero) / 2
        self._drift = Drift(-1j * system.hamiltonian - damping, [self.lift(each) for each in system.drives])
        self._noise = Couplings(operators)
        self._half_squares = packed(sum((jump @ jump for jump in jumps), zero) / 2)
        self._jumps = [packed(jump) for jump in system.jumps]

    def step(self, states: Complexes, cell: Cell) -> Complexes:
        matrix, kick = self._drift.over(cell.width, cell.areas), self._noise.at(cell.noise[: self._sources])
        drifted, kicked = self._drifted(matrix, cell.width, states), kick(states)
        euler = states + drifted + kicked
        if self.scheme == "euler":
            result = euler
        elif self.scheme == "milstein":
            result = euler + 0.5 * kick(kicked) - (cell.width * self._half_squares) @ states
        else:
            # Platen's explicit scheme of weak order 2. The diffusion is linear, so its stages merge.
            result = self._drifted(matrix, cell.width, euler) - drifted + kick(drifted + kicked)
            if self.auxiliary:
                # (ΔW_j ξ_k − ΔW_k ξ_j)/√2 has the moments of twice the Lévy area, with one ξ per channel.
                other = self._noise.at(cell.noise[self._sources :] / np.sqrt(2))
                result += kick(other(states)) - other(kicked)
            result *= 0.5
            result += euler - (cell.width * self._half_squares) @ states
        return result / np.sqrt(overlap(result, result)) if self.nonlinear else result

    @property
    def mean_generator(self) -> Matrix | None:
        system = self.system
        return (
            None
            if self.nonlinear
            else liouvillian(system.hamiltonian, [*system.jumps, *system.white_jumps()])
        )

    def mean_step(self, cell: Cell) -> Complexes:
        """A step multiplies ψ by a matrix M that is quadratic in the increments, so E[MρM†] is a cubature."""
        nodes, weights = _cubature(len(self.processes))
        spreads = np.sqrt([process.white_rate * cell.width for process in self.processes])
        noise = np.repeat(spreads[:, None] * nodes, self.size, axis=1)
        identities = np.tile(np.eye(self.size, dtype=complex), len(weights))
        matrices = self.step(identities, cell._replace(noise=noise))
        matrices = matrices.reshape(self.size, len(weights), self.size)
        mean = np.einsum("n,anb,cnd->acbd", weights, matrices.conj(), matrices, optimize=True)
        return mean.reshape(self.size**2, self.size**2)

    def read(self, states: Complexes, noise: Reals | None) -> dict[str, np.ndarray]:
        readings = super().read(states, noise)
        if not self.nonlinear:
            readings[NORM] = overlap(states, states)
            readings[NORM_SQUARED] = readings[NORM] ** 2
            if self._jumps:
                # The weight w obeys dw = 2 Σ Re⟨ψ|B|ψ⟩ dW.
                kicks = sum(4 * overlap(states, jump @ states) ** 2 for jump in self._jumps)
                readings[TAIL] = readings[NORM_SQUARED] ** 2
                readings[TAIL_SPREADING] = readings[NORM_SQUARED] * kicks
        return readings

    def _drifted(self, matrix: Complexes, width: float, states: Complexes) -> Complexes:
        change = matrix @ states
        for jump in self._jumps if self.nonlinear else ():
            jumped = jump @ states
            change += 2 * width * overlap(states, jumped) / overlap(states, states) * jumped
        return change


def _cubature(dimensions: int) -> tuple[Reals, Reals]:
    """Nodes (dimensions, n) and weights that are exact for polynomials of degree five in standard normals."""
    axes = np.sqrt(3) * np.eye(dimensions)
    singles = [sign * axis for axis in axes for sign in (1, -1)]
    pairs = [s * a + t * b for a, b in combinations(axes, 2) for s, t in product((1, -1), repeat=2)]
    weights = [1 + (dimensions**2 - 7 * dimensions) / 18]
    weights += [(4 - dimensions) / 18] * len(singles) + [1 / 36] * len(pairs)
    return np.array([np.zeros(dimensions), *singles, *pairs]).T, np.array(weights)
