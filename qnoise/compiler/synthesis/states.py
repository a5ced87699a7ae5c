"""State preparation. A mixture's members share one circuit and differ in its angles."""

from math import pi

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.ir.circuit import Preparation
from qnoise.ir.gates import NEGLIGIBLE, Block, Gate, without_idle
from qnoise.ir.rotations import Turn, diagonal_rotations, gray_code_rotations, walsh


class _Turns:
    """Hands out a constant where all members agree, and a new column where they do not."""

    def __init__(self, members: int) -> None:
        self._columns = [np.empty((members, 0))]

    def __call__(self, angles: Reals) -> Turn:
        if np.ptp(angles) <= NEGLIGIBLE:
            return Turn(float(angles[0]))
        self._columns.append(angles[:, None])
        return Turn(column=len(self._columns) - 2)

    def preparation(self, occupied: tuple[int, ...], gates: list[Gate]) -> Preparation:
        return Preparation(occupied, Block(tuple(without_idle(gates))), np.hstack(self._columns))


def prepare_product(amplitudes: Complexes) -> Preparation:
    """One row of two amplitudes for each qubit."""
    occupied, gates = [], []
    for qubit, (zero, one) in enumerate(amplitudes):
        if zero == 0:
            occupied.append(qubit)
        elif one != 0:
            gates.append(Gate("ry", (qubit,), 2 * float(np.arctan2(abs(one), abs(zero)))))
            gates.append(Gate("rz", (qubit,), float(np.angle(one / zero))))
    return _Turns(1).preparation(tuple(occupied), gates)


def prepare_register(vectors: Complexes) -> Preparation:
    """Rows of 2ⁿ amplitudes, by multiplexed rotations (Möttönen et al., 2005)."""
    members, size = vectors.shape
    qubits = tuple(range(size.bit_length() - 1))
    turns = _Turns(members)
    support = np.flatnonzero(np.abs(vectors).max(axis=0))
    if len(support) == 1:
        return turns.preparation(tuple(qubit for qubit in qubits if support[0] >> qubit & 1), [])
    gates = []
    for target in reversed(qubits):
        weights = np.linalg.norm(vectors.T.reshape(-1, 2, 2**target, members), axis=2)
        tilts = walsh(2 * np.arctan2(weights[:, 1], weights[:, 0]), qubits[target + 1 :])
        gates += gray_code_rotations("ry", target, {key: turns(row) for key, row in tilts.items()})
    phases = walsh(-2 * np.angle(vectors.T), qubits)
    gates += diagonal_rotations({key: turns(row) for key, row in phases.items() if key})
    return turns.preparation((), gates)


def prepare_excitation(ordered: Complexes, path: tuple[int, ...]) -> Preparation:
    """Rows of one amplitude for each qubit of the path, which a running excitation leaves behind."""
    turns = _Turns(len(ordered))
    first, last = np.flatnonzero(np.abs(ordered).max(axis=0))[[0, -1]]
    sizes = np.abs(ordered)
    onward = np.sqrt(np.cumsum(sizes[:, :0:-1] ** 2, axis=1))[:, ::-1]
    angles = 2 * np.arctan2(onward, sizes[:, :-1])
    gates = []
    for mode in range(first, last):
        gates += _hop(path[mode], path[mode + 1], angles[:, mode], turns)
    for hops, mode in enumerate(range(first, last + 1) if last > first else ()):
        gates.append(Gate("rz", (path[mode],), *turns(np.angle(ordered[:, mode]) + hops * pi / 2)))
    return turns.preparation((path[first],), gates)


def _hop(source: int, target: int, angles: Reals, turns: _Turns) -> list[Gate]:
    if np.ptp(angles) <= NEGLIGIBLE:
        return [Gate("hop", (source, target), float(angles[0]))]
    # A hop is never sampled, so put sampled phases between two balanced hops.
    return [
        Gate("rz", (source,), pi / 2),
        Gate("hop", (source, target), pi / 2),
        Gate("rz", (source,), *turns(angles / 2)),
        Gate("rz", (target,), *turns(-angles / 2)),
        Gate("hop", (source, target), -pi / 2),
        Gate("rz", (source,), -pi / 2),
    ]
