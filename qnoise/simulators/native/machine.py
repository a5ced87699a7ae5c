"""The interpreter: it runs a tape of instructions on a batch of trajectories.

One interpreter serves every program, so it is compiled once and then loaded from disk. An instruction is
(operation, size, start of its indices, start of its numbers, offset):

| operation | size | indices | numbers | offset |
|---|---|---|---|---|
| DRAW | blocks of normals | the first input, the block and the source of each | | |
| PATHS | inputs | each input, and the one before it | a factor for both | |
| FILTER | inputs | each input, its rows of memory, and where its numbers start | see `innovations` | |
| ANGLES | angles | sparse rows of inputs | weights | |
| START | the occupied state | | | |
| PHASES | states | the states; sparse rows of angles | constants, then slopes, in units of π | first angle |
| PHASORS | rows | as for PHASES, but it fills rows of the spare state | | first angle |
| TURN | states | two of those rows for each state | | |
| ROTATE | pairs | the angle; the pairs of states | coupling | first angle |
| SCALE, PAIRS, QUARTETS | groups | the stride of the matrices; the groups of states | complex matrices | |
| MULTIPLY | states | sparse rows of states | complex entries | |
| SENSE, SENSE_GAUSSIAN | amplitudes | see `sensing` | | first angle |
| DECIDE, JUMP | rows | see `jumps` | | |
| NORMALISE | | | | |
| PROBABILITIES | states | | | |
| READ, READ_MORE | outputs | sparse rows of states | weights | first output |
| AMPLITUDES | outputs | sparse rows of the state's real and imaginary parts | weights | first output |

Sparse rows are as in SciPy's CSR: size + 1 row boundaries, then the column of each entry. PROBABILITIES finds
those of the states, which READ weighs into the outputs and READ_MORE adds to them.
"""

import math

from qnoise.arrays import Reals
from qnoise.lanes.functions import cos_sin_pi
from qnoise.lanes.vectors import WIDTH, Lanes, helper, kernel, load, spread, store
from qnoise.physics.noise.innovations import filter_cell
from qnoise.physics.noise.philox import DRAWS_PER_BLOCK, draw_normals, draw_uniforms
from qnoise.simulators.native.jumps import decide, jump
from qnoise.simulators.native.registers import NORM, UNIFORMS, Table, amplitude, row_product, set_amplitude
from qnoise.simulators.native.sensing import normalise, sense, sense_gaussian

DRAW, PATHS, ANGLES, START, PHASES, ROTATE, SCALE, PAIRS, QUARTETS, MULTIPLY = range(10)
SENSE, DECIDE, JUMP, NORMALISE, PROBABILITIES, READ, READ_MORE, PHASORS, TURN, FILTER = range(10, 20)
SENSE_GAUSSIAN, AMPLITUDES = 20, 21


