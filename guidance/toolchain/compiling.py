"""What is asked of numba."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
from numba.core import event

from guidance.toolchain.entry import with_checks
from guidance.toolchain.linking import MachineCode, provide_symbols
from guidance.toolchain.workshop import NOTICE

_KERNEL: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_CALLEE: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_INLINED: dict[str, Any] = _CALLEE | {"_nrt": False, "forceinline": True}


def callee(function: Callable[..., Any], allocates: bool) -> Any:
    if allocates:
        return numba.njit(**_CALLEE)(function)
    made: Any = numba.njit(**_INLINED)(function)
    # Or it is compiled again for each constant that it is called with.
    typed = made.get_call_template
    made.get_call_template = lambda given, named: typed(tuple(map(numba.types.unliteral, given)), named)
    return made


def machine_code(function: Callable[..., Any], examples: tuple[object, ...]) -> MachineCode:
    provide_symbols()
    with _lightly(), with_checks():
        made: Any = numba.njit(_types_of(examples), **_KERNEL)(function)
    (result,) = made.overloads.values()
    if result.library.has_dynamic_globals:
        raise TypeError(f"{function.__name__} reads a global too large to compile in. Make it an argument.")
    return MachineCode(
        object_file=result.library._get_compiled_object(),
        entry=result.fndesc.llvm_cpython_wrapper_name,
        environment=result.fndesc.env_name,
        constants=result.environment.consts,
    )


def dispatcher(function: Callable[..., Any], examples: tuple[object, ...], say: Callable[[str], None]) -> Any:
    """The kernel as numba itself keeps, loads and calls it."""
    signature = _types_of(examples)
    with _lightly(), event.install_listener("numba:compile", _Announcer(say)):
        # There may be no folder to keep it in, a full disk or a damaged cache.
        with suppress(RuntimeError, OSError, EOFError, pickle.UnpicklingError):
            return numba.njit(signature, cache=True, **_KERNEL)(function)
        say("numba cannot keep the guidance kernels, so each process compiles them. Set NUMBA_CACHE_DIR.")
        return numba.njit(signature, **_KERNEL)(function)


def _types_of(examples: tuple[object, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, examples))


class _Announcer(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say

    def on_start(self, event: object) -> None:
        self._say(NOTICE)

    def on_end(self, event: object) -> None:
        """There is nothing more to say."""


@contextmanager
def _lightly() -> Iterator[None]:
    """LLVM's heavier passes take a fifth of the compiling, and gain nothing on loops this short. Garbage
    collection would take a fifteenth. A user's own compiled functions keep their settings."""
    config: Any = numba.config
    numba.core.registry.cpu_target.target_context  # noqa: B018 (the first use fixes settings of its own)
    usual = config.OPT, config.LOOP_VECTORIZE
    config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(1), False
    try:
        yield
    finally:
        config.OPT, config.LOOP_VECTORIZE = usual
