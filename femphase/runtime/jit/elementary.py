"""Elementary functions and random bits on whole vectors, with no branches and no tables.

Each function reduces its argument to a short range (Cody and Waite's method) and sums a Taylor series
there, so its error is a few units in the last place.
"""

import math
from collections.abc import Sequence

from femphase.runtime.jit.ir import Bits, Real, bits_of

# Adding this to a whole number puts that number in the low bits of the double.
_SHIFT = 1.5 * 2.0**52
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
# Each constant in parts, whose products with a whole number below a million are exact.
_LN_2 = (6.93147180369123816490e-01, 1.90821492927058770002e-10)
_HALF_PI = (1.57079632673412561417e00, 6.07710050630396597660e-11, 2.02226624879595063154e-21)
# Beyond these, exp is 0 or infinite in double precision.
_LEAST_EXPONENT, _MOST_EXPONENT = -746.0, 710.0
# SplitMix64's increment: the odd number nearest 2⁶⁴ over the golden ratio.
_GOLDEN_GAMMA = 0x9E3779B97F4A7C15


def _polynomial(x: Real, coefficients: Sequence[float]) -> Real:
    """From the constant term up. The even and the odd terms are summed side by side, which is quicker."""
    square, halves = x * x, []
    for part in (coefficients[0::2], coefficients[1::2]):
        total = x.function.real(part[-1])
        for coefficient in part[-2::-1]:
            total = total * square + coefficient
        halves.append(total)
    return halves[0] + x * halves[1]


def _reduced(x: Real, parts: Sequence[float]) -> tuple[Real, Real]:
    """The nearest whole multiple k of a constant, and x less that multiple."""
    k = (x * (1 / sum(parts))).intrinsic("rint")
    for part in parts:
        x = x - k * part
    return k, x


def two_to_the(k: Real) -> Real:
    return ((k + (_SHIFT + _EXPONENT_BIAS)).bits << _MANTISSA_BITS).real


def _small_expm1(r: Real) -> Real:
    """For |r| up to ln(2)/2."""
    return r * _polynomial(r, [1 / math.factorial(n) for n in range(1, 13)])


def exp(x: Real) -> Real:
    k, r = _reduced(x.at_least(_LEAST_EXPONENT).at_most(_MOST_EXPONENT), _LN_2)
    # In two factors, since 2^k alone may be out of range where the result is not.
    half = (k * 0.5).intrinsic("floor")
    first = two_to_the(half)
    return (_small_expm1(r) * first + first) * two_to_the(k - half)


def _expm1(x: Real) -> Real:
    """For x from 0 to 700."""
    k, r = _reduced(x, _LN_2)
    power = two_to_the(k)
    return power * _small_expm1(r) + (power - 1.0)


def log(x: Real) -> Real:
    is_subnormal = x < 2.0**-1022
    normal = is_subnormal.choose(x * 2.0**64, x)
    # x = 2^k m with m from √½ to √2, and then log m = 2 atanh(s).
    moved = normal.bits + (bits_of(1.0) - bits_of(math.sqrt(0.5)))
    k = ((moved >> _MANTISSA_BITS) | bits_of(_SHIFT)).real - (_SHIFT + _EXPONENT_BIAS)
    k = is_subnormal.choose(k - 64.0, k)
    m = ((moved & (2**_MANTISSA_BITS - 1)) + bits_of(math.sqrt(0.5))).real
    s = (m - 1.0) / (m + 1.0)
    series = s * _polynomial(s * s, [2 / n for n in range(1, 22, 2)])
    value = (x < math.inf).choose(k * _LN_2[0] + (k * _LN_2[1] + series), x)
    return (x > 0.0).choose(value, x.equals(0.0).choose(-math.inf, math.nan))


def _is_odd(k: Real) -> Real:
    return ((k * 0.5).intrinsic("floor") * 2.0) < k


def sin_and_cos(x: Real) -> tuple[Real, Real]:
    quadrant, r = _reduced(x, _HALF_PI)
    # Beyond 1e15 the reduction loses every digit, as x itself has, but the result must stay bounded.
    r = r.at_most(1.0).at_least(-1.0)
    square = r * r
    sine = r * _polynomial(square, [(-1) ** n / math.factorial(2 * n + 1) for n in range(8)])
    cosine = _polynomial(square, [(-1) ** n / math.factorial(2 * n) for n in range(9)])
    quarter_on, half_on = _is_odd(quadrant), _is_odd((quadrant * 0.5).intrinsic("floor"))
    sine, cosine = quarter_on.choose(cosine, sine), quarter_on.choose(-sine, cosine)
    return half_on.choose(-sine, sine), half_on.choose(-cosine, cosine)


def tan(x: Real) -> Real:
    sine, cosine = sin_and_cos(x)
    return sine / cosine


def tanh(x: Real) -> Real:
    # From 20 on, tanh is 1 to all digits.
    grown = _expm1(2.0 * abs(x).at_most(20.0))
    size = grown / (grown + 2.0)
    return (x < 0.0).choose(-size, size)


def cosh(x: Real) -> Real:
    # In two factors, since exp overflows a little before cosh does.
    root = exp(0.5 * abs(x))
    return 0.5 * root * root + 0.5 / (root * root)


def sinh(x: Real) -> Real:
    return tanh(x) * cosh(x)


def power(base: Real, exponent: Real) -> Real:
    """With the values that C and NumPy give at 0, 1 and infinity."""
    is_one = exponent.equals(0.0) + abs(base).equals(1.0)
    size = is_one.choose(1.0, exp(exponent * log(abs(base))))
    is_whole = exponent.intrinsic("floor").equals(exponent)
    is_negative = (base < 0.0) + (1.0 / base < 0.0)
    signed = (is_negative * is_whole * _is_odd(exponent)).choose(-size, size)
    return ((base < 0.0) * (base > -math.inf) * (1.0 - is_whole)).choose(math.nan, signed)


def whole_power(base: Real, exponent: int) -> Real:
    """By repeated squaring."""
    if exponent < 0:
        return whole_power(1.0 / base, -exponent)
    if exponent < 2:
        return base if exponent else base.function.real(1.0)
    square = whole_power(base * base, exponent // 2)
    return square * base if exponent % 2 else square


def advanced(stream: Real, draws: int) -> Real:
    """A stream of random numbers is a 64-bit counter, kept in the bits of a double."""
    return (stream.bits + draws * _GOLDEN_GAMMA).real


def uniform(stream: Real, draw: int) -> Real:
    """The stream's number that lies `draw` ahead, strictly between 0 and 1.

    This is SplitMix64, of Steele, Lea and Flood, "Fast splittable pseudorandom number generators" (2014).
    """
    z: Bits = advanced(stream, draw).bits
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    z = z ^ (z >> 31)
    return ((z >> (64 - _MANTISSA_BITS)) | bits_of(1.0)).real - (1 - 2.0**-53)