@kernel
def execute(
    instructions: Table,
    all_indices: Table,
    all_numbers: Reals,
    density: bool,
    angles: Reals,
    state: Reals,
    spare: Reals,
    jumped: Reals,
    registers: Reals,
    inputs: Reals,
    keys: tuple[tuple[int, int], ...],
    first: int,
    outputs: Reals,
    first_output: int,
) -> None:
    """Run trajectories from `first` on, one for each column of `inputs`, into `outputs[:, first_output:]`.

    The arrays from `angles` to `registers` are work space with at least as many columns. The `keys` seed the
    normals, the measurements and the jumps.
    """
    count, measured = inputs.shape[1], 0
    for i in range(len(instructions)):
        operation, size, offset = instructions[i, 0], instructions[i, 1], instructions[i, 4]
        indices, numbers = all_indices[instructions[i, 2] :], all_numbers[instructions[i, 3] :]
        if operation == PHASES:
            _phases(state, count, size, indices, numbers, angles[offset:], False)
        elif operation == PHASORS:
            _phases(spare, count, size, indices, numbers, angles[offset:], True)
        elif operation == TURN:
            _turn(state, count, size, indices, spare)
        elif operation == MULTIPLY:
            _multiply(state, count, size, indices, numbers, spare)
            state, spare = spare, state
        elif operation == PAIRS:
            _pairs(state, count, size, indices, numbers)
        elif operation == SCALE:
            _scale(state, count, size, indices, numbers)
        elif operation == QUARTETS:
            _quartets(state, count, size, indices, numbers)
        elif operation == ROTATE:
            _rotate(state, count, size, indices, numbers, angles[offset:])
        elif operation == SENSE:
            block, word = divmod(measured, DRAWS_PER_BLOCK)
            if word == 0:
                draw_uniforms(registers[UNIFORMS:], count, block, keys[1], first)
            uniforms = registers[UNIFORMS + word :]
            sense(state, count, size, indices, numbers, angles[offset:], registers, uniforms, density)
            measured += 1
        elif operation == SENSE_GAUSSIAN:
            sense_gaussian(state, count, size, indices, numbers, angles[offset:], registers, density)
        elif operation == NORMALISE:
            normalise(state, count, registers, density)
        elif operation == DECIDE:
            decide(state, count, size, indices, numbers, registers, jumped, keys[2], first)
        elif operation == JUMP:
            jump(state, count, registers, jumped)
        elif operation == DRAW:
            draw_normals(inputs, size, indices, keys[0], first)
        elif operation == PATHS:
            _paths(inputs, count, size, indices, numbers)
        elif operation == FILTER:
            for k in range(0, 4 * size, 4):
                filter_cell(
                    inputs, count, indices[k], indices[k + 1], indices[k + 2], numbers[indices[k + 3] :]
                )
        elif operation == ANGLES:
            _weigh(inputs, count, size, indices, numbers, angles, 0, False)
        elif operation == START:
            _start(state, count, 2 * size, 0, 0)
            # The numbers for the next measurements are kept, since a later circuit goes on with them.
            _start(registers, count, NORM, UNIFORMS, UNIFORMS + DRAWS_PER_BLOCK)
        elif operation == PROBABILITIES:
            _probabilities(state, count, size, spare, density)
        elif operation == AMPLITUDES:
            _weigh(state, count, size, indices, numbers, outputs[offset:], first_output, False)
        else:
            _weigh(
                spare, count, size, indices, numbers, outputs[offset:], first_output, operation == READ_MORE
            )


@helper
def _start(table: Reals, count: int, one: int, first_kept: int, last_kept: int) -> None:
    for row in range(len(table)):
        if not first_kept <= row < last_kept:
            for lane in range(0, count, WIDTH):
                store(table, row, lane, spread(1.0 if row == one else 0.0))


@helper
def _paths(inputs: Reals, count: int, size: int, indices: Table, numbers: Reals) -> None:
    for k in range(size):
        row, before = indices[2 * k], indices[2 * k + 1]
        for lane in range(0, count, WIDTH):
            own = numbers[2 * k] * load(inputs, row, lane)
            store(inputs, row, lane, own + numbers[2 * k + 1] * load(inputs, before, lane))


@helper
def _phases(
    state: Reals, count: int, size: int, indices: Table, numbers: Reals, angles: Reals, fills: bool
) -> None:
    ends, columns, slopes = indices[size:], indices[2 * size + 1 :], numbers[size:]
    for k in range(size):
        s, constant, start, stop = indices[k], numbers[k], ends[k], ends[k + 1]
        for lane in range(0, count, WIDTH):
            phase = spread(constant)
            for entry in range(start, stop):
                phase += slopes[entry] * load(angles, columns[entry], lane)
            cos, sin = cos_sin_pi(phase)
            real, imag = (spread(1.0), spread(0.0)) if fills else amplitude(state, s, lane)
            set_amplitude(state, s, lane, cos * real + sin * imag, cos * imag - sin * real)


