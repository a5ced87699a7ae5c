from functools import reduce

import numpy as np
from hypothesis import settings

from qnoise.model import Model

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None)


def on_qubit(matrix, qubit, qubits):
    """In Qiskit's order, qubit 0 is the last factor."""
    return reduce(np.kron, [matrix if q == qubit else np.eye(2) for q in reversed(range(qubits))])


def build(hamiltonian="X0", noise=(), **arguments):
    return Model(hamiltonian, noise, **{"initial": 0, "times": [0, 1], **arguments})


def dense(model, operator):
    return model.sparse(operator).toarray()
