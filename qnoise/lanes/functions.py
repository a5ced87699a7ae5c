"""Elementary functions on lanes, from polynomials that are exact to rounding on a reduced range."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from qnoise.lanes.vectors import Lanes, bits_of, from_bits, helper, spread, to_real


def economised(series: list[float], limit: float, terms: int) -> tuple[float, ...]:
    """A shorter polynomial that equals the series on [0, limit] to rounding, highest power first."""
    shorter = Polynomial(series)
    for degree in range(len(series) - 1, terms - 1, -1):
        ripple = Chebyshev.basis(degree, domain=(0, limit)).convert(kind=Polynomial)
        shorter = (shorter - ripple * (shorter.coef[degree] / ripple.coef[degree])).truncate(degree)
    return tuple(shorter.coef[::-1].tolist())


# Polynomials in x²: cos(πx) and sin(πx)/x for |x| ≤ 1/2, and 2·artanh(x)/x for |x| < 0.172.
_TURN = [(-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(24)]
COSINE, SINE = economised(_TURN[::2], 0.5**2, 9), economised(_TURN[1::2], 0.5**2, 9)
ARTANH = economised([2 / n for n in range(1, 24, 2)], 0.172**2, 8)

ROUNDER = 1.5 * 2.0**52  # Adding it rounds to an integer, which lands in the lowest bits.
ONE, ROOT_HALF = (int(bits) for bits in np.array([1.0, math.sqrt(0.5)]).view(np.int64))
LOG_TWO = math.log(2)
POWER_OF_TWO = tuple(LOG_TWO**n / math.factorial(n) for n in range(12, -1, -1))  # 2ˣ for |x| ≤ 1/2


@helper
def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    value = spread(coefficients[0])
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


@helper
def cos_sin_pi(x: Lanes) -> tuple[Lanes, Lanes]:
    """cos(πx) and sin(πx), for |x| < 2⁵¹."""
    shifted = x + ROUNDER
    rest = x - (shifted - ROUNDER)
    sign = bits_of(shifted) << 63
    square = rest * rest
    cos, sin = polynomial(COSINE, square), polynomial(SINE, square) * rest
    return from_bits(bits_of(cos) ^ sign), from_bits(bits_of(sin) ^ sign)


@helper
def sign(x: Lanes) -> Lanes:
    """±1, by the sign bit."""
    return from_bits(bits_of(x) >> 63 << 63 | ONE)


@helper
def exp(x: Lanes) -> Lanes:
    """For |x| < 700."""
    binary = x * (1 / LOG_TWO)
    shifted = binary + ROUNDER
    return from_bits(
        bits_of(polynomial(POWER_OF_TWO, binary - (shifted - ROUNDER))) + (bits_of(shifted) << 52)
    )


@helper
def log(x: Lanes) -> Lanes:
    """The logarithm of a positive, normal number."""
    biased_exponent = (bits_of(x) + (ONE - ROOT_HALF)) >> 52
    mantissa = from_bits(bits_of(x) - (biased_exponent << 52) + ONE)  # between 1/√2 and √2
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return (to_real(biased_exponent) - 1023.0) * LOG_TWO + polynomial(ARTANH, ratio * ratio) * ratio
