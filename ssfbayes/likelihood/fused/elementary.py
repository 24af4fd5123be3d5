"""exp, log, log Γ and ψ on rows of lanes. LLVM would call the library's once for each lane.

exp x = 2ⁿ exp r,   r = x − n log 2, with a polynomial for exp r       (Cody and Waite 1980)
log x = n log 2 + 2 artanh s,   s = (m − 1) / (m + 1),   x = 2ⁿ m      (Abramowitz and Stegun 4.1.27)
log Γ and ψ: Stirling's series at x + 8, then the recurrence back      (Abramowitz and Stegun 6.1.41, 6.3.18)
"""

import math
from collections.abc import Sequence

from llvmlite import ir

from ssfbayes.likelihood.fused.lanes import LANES, Row, fma, if_less, lanewise

_MANTISSA = {32: 23, 64: 52}
_LN_2 = {32: (0.693359375, -2.12194440e-4), 64: (0.6931471803691238, 1.9082149292705877e-10)}  # high, low
_EXPM1_OVER_X = {
    32: (1.0, 4.9999994e-1, 1.6666521e-1, 4.166839e-2, 8.36871e-3, 1.38146e-3),
    64: tuple(1 / math.factorial(k) for k in range(1, 13)),
}
_LEAST = {32: -60.0, 64: -700.0}  # float32 stops well clear of subnormals, which are slow


def _polynomial(x: Row, coefficients: Sequence[float]) -> Row:
    total = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = fma(total, x, coefficient)
    return total


def _integers(x: Row) -> ir.Value:
    return x.builder.bitcast(x.value, ir.VectorType(ir.IntType(x.bits), LANES))


def _rounder(x: Row) -> Row:
    """Adding it leaves the nearest integer in the low bits."""
    return x.like(1.5 * 2 ** _MANTISSA[x.bits])


def _times_power_of_two(x: Row, rounded: Row) -> Row:
    """x × 2ⁿ, where n is in the low bits of `rounded`."""
    n = _integers(rounded)
    exponent = x.builder.shl(n, n.type([_MANTISSA[x.bits]] * LANES))
    return x.like(x.builder.bitcast(x.builder.add(_integers(x), exponent), x.value.type))


def _reduce(x: Row) -> tuple[Row, Row, Row]:
    """exp(x) = 2ⁿ (1 + r p): n in the low bits of the first result, then r and p."""
    rounded = fma(x, 1 / math.log(2), _rounder(x))
    n, (high, low) = rounded - _rounder(x), _LN_2[x.bits]
    r = fma(n, -low, fma(n, -high, x))
    return rounded, r, _polynomial(r, _EXPM1_OVER_X[x.bits])


@lanewise
def exp(x: Row) -> Row:
    """In float32, for x up to 80, and zero below −60. In float64, zero below −700 and NaN above 700."""
    rounded, r, p = _reduce(x)
    value = if_less(x, _LEAST[x.bits], 0.0, _times_power_of_two(fma(p, r, 1.0), rounded))
    return value if x.bits == 32 else if_less(x, 700.0, value, math.nan)


@lanewise
def expm1(x: Row) -> Row:
    """exp(x) − 1 for x up to 80, with the same relative precision near zero."""
    rounded, r, p = _reduce(if_less(x, -60.0, -60.0, x))
    power = _times_power_of_two(x.like(1.0), rounded)
    return fma(power, p * r, power - 1.0)


@lanewise
def log(x: Row) -> Row:
    """log(x) for positive normal x. NaN and infinity give NaN."""
    builder, bits = x.builder, _integers(x)
    above = builder.sub(bits, _integers(x.like(math.sqrt(0.5))))
    n = x.like(builder.sitofp(builder.ashr(above, bits.type([_MANTISSA[x.bits]] * LANES)), x.value.type))
    m = _times_power_of_two(x, _rounder(x) - n)  # between √½ and √2
    s = (m - 1.0) / (m + 1.0)
    series = _polynomial(s * s, [2 / (2 * k + 1) for k in range(5 if x.bits == 32 else 10)])
    return fma(n, math.log(2), fma(s, series, x - x))


def _shifted(x: Row) -> tuple[Row, Row, Row]:
    """x + 8, where Stirling's series holds; the product of x … x + 7; and that product's derivative."""
    product, derivative = x, x.like(1.0)
    for k in range(1, 8):
        product, derivative = product * (x + k), fma(derivative, x + k, product)
    return x + 8, product, derivative


@lanewise
def log_gamma(x: Row) -> Row:
    """For float64 x from 1 to 1e30."""
    y, product, _ = _shifted(x)
    r = y.like(1.0) / y
    series = r * _polynomial(r * r, (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188))
    return (y - 0.5) * log(y) - y + math.log(2 * math.pi) / 2 + series - log(product)


@lanewise
def digamma(x: Row) -> Row:
    """For float64 x from 1 to 1e30."""
    y, product, derivative = _shifted(x)
    r = y.like(1.0) / y
    series = r * r * _polynomial(r * r, (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132))
    return log(y) - r * 0.5 - series - derivative / product
