"""The three kinds of compiled function. None of them imports numba until there is something to compile."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, TypeVar, cast

from guidance.toolchain import linking, workshop
from guidance.toolchain.cache import Shelf, fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])
IS_INTERPRETED = os.environ.get("NUMBA_DISABLE_JIT") == "1"
_EACH_TIME = (
    "Compiling the guidance kernels. There is nowhere to keep them, so each process compiles them. "
    "Set NUMBA_CACHE_DIR."
)


def kernel(*examples: object) -> Callable[[Function], Function]:
    """A function that only Python calls, compiled on import for arguments of the same types as `examples`.

    They go by position. An array of another kind, or one that is not contiguous, is a `TypeError`.
    """

    def compiled(function: Function) -> Function:
        if IS_INTERPRETED:
            return function
        if linking.is_supported():
            return cast(Function, linking.linked(function, _machine_code(function, examples)))
        from guidance.toolchain.compiling import dispatcher

        # numba checks only a kernel's own file for changes.
        function.__qualname__ += f"_{fingerprint(function)}"
        return cast(Function, dispatcher(function, examples, _say))

    return compiled


def inner(function: Function) -> Function:
    """A function that only other kernels call. It cannot make or return an array, which spares it counting
    the references to every array of every record that it is given."""
    return _callee(function, allocates=False)


def allocating(function: Function) -> Function:
    """A function that only other kernels call, and that makes arrays."""
    return _callee(function, allocates=True)


def compiled_as(other: Callable[[], Any]) -> Callable[[Function], Function]:
    """Compiled kernels call the inner function that `other` returns, in place of this one."""

    def replaced(function: Function) -> Function:
        return function if IS_INTERPRETED else cast(Function, _Callee(other))

    return replaced


def _callee(function: Function, allocates: bool) -> Function:
    def made() -> Any:
        from guidance.toolchain.compiling import callee

        return callee(function, allocates)

    return compiled_as(made)(function)


class _Callee:
    """numba asks for its type on finding a call to it, and only then is it made."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    @cached_property
    def _made(self) -> Any:
        return self._make()

    @property
    def _numba_type_(self) -> Any:
        return self._made._numba_type_


def _machine_code(function: Function, examples: tuple[object, ...]) -> linking.MachineCode:
    shelf = Shelf(function)
    if code := shelf.read():
        return code
    if shelf.folder and function.__module__.startswith(f"{workshop.KERNELS}."):
        workshop.fill(shelf.folder, lambda: shelf.read() is None, _say)
        if code := shelf.read():
            return code
    _say(workshop.NOTICE if shelf.folder else _EACH_TIME)
    from guidance.toolchain.compiling import machine_code

    code = machine_code(function, examples)
    try:
        shelf.write(code)
    except OSError as error:
        if workshop.is_a_helper():  # its work would be lost
            raise
        _say(f"{shelf.folder}: cannot keep the guidance kernels there: {error.strerror}")
    return code


@cache
def _say(text: str) -> None:
    """Terminal or not: `make`, a notebook and the live view all stand between this process and the screen."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(text, file=sys.stderr, flush=True)
