"""The shape of the tensor network for a model's couplings."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

Bond = tuple[int, int]

MAX_DEGREE = 3
# Truncation ignores correlations around a loop, so loops must be long. They may be shorter in a branched
# graph, where less of a correlation returns. These lengths are empirical guesses.
SHORTEST_RING, SHORTEST_BRANCHED_LOOP = 16, 12


@dataclass(frozen=True)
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
        if graph.degree <= MAX_DEGREE and not any(
            graph.path(*bond, direct=False, longest=shortest - 1) for bond in bonds
        ):
            return graph
        low, high = np.array(list(bonds)).T
        matrix = _adjacency(qubits, bonds)
        orders = np.arange(qubits), reverse_cuthill_mckee(matrix + matrix.T, symmetric_mode=True)
        order = min(orders, key=lambda each: np.abs(np.argsort(each)[low] - np.argsort(each)[high]).sum())
        return cls.of(qubits, list(pairwise(order.tolist())))

    @property
    def degree(self) -> int:
        return max(map(len, self.neighbours))

    def around(self, qubits: Iterable[int], distance: int) -> list[int]:
        """These qubits, and all within so many bonds of them."""
        found = set(qubits)
        for _ in range(distance):
            found.update([other for qubit in found for other in self.neighbours[qubit]])
        return sorted(found)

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


def has_loops(qubits: int, bonds: Collection[Bond]) -> bool:
    return len(bonds) > qubits - connected_components(_adjacency(qubits, bonds), directed=False)[0]


def _adjacency(qubits: int, bonds: Collection[Bond]) -> csr_array:
    low, high = np.array(list(bonds), dtype=int).reshape(-1, 2).T
    return csr_array((np.ones(len(low)), (low, high)), shape=(qubits, qubits))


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
