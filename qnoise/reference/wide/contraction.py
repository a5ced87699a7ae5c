"""Expectation values of Pauli strings in a tensor network, contracted exactly.

No loop is left out. Every bond dimension would leave out the same ones, so comparing two could not show
that error. Tensors are merged in pairs, which makes a binary tree with the qubits as its leaves. The trace
is contracted once, and a string repeats only the merges that bring its own qubits together.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import PauliString
from qnoise.reference.wide.graph import Bond, Graph
from qnoise.reference.wide.maps import LETTERS, OutOfReach

# Of all merged tensors together. Their environments double it, to 400 MB.
MOST_ENTRIES = 2.5e7
# Guesses at the nanoseconds of a multiplication in a dense product, and of moving an entry.
PRODUCT_WORK, ENTRY_WORK = 0.1, 4
# The search for a sweep over the loops follows so many orders at once.
BEAM_WIDTH = 64


class MergeTree:
    """The order of a contraction. The first nodes are the qubits, and each merge adds one."""

    def __init__(self, graph: Graph) -> None:
        self.legs = [
            frozenset((min(qubit, other), max(qubit, other)) for other in others)
            for qubit, others in enumerate(graph.neighbours)
        ]
        self.children: dict[int, tuple[int, int]] = {}
        self.parents: dict[int, int] = {}
        left = self._merge_paths()
        node, *rest = [
            *_sweep({node: self.legs[node] for node in left if self.legs[node]}),
            *(node for node in left if not self.legs[node]),
        ]
        for other in rest:
            node = self._merge(node, other)

    def joining(self, qubits: Iterable[int]) -> Iterator[int]:
        """The merges that bring these qubits into one node, in order."""
        apart = sorted(qubits)
        while len(apart) > 1:
            # A node is numbered after its children, so the earliest merge has both of them ready.
            node = min(self.parents[each] for each in apart)
            apart = [*(each for each in apart if self.parents[each] != node), node]
            yield node

    def work(self, bond_dimension: int, strings: Iterable[PauliString]) -> float:
        """The estimated work of reading these strings once."""
        entries = [float(bond_dimension) ** len(legs) for legs in self.legs]
        if sum(entries[node] for node in self.children if len(self.legs[node]) > 3) > MOST_ENTRIES:
            raise OutOfReach("its couplings have too many loops to contract")
        merges = {
            node: PRODUCT_WORK * float(bond_dimension) ** len(self.legs[first] | self.legs[second])
            + ENTRY_WORK * (entries[first] + entries[second] + entries[node])
            for node, (first, second) in self.children.items()
        }
        repeated = (node for string in strings for node in self.joining(dict(string)))
        # Each merge is done once for the trace, and once for each child's environment.
        return 3 * sum(merges.values()) + sum(merges[node] for node in repeated)

    def _merge(self, first: int, second: int) -> int:
        node = len(self.legs)
        self.legs.append(self.legs[first] ^ self.legs[second])
        self.children[node] = first, second
        self.parents[first] = self.parents[second] = node
        return node

    def _merge_paths(self) -> list[int]:
        """Merge nodes with one leg and then two into a neighbour, which never grows. Returns what is left."""
        ends: dict[Bond, set[int]] = {}
        for qubit, legs in enumerate(self.legs):
            for leg in legs:
                ends.setdefault(leg, set()).add(qubit)
        queue = [(len(legs), qubit) for qubit, legs in enumerate(self.legs)]
        heapify(queue)
        while queue:
            count, node = heappop(queue)
            if node not in self.parents and 0 < count <= 2:
                others = (other for leg in self.legs[node] for other in ends[leg] if other != node)
                other = min(others, key=lambda each: (len(self.legs[each]), each))
                merged = self._merge(node, other)
                for leg in self.legs[merged]:
                    ends[leg] = ends[leg] - {node, other} | {merged}
                heappush(queue, (len(self.legs[merged]), merged))
        return [node for node in range(len(self.legs)) if node not in self.parents]


def _sweep(nodes: dict[int, frozenset[Bond]]) -> tuple[int, ...]:
    """An order in which to merge the nodes into one that keeps few legs open, by a beam search."""
    beam: list[tuple[float, tuple[int, ...], frozenset[Bond]]] = [(0, (), frozenset())]
    for _ in nodes:
        # Of two orders of the same nodes, only the one with fewer entries can win.
        found: dict[frozenset[int], tuple[float, tuple[int, ...], frozenset[Bond]]] = {}
        for entries, order, legs in beam:
            done = frozenset(order)
            for node, own in nodes.items():
                if node not in done and (not legs or legs & own):
                    longer = entries + 16.0 ** len(legs ^ own), (*order, node), legs ^ own
                    found[done | {node}] = min(longer, found.get(done | {node}, longer))
        beam = sorted(found.values())[:BEAM_WIDTH]
    return beam[0][1]


merge_tree = lru_cache(maxsize=16)(MergeTree)


class Tensor(NamedTuple):
    array: Reals
    legs: list[Bond]

    def times(self, other: "Tensor") -> "Tensor":
        """Contracted over the legs that they share."""
        shared = [leg for leg in self.legs if leg in other.legs]
        axes = [self.legs.index(leg) for leg in shared], [other.legs.index(leg) for leg in shared]
        legs = [leg for leg in self.legs + other.legs if leg not in shared]
        return Tensor(np.tensordot(self.array, other.array, axes), legs)

    def over(self, scale: float) -> "Tensor":
        return Tensor(self.array / scale, self.legs)

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(self.array))


class Contraction:
    def __init__(self, graph: Graph, tensors: Sequence[Reals]) -> None:
        """Each tensor has the axes (Pauli, one for each neighbour)."""
        self._tree, self._tensors = merge_tree(graph), tensors
        self._traced = [
            Tensor(tensors[qubit][0], [(min(qubit, other), max(qubit, other)) for other in others])
            for qubit, others in enumerate(graph.neighbours)
        ]
        self._norms: dict[int, float] = {}  # divided out, or a long chain would overflow
        for node, (first, second) in self._tree.children.items():
            merged = self._traced[first].times(self._traced[second])
            self._norms[node] = merged.norm or 1.0
            self._traced.append(merged.over(self._norms[node]))
        self._environments = {len(self._traced) - 1: Tensor(np.ones(()), [])}

    @property
    def trace(self) -> tuple[float, float]:
        """Tr(ρ), as a factor and the logarithm of another."""
        return float(self._traced[-1].array), float(np.log(list(self._norms.values())).sum())

    def mean(self, string: PauliString) -> float:
        """Tr(Pρ) / Tr(ρ)."""
        changed = {
            qubit: Tensor(self._tensors[qubit][LETTERS.index(letter)], self._traced[qubit].legs)
            for qubit, letter in string
        }
        for node in self._tree.joining(list(changed)):
            first, second = (changed.pop(each, self._traced[each]) for each in self._tree.children[node])
            changed[node] = first.times(second).over(self._norms[node])
        ((node, tensor),) = changed.items()
        environment = self._environment(node)
        return float(environment.times(tensor).array / environment.times(self._traced[node]).array)

    def _environment(self, node: int) -> Tensor:
        """The trace of all the rest of the network."""
        path = [node]
        while path[-1] not in self._environments:
            path.append(self._tree.parents[path[-1]])
        for child in reversed(path[:-1]):
            parent = self._tree.parents[child]
            (sibling,) = set(self._tree.children[parent]) - {child}
            environment = self._environments[parent].times(self._traced[sibling])
            self._environments[child] = environment.over(environment.norm)
        return self._environments[node]
