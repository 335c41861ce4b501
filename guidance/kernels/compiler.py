"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# numba checks only a kernel's own file for changes, so every cache name carries a digest of all they call.
_PACKAGE = Path(__file__).parent
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_PACKAGE.glob("*.py")))).hexdigest()[
    :8
]


def inner(function: Function) -> Function:
    """A function that only other kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def kernel(*examples: object) -> Callable[[Function], Function]:
    """A function that Python calls, compiled on import for arguments of the same types as `examples`."""

    def compile_now(function: Function) -> Function:
        function.__qualname__ += f"_{_DIGEST}"
        signature = tuple(numba.typeof(example) for example in examples)
        return cast(Function, numba.njit(signature, cache=True, error_model="numpy", nogil=True)(function))

    return compile_now
