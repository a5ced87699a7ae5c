"""A block as array operations on the amplitudes of a space.

Amplitudes have shape (states, batch). `angles` holds a layer's columns, with shape (columns, batch).
"""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from qnoise.arrays import Complexes, Indices, Reals
from qnoise.ir.gates import DIAGONAL, IRREVERSIBLE, Block, Gate
from qnoise.ir.probe import Probe
from qnoise.ir.space import Space, bit, mask_of, parity_signs


@dataclass(frozen=True)
class Phases:
    """Multiplies amplitude s by exp(−i(constant[s] + slopes[s] · angles[columns]))."""

    constant: Reals
    columns: Indices
    slopes: Reals

    def apply(self, amplitudes: Complexes, angles: Reals) -> Complexes:
        phase = self.constant[:, None]
        if len(self.columns):
            phase = phase + self.slopes @ angles[self.columns]
        return amplitudes * np.exp(-1j * phase)


@dataclass(frozen=True)
class Mix:
    """exp(−iθP/2) on pairs of states, where ⟨second|P|first⟩ = coupling. Other states stay."""

    first: Indices
    second: Indices
    coupling: Complexes
    angle: float
    column: int | None

    def apply(self, amplitudes: Complexes, angles: Reals) -> Complexes:
        half = (self.angle if self.column is None else angles[self.column]) / 2
        cos, sin = np.cos(half), -1j * np.sin(half)
        first, second, coupling = amplitudes[self.first], amplitudes[self.second], self.coupling[:, None]
        mixed = amplitudes.copy()
        mixed[self.first] = cos * first + sin * coupling.conj() * second
        mixed[self.second] = cos * second + sin * coupling * first
        return mixed


@dataclass(frozen=True)
class Permute:
    """Amplitude s becomes the one that was at origin[s]."""

    origin: Indices

    def apply(self, amplitudes: Complexes, angles: Reals) -> Complexes:
        return amplitudes[self.origin]


@dataclass(frozen=True)
class Transfer:
    """The channel with Kraus operators 1 − Σ|source⟩⟨source| and Σ|target⟩⟨source|."""

    source: Indices
    target: Indices

    def apply_to_density(self, density: Complexes) -> Complexes:
        moved = density[np.ix_(self.source, self.source)]
        result = density.copy()
        result[self.source] = 0
        result[:, self.source] = 0
        result[np.ix_(self.target, self.target)] += moved
        return result


@dataclass(frozen=True)
class Sense:
    """A probe whose operator, less its centre, has `values` on the states."""

    probe: Probe
    values: Reals

    def apply(self, amplitudes: Complexes, angles: Reals) -> Complexes:
        raise TypeError("a measurement needs an engine that draws its outcomes")


Kernel = Phases | Mix | Permute | Transfer | Sense


def lower(block: Block, space: Space) -> tuple[Kernel, ...]:
    """The block's operations in order. Each run of diagonal gates and cx becomes one set of phases."""
    kernels: list[Kernel] = []
    for classical, gates in groupby(block.gates, key=lambda gate: gate.name in DIAGONAL or gate.name == "cx"):
        if classical:
            kernels += _phases_and_permutation(list(gates), space)
        else:
            kernels += [_alone(gate, space) for gate in gates]
    return tuple(kernels)


def _alone(gate: Gate, space: Space) -> Kernel:
    if gate.probe is not None:
        strings = [weight * parity_signs(space.states, qubits) for qubits, weight in gate.probe.strings]
        return Sense(gate.probe, np.sum(strings, axis=0))
    return _transfer(gate, space) if gate.name in IRREVERSIBLE else _mix(gate, space)


def _phases_and_permutation(gates: list[Gate], space: Space) -> list[Kernel]:
    # cx only renames states, so follow where each one goes and move the amplitudes once.
    states = space.states
    constant = np.zeros(space.dimension)
    slopes: dict[int, Reals] = {}
    for gate in gates:
        if gate.name == "cx":
            control, target = gate.qubits
            states = np.where(bit(states, control), states ^ (1 << target), states)
        elif gate.column is None:
            constant += gate.angle / 2 * parity_signs(states, gate.qubits)
        else:
            slopes[gate.column] = slopes.get(gate.column, 0) + parity_signs(states, gate.qubits) / 2
    kernels: list[Kernel] = []
    if slopes or constant.any():
        table = np.array(list(slopes.values())).reshape(len(slopes), space.dimension)
        kernels.append(Phases(constant, np.array(list(slopes), dtype=np.intp), table.T.copy()))
    if not np.array_equal(states, space.states):
        kernels.append(Permute(np.argsort(states)))
    return kernels


def _mix(gate: Gate, space: Space) -> Mix:
    states = space.states
    leading, last = bit(states, gate.qubits[0]), bit(states, gate.qubits[-1])
    first = np.flatnonzero(~leading & last if gate.name == "hop" else ~leading)
    coupling = np.full(len(first), 1j if gate.name == "ry" else 1, dtype=complex)
    if gate.name == "ryy":
        coupling[~last[first]] = -1
    return Mix(first, space.indices(states[first] ^ mask_of(gate.qubits)), coupling, gate.angle, gate.column)


def _transfer(gate: Gate, space: Space) -> Transfer:
    source = np.flatnonzero(bit(space.states, gate.qubits[0]))
    return Transfer(source, space.indices(space.states[source] ^ mask_of(gate.qubits)))
