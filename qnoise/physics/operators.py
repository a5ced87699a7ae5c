"""Operators in the one form that the rest of qnoise sees: matrices on levels, Pauli sums on qubits."""

from typing import Any

import numpy as np
from scipy import sparse

from qnoise.arrays import Reals
from qnoise.checks import read_only
from qnoise.physics.paulis import PauliSum

Operator = np.ndarray | PauliSum


def frozen(operator: Operator) -> Operator:
    return operator if isinstance(operator, PauliSum) else read_only(operator)


def adjoint(operator: Any) -> Any:
    return operator.adjoint() if isinstance(operator, PauliSum) else operator.conj().T


def weighted_sums(weights: Reals, operators: list[Any]) -> list[Operator]:
    """Σ_k weights[j, k]·operators[k], for each j."""
    if isinstance(operators[0], PauliSum):
        return [
            PauliSum.collect(
                term for k in np.flatnonzero(row) for term in (operators[k] * row[k]).terms.items()
            )
            for row in weights
        ]
    flattened = sparse.vstack([sparse.csr_array(operator.reshape(1, -1)) for operator in operators])
    sums = sparse.csr_array(weights) @ flattened
    return [read_only(sums[[j]].toarray().reshape(operators[0].shape)) for j in range(len(weights))]
