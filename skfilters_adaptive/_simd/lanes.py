"""Arithmetic on a run of neighbouring pixels at once, for compiled code.

`load` gives `LANES` values that work with the usual operators, one instruction or a few on any
processor. Loops written so are vectorised by construction, whatever the window's size or the
number of dimensions, and each lane gets exactly the result of the same sum on one number.

Every operation is one of LLVM's own, which it can do on any processor; none is x86's alone.

Both sides of an operator have one dtype; a plain number takes that of the other side. Integers
wrap around. Nothing checks bounds.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .jit import intrinsic
from .processor import lacks_64_bit_lanes

_INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _mask(like: Lanes) -> Lanes:
    return Lanes(types.boolean, like.count)


def _filled(kind: Any, number: float) -> Any:
    return kind([number] * kind.count)


def _is_float(dtype: Any) -> bool:
    return isinstance(dtype, types.Float)


def _dtype_of(like: Any) -> Any:
    return like.instance_type if isinstance(like, types.NumberClass) else like.dtype


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(picks))(picks))


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), vectors)


def _convert(context: Any, builder: Any, value: Any, source: Any, lanes: Lanes) -> Any:
    """Make such lanes from a number or from other lanes."""
    kind, dtype = context.get_value_type(lanes), lanes.dtype
    if not isinstance(source, Lanes):
        number = context.cast(builder, value, source, dtype)
        first = builder.insert_element(kind(ir.Undefined), number, _INDEX(0))
        return _shuffle(builder, first, first, [0] * lanes.count)
    old = source.dtype
    if value.type == kind:
        return value
    if _is_float(old) and _is_float(dtype):
        return (builder.fpext if old.bitwidth < dtype.bitwidth else builder.fptrunc)(value, kind)
    if _is_float(old):
        # Every processor converts to int32 quickly, and that holds all narrower integers.
        wide = Lanes(types.int64 if dtype.bitwidth > 32 else types.int32, lanes.count)
        whole = builder.fptosi(_call(builder, "rint", value), context.get_value_type(wide))
        return _convert(context, builder, whole, wide, lanes)
    signed = getattr(old, "signed", False)
    if (old, dtype) == (types.int64, types.float64) and lacks_64_bit_lanes():
        return _float_of_halves(builder, value, kind)
    if _is_float(dtype):
        return (builder.sitofp if signed else builder.uitofp)(value, kind)
    if value.type.element.width > kind.element.width:
        return builder.trunc(value, kind)
    return (builder.sext if signed else builder.zext)(value, kind)


def _float_of_halves(builder: Any, value: Any, kind: Any) -> Any:
    """Convert int64 by making each half the mantissa of a float. Only their sum is rounded."""
    word = functools.partial(_filled, value.type)
    low = builder.or_(builder.and_(value, word(2**32 - 1)), word(0x43300000_00000000))
    high = builder.xor(builder.lshr(value, word(32)), word(0x45300000_80000000))
    high = builder.fsub(builder.bitcast(high, kind), _filled(kind, 2.0**84 + 2.0**63 + 2.0**52))
    return builder.fadd(high, builder.bitcast(low, kind))


def _lanewise(result: Callable[[Lanes], Any], emit: Callable[..., Any]) -> tuple[Any, Any]:
    """Give the typing and the code of ``emit(builder, dtype, *operands)``."""

    def common(operands: Any) -> Lanes | None:
        found = {operand for operand in operands if isinstance(operand, Lanes)}
        return found.pop() if len(found) == 1 else None

    def type_of(*operands: Any) -> Any:
        lanes = common(operands)
        return lanes and result(lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes: Any = common(signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, lanes.dtype, *(_convert(context, builder, *p, lanes) for p in pairs))

    return type_of, generate


def _binary(functions: list[Any], emit: Callable[..., Any], result: Any = None) -> None:
    type_of, generate = _lanewise(result or (lambda lanes: lanes), emit)
    for function in functions:
        type_callable(function)(lambda _: lambda left, right: type_of(left, right))
        for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *operands)(generate)


def _unary(function: Any, emit: Callable[..., Any]) -> None:
    type_of, generate = _lanewise(lambda lanes: lanes, emit)
    type_callable(function)(lambda _: lambda operand: type_of(operand))
    lower_builtin(function, Lanes)(generate)


def _instruction(integer: str, floating: str) -> Callable[..., Any]:
    return lambda builder, dtype, *operands: getattr(
        builder, floating if _is_float(dtype) else integer
    )(*operands)


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        if _is_float(dtype):
            compare = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        else:
            compare = builder.icmp_signed if getattr(dtype, "signed", 0) else builder.icmp_unsigned
        return compare(sign, left, right)

    return emit


def _shift_right(builder: Any, dtype: Any, value: Any, by: Any) -> Any:
    return (builder.ashr if dtype.signed else builder.lshr)(value, by)


def _absolute(builder: Any, dtype: Any, value: Any) -> Any:
    if _is_float(dtype):
        return _call(builder, "fabs", value)
    negative = _comparison("<")(builder, dtype, value, value.type(None))
    return builder.select(negative, builder.sub(value.type(None), value), value)


_binary([operator.add, operator.iadd], _instruction("add", "fadd"))
_binary([operator.sub, operator.isub], _instruction("sub", "fsub"))
_binary([operator.mul, operator.imul], _instruction("mul", "fmul"))
_binary([operator.truediv, operator.itruediv], _instruction("floats_only", "fdiv"))
_binary([operator.and_, operator.iand], _instruction("and_", "integers_only"))
_binary([operator.or_, operator.ior], _instruction("or_", "integers_only"))
_binary([operator.xor, operator.ixor], _instruction("xor", "integers_only"))
_binary([operator.lshift, operator.ilshift], _instruction("shl", "integers_only"))
_binary([operator.rshift, operator.irshift], _shift_right)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _binary([getattr(operator, _name)], _comparison(_sign), _mask)
_unary(operator.invert, _instruction("not_", "integers_only"))
_unary(operator.neg, _instruction("neg", "fneg"))
_unary(abs, _absolute)


def _same_type(emit: Callable[..., Any], *operands: Any) -> Any:
    type_of, generate = _lanewise(lambda lanes: lanes, emit)
    return type_of(*operands)(*operands), generate


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, dtype, left, right: builder.select(
        _comparison(sign)(builder, dtype, left, right), left, right
    )


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    """The lesser of each pair; `right` where either is NaN."""
    return _same_type(_extreme("<"), left, right)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """The greater of each pair; `right` where either is NaN."""
    return _same_type(_extreme(">"), left, right)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _same_type(lambda builder, _, vector: _call(builder, "sqrt", vector), value)


@intrinsic
def floor(_: Any, value: Any) -> Any:
    return _same_type(lambda builder, _, vector: _call(builder, "floor", vector), value)


@intrinsic
def power(_: Any, base: Any, exponent: Any) -> Any:
    """Unlike the rest, this is computed one lane at a time."""
    return _same_type(lambda builder, _, *vectors: _call(builder, "pow", *vectors), base, exponent)


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """``left * right + addend``, rounded once."""

    def emit(builder: Any, dtype: Any, a: Any, b: Any, c: Any) -> Any:
        if _is_float(dtype):
            return _call(builder, "fma", a, b, c)
        return builder.add(builder.mul(a, b), c)

    return _same_type(emit, left, right, addend)


@intrinsic
def wide_product(_: Any, left: Any, right: Any) -> Any:
    """The product of the low 32 bits of 64-bit integers, which is one instruction."""

    def emit(builder: Any, _: Any, a: Any, b: Any) -> Any:
        low, floats = _filled(a.type, 2**32 - 1), ir.VectorType(ir.DoubleType(), a.type.count)
        product = builder.bitcast(builder.mul(builder.and_(a, low), builder.and_(b, low)), floats)
        # The fence keeps LLVM from regrouping the factors into a product of all 64 bits.
        return builder.bitcast(_call(builder, "arithmetic.fence", product), a.type)

    return _same_type(emit, left, right)


@intrinsic
def running_total(count: int, value: Any) -> Any:
    """Each lane of integers plus all those before it."""

    def emit(builder: Any, _: Any, total: Any) -> Any:
        for shift in (1 << bit for bit in range(count.bit_length() - 1)):
            earlier = list(range(count - shift, 2 * count - shift))
            total = builder.add(total, _shuffle(builder, total.type(None), total, earlier))
        return total

    return _same_type(emit, value)


def _across(emit: Callable[..., Any], value: Lanes) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while half := vector.type.count // 2:
            halves = (list(range(start, start + half)) for start in (0, half))
            vector = emit(
                builder, value.dtype, *(_shuffle(builder, vector, vector, h) for h in halves)
            )
        return builder.extract_element(vector, _INDEX(0))

    return value.dtype(value), generate


@intrinsic
def sum_across(_: Any, value: Any) -> Any:
    """The sum of all lanes, in an order that depends on their number: it must be exact."""
    return _across(_instruction("add", "fadd"), value)


@intrinsic
def sums_across(_: Any, values: Any) -> Any:
    """Give the sum of each of eight values of eight lanes, as lanes. The order is fixed."""
    pairs, halves = [0, 2, 8, 10, 4, 6, 12, 14], [0, 1, 2, 3, 8, 9, 10, 11]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, arguments[0])
        for picks, apart in (pairs, 1), (pairs, 1), (halves, 4):
            others = [pick + apart for pick in picks]
            vectors = [
                builder.fadd(_shuffle(builder, a, b, picks), _shuffle(builder, a, b, others))
                for a, b in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        return vectors[0]

    return values.dtype(values), generate


@intrinsic
def greatest_across(_: Any, value: Any) -> Any:
    return _across(_extreme(">"), value)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` where `mask` is set, else `other`. One of the two may be a plain number."""
    lanes = chosen if isinstance(chosen, Lanes) else other

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_convert(context, builder, *p, lanes) for p in pairs))

    return lanes(mask, chosen, other), generate


