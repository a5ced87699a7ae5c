"""A density matrix as a tensor network in the Pauli basis: on a line, a matrix product operator.

The network is in Vidal's form. Each qubit has a tensor Γ with the axes (memory of its noise, Pauli, one for
each neighbour), and each bond has singular values λ. A map on a bond is followed by a truncated SVD, in which
the λ of the adjoining bonds stand in for the rest of the network (the simple update).
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache
from itertools import pairwise
from math import log, prod
from typing import Any

import numpy as np
from scipy.linalg import eigh, qr

from qnoise.arrays import Reals
from qnoise.model import PauliString
from qnoise.reference.wide.contraction import Contraction
from qnoise.reference.wide.graph import Graph
from qnoise.reference.wide.maps import LocalMap, OutOfReach

# A string on k qubits is stored with the weight w^k, so truncation favours the short strings that are
# measured. Equal weights give an error several times larger; w = ½ is an empirical guess.
LETTER_WEIGHT = 0.5
# A longer observable raises w until it weighs as much as this many letters. Otherwise every bond dimension
# would drop it, and all would agree on zero.
SHORT_STRING = 4
# Without weights, a network that has lost this share of its squared norm is of no use, and stops.
MOST_LOSS = 0.2
# Singular values below this share of the largest are dropped at any bond dimension.
CUTOFF = 1e-5
# A map near the identity lowers that to this share of what it changes. Otherwise a weak coupling would be
# dropped at every step, at every bond dimension. The SVD squares the values, so it resolves no smaller ones.
WEAK_SHARE, LEAST_CUTOFF = 1e-3, 1e-7
# The randomised SVD draws this many vectors more than it keeps.
OVERSAMPLING = 8
# If the axes that an update leaves alone have more than COMPRESS_ABOVE·χ entries, for the bond dimension χ,
# they are first compressed to COMPRESS_TO·χ. Both factors are guesses.
COMPRESS_ABOVE, COMPRESS_TO = 6, 1.5
# So many recent updates are kept for reuse, which covers chains with a unit cell up to this length.
CACHED_UPDATES = 8


class Network:
    def __init__(
        self, graph: Graph, bloch: Reals, memories: Sequence[int], bond_dimension: int, weight: float
    ) -> None:
        self._graph, self._limit = graph, bond_dimension
        self._weights = np.array([1, weight, weight, weight])
        self._log_scale = 0.0  # of the factor that the updates have divided out
        self.loss = 0.0
        """The sum of the shares of the weighted squared norm that the truncations have discarded."""
        self._recent: dict[Hashable, tuple[Any, Sequence[Reals]]] = {}
        shapes = [
            (memory, 4, *[1] * len(each)) for memory, each in zip(memories, graph.neighbours, strict=True)
        ]
        distinct: dict[Hashable, Reals] = {}
        self._tensors = [
            distinct.setdefault(
                (shape, *vector), np.outer(np.eye(shape[0])[0], vector * self._weights).reshape(shape)
            )
            for vector, shape in zip(bloch, shapes, strict=True)
        ]
        self._values = dict.fromkeys(
            (frozenset((q, other)) for q, others in enumerate(graph.neighbours) for other in others),
            np.ones(1),
        )

    @property
    def has_stopped(self) -> bool:
        return self._weights[1] == 1 and self.loss > MOST_LOSS

    def apply(self, local: LocalMap) -> None:
        if self.has_stopped:
            return
        if len(local.qubits) == 1:
            tensor = self._tensors[local.qubits[0]]
            self._tensors[local.qubits[0]] = self._once(
                local.matrix.tobytes(), [tensor], lambda: _on_qubit(local.matrix, tensor, self._weights)
            )
            return
        path = self._graph.path(*local.qubits)
        if not path:
            raise OutOfReach("a gate joins qubits that the model does not couple")
        swaps = list(pairwise(path[:-1]))
        for bond in swaps:
            self._update(*bond, None)
        self._update(
            path[-2], path[-1], _weighted(local.matrix, np.outer(self._weights, self._weights).ravel())
        )
        for bond in reversed(swaps):
            self._update(*bond, None)

    def means(self, strings: Iterable[PauliString]) -> list[float]:
        if self.has_stopped:
            return [np.nan for _ in strings]
        return list(map(Contraction(self._graph, self._averaged()).mean, strings))

    def overlap(self, bloch: Reals) -> float:
        """If the network holds an observable, its mean in this product state."""
        pairs = zip(bloch, self._averaged(), strict=True)
        sign, logarithm = Contraction(self._graph, [np.tensordot(*each, 1)[None] for each in pairs]).trace
        return float(sign * np.exp(logarithm + self._log_scale))

    def _averaged(self) -> list[Reals]:
        """The tensors without weights or memories, each with the roots of its λ."""
        return [
            tensor[0]
            * self._surroundings(qubit)[0] ** 0.5
            / self._weights.reshape(4, *[1] * (tensor.ndim - 2))
            for qubit, tensor in enumerate(self._tensors)
        ]

    def _once(self, action: Hashable, arrays: Sequence[Reals], compute: Callable[[], Any]) -> Any:
        """Compute an update, or reuse a recent one of the same arrays.

        In a uniform chain, qubits share their arrays until the influence of an edge or of disorder arrives.
        """
        key = action, *map(id, arrays)
        # The arrays are kept, so that no other can take their ids.
        self._recent[key] = self._recent.pop(key) if key in self._recent else (compute(), arrays)
        if len(self._recent) > CACHED_UPDATES:
            del self._recent[next(iter(self._recent))]
        return self._recent[key][0]

    def _update(self, first: int, second: int, matrix: Reals | None) -> None:
        """Apply a map to two neighbours, or with None swap them."""
        around = [self._values[frozenset((q, n))] for q in (first, second) for n in self._graph.neighbours[q]]
        action = self._axis(first, second), self._axis(second, first), matrix is None or matrix.tobytes()
        self._tensors[first], values, self._tensors[second], scale, loss = self._once(
            action,
            [self._tensors[first], self._tensors[second], *around],
            lambda: self._updated(first, second, matrix),
        )
        self._values[frozenset((first, second))] = values
        self._log_scale += log(scale)
        self.loss += loss

    def _updated(
        self, first: int, second: int, matrix: Reals | None
    ) -> tuple[Reals, Reals, Reals, float, float]:
        """The new Γ, λ and Γ, the factor divided out of λ, and the share of the squared norm that is lost."""
        swap, values = matrix is None, self._values[frozenset((first, second))]
        left, left_frame, left_loss = self._open(first, second, swap)
        right, right_frame, right_loss = self._open(second, first, swap)
        pair = np.tensordot(left / values, right, (2, 2))
        if matrix is None:
            pair = pair.transpose(0, 3, 2, 1)
        else:
            pair = np.tensordot(matrix.reshape(4, 4, 4, 4), pair, ((2, 3), (1, 3))).transpose(2, 0, 3, 1)
        strength = 1.0 if matrix is None else float(np.abs(matrix - np.eye(16)).max())
        cutoff = min(CUTOFF, max(LEAST_CUTOFF, WEAK_SHARE * strength))
        left, values, right = _truncated_svd(pair.reshape(prod(pair.shape[:2]), -1), self._limit, cutoff)
        return (
            self._closed(first, second, left.reshape(*pair.shape[:2], -1), left_frame, swap),
            values / values[0],
            self._closed(second, first, right.reshape(*pair.shape[2:], -1), right_frame, swap),
            values[0],
            left_loss + right_loss + _loss(pair, values),
        )

    def _open(self, qubit: int, other: int, swap: bool) -> tuple[Reals, Reals | None, float]:
        """A qubit's Γ times all its λ, with the axes (spectators, acted on, bond to `other`).

        If the spectator axis was compressed, the isometry that restores it comes second, and the loss third.
        The noise memory is acted on in a swap, where it moves with its qubit, and is otherwise a spectator.
        """
        tensor = np.moveaxis(self._tensors[qubit] * self._surroundings(qubit), self._axis(qubit, other), -1)
        acted_on, size = 4 * len(tensor) if swap else 4, tensor.shape[-1]
        tensor = np.moveaxis(tensor.reshape(len(tensor), 4, -1, size), 2, 0).reshape(-1, acted_on, size)
        if len(tensor) <= COMPRESS_ABOVE * self._limit:
            return tensor, None, 0.0
        frame, values, rest = _truncated_svd(tensor.reshape(len(tensor), -1), int(COMPRESS_TO * self._limit))
        return (rest * values).T.reshape(-1, acted_on, size), frame, _loss(tensor, values)

    def _closed(self, qubit: int, other: int, tensor: Reals, frame: Reals | None, swap: bool) -> Reals:
        """Undo `_open` on an updated tensor: restore its axes, and divide out the λ of its other bonds."""
        others = [
            len(self._values[frozenset((qubit, n))]) for n in self._graph.neighbours[qubit] if n != other
        ]
        memory, size = len(self._tensors[other if swap else qubit]), tensor.shape[-1]
        tensor = (tensor if frame is None else np.tensordot(frame, tensor, 1)).reshape(-1, memory, 4, size)
        tensor = np.moveaxis(tensor, 0, 2).reshape(memory, 4, *others, size)
        tensor = np.moveaxis(tensor, -1, self._axis(qubit, other))
        return np.ascontiguousarray(tensor / self._surroundings(qubit, other))

    def _axis(self, qubit: int, other: int) -> int:
        return 2 + self._graph.neighbours[qubit].index(other)

    def _surroundings(self, qubit: int, but: int | None = None) -> Reals:
        """The product of the singular values on a qubit's bonds, shaped to multiply its tensor."""
        product = np.ones((1, 1))
        for other in self._graph.neighbours[qubit]:
            product = product[..., None] * (1 if other == but else self._values[frozenset((qubit, other))])
        return product


