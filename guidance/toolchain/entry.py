"""The entry by which Python calls a kernel, made to check each array as it takes it.

That spares numba's dispatcher, which spells out the type of every field of every record at each call, to
choose among versions of which a kernel has one. It took a tenth of a re-plan.
"""

import copy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numba.core.boxing  # noqa: F401 (it fills the tables that `with_checks` changes)
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, pythonapi

from guidance.toolchain.linking import NDARRAY

# How NumPy's C API lays out an array and a dtype, as far as they are read here.
_INT, _CHAR, _VOID = cgutils.int32_t, cgutils.int8_t, cgutils.voidptr_t
_HEAD = ir.ArrayType(_CHAR, object.__basicsize__)
_DTYPE = ir.LiteralStructType([_HEAD, _VOID, _CHAR, _CHAR, _CHAR])
_ARRAY = ir.LiteralStructType([_HEAD, _VOID, _INT, _VOID, _VOID, _VOID, _DTYPE.as_pointer(), _INT])
_KIND, _BYTE_ORDER = 2, 4
_DIMENSIONS, _ITS_DTYPE, _FLAGS = 2, 6, 7
_CONTIGUOUS_ALIGNED_WRITABLE = 0x501
_SWAPPED = ">" if sys.byteorder == "little" else "<"


@contextmanager
def with_checks() -> Iterator[None]:
    """An entry that is compiled meanwhile raises an error for an argument of the wrong type."""
    taking, returning = pythonapi._unboxers.functions, pythonapi._boxers.functions
    changes: list[Any] = [(taking, types.Array, _take_array), (taking, types.BaseTuple, _take_tuple)]
    changes += [(returning, kind, _return) for kind in (types.NamedTuple, types.NamedUniTuple)]
    changes += [(returning, types.Array, _return_array)]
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
    is_array = builder.call(is_subtype, [c.pyapi.get_type(given), c.pyapi.get_c_object(NDARRAY)])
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
    return numbas(kind, builder.load(taken), _borrowing(c))


def _borrowing(c: Any) -> Any:
    """The caller holds each array through the call, so numba need make no record of who owns its memory."""
    signature = ir.FunctionType(_INT, [c.pyapi.pyobj, _VOID])
    adapt = cgutils.get_or_insert_function(c.builder.module, signature, "numba_adapt_ndarray")
    api = copy.copy(c.pyapi)
    api.nrt_adapt_ndarray_from_python = lambda *arguments: c.builder.call(adapt, arguments)
    return c._replace(pyapi=api)


def _return(numbas: Any, kind: Any, value: Any, c: Any) -> Any:
    """With its class as one of the kernel's constants. Unpickling it, as numba does, would import numba."""

    def constant(given: object) -> Any:
        found = c.env_manager.read_const(c.env_manager.add_const(given))
        c.pyapi.incref(found)  # as unpickling does
        return found

    api = copy.copy(c.pyapi)
    api.serialize_object, api.unserialize = lambda given: given, constant
    return numbas(kind, value, c._replace(pyapi=api))


def _return_array(numbas: Any, kind: Any, value: Any, c: Any) -> Any:
    """A view of an argument could outlive the memory that was borrowed, so it is copied."""
    is_borrowed = cgutils.is_null(c.builder, c.context.make_array(kind)(c.context, c.builder, value).meminfo)
    array = _return(numbas, kind, value, c)
    returned = cgutils.alloca_once_value(c.builder, array)
    with c.builder.if_then(is_borrowed, likely=False):
        c.builder.store(c.pyapi.call_method(array, "copy"), returned)
        c.pyapi.decref(array)
    return c.builder.load(returned)
