"""The compiler's kernels, rearranged into the operations that the machine has."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron

from qnoise.arrays import Complexes, Indices
from qnoise.ir.kernels import Kernel, Mix, Permute, Phases, Sense, Transfer

Operation: TypeAlias = Phases | Mix | Sense | csr_array
"""A matrix multiplies the state."""

LARGEST_PREMULTIPLIED = 64
ROUNDING = 1e-15
# Work, in entries of a matrix.
WORK_PER_PAIR = 4
WORK_PER_OPERATION = 12


def on_vector(kernels: Sequence[Kernel], size: int) -> Iterator[Operation]:
    """The operations of a unitary block. Constant kernels are multiplied out where that saves work."""
    for constant, group in groupby(kernels, key=_is_constant):
        run = list(group)
        if constant and size <= LARGEST_PREMULTIPLIED:
            product = _product(run, size)
            if np.count_nonzero(product) + WORK_PER_OPERATION <= sum(_work(kernel, size) for kernel in run):
                yield csr_array(product)
                continue
        yield from map(_operation, run)


def on_density(kernels: Sequence[Kernel], size: int) -> Iterator[Operation]:
    """The operations of any block on a density matrix, whose element (s, t) is amplitude s·size + t."""
    for irreversible, group in groupby(kernels, key=lambda kernel: isinstance(kernel, Transfer)):
        if irreversible:
            yield from (_channel(kernel, size) for kernel in group if isinstance(kernel, Transfer))
        else:
            for operation in on_vector(list(group), size):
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
    elif operation.nnz <= 2 * size:
        yield kron(operation, operation.conj(), "csr")
    else:
        yield kron(operation, eye_array(size), "csr")
        yield kron(eye_array(size), operation.conj(), "csr")
