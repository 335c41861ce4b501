"""How the kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# numba checks only a kernel's own file for changes, so every cache name carries a digest of all they call.
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


@cache
def _explain_the_wait() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("Compiling the guidance kernels. This happens once, and takes half a minute.", file=sys.stderr)


class _CompileListener(event.Listener):
    def on_start(self, event: object) -> None:
        _explain_the_wait()

    def on_end(self, event: object) -> None:
        """There is nothing more to say."""


def inner(function: Function) -> Function:
    """A function that only other kernels call."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def kernel(*examples: object) -> Callable[[Function], Function]:
    """A function that Python calls, compiled on import for arguments of the same types as `examples`."""

    def compile_now(function: Function) -> Function:
        function.__qualname__ += f"_{_DIGEST}"
        signature = tuple(numba.typeof(example) for example in examples)  # type: ignore[no-untyped-call]
        compiler = numba.njit(signature, cache=True, error_model="numpy", nogil=True)
        with event.install_listener("numba:compile", _CompileListener()):
            return cast(Function, compiler(function))

    return compile_now
