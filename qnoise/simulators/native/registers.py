"""What the machine keeps for each trajectory besides its state, as rows of one table.

A state holds the real part of amplitude s in row 2s and the imaginary part in row 2s + 1.
"""

import numpy as np
from numpy.typing import NDArray

from qnoise.arrays import Reals
from qnoise.lanes.vectors import Lanes, helper, load, spread, store

NORM = 0
"""The squared norm of the state, which measurements and jumps leave unnormalised."""
JUMPED = 1
"""The squared norm of the state after the latest jump, or 0 where it did not happen."""
UNIFORMS = 2
"""Four numbers that decide the next measurements."""
FORCES = 6
"""The complex forces of the baths. After those, each jump has its threshold and how often it has happened."""

Table = NDArray[np.uint32]


@helper
def amplitude(state: Reals, s: int, lane: int) -> tuple[Lanes, Lanes]:
    return load(state, 2 * s, lane), load(state, 2 * s + 1, lane)


@helper
def set_amplitude(state: Reals, s: int, lane: int, real: Lanes, imag: Lanes) -> None:
    store(state, 2 * s, lane, real)
    store(state, 2 * s + 1, lane, imag)


@helper
def row_product(
    state: Reals, lane: int, start: int, stop: int, columns: Table, numbers: Reals
) -> tuple[Lanes, Lanes]:
    """One sparse complex row times the state, in four sums so that no addition waits for another."""
    rr = ii = ri = ir = spread(0.0)
    for entry in range(start, stop):
        real, imag = amplitude(state, columns[entry], lane)
        rr += numbers[2 * entry] * real
        ri += numbers[2 * entry] * imag
        ir += numbers[2 * entry + 1] * real
        ii += numbers[2 * entry + 1] * imag
    return rr - ii, ri + ir
