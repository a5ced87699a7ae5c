"""A block's gates as the operations that the machine has."""

from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron
from scipy.sparse.csgraph import connected_components

from qnoise.arrays import Complexes, Indices, Reals
from qnoise.ir.executor import kraus_operators
from qnoise.ir.gates import DIAGONAL, IRREVERSIBLE, Block, Gate, on_pairs
from qnoise.ir.kernels import Kernel, Mix, Permute, Phases, Sense, Transfer, lower
from qnoise.ir.space import Space, bit, mask_of
from qnoise.simulators.native.layout import LARGEST_PREMULTIPLIED, Layout

ROUNDING = 1e-15
# Work, in entries of a matrix.
WORK_PER_PAIR = 4
WORK_PER_OPERATION = 12


class SparsePhases(NamedTuple):
    """Multiplies the amplitude of states[k] by exp(−i(constant[k] + slopes[k] · the block's angles))."""

    states: Indices
    constant: Reals
    slopes: csr_array


class Groups(NamedTuple):
    """A small matrix acts on the amplitudes in each row of `states`, one row after the other."""

    states: Indices
    """Shape (groups, 1, 2 or 4)."""
    matrices: Complexes
    """One for each group, or one for all."""


class Branch(NamedTuple):
    """A jump that either happens or does not. Row k of its Kraus operator belongs to targets[k]."""

    channel: Hashable
    """The same for every step of one jump."""
    targets: Indices
    rows: csr_array
    otherwise: "list[Operation]"
    """The Kraus operator of no jump."""
    damping: Reals | None = None
    """Or else its factor on the one state that each row reads. The rows then act after that."""


Operation: TypeAlias = Phases | SparsePhases | Mix | Groups | Sense | Branch | csr_array
"""A matrix multiplies the state."""


def operations_of(block: Block, layout: Layout) -> Iterator[Operation]:
    space = layout.space
    if layout.density:
        yield from _on_density(lower(block, space), space.dimension)
    elif block.has_resets and not layout.holds_ancilla:
        yield from _local_jump(block.gates, space)
    else:
        for irreversible, run in groupby(block.gates, key=lambda gate: gate.name in IRREVERSIBLE):
            gates = tuple(run)
            if irreversible:
                yield from (transfer_branch(each, block, space) for each in lower(Block(gates), space))
            elif space.dimension <= LARGEST_PREMULTIPLIED:
                yield from _on_vector(lower(Block(gates), space), space.dimension, in_place=True)
            else:
                yield from _fused(gates, space)


def _fused(gates: Sequence[Gate], space: Space) -> Iterator[Operation]:
    """Constant gates on one pair of qubits make one pass over the state, and so does a wide diagonal."""
    waiting: list[Gate] = []
    for classical, group in groupby(gates, key=lambda gate: gate.name in DIAGONAL or gate.name == "cx"):
        members = list(group)
        for run in [members] if classical else [[gate] for gate in members]:
            if len({q for gate in run for q in gate.qubits}) <= 2 and all(g.column is None for g in run):
                waiting += run
                continue
            yield from _on_pairs(waiting, space)
            yield from map(_operation, lower(Block(tuple(run)), space))
            waiting = []
    yield from _on_pairs(waiting, space)


def _on_pairs(gates: Sequence[Gate], space: Space) -> Iterator[Operation]:
    for group in on_pairs(gates):
        qubits, (matrix,) = _kraus_operators(group)
        yield from _local(matrix, qubits, space)


def _local(matrix: Complexes, qubits: tuple[int, ...], space: Space) -> Iterator[Operation]:
    """A matrix on a few qubits falls into blocks, and states that it leaves alone need no work."""
    parts = _blocks((matrix != 0).tobytes(), len(matrix))
    if max(map(len, parts)) > 4 or (len(matrix) > 4 and 3 in map(len, parts)):
        yield _embedded(matrix, qubits, space)
        return
    if lone := [matrix[part[0], part[0]] for part in parts if len(part) == 1 and matrix[part[0], part[0]]]:
        matrix = matrix * abs(lone[0]) / lone[0]  # a global phase
    for part in [tuple(range(4))] if 3 in map(len, parts) else parts:
        own = matrix[np.ix_(part, part)]
        if len(part) > 1 or abs(own.item() - 1) > 4 * ROUNDING:
            yield Groups(_states(space, qubits, part), own[None])