@helper
def _turn(state: Reals, count: int, size: int, indices: Table, phasors: Reals) -> None:
    for s in range(size):
        for lane in range(0, count, WIDTH):
            ar, ai = amplitude(phasors, indices[2 * s], lane)
            br, bi = amplitude(phasors, indices[2 * s + 1], lane)
            cos, sin = ar * br - ai * bi, ar * bi + ai * br
            real, imag = amplitude(state, s, lane)
            set_amplitude(state, s, lane, cos * real - sin * imag, cos * imag + sin * real)


@helper
def _rotate(state: Reals, count: int, size: int, indices: Table, numbers: Reals, angles: Reals) -> None:
    for lane in range(0, count, WIDTH):
        cos, sin = cos_sin_pi(load(angles, indices[0], lane) * (0.5 / math.pi))
        u, v = sin * numbers[0], sin * numbers[1]
        for pair in range(size):
            a, b = indices[1 + 2 * pair], indices[2 + 2 * pair]
            ar, ai = amplitude(state, a, lane)
            br, bi = amplitude(state, b, lane)
            set_amplitude(state, a, lane, cos * ar + u * bi - v * br, cos * ai - u * br - v * bi)
            set_amplitude(state, b, lane, cos * br + u * ai + v * ar, cos * bi - u * ar + v * ai)


@helper
def _combination(row: Reals, amplitudes: tuple[tuple[Lanes, Lanes], ...]) -> tuple[Lanes, Lanes]:
    """A row of complex numbers times these amplitudes."""
    x, y = amplitudes[0]
    real, imag = row[0] * x - row[1] * y, row[0] * y + row[1] * x
    for k in range(1, len(amplitudes)):
        x, y = amplitudes[k]
        real = real + row[2 * k] * x - row[2 * k + 1] * y
        imag = imag + row[2 * k] * y + row[2 * k + 1] * x
    return real, imag


@helper
def _scale(state: Reals, count: int, size: int, indices: Table, numbers: Reals) -> None:
    for k in range(size):
        s, factor = indices[1 + k], numbers[k * indices[0] :]
        for lane in range(0, count, WIDTH):
            real, imag = _combination(factor, (amplitude(state, s, lane),))
            set_amplitude(state, s, lane, real, imag)


@helper
def _pairs(state: Reals, count: int, size: int, indices: Table, numbers: Reals) -> None:
    for k in range(size):
        a, b, matrix = indices[1 + 2 * k], indices[2 + 2 * k], numbers[k * indices[0] :]
        for lane in range(0, count, WIDTH):
            old = amplitude(state, a, lane), amplitude(state, b, lane)
            (ar, ai), (br, bi) = _combination(matrix, old), _combination(matrix[4:], old)
            set_amplitude(state, a, lane, ar, ai)
            set_amplitude(state, b, lane, br, bi)


@helper
def _quartets(state: Reals, count: int, size: int, indices: Table, numbers: Reals) -> None:
    for k in range(size):
        at, matrix = indices[1 + 4 * k :], numbers[k * indices[0] :]
        for lane in range(0, count, WIDTH):
            old = (
                amplitude(state, at[0], lane),
                amplitude(state, at[1], lane),
                amplitude(state, at[2], lane),
                amplitude(state, at[3], lane),
            )
            for row in range(4):
                real, imag = _combination(matrix[8 * row :], old)
                set_amplitude(state, at[row], lane, real, imag)


@helper
def _multiply(state: Reals, count: int, size: int, indices: Table, numbers: Reals, product: Reals) -> None:
    columns = indices[size + 1 :]
    for s in range(size):
        start, stop = indices[s], indices[s + 1]
        for lane in range(0, count, WIDTH):
            real, imag = row_product(state, lane, start, stop, columns, numbers)
            set_amplitude(product, s, lane, real, imag)


@helper
def _probabilities(state: Reals, count: int, size: int, probabilities: Reals, density: bool) -> None:
    for s in range(size):
        for lane in range(0, count, WIDTH):
            real, imag = amplitude(state, s * (size + 1) if density else s, lane)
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