@intrinsic
def cast(count: int, value: Any, like: Any) -> Any:
    """Lanes of a number or of other lanes, with the dtype of an array, lanes or a NumPy type.

    Floats become integers by rounding halves to even; they must fit.
    """
    lanes = Lanes(_dtype_of(like), count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _convert(context, builder, values[0], signature.args[0], lanes)

    return lanes(value, like), generate


@intrinsic
def view(count: int, value: Any, like: Any) -> Any:
    """The same bits as lanes of another dtype of the same size, which is named as for `cast`."""
    lanes = Lanes(_dtype_of(like), count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(lanes))

    return lanes(value, like), generate


def _constant(count: int, like: Any, value: float) -> Any:
    lanes = Lanes(like.dtype, count)
    return lanes(like), lambda context, *_: _filled(context.get_value_type(lanes), value)


@intrinsic
def highest(count: int, like: Any) -> Any:
    """Lanes of the greatest value of an array's dtype: for floats, infinity."""
    return _constant(count, like, np.inf if _is_float(like.dtype) else like.dtype.maxval)


@intrinsic
def lowest(count: int, like: Any) -> Any:
    return _constant(count, like, -np.inf if _is_float(like.dtype) else like.dtype.minval)


@intrinsic
def is_finite(_: Any, value: Any) -> Any:
    """Which lanes are neither NaN nor infinite. For integers this costs nothing."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not _is_float(value.dtype):
            return _filled(context.get_value_type(_mask(value)), 1)
        infinity = _filled(values[0].type, np.inf)
        return builder.fcmp_ordered("<", _call(builder, "fabs", values[0]), infinity)

    return _mask(value)(value), generate


@intrinsic
def is_integer(_: Any, like: Any) -> Any:
    """Whether an array or lanes hold integers. The branch not taken is compiled away."""
    return types.boolean(like), lambda *_: ir.IntType(1)(not _is_float(like.dtype))


@intrinsic
def bit_width(_: Any, like: Any) -> Any:
    """How many bits the dtype of an array or of lanes has. It is known when compiling."""
    return types.int64(like), lambda *_: ir.IntType(64)(like.dtype.bitwidth)


@intrinsic
def bits(count: int, mask: Any) -> Any:
    """A mask as an integer whose bit i is lane i: 0 if no lane is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(count)), ir.IntType(64))

    return types.int64(mask), generate


