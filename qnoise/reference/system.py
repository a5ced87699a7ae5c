"""A model as sparse matrices, which is how references and classical solvers see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from qnoise.arrays import Complexes, Reals
from qnoise.model import Model
from qnoise.model.model import dynamics_operators
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.noise.modulation import jump_modulation, peak_rate
from qnoise.reference.subspace import TooLarge, initial_states, reachable_states, restrict

Matrix: TypeAlias = sparse.csr_array

MOST_ROWS = 2**25
"""Of all the matrices of a model on levels together. Each row costs a pointer, even an empty one."""


class TooManyRows(TooLarge):
    pass


@dataclass(frozen=True, eq=False)
class System:
    """Each list of matrices follows the order of the model's own.

    Hermitian generators have their mean eigenvalue removed. That changes a global phase only, and spares
    the integrators from following offsets such as an optical transition energy.
    """

    model: Model
    hamiltonian: Matrix
    channels: list[Matrix]
    baths: list[Matrix]
    """As they are, because a bath's response feels the trace."""
    jumps: list[Matrix]
    """Those with a steady rate, each times the square root of its rate."""
    drives: list[Matrix]
    pulses: list[Matrix]
    """Each times half its angle, so that the pulse is exp(−i·matrix)."""
    observables: list[Matrix]
    weights: Reals
    vectors: Complexes
    """The initial ensemble, with one row for each weight."""
    modulated_jumps: list[tuple[Matrix, Amplitude]]
    basis: np.ndarray
    """The model's basis state behind each row."""
    reads_density: bool = False
    """Whether the elements of Re ρ + Im ρ, which hold all of ρ, are read after the observables."""

    @classmethod
    def of(cls, model: Model, limit: int, *, whole: bool = False, most_rows: int = MOST_ROWS) -> "System":
        """On the states that the model can reach, or on the `whole` space; TooLarge past `limit` states."""
        if whole and model.dimension > limit:
            raise TooLarge
        occupied, weights, amplitudes = initial_states(model, limit)
        states = np.arange(model.dimension) if whole else reachable_states(model, occupied, limit)
        if (
            model.levels
            and len(states) * (len(dynamics_operators(model)) + len(model.observables)) > most_rows
        ):
            raise TooManyRows
        vectors = np.zeros((len(weights), len(states)), dtype=complex)
        vectors[:, np.searchsorted(states, occupied)] = amplitudes
        jumps = [
            (np.sqrt(peak_rate(jump)) * restrict(jump.operator, states), jump_modulation(jump))
            for jump in model.jumps
        ]
        return cls(
            model,
            _centred(restrict(model.hamiltonian, states)),
            [_centred(restrict(channel.operator, states)) for channel in model.channels],
            [restrict(bath.operator, states) for bath in model.baths],
            [matrix for matrix, modulation in jumps if not modulation],
            [_centred(restrict(drive.operator, states)) for drive in model.drives],
            [pulse.angle / 2 * _centred(restrict(pulse.operator, states)) for pulse in model.pulses],
            [restrict(operator, states) for operator in model.observables.values()],
            weights,
            vectors,
            [(matrix, modulation) for matrix, modulation in jumps if modulation],
            states,
        )

    @property
    def dimension(self) -> int:
        return self.vectors.shape[1]

    @property
    def span(self) -> float:
        return float(self.model.times[-1] - self.model.start)

    @property
    def amplitudes(self) -> list[Amplitude]:
        """The factors in time of the drives, and then of the jumps' varying dissipators."""
        squares = dict.fromkeys(envelope.squared for _, envelope in self.modulated_jumps)
        return [*(drive.amplitude for drive in self.model.drives), *squares]

    def density_matrix(self) -> Complexes:
        return (self.vectors.T * self.weights) @ self.vectors.conj()

    def events(self, grid: Reals) -> dict[int, tuple[list[int], list[int]]]:
        """For the points of the grid where something happens: the pulses, and then the readouts."""
        events: dict[int, tuple[list[int], list[int]]] = {}
        pulse_times = [pulse.time for pulse in self.model.pulses]
        middles = (grid[:-1] + grid[1:]) / 2
        for kind, times in enumerate((np.array(pulse_times), self.model.times)):
            for index, point in enumerate(np.searchsorted(middles, times).tolist()):
                events.setdefault(point, ([], []))[kind].append(index)
        return events

    def readout(self) -> Matrix:
        """The matrix that takes a column-stacked density matrix to the observables."""
        rows = flattened(self.observables)
        if self.reads_density:
            return Matrix(sparse.vstack([rows, (1 - 1j) * identity(self.dimension**2)]))
        return rows

    def sizes(self) -> Reals:
        """Of each value that is read."""
        own = [row_norm(matrix) or 1.0 for matrix in self.observables]
        return np.append(own, np.ones(self.reads_density * self.dimension**2))

    def white_jumps(self) -> list[Matrix]:
        """For each channel with a steady white part, the B = −i√rate·R with the same mean effect."""
        processes = (channel.process for channel in self.model.channels)
        rates = [0 if process.modulation else process.white_rate for process in processes]
        return [
            -1j * np.sqrt(rate) * matrix for rate, matrix in zip(rates, self.channels, strict=True) if rate
        ]

    def varying_dissipators(self, *, noise: bool) -> list[tuple[Matrix, Amplitude]]:
        """Superoperators and their factors in time, of jumps and white `noise` under envelopes."""
        jumps = list(self.modulated_jumps)
        for channel, matrix in zip(self.model.channels, self.channels, strict=True):
            if noise and channel.process.modulation and channel.process.white_rate:
                jumps.append((np.sqrt(channel.process.white_rate) * matrix, channel.process.modulation))
        return [
            (
                liouvillian(0 * self.hamiltonian, [jump for jump, own in jumps if own is envelope]),
                envelope.squared,
            )
            for envelope in dict.fromkeys(envelope for _, envelope in jumps)
        ]


