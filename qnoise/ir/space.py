"""The basis states that a program can reach."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np

from qnoise.arrays import Indices, Reals
from qnoise.ir.gates import DIAGONAL, Block

CONSERVING = DIAGONAL | {"hop", "refill", "sense"}


@dataclass(frozen=True)
class Space:
    """All bit strings, or those with a fixed number of ones. Qubit q is bit q of a state."""

    qubits: int
    excitations: int | None = None

    @classmethod
    def reached(cls, qubits: int, occupied: tuple[int, ...], blocks: Iterable[Block]) -> "Space":
        conserved = all(gate.name in CONSERVING for block in blocks for gate in block.gates)
        return cls(qubits, len(occupied) if conserved else None)

    @property
    def dimension(self) -> int:
        """Known without listing the states."""
        return 2**self.qubits if self.excitations is None else comb(self.qubits, self.excitations)

    @cached_property
    def states(self) -> np.ndarray:
        """The bit strings in rising order; Python integers where 64 bits are too few."""
        if self.excitations is None:
            return np.arange(self.dimension, dtype=np.int64)
        ones = combinations(range(self.qubits), self.excitations)
        return np.array(sorted(map(mask_of, ones)), dtype=np.int64 if self.qubits < 63 else object)

    @cached_property
    def tables(self) -> dict[Hashable, np.ndarray]:
        """Room for lists of states that many gates share."""
        return {}

    def index(self, occupied: Iterable[int]) -> int:
        """The position of the state that has ones on these qubits."""
        if self.excitations is None:
            return mask_of(occupied)
        return sum(comb(qubit, rank) for rank, qubit in enumerate(sorted(occupied), 1))

    def indices(self, states: np.ndarray) -> Indices:
        return states if self.excitations is None else np.searchsorted(self.states, states)

    def bits(self) -> np.ndarray:
        """Shape (states, qubits)."""
        return np.stack([bit(self.states, qubit) for qubit in range(self.qubits)], axis=1)


def mask_of(qubits: Iterable[int]) -> int:
    return sum(1 << int(qubit) for qubit in qubits)


def bit(states: np.ndarray, qubit: int) -> np.ndarray:
    return (states >> qubit) & 1 == 1


def parity_signs(states: np.ndarray, qubits: Iterable[int]) -> Reals:
    """The eigenvalue of a product of Z's on each state."""
    signs = np.ones(len(states))
    for qubit in qubits:
        signs[bit(states, qubit)] *= -1
    return signs
