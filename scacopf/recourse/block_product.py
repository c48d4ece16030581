"""The product of 2×2 blocks in vector instructions.
numba leaves it as eight scalar ones, at twice the time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

BLOCK = ir.VectorType(ir.DoubleType(), 4)


def _subtract_product(_typing: Any, target: Any, i: Any, left: Any, right: Any, j: Any) -> Any:
    """`target[i] -= left @ right[j]`, in compiled code. `left` is a tuple, and the arrays are contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def block(place: int, row: int) -> Any:
            array = context.make_array(signature.args[place])(context, builder, arguments[place])
            index = context.cast(builder, arguments[row], signature.args[row], types.intp)
            return builder.gep(builder.bitcast(array.data, BLOCK.as_pointer()), [index])

        def picked(vector: Any, *places: int) -> Any:
            return builder.shuffle_vector(
                vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), 4), places)
            )

        first, second = ir.Constant(BLOCK, None), builder.load(block(3, 4), align=8)
        for part in range(4):
            first = builder.insert_element(
                first, builder.extract_value(arguments[2], part), ir.IntType(32)(part)
            )
        result = builder.load(address := block(0, 1), align=8)
        for k in range(2):
            column, row = picked(first, k, k, k + 2, k + 2), picked(second, *(2 * k, 2 * k + 1) * 2)
            result = builder.fsub(result, builder.fmul(column, row, flags=["contract"]), flags=["contract"])
        builder.store(result, address, align=8)
        return context.get_dummy_value()

    return types.void(target, i, left, right, j), generate


subtract_product: Any = intrinsic(_subtract_product)
