"""Linear maps on many states at once. States are columns, and each may have its own coefficients."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.reference.system import Matrix, combination, row_norm

Map = Callable[[Complexes], Complexes]

_LARGEST_DENSE = 64


def packed(matrix: Matrix) -> Any:
    """Dense or sparse, whichever multiplies faster."""
    return matrix.toarray() if matrix.shape[0] <= _LARGEST_DENSE else matrix


class Drift:
    """The part of a generator that all trajectories share: constant + Σ amplitude_j(t)·drive_j."""

    def __init__(self, constant: Matrix, drives: Sequence[Matrix]) -> None:
        self._constant = packed(constant)
        self._drives = [packed(drive) for drive in drives]

    def over(self, width: float, areas: Sequence[float] | Reals) -> Any:
        """Its integral over a cell in which the amplitudes have these integrals."""
        total = width * self._constant
        for area, drive in zip(areas, self._drives, strict=True):
            total = total + area * drive
        return total


class Couplings:
    """Σ coefficient_k·operator_k, with real coefficients of shape (operators, trajectories)."""

    def __init__(self, operators: Sequence[Matrix]) -> None:
        diagonal = [np.count_nonzero(each.diagonal()) == each.count_nonzero() for each in operators]
        self._diagonal_rows = np.flatnonzero(diagonal)
        self._diagonals = np.array([operators[int(row)].diagonal() for row in self._diagonal_rows]).T
        self._others = [(row, packed(each)) for row, each in enumerate(operators) if not diagonal[row]]
        self._norms = np.array([row_norm(each) for each in operators])

    @property
    def diagonal(self) -> bool:
        return not self._others

    def at(self, coefficients: Reals) -> Map:
        factors = self._factors(coefficients)

        def apply(states: Complexes) -> Complexes:
            result = factors * states
            for row, operator in self._others:
                term = operator @ states
                term *= coefficients[row]
                result += term
            return result

        return apply

    def bound(self, coefficients: Reals) -> float:
        """At least the norm of every trajectory's operator."""
        return float(np.max(self._norms @ np.abs(coefficients)))

    def exponential(self, coefficients: Reals, states: Complexes) -> Complexes:
        if self.diagonal:
            return np.exp(self._factors(coefficients)) * states
        return exponential(self.at(coefficients), self.bound(coefficients), states)

    def _factors(self, coefficients: Reals) -> Complexes | float:
        return self._diagonals @ coefficients[self._diagonal_rows] if len(self._diagonal_rows) else 0.0


def exponential(generator: Map, bound: float, states: Complexes) -> Complexes:
    """exp(generator)·states to rounding error, by Taylor's series. `bound` is at least its norm."""
    pieces = max(1, math.ceil(bound / 2))
    for _ in range(pieces):
        term, states = states, states.copy()
        order, remainder = 1, bound / pieces
        while remainder > 1e-16:
            term = generator(term)
            term *= 1 / (order * pieces)
            states += term
            order += 1
            remainder *= bound / (order * pieces)
    return states


def commute(operators: Sequence[Matrix]) -> bool:
    """Whether all pairs commute, as two generic combinations then do and otherwise do not."""
    scaled = [each / row_norm(each) for each in operators if each.count_nonzero()]
    if len(scaled) < 2:
        return True
    a, b = (
        combination(weights, scaled) for weights in np.random.default_rng(0).normal(size=(2, len(scaled)))
    )
    return row_norm(a @ b - b @ a) <= 1e-12 * row_norm(a) * row_norm(b)