def letter_weight(strings: Iterable[PauliString]) -> float:
    """The w of a network from which these strings are read."""
    return float(LETTER_WEIGHT ** (SHORT_STRING / max([SHORT_STRING, *map(len, strings)])))


def update_work(sides: Sequence[int], bond_dimension: int) -> float:
    """A guess at the nanoseconds of one update, given the length of each tensor's spectator axis."""
    kept = [
        side if side <= COMPRESS_ABOVE * bond_dimension else COMPRESS_TO * bond_dimension for side in sides
    ]
    shortening = sum(side * bond_dimension**2 for side, each in zip(sides, kept, strict=True) if each < side)
    return 2e5 + 2 * shortening + 16 * prod(kept) * (20 + bond_dimension / 3)


def _loss(tensor: Reals, kept: Reals) -> float:
    return max(0.0, 1 - float(kept @ kept / np.linalg.norm(tensor) ** 2))


def _weighted(matrix: Reals, weights: Reals) -> Reals:
    return weights[:, None] * matrix / weights


def _on_qubit(matrix: Reals, tensor: Reals, weights: Reals) -> Reals:
    matrix = _weighted(matrix, np.tile(weights, len(matrix) // 4))
    return (matrix @ tensor.reshape(-1, len(matrix), tensor[0, 0].size)).reshape(tensor.shape)


def _truncated_svd(matrix: Reals, limit: int, cutoff: float = CUTOFF) -> tuple[Reals, Reals, Reals]:
    """(U, s, V) for at most `limit` of the largest singular values."""
    if matrix.shape[0] > matrix.shape[1]:
        right, values, left = _truncated_svd(matrix.T, limit, cutoff)
        return left, values, right
    frame = None
    if len(matrix) > 2 * (limit + OVERSAMPLING):
        # One round of subspace iteration is several times cheaper than the whole decomposition.
        sample = matrix @ (matrix.T @ (matrix @ _sketch(matrix.shape[1], limit + OVERSAMPLING)))
        frame = qr(sample, mode="economic", check_finite=False)[0]
        matrix = frame.T @ matrix
    squares, left = eigh(matrix @ matrix.T, driver="evd", check_finite=False)
    kept = np.flatnonzero(squares > cutoff**2 * squares[-1])[::-1][:limit]
    left, values = left[:, kept], np.sqrt(squares[kept])
    return left if frame is None else frame @ left, values, matrix.T @ left / values


def _sketch(rows: int, columns: int) -> Reals:
    return _normals(1 << (rows * columns).bit_length())[: rows * columns].reshape(rows, columns)


@cache
def _normals(count: int) -> Reals:
    # The seed is fixed so that a model always gives the same circuits.
    return np.random.default_rng(0).standard_normal(count)
