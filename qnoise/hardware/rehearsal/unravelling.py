"""Shots of a wide noisy circuit, as quantum trajectories of its state vector.

A channel errs, that is, takes another Kraus operator than its likeliest, with a probability of at most p
in any state. So each shot can draw in advance where it might err, and look at its state only there.
That is exact, and saves most of the work: all that acts on a pair of qubits in a row is one 4 × 4 matrix,
and the shots of a row share one state until their first error.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Indices, Reals
from qnoise.hardware.rehearsal.noise import NoisyOperation
from qnoise.lanes import cores
from qnoise.lanes.vectors import WIDTH, helper, kernel, load, store

_ROWS_AT_ONCE = 16
_SURE = 50.0
"""The hazard of what has no likely outcome, such as a reset or a conditional gate."""


class BlockTape(NamedTuple):
    """Operations in blocks. In a block's matrices, its lower qubit is the lower bit."""

    pairs: Indices
    starts: Indices
    """Each block's first operation, and then the number of operations."""
    kinds: Indices
    """For each operation, its entry in `kraus`; or −1 or −2 for an rz on the lower or the higher qubit."""
    angles: Reals
    columns: Indices
    bits: Indices
    """Like `columns`, −1 where there is none."""
    hazards: Reals
    """The running sum of −log(1 − p), from 0."""
    kraus: Complexes
    """Shape (channels, 16, 4, 4), padded with zeros."""

    @classmethod
    def of(cls, operations: Sequence[NoisyOperation]) -> "BlockTape":
        blocks = _blocks(operations)
        kinds: dict[tuple[Any, tuple[int, ...]], int] = {}
        listed = []
        for pair, members in blocks:
            for each in members:
                places = tuple(map(pair.index, each.qubits))
                kind = (
                    kinds.setdefault((each.channel, places), len(kinds)) if each.channel else -1 - places[0]
                )
                listed.append((kind, each.angle, *(-1 if k is None else k for k in (each.column, each.bit))))
        numbers, angles, columns, bits = map(np.array, zip(*listed, strict=True))
        kraus = np.array([_on_pair(channel.kraus, places) for channel, places in kinds])
        survival = np.linalg.svd(kraus[:, 0], compute_uv=False)[:, -1] ** 2
        hazards = -np.log(survival.clip(np.exp(-_SURE), 1))
        return cls(
            pairs=np.array([pair for pair, _ in blocks]),
            starts=np.cumsum([0, *(len(members) for _, members in blocks)]),
            kinds=numbers,
            angles=angles.astype(float),
            columns=columns,
            bits=bits,
            hazards=np.cumsum([0, *np.where(numbers < 0, _SURE * (bits >= 0), hazards[numbers.clip(0)])]),
            kraus=kraus,
        )


def _blocks(operations: Sequence[NoisyOperation]) -> list[tuple[tuple[int, ...], list[NoisyOperation]]]:
    blocks: list[tuple[tuple[int, ...], list[NoisyOperation]]] = []
    latest: dict[int, int] = {}
    early: dict[int, list[NoisyOperation]] = {}
    last_use: dict[int, int] = {}

    def begin(one: int, other: int) -> None:
        latest[one] = latest[other] = len(blocks)
        blocks.append((tuple(sorted((one, other))), early.pop(one, []) + early.pop(other, [])))

    for each in operations:
        first, last = each.qubits[0], each.qubits[-1]
        if first != last and latest.get(first, -1) != latest.get(last, -2):
            begin(first, last)
        if each.bit is not None:
            # Joining an earlier block must not take it past another use of its bit.
            if latest.get(first, -1) < last_use.get(each.bit, 0):
                begin(first, int(first == 0))
            last_use[each.bit] = latest[first]
        (blocks[latest[first]][1] if first in latest else early.setdefault(first, [])).append(each)
    while early:
        begin(min(early), int(min(early) == 0))
    return blocks


