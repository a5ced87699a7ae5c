"""The basis states that a model can reach. Conserved excitations make them few, even on many qubits."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from qnoise.arrays import Complexes
from qnoise.model import MixedState, Model, Operator, PauliSum, ProductState, PureState
from qnoise.model.model import dynamics_operators, replaced
from qnoise.physics.operators import LevelMatrix, Stack, adjoint, entries


class TooLarge(Exception):
    """A computation would pass its limit on size or work."""


def initial_states(model: Model, limit: int) -> tuple[np.ndarray, np.ndarray, Complexes]:
    """The basis states that the initial ensemble occupies, its weights, and its amplitudes on them."""
    if not isinstance(model.initial, ProductState):
        weights, vectors = model.initial.ensemble()
        states = np.flatnonzero(np.any(vectors != 0, axis=0))
        return states, weights, vectors[:, states]
    # Indices beyond 62 qubits need Python's integers.
    states = np.zeros(1, dtype=np.int64 if len(model.initial.qubits) < 63 else object)
    amplitudes = np.ones(1, dtype=complex)
    for qubit, (zero, one) in enumerate(model.initial.qubits):
        amplitudes = np.concatenate([zero * amplitudes, one * amplitudes])
        states = np.concatenate([states, states | 1 << qubit])[amplitudes != 0]
        amplitudes = amplitudes[amplitudes != 0]
        if len(states) > limit:
            raise TooLarge
    return states, np.ones(1), amplitudes[None]


def reachable_states(model: Model, states: np.ndarray, limit: int) -> np.ndarray:
    """The sorted indices of every basis state to which the dynamics can lead from `states`."""
    operators: list[Any] = dynamics_operators(model)
    operators += [adjoint(jump.operator) @ jump.operator for jump in model.jumps if _merges(jump.operator)]
    operators = _distinct(operators)
    if model.levels:
        # One more node leads to all the given states, so that a single search does.
        root, (_, targets, sources, _) = model.levels, Stack.of(operators)
        edges = np.append(sources, np.full(len(states), root)), np.append(targets, states)
        graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(root + 1, root + 1))
        return _merged(
            [breadth_first_order(graph, root, return_predecessors=False)[1:].astype(np.intp)], limit
        )
    frontier = states
    while len(frontier):
        found, unchecked = [states], 0
        for operator in operators:
            for _, targets, _ in _entries(operator, frontier):
                found.append(targets)
                unchecked += len(targets)
                if unchecked > limit:
                    found, unchecked = [_merged(found, limit)], 0
        known, states = states, _merged(found, limit)
        frontier = np.delete(states, np.searchsorted(states, known))
    return states


def reachable_basis(model: Model) -> np.ndarray:
    """The same from the model's own initial state."""
    return reachable_states(model, initial_states(model, model.dimension)[0], model.dimension)


def on_reachable_levels(model: Model) -> Model:
    """The model without the levels that it can never occupy. One on qubits stays as it is."""
    if model.levels is None:
        return model
    levels = reachable_basis(model)
    if len(levels) == model.levels:
        return model

    def cut(operators: Iterable[Operator]) -> list[LevelMatrix]:
        listed = list(operators)
        return _between(Stack.of(listed), levels).matrices(len(listed), len(levels))

    def each_cut(parts: Sequence[Any]) -> tuple:
        operators = cut(part.operator for part in parts)
        return tuple(replace(part, operator=each) for part, each in zip(parts, operators, strict=True))

    weights, vectors = model.initial.ensemble()
    vectors = vectors[:, levels]
    return replaced(
        model,
        levels=len(levels),
        hamiltonian=cut([model.hamiltonian])[0],
        initial=MixedState(weights, vectors) if len(weights) > 1 else PureState(vectors[0]),
        observables=dict(zip(model.observables, cut(model.observables.values()), strict=True)),
        dipoles=None,
        **{
            name: each_cut(getattr(model, name))
            for name in ("channels", "baths", "jumps", "drives", "pulses")
        },
    )


def restrict(operator: Operator, states: np.ndarray) -> sparse.csr_array:
    """The operator's matrix between the given sorted basis states."""
    if not isinstance(operator, PauliSum):
        kept = _between(Stack.of([operator]), states)
        pointers = np.searchsorted(kept.rows, np.arange(len(states) + 1))
        return sparse.csr_array((kept.values, kept.columns, pointers), shape=(len(states), len(states)))
    rows, columns, values = [np.empty(0, np.intp)], [np.empty(0, np.intp)], [np.empty(0, complex)]
    for sources, targets, amplitudes in _entries(operator, states):
        positions = np.minimum(np.searchsorted(states, targets), len(states) - 1)
        inside = states[positions] == targets
        rows.append(positions[inside])
        columns.append(sources[inside])
        values.append(amplitudes[inside])
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), places), shape=(len(states), len(states)))


def _between(stack: Stack, levels: np.ndarray) -> Stack:
    """The entries between these sorted levels, which are numbered anew."""
    rows, columns = (np.searchsorted(levels[:-1], each) for each in (stack.rows, stack.columns))
    inside = (levels[rows] == stack.rows) & (levels[columns] == stack.columns)
    return Stack(stack.owners[inside], rows[inside], columns[inside], stack.values[inside])


def _merges(jump: Operator) -> bool:
    """Whether it may take two states to one. Otherwise B†B is diagonal."""
    return isinstance(jump, PauliSum) or len(set(rows := entries(jump).rows.tolist())) < len(rows)


def _merged(batches: Sequence[np.ndarray], limit: int) -> np.ndarray:
    states = np.unique(np.concatenate(batches))
    if len(states) > limit:
        raise TooLarge
    return states


def _distinct(operators: Sequence[Operator]) -> list[Any]:
    return list({each if isinstance(each, PauliSum) else id(each): each for each in operators}.values())


def _entries(operator: PauliSum, states: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, Complexes]]:
    """Batches of nonzero entries: a position in `states`, the state it leads to, and the amplitude."""
    by_flips = defaultdict(list)
    for string, weight in operator.terms.items():
        by_flips[sum(1 << qubit for qubit, letter in string if letter != "Z")].append((string, weight))
    for flips, terms in by_flips.items():
        amplitudes = np.zeros(len(states), dtype=complex)
        for string, weight in terms:
            parity = np.zeros_like(states)
            for qubit, letter in string:
                if letter != "X":
                    parity ^= states >> qubit & 1
                if letter == "Y":
                    weight *= 1j
            amplitudes += np.where(parity.astype(bool), -weight, weight)
        # XX + YY leaves |00⟩ alone only up to rounding.
        sources = np.flatnonzero(abs(amplitudes) > 1e-15 * sum(abs(weight) for _, weight in terms))
        yield sources, states[sources] ^ flips, amplitudes[sources]
