"""A vector instruction that Numba does not find by itself: it vectorises loops, but not neighbouring statements."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _add_group(_: Any, array: Any, group: Any, values: Any) -> Any:
    """Add n doubles to the `group`-th run of n in a contiguous array, with one load and one store."""
    if not (array.dtype == values.dtype == types.float64 and array.layout == "C"):
        return None

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.DoubleType(), values.count)
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.gep(
            builder.bitcast(data, kind.as_pointer()), [context.cast(builder, arguments[1], group, types.intp)]
        )
        vector = ir.Constant(kind, ir.Undefined)
        for lane in range(values.count):
            vector = builder.insert_element(vector, builder.extract_value(arguments[2], lane), ir.IntType(32)(lane))
        builder.store(builder.fadd(builder.load(place, align=8), vector), place, align=8)
        return context.get_dummy_value()

    return types.void(array, group, values), generate


add_group: Any = intrinsic(_add_group)