def _on_pair(kraus: np.ndarray, places: tuple[int, ...]) -> Complexes:
    if len(places) == 1:
        kraus = np.kron(kraus, np.eye(2)) if places[0] else np.kron(np.eye(2), kraus)
    elif places[0]:
        kraus = kraus[:, [0, 2, 1, 3]][:, :, [0, 2, 1, 3]]
    return np.pad(kraus, ((0, 16 - len(kraus)), (0, 0), (0, 0))).astype(complex)


def outcomes(
    operations: Sequence[NoisyOperation], qubits: int, rows: Reals, shots: int, generator: np.random.Generator
) -> Indices:
    """Shape (rows, shots), with qubit 0 as the lowest bit."""
    tape = BlockTape.of(operations)
    # A seed for each row, so that the shots do not depend on the number of threads.
    seeds = generator.integers(2**32, size=len(rows))
    first_errors = np.sort(generator.exponential(size=(len(rows), shots)), axis=1)
    found = np.empty((len(rows), shots), np.intp)
    rows = np.ascontiguousarray(rows, dtype=float)

    def run(first: int) -> None:
        shared, own = np.empty((2, 2, 2 ** max(qubits, 2)))
        blocks, work = np.empty((len(tape.pairs), 4, 4), complex), np.empty((4, 4, 4), complex)
        bits = np.zeros(tape.bits.max() + 1, np.intp)
        for row in range(first, min(first + _ROWS_AT_ONCE, len(rows))):
            _sample(
                tape, rows[row], seeds[row], first_errors[row], found[row], shared, own, bits, blocks, work
            )

    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(run, range(0, len(rows), _ROWS_AT_ONCE)))
    return generator.permuted(found, axis=1)


@kernel
def _sample(
    tape: Any,
    row: Reals,
    seed: int,
    first_errors: Reals,
    found: Indices,
    shared: Reals,
    own: Reals,
    bits: Indices,
    blocks: Complexes,
    work: Complexes,
) -> None:
    """A state is a row of real parts and one of imaginary parts. It is not kept normalised."""
    np.random.seed(seed)
    for block in range(len(blocks)):
        _block_matrix(tape, row, block, np.inf, bits, blocks[block], work)
    shared[:] = 0
    shared[0, 0] = 1
    shot = 0
    for block in range(len(blocks)):
        while shot < len(found) and first_errors[shot] < tape.hazards[tape.starts[block + 1]]:
            for index in range(shared.shape[1]):
                own[0, index], own[1, index] = shared[0, index], shared[1, index]
            error = first_errors[shot]
            for later in range(block, len(blocks)):
                matrix = blocks[later]
                if error < tape.hazards[tape.starts[later + 1]]:
                    matrix = work[3]
                    _reduce(own, tape.pairs[later, 0], tape.pairs[later, 1], work[2])
                    error = _block_matrix(tape, row, later, error, bits, matrix, work)
                _apply(own, tape.pairs[later, 0], tape.pairs[later, 1], matrix)
            _measure(own, found[shot : shot + 1])
            shot += 1
        if shot == len(found):
            return
        _apply(shared, tape.pairs[block, 0], tape.pairs[block, 1], blocks[block])
    _measure(shared, found[shot:])


@kernel
def _block_matrix(
    tape: Any, row: Reals, block: int, error: float, bits: Indices, matrix: Complexes, work: Complexes
) -> float:
    """Fill `matrix`, given the hazard at which an error may next come, and return the one after the block.

    If one comes, work[2] must hold the pair's density matrix before the block.
    """
    matrix[:] = 0
    for k in range(4):
        matrix[k, k] = 1
    for operation in range(tape.starts[block], tape.starts[block + 1]):
        kind, column, bit = tape.kinds[operation], tape.columns[operation], tape.bits[operation]
        before, after = tape.hazards[operation], tape.hazards[operation + 1]
        if kind < 0:
            if error < after:
                error = after + np.random.exponential(1.0)
            if bit < 0 or bits[bit]:
                phase = np.exp(1j * (tape.angles[operation] if column < 0 else row[column]))
                for k in range(4):
                    matrix[-kind, k] *= phase
                    matrix[3, k] *= phase
            continue
        chosen, scale = 0, 1.0
        if error < after:
            norm = _weight(matrix, work[2])
            left, scale = -np.expm1(before - after) * norm * np.random.random(), norm**-0.5
            for other in range(1, 16):
                _multiply(tape.kraus[kind, other], matrix, work[0])
                weight = _weight(work[0], work[2])
                left -= weight
                if left < 0:
                    chosen, scale = other, weight**-0.5
                    break
            error = after + np.random.exponential(1.0)
        if bit >= 0:
            bits[bit] = chosen & 1
        _multiply(tape.kraus[kind, chosen], matrix, work[0])
        for j in range(4):
            for k in range(4):
                matrix[j, k] = scale * work[0, j, k]
    return error


