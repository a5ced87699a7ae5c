"""Operators in the one form that the rest of qnoise sees: matrices on levels, Pauli sums on qubits."""

from typing import Any

import numpy as np
from scipy import sparse

from qnoise.arrays import Complexes, Reals
from qnoise.checks import read_only
from qnoise.physics.paulis import PauliSum, local_matrix

Operator = np.ndarray | PauliSum

_LARGEST_DIAGONALISED = 8  # qubits, or as many levels as they have states


def frozen(operator: Operator) -> Operator:
    return operator if isinstance(operator, PauliSum) else read_only(operator)


def adjoint(operator: Any) -> Any:
    return operator.adjoint() if isinstance(operator, PauliSum) else operator.conj().T


def bracket(left: Complexes, right: Complexes) -> Complexes:
    """[A, B], of matrices or of stacks of them."""
    return left @ right - right @ left


def commutator(first: Operator, second: Operator) -> Operator:
    """i[A, B], which is Hermitian."""
    if isinstance(first, PauliSum):
        assert isinstance(second, PauliSum)
        return first.commutator(second) * 1j
    assert isinstance(second, np.ndarray)
    return 1j * bracket(first, second)


def is_diagonal(operator: Operator) -> bool:
    if isinstance(operator, PauliSum):
        return all(letter == "Z" for string in operator.terms for _, letter in string)
    return np.count_nonzero(operator) == np.count_nonzero(np.diag(operator))


def disc_bounds(operator: Operator) -> tuple[float, float]:
    """Below and above all eigenvalues, from Gershgorin's discs."""
    if isinstance(operator, PauliSum):
        centre = operator.terms.get((), 0j).real
        radius = sum(abs(weight) for string, weight in operator.terms.items() if string)
        return centre - radius, centre + radius
    centres = operator.diagonal().real
    radii = np.abs(operator).sum(axis=1) - np.abs(centres)
    return float(np.min(centres - radii)), float(np.max(centres + radii))


def eigenvalue_range(operator: Operator) -> float:
    """The most that two values of a Hermitian operator can differ: exact if it is small, else a bound."""
    if isinstance(operator, PauliSum):
        if len(operator.support) <= _LARGEST_DIAGONALISED and sum(map(bool, operator.terms)) > 1:
            return eigenvalue_range(local_matrix(operator))
    elif len(operator) <= 2**_LARGEST_DIAGONALISED and not is_diagonal(operator):
        return float(np.ptp(np.linalg.eigvalsh(operator)))
    return float(np.ptp(disc_bounds(operator)))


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