@intrinsic
def count_bits(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(*values)


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """The position of the lowest bit that is set. There must be one."""
    return types.int64(types.int64), lambda _, builder, __, v: builder.cttz(*v, cgutils.true_bit)


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    return value.dtype(value, types.intp), lambda _, builder, __, v: builder.extract_element(*v)


@intrinsic
def lane_numbers(count: int) -> Any:
    """0, 1, 2, … as int32."""
    lanes = Lanes(types.int32, count)
    return lanes(), lambda context, *_: context.get_value_type(lanes)(list(range(count)))


def _address(context: Any, builder: Any, lanes: Lanes, array: Any, value: Any, index: Any) -> Any:
    element = builder.gep(context.make_array(array)(context, builder, value).data, [index])
    return builder.bitcast(element, context.get_value_type(lanes).as_pointer())


@intrinsic
def array_at(_: Any, addresses: Any, index: Any, like: Any) -> Any:
    """A flat array at ``addresses[index]``, with the dtype of `like` and an unknown length."""
    kind = types.Array(like.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = context.make_array(addresses)(context, builder, values[0]).data
        array = context.make_array(kind)(context, builder)
        array.data = builder.inttoptr(
            builder.load(builder.gep(table, values[1:2])), array.data.type
        )
        return array._getvalue()

    return kind(addresses, types.intp, like), generate


def _row_start(builder: Any, array: Any, row: Any) -> Any:
    skip = builder.mul(row, builder.extract_value(array.strides, 0))
    start = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [skip])
    return builder.bitcast(start, array.data.type)


@intrinsic
def row_of(_: Any, out: Any, row: Any) -> Any:
    """A row of `out` as a flat array, to prefetch. It need not exist."""
    kind = types.Array(out.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        array.data = _row_start(
            builder, context.make_array(out)(context, builder, values[0]), values[1]
        )
        return array._getvalue()

    return kind(out, types.intp), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an element of a flat array into the cache. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = builder.gep(
            context.make_array(array)(context, builder, values[0]).data, values[1:]
        )
        hint = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, hint, "llvm.prefetch.p0")
        for_reading, second_level, data = _INDEX(0), _INDEX(2), _INDEX(1)
        pointer = builder.bitcast(element, cgutils.voidptr_t)
        builder.call(function, [pointer, for_reading, second_level, data])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def load(count: int, array: Any, index: Any) -> Any:
    """The lanes that start at `index` of a flat array."""
    lanes = Lanes(array.dtype, count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, lanes, array, *values), align=1)

    return lanes(array, types.intp), generate


