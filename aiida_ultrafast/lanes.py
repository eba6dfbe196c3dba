"""Eight numbers at once, or sixteen. Numba vectorises plain loops, but not the transposes and look-ups around them.

LLVM maps the eight lanes to whatever the processor has. Arrays are contiguous, indices flat, and nothing is checked.
"""

import math
import operator
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from aiida_ultrafast.compiling import compiler

LANES, WIDE = 8, 16
_CACHE_LINE = 64  # bytes
_INT = ir.IntType(32)
_FLAGS = ("contract", "nsz")
_FLUSH = 0x8040  # the bits of x86's MXCSR that treat denormal results and inputs as zero
_MANTISSA_BITS, _ROUNDER = 23, 1.5 * 2**23
_POWER_SERIES = (1.0, 0.69314686, 0.24022238, 0.05550893, 0.0096716979, 0.0013218672)  # fitted to 2^y on [−½, ½]

kernel = compiler()  # a function that Python or another kernel calls
inline = compiler(inline="always")  # a helper that is compiled into each kernel that calls it


def aligned_zeros(shape: tuple[int, ...], dtype: "np.typing.DTypeLike" = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, so that no eight of them lie across two."""
    length = int(math.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(length + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + length].view(dtype).reshape(shape)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def _instruction(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic from the type of its result, and from `generate(context, builder, signature, arguments)`."""

    def make(generate: Callable[..., Any]) -> Any:
        # Numba needs a typing function with named arguments.
        def one(_: Any, a: Any) -> Any:
            return result(a)(a), generate

        def two(_: Any, a: Any, b: Any) -> Any:
            return result(a, b)(a, b), generate

        def three(_: Any, a: Any, b: Any, c: Any) -> Any:
            return result(a, b, c)(a, b, c), generate

        return intrinsic([one, two, three][result.__code__.co_argcount - 1])

    return make


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int = LANES) -> Any:
    assert kind.layout == "C"
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [index]), ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer()
    )


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(order)), list(order)))


def _repeat(builder: Any, value: Any, count: int = LANES) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined), value, _INT(0))
    return _shuffle(builder, single, single, [0] * count)


def _widen(context: Any, builder: Any, value: Any, dtype: Any) -> Any:
    kind = context.get_value_type(Lanes(dtype, value.type.count))
    return value if value.type == kind else builder.fpext(value, kind)


def _transpose(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    """A 4×4 transpose in each half of four vectors."""
    low, high = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
    pairs = [(_shuffle(builder, a, b, order), _shuffle(builder, c, d, order)) for order in (low, high)]
    return [
        _shuffle(builder, *pair, o)
        for pair in pairs
        for o in ((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))
    ]


def _starts(builder: Any, places: Any, stride: int) -> list[Any]:
    """Eight flat indices: the lanes of `places`, or those `stride` apart from one number."""
    if not isinstance(places.type, ir.VectorType):
        return [builder.add(places, places.type(stride * lane)) for lane in range(LANES)]
    spill = cgutils.alloca_once(builder, places.type)  # reading them back from the stack is the cheapest way out
    builder.store(places, spill)
    first = builder.bitcast(spill, places.type.element.as_pointer())
    width = places.type.element.width // 8
    return [builder.load_atomic(builder.gep(first, [_INT(lane)]), "monotonic", width) for lane in range(LANES)]


@_instruction(lambda array, index: Lanes(array.dtype))
def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_pointer(context, builder, signature.args[0], *arguments), align=4)


@_instruction(lambda array, index, value: types.void)
def store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, index, value = arguments
    place = _pointer(context, builder, signature.args[0], array, index, value.type.count)
    builder.store(_widen(context, builder, value, signature.args[0].dtype), place, align=4)


