"""Two operations that numba lacks, in LLVM's own terms."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic  # type: ignore[untyped-decorator]
def call_phase(
    typing: Any, function: Any, records: Any, coefficients: Any, count: Any, nodes: Any, phase: Any, h: Any
) -> Any:
    """Calls a `run_phase` by its address, so that each layout is compiled and cached by itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, *rest = arguments
        kind = ir.FunctionType(address.type, [argument.type for argument in rest])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), rest)

    return types.int64(*[types.int64] * 6, types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def add_product(typing: Any, total: Any, vector: Any, matrix: Any) -> Any:
    """Adds vector @ matrix to `total`, for complex arrays in a record, in vector instructions."""
    rows, width = matrix.shape[0], 2 * matrix.shape[1]
    double, index = ir.DoubleType(), ir.IntType(32)
    row_type = ir.VectorType(double, width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointer(argument: int, offset: int, kind: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, arguments[argument])
            doubles = builder.bitcast(array.data, double.as_pointer())
            return builder.bitcast(builder.gep(doubles, [index(offset)]), kind.as_pointer())

        def shuffled(value: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(index, width), order))

        def add_times(sum_: Any, a: Any, b: Any) -> Any:
            return builder.fadd(sum_, builder.fmul(a, b, flags=["contract"]), flags=["contract"])

        # The sums of each row times the real part of its factor, and times the imaginary part.
        sums = [builder.load(pointer(0, 0, row_type), align=8), row_type([0.0] * width)]
        for j in range(rows):
            row = builder.load(pointer(2, j * width, row_type), align=8)
            for part in (0, 1):
                factor = builder.load(pointer(1, 2 * j + part, double))
                spread = shuffled(builder.insert_element(row_type(None), factor, index(0)), [0] * width)
                sums[part] = add_times(sums[part], row, spread)
        swapped = shuffled(sums[1], [n ^ 1 for n in range(width)])
        result = add_times(sums[0], swapped, row_type([-1.0, 1.0] * (width // 2)))
        builder.store(result, pointer(0, 0, row_type), align=8)

    return types.void(total, vector, matrix), generate