@intrinsic
def store(count: int, array: Any, index: Any, value: Any) -> Any:
    """Write lanes at `index` of a flat array, converted as by `cast`."""
    lanes = Lanes(array.dtype, count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _convert(context, builder, values[2], value, lanes)
        builder.store(vector, _address(context, builder, lanes, array, *values[:2]), align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate


@intrinsic
def store_row(count: int, out: Any, row: Any, x: Any, value: Any) -> Any:
    """Write lanes at ``out[row, x:]``, converted as by `cast`, and drop those past the end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(out)(context, builder, values[0])
        vector = _convert(context, builder, values[3], value, Lanes(out.dtype, count))
        first = builder.gep(_row_start(builder, array, values[1]), [values[2]])
        room = builder.sub(builder.extract_value(array.shape, 1), values[2])
        fits = builder.icmp_signed(">=", room, room.type(count))
        with builder.if_else(fits, likely=True) as (whole, part):
            with whole:
                builder.store(vector, builder.bitcast(first, vector.type.as_pointer()), align=1)
            with part:
                copy = builder.bitcast(cgutils.alloca_once_value(builder, vector), first.type)
                with cgutils.for_range(builder, room) as loop:
                    # Atomic, or LLVM would call memcpy, and save all registers around that.
                    place, size = builder.gep(copy, [loop.index]), out.dtype.bitwidth // 8
                    element = builder.load_atomic(place, "monotonic", size)
                    builder.store(element, builder.gep(first, [loop.index]))
        return context.get_dummy_value()

    return types.none(out, types.intp, types.intp, value), generate
