"""A jump that takes one random branch, as a reset does on a device.

Each jump has a uniform threshold u. A step with the chance p jumps if u < p, and else leaves (u − p)/(1 − p),
which is uniform again. So a new number is drawn only after a jump, and circuits with different steps jump at
nearly the same times, which lets them be compared trajectory by trajectory.
"""

import numpy as np

from qnoise.arrays import Reals
from qnoise.lanes.functions import sign
from qnoise.lanes.vectors import WIDTH, helper, load, spread, sqrt, store
from qnoise.physics.noise.philox import uniform
from qnoise.simulators.native.registers import JUMPED, NORM, Table, amplitude, row_product, set_amplitude

# It keeps a division finite in the lanes whose result is not used.
TINY = 1e-200


@helper
def decide(
    state: Reals,
    count: int,
    size: int,
    indices: Table,
    numbers: Reals,
    registers: Reals,
    jumped: Reals,
    key: tuple[int, int],
    first: int,
) -> None:
    """Find who jumps, and put the Kraus operator times their state into `jumped`.

    The indices are the jump's register, whether it damps, the states that it leads to, and the operator's
    sparse rows. If it damps, a factor for each row follows the entries, and saves a pass over the state.
    """
    register, damps, targets = indices[0], indices[1], indices[2:]
    ends, columns = targets[size:], targets[2 * size + 1 :]
    for lane in range(0, count, WIDTH):
        for own in range(lane, lane + WIDTH):
            if registers[register, own] <= 0:  # none has been drawn since the start or the last jump
                times = np.int64(registers[register + 1, own])
                registers[register, own] = uniform(times, register, first + own, key)
                registers[register + 1, own] += 1
        weight = spread(0.0)
        if damps:
            for row in range(size):
                factor, x, y = numbers[2 * size + row], numbers[2 * row], numbers[2 * row + 1]
                real, imag = amplitude(state, columns[row], lane)
                real, imag = factor * real, factor * imag
                set_amplitude(state, columns[row], lane, real, imag)
                weight += (x * x + y * y) * (real * real + imag * imag)
        else:
            for row in range(size):
                real, imag = row_product(state, lane, ends[row], ends[row + 1], columns, numbers)
                weight += real * real + imag * imag
        norm = load(registers, NORM, lane)
        left = load(registers, register, lane) * norm - weight
        stays = 0.5 + 0.5 * sign(left)
        store(registers, register, lane, stays * left / (norm - stays * weight))
        store(registers, NORM, lane, norm - stays * weight)
        store(registers, JUMPED, lane, (1.0 - stays) * weight)
        if _anyone(registers, lane):
            for row in range(len(jumped)):
                store(jumped, row, lane, spread(0.0))
            for row in range(size):
                real, imag = row_product(state, lane, ends[row], ends[row + 1], columns, numbers)
                set_amplitude(jumped, targets[row], lane, real, imag)


@helper
def jump(state: Reals, count: int, registers: Reals, jumped: Reals) -> None:
    """Those who jumped take their new state. The others keep every bit, whoever shares their vector."""
    for lane in range(0, count, WIDTH):
        if _anyone(registers, lane):
            weight = load(registers, JUMPED, lane)
            stays = 0.5 + 0.5 * sign(TINY - weight)
            factor = (1.0 - stays) / sqrt(weight + TINY)
            store(registers, NORM, lane, stays * load(registers, NORM, lane) + (1.0 - stays))
            for row in range(len(state)):
                store(state, row, lane, stays * load(state, row, lane) + factor * load(jumped, row, lane))


@helper
def _anyone(registers: Reals, lane: int) -> bool:
    total = 0.0
    for own in range(lane, lane + WIDTH):
        total += registers[JUMPED, own]
    return total > TINY
