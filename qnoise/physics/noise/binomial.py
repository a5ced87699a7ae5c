"""Binomial counts from one PCG64 generator for each trajectory, inside kernels.

This is a lasting format. It gives the numbers of NumPy 2.4's `Generator(PCG64(SeedSequence(…))).binomial`,
which drew the shots of the first release, without the microseconds that making such a generator takes.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qnoise.lanes.vectors import helper, high_product, kernel

Words: TypeAlias = NDArray[np.uint64]
"""A generator is a row of four: the high and low halves of its state, and of its increment."""

_HIGH, _LOW = (np.uint64(half) for half in divmod(0x2360ED051FC65DA44385DF649FCCF645, 2**64))
_POOL = 4
LARGEST_INVERTED = 30


def generators(parent: np.random.SeedSequence, first: int, count: int) -> Words:
    """Those of the parent's children with these numbers. A child only stirs its number into the pool."""
    numbers = np.arange(first, first + count, dtype=np.uint64)
    assert isinstance(parent.entropy, int | np.integer)
    stirred = max(_POOL, -(-int(parent.entropy).bit_length() // 32)) + len(parent.spawn_key)
    pool = np.repeat(np.array(parent.pool, np.uint32)[:, None], count, axis=1)
    for place, word in enumerate([numbers & 0xFFFFFFFF, numbers >> 32]):
        hashed = _hashed(word.astype(np.uint32), 0x43B0D7E5, 0x931E8875, _POOL * (stirred + place), _POOL)
        mixed = 0xCA01F9DD * pool - 0x4973F715 * hashed
        pool = np.where((word > 0) | (place == 0), mixed ^ mixed >> 16, pool)
    halves = _hashed(np.tile(pool, (2, 1)), 0x8B51F9DD, 0x58F38DED, 0, 2 * _POOL).astype(np.uint64)
    rows = np.ascontiguousarray((halves[1::2] << 32 | halves[::2]).T)
    _seed(rows)
    return rows


def _hashed(words: np.ndarray, start: int, factor: int, done: int, rows: int) -> np.ndarray:
    """Each row takes the next key of a geometric sequence, of which `done` are used up."""
    keys = np.array([[start * pow(factor, done + row, 2**32) % 2**32] for row in range(rows + 1)], np.uint32)
    words = (words ^ keys[:-1]) * keys[1:]
    return words ^ words >> 16


@kernel
def _seed(rows: Words) -> None:
    one = np.uint64(1)
    for row in range(len(rows)):
        generator = rows[row]
        generator[2] = generator[2] << one | generator[3] >> np.uint64(63)
        generator[3] = generator[3] << one | one
        _set_sum(generator, generator[0], generator[1])
        uniform(generator)


@helper
def _set_sum(generator: Words, high: np.uint64, low: np.uint64) -> None:
    """The state becomes this number plus the increment."""
    generator[1] = low + generator[3]
    generator[0] = high + generator[2] + np.uint64(generator[1] < low)


@helper
def uniform(generator: Words) -> float:
    """O'Neill's 128-bit congruential generator with the XSL-RR output."""
    high, low = generator[0], generator[1]
    _set_sum(generator, high * _LOW + low * _HIGH + high_product(low, _LOW), low * _LOW)
    folded, turn = generator[0] ^ generator[1], generator[0] >> np.uint64(58)
    word = folded >> turn | folded << ((np.uint64(64) - turn) & np.uint64(63))
    return np.int64(word >> np.uint64(11)) * 2.0**-53


@helper
def binomial(generator: Words, trials: int, chance: float) -> int:
    if trials == 0 or chance == 0:
        return 0
    rarer = min(chance, 1 - chance)
    if trials * rarer <= LARGEST_INVERTED:
        count = _by_inversion(generator, trials, rarer)
    else:
        count = _by_rejection(generator, trials, rarer)
    return count if chance <= 0.5 else trials - count


@helper
def _by_inversion(generator: Words, n: int, p: float) -> int:
    while True:
        left = uniform(generator)
        if left <= 1 - n * p:  # which is below the chance of no success
            return 0
        odds, mass = p / (1 - p), math.exp(n * math.log1p(-p))
        for count in range(int(min(n, n * p + 10 * math.sqrt(n * p * (1 - p) + 1))) + 1):
            if left <= mass:
                return count
            left -= mass
            mass *= odds * (n - count) / (count + 1)


@helper
def _by_rejection(generator: Words, n: int, p: float) -> int:
    """Under a triangle, two parallelograms and two tails (Kachitvichyanukul and Schmeiser, 1988)."""
    q, peak = 1 - p, n * p + p
    mode = int(peak)
    half = math.floor(2.195 * math.sqrt(n * p * q) - 4.6 * q) + 0.5
    left, middle, right = mode + 0.5 - half, mode + 0.5, mode + 0.5 + half
    height = 0.134 + 20.5 / (15.3 + mode)
    left_rate, right_rate = (peak - left) / (peak - left * p), (right - peak) / (right * q)
    left_rate, right_rate = left_rate * (1 + left_rate / 2), right_rate * (1 + right_rate / 2)
    body = half * (1 + 2 * height)
    with_left = body + height / left_rate
    area = with_left + height / right_rate
    while True:
        u, v = area * uniform(generator), uniform(generator)
        if u <= half:
            return math.floor(middle - half * v + u)
        if u <= body:
            x = left + (u - half) / height
            v = v * height + 1 - abs(middle - x) / half
        elif u <= with_left:
            x, v = left + math.log(v) / left_rate, v * (u - body) * left_rate
        else:
            x, v = right - math.log(v) / right_rate, v * (u - with_left) * right_rate
        if 0 <= x < n + 1 and v <= 1 and _lies_below(v, int(x), mode, n, p):
            return int(x)


@helper
def _lies_below(v: float, count: int, mode: int, n: int, p: float) -> bool:
    """Whether v is at most the chance of the count, relative to that of the mode."""
    away, variance, odds = abs(count - mode), n * p * (1 - p), p / (1 - p)
    if away < variance / 2 - 1:
        # The logarithm of that ratio lies within a known distance of a parabola.
        excess = math.log(v) + away * away / (2 * variance)
        if abs(excess) > away / variance * ((away * (away / 3 + 0.625) + 1 / 6) / variance + 0.5):
            return excess < 0
        if away > 20:
            return math.log(v) <= _log_ratio(count, mode, n, odds)
    ratio = 1.0
    for step in range(min(count, mode) + 1, max(count, mode) + 1):
        ratio *= odds * (n + 1 - step) / step
    return v <= ratio if count > mode else v * ratio <= 1


@helper
def _log_ratio(count: int, mode: int, n: int, odds: float) -> float:
    """By Stirling's series. As in the paper and in NumPy, all four of its corrections are added."""
    a, b, c, d = mode + 1.0, n - mode + 1.0, count + 1.0, n - count + 1.0
    total = (
        (a - 0.5) * math.log(a / c) + (b - 0.5) * math.log(b / d) + (count - mode) * math.log(odds * d / c)
    )
    for x in a, b, c, d:
        total += 1 / (12 * x) - 1 / (360 * x**3) + 1 / (1260 * x**5)
    return total