@lru_cache(maxsize=256)
def _blocks(pattern: bytes, size: int) -> list[tuple[int, ...]]:
    count, labels = connected_components(np.frombuffer(pattern, bool).reshape(size, size), directed=False)
    return [tuple(np.flatnonzero(labels == label).tolist()) for label in range(count)]


def _states(space: Space, qubits: tuple[int, ...], values: tuple[int, ...]) -> Indices:
    """Each row has the states that differ only on these qubits, where they hold these binary values."""
    if (qubits, values) not in space.tables:
        holds = np.all([bit(space.states, q) == values[0] >> k & 1 for k, q in enumerate(qubits)], axis=0)
        masks = (mask_of(q for k, q in enumerate(qubits) if (each ^ values[0]) >> k & 1) for each in values)
        columns = [space.indices(space.states[holds] ^ mask) for mask in masks]
        space.tables[qubits, values] = np.column_stack(columns).astype(np.uint32)
    return space.tables[qubits, values]


def _rows(matrix: Complexes, qubits: tuple[int, ...], space: Space) -> tuple[Indices, csr_array]:
    """The states that a matrix on a few qubits leads to, and its row for each of them."""
    pairs = [_states(space, qubits, (int(row), int(column))) for row, column in np.argwhere(matrix)]
    targets, sources = np.concatenate(pairs).T
    values = np.repeat(matrix[matrix != 0], list(map(len, pairs)))
    listed, rows = np.unique(targets, return_inverse=True)
    return listed, csr_array((values, (rows, sources)), shape=(len(listed), space.dimension))


def _embedded(matrix: Complexes, qubits: tuple[int, ...], space: Space) -> csr_array:
    targets, rows = _rows(matrix, qubits, space)
    rows = rows.tocoo()
    return csr_array((rows.data, (targets[rows.row], rows.col)), shape=(space.dimension,) * 2)


def _kraus_operators(gates: Sequence[Gate]) -> tuple[tuple[int, ...], list[Complexes]]:
    """With the qubits that they act on. A last gate may reset the ancilla, which is not one of those."""
    ancilla = gates[-1].qubits if gates[-1].name == "reset" else ()
    qubits = tuple(sorted({qubit for gate in gates for qubit in gate.qubits} - {*ancilla}))
    found = kraus_operators(gates[: len(gates) - len(ancilla)], qubits, *ancilla)
    return qubits, [np.where(abs(each) > ROUNDING, each, 0) for each in found]


def local_channels(block: Block, space: Space) -> Iterator[list[csr_array]]:
    """A jump, or each run of constant gates on one pair of qubits, as Kraus operators on the whole space."""
    for gates in [block.gates] if block.has_resets else on_pairs(block.gates):
        qubits, operators = _kraus_operators(gates)
        if qubits:
            yield [_embedded(each, qubits, space) for each in operators if each.any()]


def _local_jump(gates: Sequence[Gate], space: Space) -> Iterator[Operation]:
    qubits, (stay, jump) = _kraus_operators(gates)
    if qubits and jump.any():
        channel, factors = (qubits, (jump != 0).tobytes()), abs(stay.diagonal())
        is_one_to_one = max(np.count_nonzero(jump, axis=axis).max() for axis in (0, 1)) == 1
        if is_one_to_one and factors.min() > 0.1 and _equal_but_for_phase(stay, np.diag(factors)):
            targets, rows = _rows(jump / factors, qubits, space)
            yield Branch(channel, targets, rows, [], _rows((jump != 0) * factors, qubits, space)[1].data)
        else:
            yield Branch(channel, *_rows(jump, qubits, space), list(_local(stay, qubits, space)))
    elif qubits:
        yield from _local(stay, qubits, space)


def _equal_but_for_phase(first: Complexes, second: Reals) -> bool:
    return bool(abs(first / np.sign(first[0, 0]) - second).max() < 10 * ROUNDING)


def transfer_branch(transfer: Kernel, block: Block, space: Space) -> Branch:
    """The reset of an ancilla that is part of the state."""
    assert isinstance(transfer, Transfer)
    count = len(transfer.source)
    rows = csr_array((np.ones(count), transfer.source, np.arange(count + 1)), shape=(count, space.dimension))
    emptying = Groups(transfer.source[:, None], np.zeros((1, 1, 1), complex))
    return Branch(tuple(gate.qubits for gate in block.gates), transfer.target, rows, [emptying])


