"""Exact outcome probabilities of a small noisy circuit, for many rows of angles at once.

Aer takes the rows one at a time, which is what a rehearsal on a few qubits would spend its time on.
Here a state is its real vector of Pauli expectation values, and a channel its Pauli transfer matrix.
"""

from collections.abc import Sequence

import numpy as np

from qnoise.arrays import Reals
from qnoise.hardware.rehearsal.noise import NoisyGate, NoisyOperation

_GROUND = np.array([1.0, 0.0, 0.0, 1.0])
_READOUT = np.array([[0.5, 0.0, 0.0, 0.5], [0.5, 0.0, 0.0, -0.5]])
_ENTRIES_AT_ONCE = 2**18


def probabilities(operations: Sequence[NoisyOperation], qubits: int, rows: Reals) -> Reals:
    """Shape (rows, 2**qubits), with qubit 0 as the lowest bit of the outcome. There must be no feedback."""
    chunk = max(1, _ENTRIES_AT_ONCE // max(4**qubits, 16 * 16))
    return np.concatenate(
        [_evolve(operations, qubits, rows[k : k + chunk]) for k in range(0, len(rows), chunk)]
    )


def _evolve(operations: Sequence[NoisyOperation], qubits: int, rows: Reals) -> Reals:
    state = _PauliState(qubits, len(rows))
    # One-qubit channels pile up until a two-qubit one needs them, so few passes touch the state.
    piled = [np.eye(4)] * qubits
    # Constant ones are multiplied first, which costs nothing for each row.
    constant = [np.eye(4)] * qubits
    for on, channel, angle, column, _ in operations:
        if column is not None:
            piled[on[0]] = _rz(rows[:, column]) @ constant[on[0]] @ piled[on[0]]
            constant[on[0]] = np.eye(4)
        elif not isinstance(channel, NoisyGate):
            constant[on[0]] = _rz(np.array([angle]))[0] @ constant[on[0]]
        elif len(on) == 1:
            constant[on[0]] = channel.transfer @ constant[on[0]]
        else:
            low, high = (constant[qubit] @ piled[qubit] for qubit in on)
            both = high[..., :, None, :, None] * low[..., None, :, None, :]
            state.apply(channel.transfer @ both.reshape(*both.shape[:-4], 16, 16), list(on[::-1]))
            for qubit in on:
                piled[qubit] = constant[qubit] = np.eye(4)
    for qubit in range(qubits):
        state.apply(_READOUT @ constant[qubit] @ piled[qubit], [qubit])
    return state.values.reshape(len(rows), -1)


def _rz(angles: Reals) -> Reals:
    """The transfer matrix for each angle."""
    matrix = np.zeros((len(angles), 4, 4))
    matrix[:, 0, 0] = matrix[:, 3, 3] = 1
    matrix[:, 1, 1] = matrix[:, 2, 2] = np.cos(angles)
    matrix[:, 2, 1] = np.sin(angles)
    matrix[:, 1, 2] = -matrix[:, 2, 1]
    return matrix


class _PauliState:
    """Rows on the first axis, then one axis per qubit, the most recently used first."""

    def __init__(self, qubits: int, rows: int) -> None:
        self.order = list(range(qubits))
        self.values: Reals = np.ones(rows)
        for _ in self.order:
            self.values = np.multiply.outer(self.values, _GROUND)

    def apply(self, matrix: Reals, qubits: list[int]) -> None:
        order = qubits + [qubit for qubit in self.order if qubit not in qubits]
        values = self.values.transpose(0, *(1 + self.order.index(qubit) for qubit in order))
        product = matrix @ values.reshape(len(values), matrix.shape[-1], -1)
        self.values = product.reshape(len(values), -1, *values.shape[2:])
        self.order = order
