"""How Python calls a kernel: at its machine code's own entry, which checks each array as it takes it.

numba's dispatcher would first spell out the type of every field of every record, to choose among versions of
which a kernel has one. That took a tenth of a re-plan. A numba whose insides differ is left to do it.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, pythonapi

_NDARRAY = "ascentloop_ndarray"
binding.add_symbol(_NDARRAY, id(np.ndarray))

# How NumPy's C API lays out an array and a dtype, as far as they are read here.
_INT, _CHAR, _VOID = cgutils.int32_t, cgutils.int8_t, cgutils.voidptr_t
_HEAD = ir.ArrayType(_CHAR, object.__basicsize__)
_DTYPE = ir.LiteralStructType([_HEAD, _VOID, _CHAR, _CHAR, _CHAR])
_ARRAY = ir.LiteralStructType([_HEAD, _VOID, _INT, _VOID, _VOID, _VOID, _DTYPE.as_pointer(), _INT])
_KIND, _BYTE_ORDER = 2, 4
_DIMENSIONS, _ITS_DTYPE, _FLAGS = 2, 6, 7
_CONTIGUOUS_ALIGNED_WRITABLE = 0x501
_SWAPPED = ">" if sys.byteorder == "little" else "<"

_UNBOXERS: Any = getattr(getattr(pythonapi, "_unboxers", None), "functions", {})
_BOXERS: Any = getattr(getattr(pythonapi, "_boxers", None), "functions", {})
_IS_KNOWN = types.Array in _UNBOXERS and types.BaseTuple in _UNBOXERS and types.Array in _BOXERS


def entry_of(dispatcher: Any) -> Any:
    """Of a kernel that was compiled `with_checks`. It takes its arguments by position."""
    (compiled,) = dispatcher.overloads.values()
    return compiled.entry_point if _IS_KNOWN else dispatcher


@contextmanager
def with_checks() -> Iterator[None]:
    """An entry that is compiled meanwhile raises an error for an argument of the wrong type."""
    if not _IS_KNOWN:
        yield
        return
    changes: tuple[Any, ...] = (
        (_UNBOXERS, types.Array, _take_array),
        (_UNBOXERS, types.BaseTuple, _take_tuple),
        (_BOXERS, types.Array, _return_array),
    )
    usual = [table[kind] for table, kind, _ in changes]
    for table, kind, ours in changes:
        table[kind] = partial(ours, table[kind])
    try:
        yield
    finally:
        for (table, kind, _), numbas in zip(changes, usual, strict=True):
            table[kind] = numbas


def _or_none(given: Any, c: Any) -> Any:
    """A tuple that is too short gives null pointers for the rest."""
    return c.builder.select(cgutils.is_null(c.builder, given), c.pyapi.borrow_none(), given)


def _take_tuple(numbas: Any, kind: Any, given: Any, c: Any) -> Any:
    return numbas(kind, _or_none(given, c), c)


def _take_array(numbas: Any, kind: Any, given: Any, c: Any) -> Any:
    """numba checks only the size of an item, so a misfit is handed to it as None, which it refuses."""
    builder, given = c.builder, _or_none(given, c)
    taken = cgutils.alloca_once_value(builder, c.pyapi.borrow_none())

    def field(record: Any, index: int) -> Any:
        return builder.load(cgutils.gep_inbounds(builder, record, 0, index))

    is_subtype = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_INT, [c.pyapi.pyobj] * 2), "PyType_IsSubtype"
    )
    is_array = builder.call(is_subtype, [c.pyapi.get_type(given), c.pyapi.get_c_object(_NDARRAY)])
    with builder.if_then(cgutils.is_true(builder, is_array), likely=True):
        array, wanted = builder.bitcast(given, _ARRAY.as_pointer()), _INT(_CONTIGUOUS_ALIGNED_WRITABLE)
        dtype = field(array, _ITS_DTYPE)
        fits = builder.icmp_signed("!=", field(dtype, _BYTE_ORDER), _CHAR(ord(_SWAPPED)))
        for found, expected in (
            (field(dtype, _KIND), _CHAR(ord(np.dtype(kind.dtype.name).kind))),
            (field(array, _DIMENSIONS), _INT(kind.ndim)),
            (builder.and_(field(array, _FLAGS), wanted), wanted),
        ):
            fits = builder.and_(fits, builder.icmp_signed("==", found, expected))
        builder.store(builder.select(fits, given, c.pyapi.borrow_none()), taken)
    return numbas(kind, builder.load(taken), c)


def _return_array(numbas: Any, kind: Any, value: Any, c: Any) -> Any:
    """numba would unpickle the class `ndarray` for each."""
    ndarray = c.pyapi.get_c_object(_NDARRAY)
    c.pyapi.incref(ndarray)  # as unpickling does
    c.pyapi.unserialize = lambda _: ndarray
    try:
        return numbas(kind, value, c)
    finally:
        del c.pyapi.unserialize
