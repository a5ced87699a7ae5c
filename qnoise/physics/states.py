"""Initial states."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.physics import limits

_HALF = np.sqrt(0.5)
LABELS: dict[str, tuple[complex, complex]] = {
    "0": (1, 0),
    "1": (0, 1),
    "+": (_HALF, _HALF),
    "-": (_HALF, -_HALF),
    "+i": (_HALF, 1j * _HALF),
    "-i": (_HALF, -1j * _HALF),
}


@dataclass(frozen=True, eq=False)
class ProductState:
    qubits: Complexes
    """Shape (qubits, 2), with qubit 0 first."""

    def ensemble(self) -> tuple[Reals, Complexes]:
        fix = "Use fewer qubits, or circuits with matrix product states."
        limits.require_at_most(len(self.qubits), limits.DENSE_QUBITS, "qubits in a state vector", fix)
        return np.ones(1), reduce(np.kron, self.qubits[::-1])[None].copy()


@dataclass(frozen=True, eq=False)
class PureState:
    vector: Complexes

    def ensemble(self) -> tuple[Reals, Complexes]:
        return np.ones(1), self.vector[None].copy()


@dataclass(frozen=True, eq=False)
class MixedState:
    """ρ = Σ weight·|vector><vector|. The vectors, one per row, need not be orthogonal."""

    weights: Reals
    vectors: Complexes

    def ensemble(self) -> tuple[Reals, Complexes]:
        return self.weights.copy(), self.vectors.copy()


State = ProductState | PureState | MixedState
