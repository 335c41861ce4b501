"""The one operation that is written for the processor's vector lanes: a weighted sum of rows.

Rows here have some tens of columns. On so few, the compiler's own vector loops lose in their checks all that
they gain.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from guidance.kernels.compiler import inner
from interfaces.fields import Floats

LANES = 8
ONE = np.ones(1)
"""The weights of a single row."""
_WIDTHS = (LANES, 4, 1)
_TARGET, _WEIGHTS, _ROWS = 0, 3, 4  # among the arguments
_INLINED: Any = {"_nrt": False, "forceinline": True}


def _mix_rows(target: Floats, keep: bool, factor: float, weights: Floats, rows: Floats, columns: int) -> None:
    """Kernels that call this get `_in_lanes`, which does the same. `target` is none of the rows summed."""
    target[:columns] = (target[:columns] if keep else 0.0) + factor * (
        weights @ rows[: len(weights), :columns]
    )


@inner
def add_rows(target: Floats, factor: float, weights: Floats, rows: Floats, columns: int) -> None:
    _mix_rows(target, True, factor, weights, rows, columns)


@inner
def set_rows(target: Floats, factor: float, weights: Floats, rows: Floats, columns: int) -> None:
    _mix_rows(target, False, factor, weights, rows, columns)


@overload(_mix_rows, jit_options=_INLINED)
def _compiled(target, keep, factor, weights, rows, columns):  # type: ignore[no-untyped-def]
    def in_lanes(target, keep, factor, weights, rows, columns):  # type: ignore[no-untyped-def]
        _in_lanes(target, keep, factor, weights, rows, columns)

    return in_lanes if target.layout == rows.layout == "C" else None


def _typed(
    _: Any, target: Any, keep: Any, factor: Any, weights: Any, rows: Any, columns: Any
) -> tuple[Any, Any]:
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
