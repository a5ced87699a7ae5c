"""One density matrix under gates and jumps that are the same in every trajectory.

Vectors of trajectories would only repeat each other. Each gate and jump is a sparse channel instead, on the
elements that can be reached, and without the ancilla. Since ρ is Hermitian, the real matrix r = Re ρ + Im ρ
holds all of it.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from operator import add, matmul

import numpy as np
from scipy.sparse import csr_array, eye_array, kron
from scipy.sparse.csgraph import breadth_first_order, connected_components

from qnoise.arrays import Complexes, Indices, Reals
from qnoise.ir.gates import Block
from qnoise.ir.program import Executable
from qnoise.ir.space import Space
from qnoise.simulators.native.layout import KEPT_BLOCKS
from qnoise.simulators.native.operations import ROUNDING, local_channels


class ChannelEvolution:
    def __init__(self, program: Executable, space: Space) -> None:
        self._program, self._space = program, space
        self.kraus = lru_cache(KEPT_BLOCKS)(lambda block: list(local_channels(block, space)))

    def densities(self) -> Iterator[tuple[int, Complexes]]:
        """The index of each output time, and the density matrix then."""
        program, kraus, size = self._program, self.kraus, self._space.dimension
        start = self._space.index(program.occupied)
        elements = _reached((each for block in program.uses for each in kraus(block)), start, size)

        @lru_cache(KEPT_BLOCKS)
        def channels(block: Block) -> list[csr_array]:
            return [reduce(add, (_on_both_sides(each, elements) for each in group)) for group in kraus(block)]

        for circuit in program.circuits:
            state = (elements == start * (size + 1)).astype(float)
            for layers, time in circuit.segments():
                for channel in (each for layer in layers for each in channels(layer.block)):
                    state = channel @ state
                real = csr_array((state, np.divmod(elements, size)), shape=(size, size)).toarray()
                yield time, (real + real.T + 1j * (real - real.T)) / 2


def outputs_of(program: Executable, space: Space, weights: Sequence[csr_array], *, summed: bool) -> Reals:
    """In the order of `tape.assemble`, as one column."""
    evolution, one = ChannelEvolution(program, space), eye_array(space.dimension, format="csr")
    factors = ([unitary for (unitary,) in evolution.kraus(basis.rotation)] for basis in program.bases)
    rotations = [(gates, reduce(matmul, gates[::-1], one)) for gates in factors]
    outputs = np.zeros((len(weights), program.readouts, weights[0].shape[0]))
    for time, density in evolution.densities():
        for number, (gates, whole) in enumerate(rotations):
            turned = reduce(lambda matrix, gate: gate @ matrix, gates, density)
            outputs[number, time] = weights[number] @ whole.conj().multiply(turned).sum(axis=1).real
    return (outputs.sum(axis=0) if summed else outputs).reshape(-1, 1)


def _on_both_sides(operator: csr_array, elements: Indices) -> csr_array:
    """ρ → KρK†, as it acts on r, among these elements, where (s, t) is element s·size + t."""
    size = operator.shape[0]
    left, right = (operator[each] for each in np.divmod(elements, size))
    widths = np.diff(right.indptr)
    ends = np.append(0, np.cumsum(np.diff(left.indptr) * widths))
    row = np.repeat(np.arange(len(elements)), np.diff(ends))
    first, second = np.divmod(np.arange(ends[-1]) - ends[row], widths[row])
    first, second = first + left.indptr[row], second + right.indptr[row]
    # An element that is never reached is zero.
    position = np.full((size, size), -1, np.int32)
    position.flat[elements] = np.arange(len(elements))
    s, t = left.indices[first], right.indices[second]
    values = left.data[first] * right.data[second].conj() * (position[s, t] >= 0)
    values = values.view(float) * (abs(values.view(float)) > ROUNDING)
    sources = np.column_stack([position[s, t], position[t, s]]).ravel().clip(0)
    channel = csr_array((values, sources, 2 * ends.astype(np.int32)), shape=(len(elements),) * 2)
    channel.eliminate_zeros()
    return channel


def _reached(channels: Iterator[list[csr_array]], start: int, size: int) -> Indices:
    """Gates keep each state within its sector, and jumps lead from one pair of sectors to another."""
    gates = csr_array((size, size))
    jumps: dict[tuple[bytes, bytes], csr_array] = {}
    for operators in channels:
        if len(operators) == 1:
            gates = gates + abs(operators[0])
        else:
            jumps |= {(each.indptr.tobytes(), each.indices.tobytes()): abs(each) for each in operators}
    count, sector = connected_components(gates, directed=False)
    members = csr_array((np.ones(size), sector, np.arange(size + 1)), shape=(size, count))
    between = (members.T @ each @ members for each in jumps.values())
    links = reduce(add, (kron(each, each, "csr") for each in between), csr_array((count**2, count**2)))
    pairs = breadth_first_order(links.T, sector[start] * (count + 1), return_predecessors=False)
    return np.flatnonzero(np.isin(np.add.outer(sector * count, sector), pairs))
