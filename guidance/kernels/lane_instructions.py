"""`lanes.py` in LLVM's instructions. It is imported only to be compiled."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from guidance.toolchain.decorators import inner
from interfaces.fields import Floats

_WIDTHS = (8, 4, 1)
_TARGET, _WEIGHTS, _ROWS = 0, 3, 4  # among the arguments


@inner
def mix_rows(target: Floats, keep: bool, factor: float, weights: Floats, rows: Floats, columns: int) -> None:
    _in_lanes(target, keep, factor, weights, rows, columns)


def _typed(
    _: Any, target: Any, keep: Any, factor: Any, weights: Any, rows: Any, columns: Any
) -> tuple[Any, Any] | None:
    if not target.layout == rows.layout == "C":
        return None
    return types.none(target, types.boolean, types.float64, weights, rows, types.intp), _emit


_in_lanes: Any = intrinsic(_typed)


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """As LLVM's instructions: the widest pieces of the row first, each summed in registers."""
    _, keep, factor, _, _, columns = arguments
    count = context.make_array(signature.args[_WEIGHTS])(context, builder, arguments[_WEIGHTS]).nitems

    def place(argument: int, kind: Any, *indices: Any) -> Any:
        array = context.make_array(signature.args[argument])(context, builder, arguments[argument])
        pointer = cgutils.get_item_pointer(context, builder, signature.args[argument], array, indices)
        return builder.bitcast(pointer, kind.as_pointer())

    def times(number: Any, piece: Any) -> Any:
        first = builder.insert_element(piece.type(None), number, ir.IntType(32)(0))
        every = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), piece.type.count)(None))
        return builder.fmul(every, piece)

    done = columns.type(0)
    for width in _WIDTHS:
        piece, stop = ir.VectorType(ir.DoubleType(), width), builder.and_(columns, columns.type(-width))
        with cgutils.for_range_slice(builder, done, stop, columns.type(width)) as (column, _):
            total = cgutils.alloca_once_value(builder, piece(None))
            with cgutils.for_range(builder, count) as loop:
                weight = builder.load(place(_WEIGHTS, piece.element, loop.index))
                row = builder.load(place(_ROWS, piece, loop.index, column), align=8)
                builder.store(builder.fadd(builder.load(total), times(weight, row)), total)
            target = place(_TARGET, piece, column)
            kept = builder.select(keep, builder.load(target, align=8), piece(None))
            builder.store(builder.fadd(kept, times(factor, builder.load(total))), target, align=8)
        done = stop
    return context.get_dummy_value()