def _on_vector(kernels: Sequence[Kernel], size: int, *, in_place: bool = False) -> Iterator[Operation]:
    """Constant kernels are multiplied out where that saves work."""
    for constant, group in groupby(kernels, key=_is_constant):
        run = list(group)
        if constant and size <= LARGEST_PREMULTIPLIED:
            product = _product(run, size)
            if np.count_nonzero(product) + WORK_PER_OPERATION <= sum(_work(kernel, size) for kernel in run):
                is_group = in_place and size in (2, 4) and np.count_nonzero(product) > size**2 / 2
                yield Groups(np.arange(size)[None], product[None]) if is_group else csr_array(product)
                continue
        yield from map(_operation, run)


def _on_density(kernels: Sequence[Kernel], size: int) -> Iterator[Operation]:
    """The operations of any block on a density matrix, whose element (s, t) is amplitude s·size + t."""
    for irreversible, group in groupby(kernels, key=lambda kernel: isinstance(kernel, Transfer)):
        if irreversible:
            yield from (_channel(kernel, size) for kernel in group if isinstance(kernel, Transfer))
        else:
            for operation in _on_vector(list(group), size):
                yield from _on_both_sides(operation, size)


def _is_constant(kernel: Kernel) -> bool:
    if isinstance(kernel, Phases):
        return not len(kernel.columns)
    return kernel.column is None if isinstance(kernel, Mix) else not isinstance(kernel, Sense)


def _operation(kernel: Kernel) -> Operation:
    if isinstance(kernel, Permute):
        size = len(kernel.origin)
        return _moves(kernel.origin, np.arange(size), size)
    if isinstance(kernel, Phases):
        if not len(kernel.columns):
            return diags_array(np.exp(-1j * kernel.constant), format="csr")
        # Without the global phase most slopes vanish, and the first state needs no work.
        return Phases(kernel.constant - kernel.constant[0], kernel.columns, kernel.slopes - kernel.slopes[0])
    assert isinstance(kernel, Mix | Sense)
    return kernel


def _product(kernels: Sequence[Kernel], size: int) -> Complexes:
    product = np.eye(size, dtype=complex)
    for kernel in kernels:
        assert not isinstance(kernel, Transfer)
        product = kernel.apply(product, np.empty((0, 1)))
    product[np.abs(product) < ROUNDING] = 0
    return product


def _work(kernel: Kernel, size: int) -> int:
    return WORK_PER_OPERATION + (WORK_PER_PAIR * len(kernel.first) if isinstance(kernel, Mix) else size)


def _moves(source: Indices, target: Indices, size: int) -> csr_array:
    return csr_array((np.ones(len(source)), (target, source)), shape=(size, size))


def _channel(transfer: Transfer, size: int) -> csr_array:
    move = _moves(transfer.source, transfer.target, size)
    stay = eye_array(size) - move.T @ move
    return csr_array(kron(stay, stay, "csr") + kron(move, move, "csr"))


def _on_both_sides(operation: Operation, size: int) -> Iterator[Operation]:
    """ρ → UρU†."""
    if isinstance(operation, Phases):
        constant, slopes = operation.constant, operation.slopes
        differences = (slopes[:, None] - slopes).reshape(size**2, -1)
        yield Phases((constant[:, None] - constant).ravel(), operation.columns, differences)
    elif isinstance(operation, Mix):
        rows = np.arange(size**2).reshape(size, size)
        for elements, coupling in (rows, operation.coupling), (rows.T, -operation.coupling.conj()):
            first, second = elements[operation.first].ravel(), elements[operation.second].ravel()
            yield Mix(first, second, np.repeat(coupling, size), operation.angle, operation.column)
    elif isinstance(operation, Sense):
        yield operation  # its instruction knows both forms of state
    elif not isinstance(operation, csr_array):
        raise TypeError("only kernels act on a density matrix")
    elif operation.nnz <= 2 * size:
        yield kron(operation, operation.conj(), "csr")
    else:
        yield kron(operation, eye_array(size), "csr")
        yield kron(eye_array(size), operation.conj(), "csr")
