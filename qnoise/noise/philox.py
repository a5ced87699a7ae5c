"""Standard normals from a counter, so that any trajectory can be drawn without those before it.

This is a lasting format. Draws 4b to 4b + 3 of source s in trajectory k come from Philox4x32-10
(Salmon, Moraes, Dror and Shaw, 2011) on the counter (b, s, k mod 2³², k div 2³²). Each pair of its words
(u, v) gives r·cos φ and r·sin φ, with r² = −2·ln((u + ½)/2³²) and φ = 2πv/2³². The tail ends at 6.76.
"""

from qnoise.arrays import Reals
from qnoise.lanes.functions import cos_sin_pi, log
from qnoise.lanes.vectors import (
    WIDTH,
    Lanes,
    helper,
    kernel,
    lane_numbers,
    spread,
    sqrt,
    store,
    to_real,
)

DRAWS_PER_BLOCK = 4
LOW = 0xFFFFFFFF


@helper
def philox(a: Lanes, b: Lanes, c: Lanes, d: Lanes, key: tuple[int, int]) -> tuple[Lanes, ...]:
    """Encrypt the counter (a, b, c, d). Only the low 32 bits of each word count."""
    for turn in range(10):
        left, right = (a & LOW) * 0xD2511F53, (c & LOW) * 0xCD9E8D57
        a = (right >> 32) ^ b ^ (key[0] + turn * 0x9E3779B9)
        c = (left >> 32) ^ d ^ (key[1] + turn * 0xBB67AE85)
        b, d = right, left
    return a & LOW, b & LOW, c & LOW, d & LOW


@helper
def box_muller(u: Lanes, v: Lanes) -> tuple[Lanes, Lanes]:
    radius = sqrt(-2.0 * log((to_real(u) + 0.5) * 2.0**-32))
    cos, sin = cos_sin_pi(to_real(v) * 2.0**-31)
    return radius * cos, radius * sin


@kernel
def fill_normals(out: Reals, key: tuple[int, int], source: int, first: int) -> None:
    """Fill whole blocks of draws (rows) for whole vectors of trajectories (columns)."""
    for block in range(out.shape[0] // DRAWS_PER_BLOCK):
        row = block * DRAWS_PER_BLOCK
        for column in range(0, out.shape[1], WIDTH):
            trajectory = lane_numbers() + (first + column)
            a, b, c, d = philox(spread(block), spread(source), trajectory, trajectory >> 32, key)
            draws = box_muller(a, b) + box_muller(c, d)
            for i in range(DRAWS_PER_BLOCK):
                store(out, row + i, column, draws[i])
