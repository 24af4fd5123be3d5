"""Sixteen float32 values as one numba value.

LLVM maps the type onto whatever vector units the CPU has, or onto scalars, with the same results.
Explicit vectors keep sums in registers, which the auto-vectoriser does not manage here.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="ssfbayes_lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _lanewise(kinds: tuple[Any, ...], build: Callable[..., Any]) -> tuple[Any, Any]:
    """An intrinsic's signature and code, with scalar arguments copied into every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return build(builder, *(_vector(context, builder, kind, value) for kind, value in pairs))

    return _lanes(*kinds), generate


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(index, index.type(LANES))]), kind.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Row `row` of a contiguous float32 array, seen as rows of 16."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, _FLOATS), align=4)

    return (_lanes(array, row), generate) if _is_flat(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _vector(context, builder, signature.args[2], values[2])
        builder.store(vector, _address(context, builder, signature, values, _FLOATS), align=4)

    return (types.none(array, row, value), generate) if _is_flat(array) else None


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start to bring a row into the second-level cache. A row past the end is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, ir.IntType(8))
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])

    return types.none(array, row), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _lanewise((value,), lambda _builder, vector: vector)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c."""

    def build(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        name = f"llvm.fmuladd.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), vectors)

    return _lanewise((a, b, c), build)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b. A NaN in the comparison gives `otherwise`."""

    def build(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _lanewise((a, b, then, otherwise), build)


def _arithmetic(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise((a, b), lambda builder, a, b: getattr(builder, instruction)(a, b))

    @overload(operation)
    def on_lanes(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  (numba compares signatures)
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")


def _all(integer: int) -> Any:
    return _INTEGERS([integer] * LANES)


@intrinsic
def _times_power_of_two(_: Any, value: Any, rounded: Any) -> Any:
    """value × 2ⁿ, where n is in the low bits of `rounded`."""

    def build(builder: Any, value: Any, rounded: Any) -> Any:
        exponent = builder.shl(builder.bitcast(rounded, _INTEGERS), _all(23))
        return builder.bitcast(builder.add(builder.bitcast(value, _INTEGERS), exponent), _FLOATS)

    return _lanewise((value, rounded), build)


@intrinsic
def _nearest_exponent(_: Any, value: Any) -> Any:
    """The n for which value / 2ⁿ lies between √½ and √2."""

    def build(builder: Any, value: Any) -> Any:
        shifted = builder.sub(builder.bitcast(value, _INTEGERS), _all(0x3F3504F3))
        return builder.sitofp(builder.ashr(shifted, _all(23)), _FLOATS)

    return _lanewise((value,), build)


_ROUNDER = 1.5 * 2**23  # adding it leaves a float32's nearest integer in the low bits


@register_jitable
def _reduce(x: Any) -> Any:
    """exp(x) = 2ⁿ (1 + r p): n in the low bits of the first result, then r and p."""
    rounded = fma(x, 1.44269504089, _ROUNDER)
    n = rounded - _ROUNDER
    r = fma(n, 2.12194440e-4, fma(n, -0.693359375, x))
    p = fma(fma(fma(r, 1.38146e-3, 8.36871e-3), r, 4.166839e-2), r, 1.6666521e-1)
    return rounded, r, fma(fma(p, r, 4.9999994e-1), r, 1.0)


@register_jitable
def exp(x: Any) -> Any:
    """exp(x) for x up to 80, within 2 units in the last place; zero below −60, clear of subnormals."""
    rounded, r, p = _reduce(x)
    return if_less(x, -60.0, 0.0, _times_power_of_two(fma(p, r, 1.0), rounded))


@register_jitable
def expm1(x: Any) -> Any:
    """exp(x) − 1 for x up to 80, with the same relative precision near zero."""
    rounded, r, p = _reduce(if_less(x, -60.0, -60.0, x))
    power = _times_power_of_two(1.0, rounded)
    return fma(power, p * r, power - 1.0)


@register_jitable
def log(x: Any) -> Any:
    """log(x) for positive normal x. NaN and infinity give NaN."""
    n = _nearest_exponent(x)
    m = _times_power_of_two(x, _ROUNDER - n)
    s = (m - 1.0) / (m + 1.0)
    t = s * s
    series = fma(fma(fma(fma(t, 2 / 9, 2 / 7), t, 2 / 5), t, 2 / 3), t, 2.0)
    return fma(n, 0.69314718056, fma(s, series, x - x))