@helper
def _multiply(left: Complexes, right: Complexes, product: Complexes) -> None:
    for j in range(4):
        for k in range(4):
            total = 0j
            for m in range(4):
                total += left[j, m] * right[m, k]
            product[j, k] = total


@helper
def _weight(matrix: Complexes, density: Complexes) -> float:
    """tr(M ρ M†)"""
    total = 0j
    for j in range(4):
        for k in range(4):
            for m in range(4):
                total += matrix[j, k] * density[k, m] * matrix[j, m].conjugate()
    return total.real


@helper
def _quartet(number: int, low: int, high: int) -> tuple[int, int, int, int]:
    """The indices of four amplitudes that differ only in these two bits."""
    index = number + (number >> low << low)
    index += index >> high << high
    return index, index + (1 << low), index + (1 << high), index + (1 << low) + (1 << high)


@helper
def _combine(weights: Complexes, reals: Any, imags: Any) -> tuple[Any, Any]:
    """Σ weight·amplitude, for numbers or for lanes of them."""
    real = weights[0].real * reals[0] - weights[0].imag * imags[0]
    imag = weights[0].real * imags[0] + weights[0].imag * reals[0]
    for k in range(1, 4):
        real = real + weights[k].real * reals[k] - weights[k].imag * imags[k]
        imag = imag + weights[k].real * imags[k] + weights[k].imag * reals[k]
    return real, imag


@kernel
def _apply(state: Reals, low: int, high: int, matrix: Complexes) -> None:
    if 1 << low >= WIDTH:
        for number in range(0, state.shape[1] // 4, WIDTH):
            a, b, c, d = at = _quartet(number, low, high)
            real_lanes = load(state, 0, a), load(state, 0, b), load(state, 0, c), load(state, 0, d)
            imag_lanes = load(state, 1, a), load(state, 1, b), load(state, 1, c), load(state, 1, d)
            for k in range(4):
                lanes = _combine(matrix[k], real_lanes, imag_lanes)
                store(state, 0, at[k], lanes[0])
                store(state, 1, at[k], lanes[1])
        return
    for number in range(state.shape[1] // 4):
        a, b, c, d = at = _quartet(number, low, high)
        reals = state[0, a], state[0, b], state[0, c], state[0, d]
        imags = state[1, a], state[1, b], state[1, c], state[1, d]
        for k in range(4):
            state[0, at[k]], state[1, at[k]] = _combine(matrix[k], reals, imags)


@kernel
def _reduce(state: Reals, low: int, high: int, density: Complexes) -> None:
    density[:] = 0
    for number in range(state.shape[1] // 4):
        at = _quartet(number, low, high)
        for j in range(4):
            amplitude = complex(state[0, at[j]], state[1, at[j]])
            for k in range(4):
                density[j, k] += amplitude * complex(state[0, at[k]], -state[1, at[k]])


@kernel
def _measure(state: Reals, found: Indices) -> None:
    """This overwrites the state."""
    total = 0.0
    for index in range(state.shape[1]):
        total += state[0, index] ** 2 + state[1, index] ** 2
        state[0, index] = total
    for shot in range(len(found)):
        found[shot] = np.searchsorted(state[0], total * (1 - np.random.random()))
