"""The interpreter: it runs a tape of instructions on WIDTH trajectories at a time.

One interpreter serves every program, so it is compiled once and then loaded from disk. A state holds the
real part of amplitude s in row 2s and the imaginary part in row 2s + 1. An instruction is
(operation, size, start of its indices, start of its numbers, offset):

| operation | size | indices | numbers | offset |
|---|---|---|---|---|
| ANGLES | angle columns | sparse rows of inputs | weights | |
| START | the occupied state | | | |
| PHASES | states | sparse rows of angle columns | constants, then slopes, in units of π | first angle |
| ROTATE | pairs | the angle column, then pairs of states | constant, slope, coupling | first angle |
| MULTIPLY | states | sparse rows of states | complex entries | |
| SQUARE, DIAGONAL | states | | | |
| READ, READ_MORE | outputs | sparse rows of states | weights | first output |

Sparse rows are as in SciPy's CSR: size + 1 row boundaries, then the column of each entry.
SQUARE and DIAGONAL find the probabilities of a vector and of a density matrix, for READ to weigh.
"""

import numpy as np

from qnoise.arrays import Reals
from qnoise.lanes.functions import cos_sin_pi
from qnoise.lanes.vectors import WIDTH, Lanes, helper, kernel, load, spread, store

ANGLES, START, PHASES, ROTATE, MULTIPLY, SQUARE, DIAGONAL, READ, READ_MORE = range(9)


@kernel
def execute(
    instructions: np.ndarray,
    all_indices: np.ndarray,
    all_numbers: Reals,
    angles: Reals,
    state: Reals,
    spare: Reals,
    inputs: Reals,
    outputs: Reals,
    first_output: int,
) -> None:
    """Run one trajectory for each column of `inputs`, into the columns of `outputs` from `first_output`."""
    for lane in range(0, inputs.shape[1], WIDTH):
        for i in range(len(instructions)):
            operation, size, offset = instructions[i, 0], instructions[i, 1], instructions[i, 4]
            indices, numbers = all_indices[instructions[i, 2] :], all_numbers[instructions[i, 3] :]
            if operation == PHASES:
                _phases(state, size, indices, numbers, angles, offset)
            elif operation == MULTIPLY:
                _multiply(state, size, indices, numbers, spare)
                state, spare = spare, state
            elif operation == ROTATE:
                _rotate(state, size, indices, numbers, angles, offset)
            elif operation == SQUARE:
                for s in range(size):
                    real, imag = _amplitude(state, s)
                    store(spare, s, 0, real * real + imag * imag)
            elif operation == DIAGONAL:
                for s in range(size):
                    store(spare, s, 0, load(state, 2 * s * (size + 1), 0))
            elif operation == START:
                for row in range(len(state)):
                    store(state, row, 0, spread(1.0 if row == 2 * size else 0.0))
            elif operation == ANGLES:
                for row in range(size):
                    store(angles, row, 0, _weighted_sum(inputs, lane, row, size, indices, numbers))
            else:
                for row in range(size):
                    total = _weighted_sum(spare, 0, row, size, indices, numbers)
                    if operation == READ_MORE:
                        total += load(outputs, offset + row, first_output + lane)
                    store(outputs, offset + row, first_output + lane, total)


@helper
def _amplitude(state: Reals, s: int) -> tuple[Lanes, Lanes]:
    return load(state, 2 * s, 0), load(state, 2 * s + 1, 0)


@helper
def _set_amplitude(state: Reals, s: int, real: Lanes, imag: Lanes) -> None:
    store(state, 2 * s, 0, real)
    store(state, 2 * s + 1, 0, imag)


@helper
def _phases(state: Reals, size: int, indices: np.ndarray, numbers: Reals, angles: Reals, offset: int) -> None:
    columns, slopes = indices[size + 1 :], numbers[size:]
    for s in range(size):
        if indices[s] == indices[s + 1] and numbers[s] == 0:
            continue
        phase = spread(numbers[s])
        for entry in range(indices[s], indices[s + 1]):
            phase += slopes[entry] * load(angles, offset + columns[entry], 0)
        cos, sin = cos_sin_pi(phase)
        real, imag = _amplitude(state, s)
        _set_amplitude(state, s, cos * real + sin * imag, cos * imag - sin * real)


@helper
def _rotate(state: Reals, size: int, indices: np.ndarray, numbers: Reals, angles: Reals, offset: int) -> None:
    half_angle = spread(numbers[0])
    if numbers[1] != 0:
        half_angle += numbers[1] * load(angles, offset + indices[0], 0)
    cos, sin = cos_sin_pi(half_angle)
    u, v = sin * numbers[2], sin * numbers[3]
    firsts, seconds = indices[1:], indices[size + 1 :]
    for pair in range(size):
        ar, ai = _amplitude(state, firsts[pair])
        br, bi = _amplitude(state, seconds[pair])
        _set_amplitude(state, firsts[pair], cos * ar + u * bi - v * br, cos * ai - u * br - v * bi)
        _set_amplitude(state, seconds[pair], cos * br + u * ai + v * ar, cos * bi - u * ar + v * ai)


@helper
def _multiply(state: Reals, size: int, indices: np.ndarray, numbers: Reals, product: Reals) -> None:
    columns = indices[size + 1 :]
    for s in range(size):
        # Four sums, so that no addition waits for another.
        rr = ii = ri = ir = spread(0.0)
        for entry in range(indices[s], indices[s + 1]):
            real, imag = _amplitude(state, columns[entry])
            rr += numbers[2 * entry] * real
            ri += numbers[2 * entry] * imag
            ir += numbers[2 * entry + 1] * real
            ii += numbers[2 * entry + 1] * imag
        _set_amplitude(product, s, rr - ii, ri + ir)


@helper
def _weighted_sum(table: Reals, lane: int, row: int, size: int, indices: np.ndarray, weights: Reals) -> Lanes:
    total = spread(0.0)
    for entry in range(indices[row], indices[row + 1]):
        total += weights[entry] * load(table, indices[size + 1 + entry], lane)
    return total
