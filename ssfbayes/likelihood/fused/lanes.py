"""A row of sixteen numbers, or a group of such rows, as one numba value.

LLVM maps a row onto whatever vector units the CPU has, or onto scalars. Explicit vectors keep sums in
registers, which the auto-vectoriser does not manage here. Scalars and single rows broadcast, and float32
meets float64 as in NumPy.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 16
GROUP = 6  # rows that are worked on together, so that one's latency hides behind the others
_FLAGS = 1
_STORED = {
    _FLAGS: ir.IntType(LANES),
    32: ir.VectorType(ir.FloatType(), LANES),
    64: ir.VectorType(ir.DoubleType(), LANES),
}
_BITS = {types.uint16: _FLAGS, types.float32: 32, types.float64: 64}
_WORD = ir.IntType(32)

# What an intrinsic gives numba: its signature, and the function that writes its instructions.
_Lowering = tuple[
    Signature, Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], "ir.Value | None"]
]


class _Rows(types.Type):
    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        super().__init__(name=f"ssfbayes_rows({bits}, {count})")


@register_model(_Rows)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: _Rows) -> None:
        super().__init__(manager, kind, ir.ArrayType(_STORED[kind.bits], kind.count))


@dataclass
class Row:
    """A row while it is being compiled. Arithmetic on it writes instructions."""

    builder: ir.IRBuilder
    value: ir.Value
    bits: int

    def like(self, value: "Row | ir.Value | float") -> "Row":
        """A row of the same precision, from an LLVM value or a constant."""
        if isinstance(value, Row):
            return value
        constant = isinstance(value, int | float)
        return Row(self.builder, self.value.type([float(value)] * LANES) if constant else value, self.bits)

    def _emit(self, instruction: str, other: "Row | float") -> "Row":
        return self.like(getattr(self.builder, instruction)(self.value, self.like(other).value))

    def __add__(self, other: "Row | float") -> "Row":
        return self._emit("fadd", other)

    def __sub__(self, other: "Row | float") -> "Row":
        return self._emit("fsub", other)

    def __mul__(self, other: "Row | float") -> "Row":
        return self._emit("fmul", other)

    def __truediv__(self, other: "Row | float") -> "Row":
        return self._emit("fdiv", other)

    def __neg__(self) -> "Row":
        return self.like(self.builder.fneg(self.value))


def _row(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Type, value: ir.Value, index: int, bits: int
) -> Row:
    """One row of an argument, in the given precision."""
    vector = _STORED[bits]
    if not isinstance(kind, _Rows):
        scalar = context.cast(builder, value, kind, types.float32 if bits == 32 else types.float64)
        first = builder.insert_element(vector(ir.Undefined), scalar, _WORD(0))
        return Row(builder, builder.shuffle_vector(first, first, ir.VectorType(_WORD, LANES)(None)), bits)
    value = builder.extract_value(value, index % kind.count)
    if kind.bits == _FLAGS:
        return Row(builder, builder.bitcast(value, ir.VectorType(ir.IntType(1), LANES)), _FLAGS)
    if kind.bits != bits:
        value = (builder.fpext if bits == 64 else builder.fptrunc)(value, vector)
    return Row(builder, value, bits)


def _register(
    function: Callable[..., object], build: Callable[..., Row], *patterns: tuple, folds: bool = False
) -> None:
    class Template(AbstractTemplate):
        key = function

        def generic(
            self, arguments: Sequence[types.Type], keywords: dict[str, types.Type]
        ) -> Signature | None:
            if not (rows := [kind for kind in arguments if isinstance(kind, _Rows)]):
                return None
            return _Rows(max(r.bits for r in rows), 1 if folds else max(r.count for r in rows))(*arguments)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        returns, pairs = signature.return_type, list(zip(signature.args, values, strict=True))
        results: list[Row] = []
        for index in range(GROUP if folds else returns.count):
            rows = [_row(context, builder, kind, value, index, returns.bits) for kind, value in pairs]
            results.append(build(*rows[:-1], results.pop() if folds and results else rows[-1]))
        return cgutils.pack_array(builder, [row.value for row in results])

    infer_global(function, types.Function(Template))
    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *pattern)(generate)


def lanewise(function: Callable[..., Row]) -> Callable[..., Any]:
    """Let compiled code apply a function of `Row`s. It is written out in place, and costs numba no passes."""
    _register(function, function)
    return function


def _folded(step: Callable[..., Row]) -> Callable[..., Any]:
    """Apply `step` to each row of a group in turn, carrying its last argument along."""

    def fold(*arguments: object) -> None:
        raise NotImplementedError("Only compiled code can call this.")

    _register(fold, step, folds=True)
    return fold


for _operation in (operator.add, operator.sub, operator.mul, operator.truediv):
    _register(_operation, _operation, (_Rows, _Rows), (_Rows, types.Number), (types.Number, _Rows))
_register(operator.neg, operator.neg, (_Rows,))


@lanewise
def fma(a: Row, b: Row | float, c: Row | float) -> Row:
    """a × b + c."""
    kind = ir.FunctionType(a.value.type, [a.value.type] * 3)
    function = cgutils.get_or_insert_function(a.builder.module, kind, f"llvm.fmuladd.v{LANES}f{a.bits}")
    return a.like(a.builder.call(function, [a.like(row).value for row in (a, b, c)]))


@lanewise
def if_less(a: Row, b: Row | float, then: Row | float, otherwise: Row | float) -> Row:
    """`then` where a < b. A NaN in the comparison gives `otherwise`."""
    less = a.builder.fcmp_ordered("<", a.value, a.like(b).value)
    return a.like(a.builder.select(less, a.like(then).value, a.like(otherwise).value))


@lanewise
def unless_zero(a: Row, then: Row) -> Row:
    """`then`, but zero where `a` is."""
    zero = a.like(0).value
    return a.like(a.builder.select(a.builder.fcmp_ordered("==", a.value, zero), zero, then.value))


@lanewise
def add_if(flags: Row, a: Row, total: Row) -> Row:
    return a.like(a.builder.select(flags.value, (total + a).value, total.value))


sum_of, sum_of_products, sum_if = _folded(operator.add), _folded(fma), _folded(add_if)
largest = _folded(lambda a, top: if_less(top, a, a, top))


def _address(
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    values: Sequence[ir.Value],
    offset: int = 0,
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    rows = builder.bitcast(data, _STORED[_BITS[signature.args[0].dtype]].as_pointer())
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(rows, [builder.add(index, index.type(offset))])


def _loader(count: int) -> Callable[..., Any]:
    @intrinsic
    def load(_: Context, array: types.Array, row: types.Integer) -> _Lowering | None:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            addresses = (_address(context, builder, signature, values, i) for i in range(count))
            return cgutils.pack_array(builder, [builder.load(address, align=2) for address in addresses])

        return (_Rows(_BITS[array.dtype], count)(array, row), generate) if array.layout == "C" else None

    return load


# From a contiguous array seen as rows, whatever its shape. A uint16 is a row of flags.
load, load_group = _loader(1), _loader(GROUP)


@intrinsic
def store(_: Context, array: types.Array, row: types.Integer, value: types.Type) -> _Lowering | None:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> None:
        vector = _row(context, builder, value, values[2], 0, _BITS[array.dtype]).value
        builder.store(vector, _address(context, builder, signature, values), align=4)

    single = getattr(value, "count", 1) == 1
    return (types.none(array, row, value), generate) if array.layout == "C" and single else None


@intrinsic
def prefetch_group(_: Context, array: types.Array, row: types.Integer) -> _Lowering:
    """Start to bring float32 rows into the cache. Rows past the end are harmless."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WORD, _WORD, _WORD])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(GROUP):
            address = builder.bitcast(_address(context, builder, signature, values, offset), kind.args[0])
            builder.call(function, [address, _WORD(0), _WORD(3), _WORD(1)])

    return types.none(array, row), generate


@intrinsic
def splat(_: Context, value: types.Number) -> _Lowering:
    """A float32 row with one value in every lane."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return cgutils.pack_array(builder, [_row(context, builder, value, values[0], 0, 32).value])

    return _Rows(32, 1)(value), generate


@intrinsic
def all_equal(_: Context, a: _Rows, b: _Rows) -> _Lowering | None:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        equal = builder.fcmp_ordered("==", *(builder.extract_value(value, 0) for value in values))
        return builder.icmp_signed("==", builder.bitcast(equal, _STORED[_FLAGS]), _STORED[_FLAGS](-1))

    return (types.boolean(a, b), generate) if a == b and a.count == 1 else None
