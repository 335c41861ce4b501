"""Compile the hot loops with numba. Set NUMBA_DISABLE_JIT=1 to run them as plain Python in a debugger.

A `kernel` is a compiled function that Python calls. An `inner` or `allocating` function is compiled into the
kernels that call it.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel is compiled for the types in its annotations, so these say how many dimensions an array has.
# Arrays must be contiguous.
Floats1: TypeAlias = Annotated[NDArray[np.float64], np.float64, 1]
Floats2: TypeAlias = Annotated[NDArray[np.float64], np.float64, 2]
Floats3: TypeAlias = Annotated[NDArray[np.float64], np.float64, 3]
Ints1: TypeAlias = Annotated[NDArray[np.int64], np.int64, 1]
Ints2: TypeAlias = Annotated[NDArray[np.int64], np.int64, 2]
Ints3: TypeAlias = Annotated[NDArray[np.int64], np.int64, 3]

# A division by zero gives inf or NaN, not an exception. The compiler may regroup arithmetic, but keeps NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"arcp", "contract", "nsz", "reassoc"}}


def kernel(function: Function) -> Function:
    """Compile a function now, so that no flight waits for it, or load it from numba's cache."""
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(numba.typeof(_example(hints[name])) for name in inspect.signature(function).parameters)
    # numba checks only the kernel's own file for edits. It names the cache's files after the function, so a
    # digest in that name makes an edit anywhere else compile the kernel again too.
    function.__qualname__ += "_" + _digest(Path(__file__).read_bytes(), signature, _fingerprint(function))
    with event.install_listener("numba:compile", _CompileNotice()):
        # The cache may have no writable folder, a full disk or a damaged file.
        with suppress(RuntimeError, OSError, EOFError, pickle.UnpicklingError):
            return cast(Function, numba.njit(signature, cache=True, nogil=True, **_OPTIONS)(function))
        _say("numba cannot cache the kernels, so each process compiles them. Set NUMBA_CACHE_DIR.")
        return cast(Function, numba.njit(signature, nogil=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Let kernels call a function that neither makes nor returns an array."""
    return register_jitable(forceinline=True, **_OPTIONS, **_no_refcounts())(function)


def allocating(function: Function) -> Function:
    """Let kernels call a function that makes arrays."""
    return register_jitable(**_OPTIONS)(function)


@cache
def _no_refcounts() -> dict[str, Any]:
    """Return the option that stops numba counting references to arrays, or none if this numba lacks it.

    Counting them for every array of every record in every call would slow a flight by a quarter.
    """

    def nothing() -> None: ...

    option: dict[str, Any] = {"_nrt": False}
    with suppress(Exception):  # A private option may fail in any way.
        numba.njit("void()", **option)(nothing)
        return option
    return {}


def _example(kind: Any) -> Any:
    """Return a value of an annotated type, from which numba can read its own type."""
    if get_origin(kind) is Annotated:
        _, dtype, dimensions = get_args(kind)
        return np.zeros([1] * dimensions, dtype)
    if get_origin(kind) is tuple:
        return tuple(map(_example, get_args(kind)))
    return kind(*map(_example, get_type_hints(kind, include_extras=True).values()))


@cache
def _fingerprint(function: FunctionType) -> str:
    """Return a digest of a function's code and of every constant and function that it reads."""

    def describe(value: object) -> object:
        if isinstance(value, type):
            return value, getattr(value, "_fields", ())
        if callable(value):
            called = inspect.unwrap(value)
            is_library = not isinstance(called, FunctionType) or called.__module__.startswith("numpy")
            return called.__name__ if is_library else _fingerprint(called)
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, [*map(describe, value.co_consts)], read_from(scope, value)
        if isinstance(value, tuple):
            return [*map(describe, value)], describe(type(value))
        if isinstance(value, ModuleType):
            return read_from(vars(value), function.__code__)
        return (value.shape, value.dtype, value.tobytes()) if isinstance(value, np.ndarray) else value

    def read_from(names: dict[str, Any], code: CodeType) -> list[object]:
        return [describe(names[name]) for name in code.co_names if name in names]

    scope = function.__globals__
    return _digest(describe(function.__code__), function.__defaults__)


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


class _CompileNotice(event.Listener):
    def on_start(self, event: object) -> None:
        _say("Compiling the kernels. This happens once, and takes up to a minute.")

    def on_end(self, event: object) -> None:
        """The end needs no notice."""


@cache
def _say(text: str) -> None:
    """Print a notice once in each process."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(text, file=sys.stderr, flush=True)