def _centred(matrix: Matrix) -> Matrix:
    """Without its mean eigenvalue, unless that is small enough that keeping it sparse matters more."""
    diagonal = matrix.diagonal().real
    if 2 * np.count_nonzero(diagonal) < len(diagonal):
        return matrix
    return Matrix(matrix - diagonal.mean() * identity(len(diagonal)))


def identity(dimension: int) -> Matrix:
    return sparse.eye_array(dimension, dtype=complex, format="csr")


def combination(weights: Reals, matrices: Sequence[Matrix]) -> Matrix:
    return sum((weight * matrix for weight, matrix in zip(weights, matrices, strict=True)), 0 * matrices[0])


def flattened(matrices: Sequence[Matrix]) -> Matrix:
    """Each as one row."""
    return Matrix(sparse.vstack(matrices, format="csr").reshape((len(matrices), -1)))


def row_norm(matrix: Any) -> float:
    """The largest absolute row sum, which bounds every eigenvalue."""
    return float(abs(matrix).sum(axis=1).max())


def stack_columns(matrix: Complexes) -> Complexes:
    """A density matrix as a vector, in QuTiP's order."""
    return matrix.T.ravel()


def embedded(matrices: Complexes, basis: np.ndarray, dimension: int) -> Complexes:
    """A matrix for each time, from some sorted basis states onto all."""
    if len(basis) == dimension:
        return matrices
    whole = np.zeros((len(matrices), dimension, dimension), complex)
    whole[:, basis[:, None], basis] = matrices
    return whole


def sandwich(left: Any, right: Any) -> Matrix:
    """The superoperator ρ ↦ left·ρ·right."""
    return Matrix(sparse.kron(Matrix(right.T), Matrix(left), format="csr"))


def hamiltonian_superoperator(operator: Any) -> Matrix:
    """The superoperator ρ ↦ −i[operator, ρ]."""
    one = identity(operator.shape[0])
    return -1j * (sandwich(operator, one) - sandwich(one, operator))


def liouvillian(hamiltonian: Matrix, jumps: Sequence[Matrix]) -> Matrix:
    """The superoperator ρ ↦ −i[H, ρ] + Σ (BρB† − ½{B†B, ρ})."""
    size = hamiltonian.shape[0]
    one, stacked = identity(size), sparse.vstack([0 * hamiltonian, *jumps], format="csr")
    stacked.eliminate_zeros()
    drift = -1j * hamiltonian - stacked.conj().T @ stacked / 2
    # One product gives Σ B[a, b]·B*[c, d] over all jumps, which takes ρ[b, d] to ρ[a, c].
    rows = Matrix(stacked.reshape((1 + len(jumps), -1)))
    pairs = (rows.T @ rows.conj()).tocoo()
    (a, b), (c, d) = np.divmod(pairs.row, size), np.divmod(pairs.col, size)
    feeding = Matrix((pairs.data, (c * size + a, d * size + b)), shape=pairs.shape)
    return sandwich(drift, one) + sandwich(one, drift.conj().T) + feeding
