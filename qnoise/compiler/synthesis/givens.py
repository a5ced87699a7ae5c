"""Unitaries on one excitation, as hops between neighbours along a path of qubits."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Complexes
from qnoise.ir.gates import NEGLIGIBLE, Gate, without_idle


class Mixer(NamedTuple):
    """A 2×2 unitary on the modes `mode` and `mode + 1`."""

    mode: int
    matrix: Complexes


def phase_gates(phases: Iterable[float], qubits: Sequence[int]) -> list[Gate]:
    """An excitation on each qubit gains exp(i·phase)."""
    return without_idle(
        Gate("rz", (qubit,), float(phase)) for qubit, phase in zip(qubits, phases, strict=True)
    )


def network_gates(unitary: Complexes, path: Sequence[int]) -> list[Gate]:
    """At most d(d − 1)/2 hops in d layers. Mode i of the unitary is qubit path[i]."""
    return mixer_gates(*decompose(unitary), path)


def column_gates(column: Complexes, origin: int, path: Sequence[int]) -> list[Gate]:
    """The d − 1 hops that a network needs when its excitation is known to enter at mode `origin`."""
    rest = column.astype(complex)
    mixers = []
    for mode in [*range(origin), *reversed(range(origin, len(rest) - 1))]:
        low, high = rest[mode : mode + 2]
        turn = _zeroing(high, low)[::-1, ::-1] if mode < origin else _zeroing(low, high)
        rest[mode : mode + 2] = turn @ rest[mode : mode + 2]
        mixers.append(Mixer(mode, turn.conj().T))
    return mixer_gates(reversed(mixers), np.ones(len(rest), dtype=complex), path)


def decompose(unitary: Complexes) -> tuple[list[Mixer], Complexes]:
    """Mixers in time order, and the phases that follow them (Clements et al., Optica 3, 1460)."""
    rest = unitary.astype(complex)
    size = len(rest)
    early, late = [], []
    for diagonal in range(size - 1):
        for position in range(diagonal + 1):
            if diagonal % 2 == 0:
                row, mode = size - 1 - position, diagonal - position
                turn = _zeroing(rest[row, mode + 1], rest[row, mode])[::-1, ::-1].T
                rest[:, mode : mode + 2] = rest[:, mode : mode + 2] @ turn
                early.append(Mixer(mode, turn.conj().T))
            else:
                mode = size - 2 - diagonal + position
                turn = _zeroing(rest[mode, position], rest[mode + 1, position])
                rest[mode : mode + 2] = turn @ rest[mode : mode + 2]
                late.append(Mixer(mode, turn.conj().T))
    phases = np.diag(rest).copy()
    for mode, matrix in reversed(late):
        pair = phases[mode : mode + 2]
        early.append(Mixer(mode, pair.conj()[:, None] * matrix * pair))
    return early, phases


def _zeroing(keep: complex, remove: complex) -> Complexes:
    """The unitary that takes (keep, remove) to (·, 0)."""
    if abs(remove) < NEGLIGIBLE:
        return np.eye(2, dtype=complex)
    return np.array([[np.conj(keep), np.conj(remove)], [-remove, keep]]) / np.hypot(abs(keep), abs(remove))


def mixer_gates(mixers: Iterable[Mixer], phases: Complexes, path: Sequence[int]) -> list[Gate]:
    """One rz and one hop for each mixer. The other phases move on to the end."""
    pending = np.ones(len(path), dtype=complex)
    gates = []
    for mode, matrix in mixers:
        pair = slice(mode, mode + 2)
        wanted = matrix * pending[pair]
        stay, move = np.abs(wanted[0])
        if move < NEGLIGIBLE:
            pending[pair] = np.diag(wanted)
            continue
        phase = np.angle(wanted[0, 0]) - np.angle(1j * wanted[0, 1])
        applied = np.array([[stay, -1j * move], [-1j * move, stay]]) * [np.exp(1j * phase), 1]
        pending[pair] = np.diag(wanted @ applied.conj().T)
        gates += phase_gates([phase], path[mode : mode + 1])
        gates.append(Gate("hop", tuple(path[pair]), 2 * float(np.arctan2(move, stay))))
    return gates + phase_gates(np.angle(phases * pending), path)