@_instruction(lambda array, index, value: types.void)
def add_to(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """In the array's precision, which may be the higher."""
    array, index, value = arguments
    place = _pointer(context, builder, signature.args[0], array, index, value.type.count)
    value = _widen(context, builder, value, signature.args[0].dtype)
    builder.store(builder.fadd(builder.load(place, align=4), value), place, align=4)


@_instruction(lambda like, value: Lanes(like.dtype))
def repeat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """One number in every lane, with the type of the array `like`."""
    return _repeat(builder, context.cast(builder, arguments[1], signature.args[1], signature.args[0].dtype))


@_instruction(lambda array, index: Lanes(array.dtype, WIDE))
def load_wide(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Sixteen numbers. They take the same arithmetic, `store`, `add_to` and `convert` as eight do."""
    array, index = arguments
    return builder.load(_pointer(context, builder, signature.args[0], array, index, WIDE), align=4)


@_instruction(lambda like, value: Lanes(like.dtype, WIDE))
def repeat_wide(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _repeat(builder, context.cast(builder, arguments[1], signature.args[1], signature.args[0].dtype), WIDE)


@_instruction(lambda array, places, count: types.UniTuple(Lanes(array.dtype), len(count)))
def load_several(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """As many vectors as the tuple `count` has items. `places` are the index of the first, and the step to the next."""
    array, places, _ = arguments
    first, step = cgutils.unpack_tuple(builder, places)
    starts = [builder.add(first, builder.mul(step, step.type(i))) for i in range(len(signature.args[2]))]
    vectors = [builder.load(_pointer(context, builder, signature.args[0], array, start), align=4) for start in starts]
    return context.make_tuple(builder, signature.return_type, vectors)


@_instruction(lambda left, right: left.dtype)
def dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The sum of the products of two tuples of vectors, in the precision of the first."""
    total = None
    for a, b in zip(*(cgutils.unpack_tuple(builder, vectors) for vectors in arguments), strict=True):
        product = builder.fmul(a, _widen(context, builder, b, signature.return_type.dtype), flags=_FLAGS)
        total = product if total is None else builder.fadd(total, product, flags=_FLAGS)
    return total


@_instruction(lambda array, index: types.void)
def prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Ask for an element that will be read soon, so that it is in the cache by then. Any index is harmless."""
    place = builder.bitcast(_pointer(context, builder, signature.args[0], *arguments), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
    for_reading, second_level, of_data = _INT(0), _INT(2), _INT(1)
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [place, for_reading, second_level, of_data])


@_instruction(lambda like, value: Lanes(like.dtype, value.count))
def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """To the floating-point type of the array `like`."""
    if isinstance(signature.args[1].dtype, types.Float):
        return _widen(context, builder, arguments[1], signature.args[0].dtype)
    return builder.sitofp(arguments[1], context.get_value_type(signature.return_type))


@_instruction(lambda value: value)
def power_of_two(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """2^y in single precision, to 3e-7, for |y| < 126."""
    (y,), count = arguments, signature.return_type.count
    whole = ir.VectorType(_INT, count)

    def constant(value: float) -> Any:
        return _repeat(builder, ir.FloatType()(value), count)

    rounded = builder.fadd(y, constant(_ROUNDER), flags=_FLAGS)  # its last bits are the nearest whole number
    rest = builder.fsub(y, builder.fsub(rounded, constant(_ROUNDER), flags=_FLAGS), flags=_FLAGS)
    power = constant(_POWER_SERIES[-1])
    for coefficient in _POWER_SERIES[-2::-1]:
        power = builder.fadd(builder.fmul(power, rest, flags=_FLAGS), constant(coefficient), flags=_FLAGS)
    exponent = builder.shl(builder.bitcast(rounded, whole), _repeat(builder, _INT(_MANTISSA_BITS), count))
    return builder.bitcast(builder.add(builder.bitcast(power, whole), exponent), y.type)


@_instruction(lambda array, places: types.UniTuple(Lanes(array.dtype), 4))
def columns(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The four columns of the eight runs of four that start at `places`, or eight apart from one place."""
    array, places = arguments
    runs = [
        builder.load(_pointer(context, builder, signature.args[0], array, start, 4), align=4)
        for start in _starts(builder, places, LANES)
    ]
    joined = [_shuffle(builder, runs[lane], runs[lane + 4], range(LANES)) for lane in range(4)]
    return context.make_tuple(builder, signature.return_type, _transpose(builder, *joined))


@_instruction(lambda array, index, values: types.void)
def store_rows(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Four vectors become the columns of eight runs of four, one after the other from `index`."""
    array, index, values = arguments
    rows = _transpose(builder, *cgutils.unpack_tuple(builder, values))
    for lane, start in enumerate(_starts(builder, index, 4)):
        run = _shuffle(builder, rows[lane % 4], rows[lane % 4], range(lane // 4 * 4, lane // 4 * 4 + 4))
        builder.store(run, _pointer(context, builder, signature.args[0], array, start, 4), align=4)


@_instruction(lambda array, places, values: types.void)
def add_rows(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Add each lane of six vectors to the run of eight at its place. The last two of a run gather rubbish."""
    array, places, values = arguments
    a, b, c, d, e, f = cgutils.unpack_tuple(builder, values)
    first = _transpose(builder, a, b, c, d)
    for lane, start in enumerate(_starts(builder, places, 0)):
        half = lane // 4 * 4
        pair = _shuffle(builder, e, f, [lane, 8 + lane, lane ^ 1, 8 + (lane ^ 1)] * 2)
        run = _shuffle(builder, first[lane % 4], pair, [*range(half, half + 4), *range(12, 16)])
        place = _pointer(context, builder, signature.args[0], array, start)
        builder.store(builder.fadd(builder.load(place, align=4), run), place, align=4)


@_instruction(lambda array, group, values: types.void)
def add_group(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Add a tuple of n doubles to the `group`-th run of n in an array of doubles, with one load and one store."""
    array_type, group_type, values_type = signature.args
    assert array_type.dtype == values_type.dtype == types.float64
    array, group, values = arguments
    count = values_type.count
    group = context.cast(builder, group, group_type, types.intp)
    place = _pointer(context, builder, array_type, array, builder.mul(group, group.type(count)), count)
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), count), ir.Undefined)
    for lane in range(count):
        vector = builder.insert_element(vector, builder.extract_value(values, lane), _INT(lane))
    builder.store(builder.fadd(builder.load(place, align=8), vector), place, align=8)


@_instruction(lambda mode: types.uint32)
def flush_denormals(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """With 0, start treating denormals as zero, since x86 can be very slow on them. Call again with the result."""
    if platform.machine() not in ("x86_64", "AMD64"):
        return _INT(0)
    slot = cgutils.alloca_once(builder, _INT)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    save, set_up = (
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{n}mxcsr") for n in ("st", "ld")
    )
    builder.call(save, [builder.bitcast(slot, cgutils.voidptr_t)])
    before, asked = builder.load(slot), context.cast(builder, arguments[0], signature.args[0], types.uint32)
    builder.store(
        builder.select(builder.icmp_unsigned("==", asked, _INT(0)), builder.or_(before, _INT(_FLUSH)), asked), slot
    )
    builder.call(set_up, [builder.bitcast(slot, cgutils.voidptr_t)])
    return before


def _define(functions: tuple[Any, ...], whole: Callable[..., Any], real: Any = None) -> None:
    @_instruction(lambda a, b: a)
    def instruction(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(signature.args[0].dtype, types.Integer):
            return whole(builder, *arguments)
        return real(builder, *arguments, flags=_FLAGS)

    def choose(a: Any, b: Any) -> Any:
        def both(a: Any, b: Any) -> Any:
            return instruction(a, b)

        return both if isinstance(a, Lanes) and a == b else None

    for function in functions:
        overload(function, strict=False)(choose)


def _choice(order: str) -> Callable[..., Any]:
    """The first where it is in this order to the second. A NaN in the first gives the second."""

    def choose(builder: Any, a: Any, b: Any, flags: Any = ()) -> Any:
        return builder.select((builder.fcmp_ordered if flags else builder.icmp_signed)(order, a, b), a, b)

    return choose


_define((operator.add, operator.iadd), ir.IRBuilder.add, ir.IRBuilder.fadd)
_define((operator.sub, operator.isub), ir.IRBuilder.sub, ir.IRBuilder.fsub)
_define((operator.mul,), ir.IRBuilder.mul, ir.IRBuilder.fmul)
_define((operator.truediv,), ir.IRBuilder.sdiv, ir.IRBuilder.fdiv)
_define((operator.and_,), ir.IRBuilder.and_)
_define((operator.lshift,), ir.IRBuilder.shl)
_define((operator.rshift,), ir.IRBuilder.ashr)
_define((min,), _choice("<"), _choice("<"))
_define((max,), _choice(">"), _choice(">"))
