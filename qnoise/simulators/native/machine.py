"""The interpreter: it runs a tape of instructions on a batch of trajectories.

One interpreter serves every program, so it is compiled once and then loaded from disk. A state holds the
real part of amplitude s in row 2s and the imaginary part in row 2s + 1. An instruction is
(operation, size, start of its indices, start of its numbers, offset):

| operation | size | indices | numbers | offset |
|---|---|---|---|---|
| PATHS | inputs | sparse rows of inputs | weights | |
| ANGLES | angle columns | sparse rows of inputs | weights | |
| START | the occupied state | | | |
| PHASES | states | sparse rows of angle columns | constants, then slopes, in units of π | first angle |
| ROTATE | pairs | unused, first states, second states | coupling, cos, sin | |
| ROTATE_SAMPLED | pairs | angle column, first states, second states | coupling | first angle |
| MULTIPLY | states | sparse rows of states | complex entries | |
| SENSE | amplitudes | see `sensing` | | first angle |
| NORMALISE | | | | |
| PROBABILITIES | states | | | |
| READ, READ_MORE | outputs | sparse rows of states | weights | first output |

Sparse rows are as in SciPy's CSR: size + 1 row boundaries, then the column of each entry.
PATHS replaces each input in turn by a weighted sum, and ANGLES weighs the results. PROBABILITIES finds
those of the states, which READ weighs into the outputs and READ_MORE adds to them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qnoise.arrays import Reals
from qnoise.lanes.functions import cos_sin_pi
from qnoise.lanes.vectors import WIDTH, Lanes, helper, kernel, load, spread, store
from qnoise.simulators.native.sensing import normalise, sense

PATHS, ANGLES, START, PHASES, ROTATE, ROTATE_SAMPLED, MULTIPLY, SENSE, NORMALISE = range(9)
PROBABILITIES, READ, READ_MORE = range(9, 12)

Table = NDArray[np.uint32]


@kernel
def execute(
    instructions: Table,
    all_indices: Table,
    all_numbers: Reals,
    density: bool,
    angles: Reals,
    state: Reals,
    spare: Reals,
    registers: Reals,
    inputs: Reals,
    uniforms: Reals,
    outputs: Reals,
    first_output: int,
) -> None:
    """Run one trajectory for each column of `inputs`, into the columns of `outputs` from `first_output`.

    `angles`, `state`, `spare` and `registers` are work space with at least as many columns as `inputs`.
    Each SENSE takes the next row of `uniforms`.
    """
    count, drawn = inputs.shape[1], 0
    for i in range(len(instructions)):
        operation, size, offset = instructions[i, 0], instructions[i, 1], instructions[i, 4]
        indices, numbers = all_indices[instructions[i, 2] :], all_numbers[instructions[i, 3] :]
        if operation == PHASES:
            _phases(state, count, size, indices, numbers, angles[offset:])
        elif operation == SENSE:
            sense(state, count, size, indices, numbers, angles[offset:], registers, uniforms[drawn:], density)
            drawn += 1
        elif operation == NORMALISE:
            normalise(state, count, registers, density)
        elif operation in (ROTATE, ROTATE_SAMPLED):
            _rotate(state, count, size, indices, numbers, angles[offset:], operation == ROTATE_SAMPLED)
        elif operation == MULTIPLY:
            _multiply(state, count, size, indices, numbers, spare)
            state, spare = spare, state
        elif operation == START:
            _start(state, count, size)
            _start(registers, count, 0)
        elif operation == PROBABILITIES:
            _probabilities(state, count, size, spare, density)
        elif operation in (PATHS, ANGLES):
            _weigh(inputs, count, size, indices, numbers, inputs if operation == PATHS else angles, 0, False)
        else:
            _weigh(
                spare, count, size, indices, numbers, outputs[offset:], first_output, operation == READ_MORE
            )


@helper
def _amplitude(state: Reals, s: int, lane: int) -> tuple[Lanes, Lanes]:
    return load(state, 2 * s, lane), load(state, 2 * s + 1, lane)


@helper
def _set_amplitude(state: Reals, s: int, lane: int, real: Lanes, imag: Lanes) -> None:
    store(state, 2 * s, lane, real)
    store(state, 2 * s + 1, lane, imag)


@helper
def _start(state: Reals, count: int, occupied: int) -> None:
    for row in range(len(state)):
        for lane in range(0, count, WIDTH):
            store(state, row, lane, spread(1.0 if row == 2 * occupied else 0.0))


@helper
def _phases(state: Reals, count: int, size: int, indices: Table, numbers: Reals, angles: Reals) -> None:
    columns, slopes = indices[size + 1 :], numbers[size:]
    for s in range(size):
        constant, start, stop = numbers[s], indices[s], indices[s + 1]
        if start == stop and constant == 0:
            continue
        for lane in range(0, count, WIDTH):
            phase = spread(constant)
            for entry in range(start, stop):
                phase += slopes[entry] * load(angles, columns[entry], lane)
            cos, sin = cos_sin_pi(phase)
            real, imag = _amplitude(state, s, lane)
            _set_amplitude(state, s, lane, cos * real + sin * imag, cos * imag - sin * real)


@helper
def _rotate(
    state: Reals, count: int, size: int, indices: Table, numbers: Reals, angles: Reals, sampled: bool
) -> None:
    firsts, seconds = indices[1:], indices[size + 1 :]
    for lane in range(0, count, WIDTH):
        if sampled:
            cos, sin = cos_sin_pi(load(angles, indices[0], lane) * (0.5 / math.pi))
        else:
            cos, sin = spread(numbers[2]), spread(numbers[3])
        u, v = sin * numbers[0], sin * numbers[1]
        for pair in range(size):
            a, b = firsts[pair], seconds[pair]
            ar, ai = _amplitude(state, a, lane)
            br, bi = _amplitude(state, b, lane)
            _set_amplitude(state, a, lane, cos * ar + u * bi - v * br, cos * ai - u * br - v * bi)
            _set_amplitude(state, b, lane, cos * br + u * ai + v * ar, cos * bi - u * ar + v * ai)


@helper
def _multiply(state: Reals, count: int, size: int, indices: Table, numbers: Reals, product: Reals) -> None:
    columns = indices[size + 1 :]
    for s in range(size):
        start, stop = indices[s], indices[s + 1]
        for lane in range(0, count, WIDTH):
            # Four sums, so that no addition waits for another.
            rr = ii = ri = ir = spread(0.0)
            for entry in range(start, stop):
                real, imag = _amplitude(state, columns[entry], lane)
                rr += numbers[2 * entry] * real
                ri += numbers[2 * entry] * imag
                ir += numbers[2 * entry + 1] * real
                ii += numbers[2 * entry + 1] * imag
            _set_amplitude(product, s, lane, rr - ii, ri + ir)


@helper
def _probabilities(state: Reals, count: int, size: int, probabilities: Reals, density: bool) -> None:
    for s in range(size):
        for lane in range(0, count, WIDTH):
            real, imag = _amplitude(state, s * (size + 1) if density else s, lane)
            store(probabilities, s, lane, real if density else real * real + imag * imag)


@helper
def _weigh(
    table: Reals, count: int, size: int, indices: Table, weights: Reals, sums: Reals, first: int, adds: bool
) -> None:
    columns = indices[size + 1 :]
    for row in range(size):
        start, stop = indices[row], indices[row + 1]
        for lane in range(0, count, WIDTH):
            total = load(sums, row, first + lane) if adds else spread(0.0)
            for entry in range(start, stop):
                total += weights[entry] * load(table, columns[entry], lane)
            store(sums, row, first + lane, total)
