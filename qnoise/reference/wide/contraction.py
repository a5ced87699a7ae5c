"""Expectation values of Pauli strings in a tensor network, by belief propagation.

Each directed bond carries a message, a vector that approximates the contraction of the network behind it.
That is exact on a tree. Each loop L through a string's qubits adds a first-order correction,

    ⟨P⟩ ≈ ⟨P⟩_R + Σ_L (⟨P⟩_(R ∪ L) − ⟨P⟩_R),

where R connects those qubits, and ⟨P⟩_R contracts the region R exactly, with messages on its boundary.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import PauliString
from qnoise.reference.wide.graph import Graph
from qnoise.reference.wide.maps import LETTERS

MAX_SWEEPS, MESSAGE_TOLERANCE = 50, 1e-9


class Contraction:
    def __init__(self, graph: Graph, tensors: Sequence[Reals]) -> None:
        self._graph, self._tensors = graph, tensors
        self._messages = {
            (qubit, other): np.eye(size)[0]
            for qubit, others in enumerate(graph.neighbours)
            for other, size in zip(others, tensors[qubit].shape[1:], strict=True)
        }
        for _ in range(MAX_SWEEPS):
            if max((self._send(*bond) for bond in graph.sweep), default=0) < MESSAGE_TOLERANCE:
                break

    def mean(self, string: PauliString) -> float:
        letters = {qubit: LETTERS.index(letter) for qubit, letter in string}
        paths = (self._graph.path(*ends) for ends in pairwise(letters))
        region = [*(qubit for path in paths for qubit in path), *letters]
        tree = self._ratio(region, letters)
        loops = [loop for loop in self._graph.loops if not letters.keys().isdisjoint(loop)]
        return tree + sum(self._ratio([*loop, *region], letters) - tree for loop in loops)

    def _send(self, qubit: int, other: int) -> float:
        """Update the message from `qubit` to `other`, and return how much it changed."""
        message = self._closed(qubit, 0, [other])
        message = message / np.linalg.norm(message)
        old, self._messages[qubit, other] = self._messages[qubit, other], message
        return float(np.abs(message * np.sign(message @ old) - old).max())

    def _closed(self, qubit: int, letter: int, open_to: Iterable[int]) -> Reals:
        """A qubit's tensor for one Pauli, contracted with the messages from all neighbours but `open_to`."""
        tensor = self._tensors[qubit][letter]
        for axis, other in reversed(list(enumerate(self._graph.neighbours[qubit]))):
            if other not in open_to:
                tensor = np.moveaxis(tensor, axis, -1) @ self._messages[other, qubit]
        return tensor

    def _ratio(self, region: Sequence[int], letters: Mapping[int, int]) -> float:
        """⟨P⟩_R = Tr(Pρ) / Tr(ρ), with the bonds inside the region R contracted exactly."""
        inside = dict.fromkeys(region)
        totals = [np.ones(()), np.ones(())]
        legs: list[tuple[int, int]] = []
        for qubit in inside:
            others = [other for other in self._graph.neighbours[qubit] if other in inside]
            shared = [other for other in others if (other, qubit) in legs]
            axes = [legs.index((other, qubit)) for other in shared], [others.index(o) for o in shared]
            totals = [
                np.tensordot(total, self._closed(qubit, letter, others), axes)
                for total, letter in zip(totals, (letters.get(qubit, 0), 0), strict=True)
            ]
            totals = [total / np.linalg.norm(totals[1]) for total in totals]
            legs = [leg for leg in legs if leg[1] != qubit] + [(qubit, o) for o in others if o not in shared]
        return float(totals[0] / totals[1])
