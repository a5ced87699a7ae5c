"""The shape of the tensor network for a model's couplings."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

Bond = tuple[int, int]

MAX_DEGREE = 3
# Truncation ignores correlations around a loop, so loops must be long. They may be shorter in a branched
# graph, where less of a correlation returns. These lengths are empirical guesses.
SHORTEST_RING, SHORTEST_BRANCHED_LOOP = 16, 12
# Longer loops get no correction when expectation values are computed.
LONGEST_LOOP = 24


@dataclass(frozen=True, eq=False)
class Graph:
    neighbours: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, qubits: int, bonds: Collection[Bond]) -> "Graph":
        neighbours: list[list[int]] = [[] for _ in range(qubits)]
        for low, high in sorted(bonds):
            neighbours[low].append(high)
            neighbours[high].append(low)
        return cls(tuple(map(tuple, neighbours)))

    @classmethod
    def for_couplings(cls, qubits: int, bonds: Collection[Bond]) -> "Graph":
        """Use the coupling graph of a chain, ring, tree or heavy-hex patch, and otherwise a line."""
        graph = cls.of(qubits, bonds)
        shortest = SHORTEST_BRANCHED_LOOP if graph.degree > 2 else SHORTEST_RING
        if graph.degree <= MAX_DEGREE and all(len(loop) >= shortest for loop in graph.loops):
            return graph
        low, high = np.array(list(bonds)).T
        matrix = csr_array((np.ones(len(low)), (low, high)), shape=(qubits, qubits))
        orders = np.arange(qubits), reverse_cuthill_mckee(matrix + matrix.T, symmetric_mode=True)
        order = min(orders, key=lambda each: np.abs(np.argsort(each)[low] - np.argsort(each)[high]).sum())
        return cls.of(qubits, list(pairwise(order.tolist())))

    @property
    def degree(self) -> int:
        return max(map(len, self.neighbours))

    def path(self, start: int, stop: int, *, direct: bool = True, longest: float = np.inf) -> list[int]:
        """A shortest path with both ends, or [] if none exists. Unless `direct`, it avoids their bond."""
        before, frontier, length = {start: start}, [start], 1
        while frontier and stop not in before and length < longest:
            reached = {
                other: qubit
                for qubit in frontier
                for other in self.neighbours[qubit]
                if other not in before and (direct or (qubit, other) != (start, stop))
            }
            before |= reached
            frontier, length = list(reached), length + 1
        path = [stop] if stop in before else []
        while path and path[-1] != start:
            path.append(before[path[-1]])
        return path[::-1]

    @cached_property
    def loops(self) -> list[list[int]]:
        """The shortest loop through each bond."""
        found = (
            self.path(low, high, direct=False, longest=LONGEST_LOOP)
            for low, others in enumerate(self.neighbours)
            for high in others
            if low < high
        )
        return list({frozenset(loop): loop for loop in found if loop}.values())

    @cached_property
    def sweep(self) -> list[Bond]:
        """Every bond in both directions, in message-passing order: towards a root, and then away from it."""
        rank: dict[int, int] = {}
        for root in range(len(self.neighbours)):
            queue = [root]
            for qubit in queue:
                if qubit not in rank:
                    rank[qubit] = len(rank)
                    queue += self.neighbours[qubit]
        outwards = [(q, other) for q in rank for other in self.neighbours[q] if rank[other] > rank[q]]
        return [(other, qubit) for qubit, other in reversed(outwards)] + outwards


def matchings(bonds: Iterable[Bond]) -> list[list[Bond]]:
    """Colour the bonds greedily into sets that share no site. A chain splits into even and odd bonds."""
    found: dict[int, list[Bond]] = defaultdict(list)
    taken: dict[int, int] = defaultdict(int)  # each site's colours, as bits
    for low, high in sorted(bonds, key=lambda bond: (bond[1] - bond[0], bond[0])):
        used = taken[low] | taken[high]
        colour = ~used & (used + 1)
        found[colour.bit_length()].append((low, high))
        taken[low] |= colour
        taken[high] |= colour
    return list(found.values())
