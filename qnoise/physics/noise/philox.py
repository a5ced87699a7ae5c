"""Standard normals from a counter, so that any trajectory can be drawn without those before it.

This is a lasting format. Draws 4b to 4b + 3 of source s in trajectory k come from Philox4x32-10
(Salmon, Moraes, Dror and Shaw, 2011) on the counter (b, s, k mod 2³², k div 2³²). Each pair of its words
(u, v) gives r·cos φ and r·sin φ, with r² = −2·ln((u + ½)/2³²) and φ = 2πv/2³². The tail ends at 6.76.
"""

import numpy as np

from qnoise.arrays import Indices, Reals
from qnoise.lanes.functions import cos_sin_pi, log
from qnoise.lanes.vectors import (
    WIDTH,
    Lanes,
    helper,
    kernel,
    lane_numbers,
    load,
    spread,
    sqrt,
    store,
    to_real,
)

DRAWS_PER_BLOCK = 4
LOW = 0xFFFFFFFF
_BLOCKS_AT_ONCE = 8


@helper
def philox(a: Lanes, b: Lanes, c: Lanes, d: Lanes, key: tuple[int, int]) -> tuple[Lanes, ...]:
    """Encrypt the counter (a, b, c, d). Only the low 32 bits of each word count."""
    for turn in range(10):
        left, right = (a & LOW) * 0xD2511F53, (c & LOW) * 0xCD9E8D57
        a = (right >> 32) ^ b ^ (key[0] + turn * 0x9E3779B9)
        c = (left >> 32) ^ d ^ (key[1] + turn * 0xBB67AE85)
        b, d = right, left
    return a & LOW, b & LOW, c & LOW, d & LOW


@kernel
def fill_normals(table: Reals, ends: Indices, key: tuple[int, int], first: int) -> None:
    """Source s gets the rows up to ends[s]. The last DRAWS_PER_BLOCK − 1 rows are scratch space."""
    for source in range(len(ends)):
        for block, row in enumerate(range(ends[source - 1] if source else 0, ends[source], DRAWS_PER_BLOCK)):
            _words(table, row, table.shape[1], block, source, key, first)
            _radii(table, row)
            _box_muller(table, row)


@helper
def draw_normals(table: Reals, blocks: int, wanted: Indices, key: tuple[int, int], first: int) -> None:
    """`wanted` lists the first row, the number and the source of each block.

    Short loops let the processor overlap their iterations.
    """
    for start in range(0, blocks, _BLOCKS_AT_ONCE):
        stop = min(start + _BLOCKS_AT_ONCE, blocks)
        for k in range(start, stop):
            _words(table, wanted[3 * k], table.shape[1], wanted[3 * k + 1], wanted[3 * k + 2], key, first)
        for k in range(start, stop):
            _radii(table, wanted[3 * k])
        for k in range(start, stop):
            _box_muller(table, wanted[3 * k])


@helper
def draw_uniforms(table: Reals, count: int, block: int, key: tuple[int, int], first: int) -> None:
    """(u + ½)/2³² for each word u of one block of source 0."""
    _words(table, 0, count, block, 0, key, first)
    for row in range(DRAWS_PER_BLOCK):
        for column in range(0, count, WIDTH):
            store(table, row, column, (load(table, row, column) + 0.5) * 2.0**-32)


@helper
def uniform(block: int, source: int, trajectory: int, key: tuple[int, int]) -> float:
    """The same from the first word of one block, for a single trajectory."""
    return (philox(block, np.int64(source), trajectory, trajectory >> 32, key)[0] + 0.5) * 2.0**-32


@helper
def _words(
    table: Reals, row: int, count: int, block: int, source: int, key: tuple[int, int], first: int
) -> None:
    for column in range(0, count, WIDTH):
        trajectory = lane_numbers() + (first + column)
        words = philox(spread(block), spread(source), trajectory, trajectory >> 32, key)
        for i in range(DRAWS_PER_BLOCK):
            store(table, row + i, column, to_real(words[i]))


@helper
def _radii(table: Reals, block: int) -> None:
    """Turn the first word of each pair into r²."""
    for column in range(0, table.shape[1], WIDTH):
        for row in np.int64(block), block + 2:
            store(table, row, column, -2.0 * log((load(table, row, column) + 0.5) * 2.0**-32))


@helper
def _box_muller(table: Reals, block: int) -> None:
    for column in range(0, table.shape[1], WIDTH):
        for row in np.int64(block), block + 2:
            radius = sqrt(load(table, row, column))
            cos, sin = cos_sin_pi(load(table, row + 1, column) * 2.0**-31)
            store(table, row, column, radius * cos)
            store(table, row + 1, column, radius * sin)
