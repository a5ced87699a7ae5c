"""Runs blocks in NumPy, for the compiler's own questions about bias."""

from collections.abc import Iterable
from functools import lru_cache, reduce
from weakref import WeakKeyDictionary

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.ir.gates import DIAGONAL, Basis, Block, Gate
from qnoise.ir.kernels import Kernel, Transfer, lower
from qnoise.ir.space import Space

NO_ANGLES = np.empty((0, 1))
# A matrix product does the work of about this many gates for each state of the space.
GATES_PER_STATE = 1 / 32


class Executor:
    def __init__(self, space: Space) -> None:
        self.space = space
        self._kernels: WeakKeyDictionary[Block, tuple[Kernel, ...]] = WeakKeyDictionary()
        self._matrices: WeakKeyDictionary[Block, Complexes] = WeakKeyDictionary()
        self._outcomes: WeakKeyDictionary[Basis, Reals] = WeakKeyDictionary()

    def kernels(self, block: Block) -> tuple[Kernel, ...]:
        if block not in self._kernels:
            self._kernels[block] = lower(block, self.space)
        return self._kernels[block]

    def matrix(self, block: Block) -> Complexes:
        """The matrix of a constant unitary block."""
        if block not in self._matrices:
            identity = np.eye(self.space.dimension, dtype=complex)
            self._matrices[block] = self._gate_by_gate(block, identity, NO_ANGLES)
        return self._matrices[block]

    def basis_state(self, occupied: tuple[int, ...], batch: int) -> Complexes:
        amplitudes = np.zeros((self.space.dimension, batch), dtype=complex)
        amplitudes[self.space.index(occupied)] = 1
        return amplitudes

    def read(self, bases: tuple[Basis, ...], state: Complexes) -> Reals:
        """The observables of amplitudes or of density matrices, with shape (observables, batch)."""
        values = []
        for basis in bases:
            if basis not in self._outcomes:
                self._outcomes[basis] = basis.outcomes(self.space.bits())
            if state.ndim == 2:
                probabilities = np.abs(self.evolve(basis.rotation, state)) ** 2
            else:
                probabilities = np.einsum("iib->ib", self.evolve_density(basis.rotation, state)).real
            values.append(self._outcomes[basis] @ probabilities)
        return np.sum(values, axis=0)

    def evolve(self, block: Block, amplitudes: Complexes, angles: Reals = NO_ANGLES) -> Complexes:
        """Apply a unitary block to amplitudes of shape (states, batch)."""
        if block.pieces:
            return reduce(lambda state, piece: self.evolve(piece, state, angles), block.pieces, amplitudes)
        if self._is_premultiplied(block):
            return self.matrix(block) @ amplitudes
        return self._gate_by_gate(block, amplitudes, angles)

    def evolve_density(self, block: Block, density: Complexes, angles: Reals = NO_ANGLES) -> Complexes:
        """Apply any block to Hermitian matrices of shape (states, states, batch)."""
        if block.pieces:
            return reduce(
                lambda state, piece: self.evolve_density(piece, state, angles), block.pieces, density
            )
        size, shape = len(density), np.shape(density)
        if self._is_premultiplied(block):
            matrix = self.matrix(block)
            left = (matrix @ density.reshape(size, -1)).reshape(shape)
            return (matrix @ left.conj().swapaxes(0, 1).reshape(size, -1)).reshape(shape)
        if angles.shape[1] > 1:
            angles = np.tile(angles, size)
        for kernel in self.kernels(block):
            if isinstance(kernel, Transfer):
                density = kernel.apply_to_density(density)
                continue
            left = kernel.apply(density.reshape(size, -1), angles).reshape(shape)
            adjoint = left.conj().swapaxes(0, 1).reshape(size, -1)
            density = kernel.apply(adjoint, angles).reshape(shape)
        return density

    def passes(self, block: Block) -> float:
        """About how many passes over the amplitudes a block takes."""
        if block.pieces:
            return sum(map(self.passes, block.pieces))
        if self._is_premultiplied(block):
            return 1 + GATES_PER_STATE * self.space.dimension
        return 1 + sum(gate.name not in DIAGONAL and gate.name != "cx" for gate in block.gates)

    def _is_premultiplied(self, block: Block) -> bool:
        return block.is_constant_unitary and len(block.gates) >= GATES_PER_STATE * self.space.dimension

    def _gate_by_gate(self, block: Block, amplitudes: Complexes, angles: Reals) -> Complexes:
        for kernel in self.kernels(block):
            assert not isinstance(kernel, Transfer), "a reset needs a density matrix"
            amplitudes = kernel.apply(amplitudes, angles)
        return amplitudes


def kraus_operators(gates: Iterable[Gate], qubits: tuple[int, ...], ancilla: int | None = None) -> Complexes:
    """Of constant gates on these qubits, the first being the lowest bit, and on an ancilla that starts in 0.

    There is one for each value in which the ancilla ends. Without an ancilla, the only one is the unitary.
    """
    places = {qubit: place for place, qubit in enumerate((*qubits, ancilla))}
    local = tuple(gate._replace(qubits=tuple(places[qubit] for qubit in gate.qubits)) for gate in gates)
    size = 2 ** len(qubits)
    return _matrix(local, len(qubits) + (ancilla is not None))[:, :size].reshape(-1, size, size)


@lru_cache(maxsize=4096)
def _matrix(gates: tuple[Gate, ...], qubits: int) -> Complexes:
    return Executor(Space(qubits)).matrix(Block(gates))
