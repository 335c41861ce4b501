"""How the kernels are compiled."""

import gc
import hashlib
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from guidance.kernels import workshop
from guidance.kernels.cache import is_missing, load, save_less, with_a_cache
from guidance.kernels.calling import entry_of, with_checks

Function = TypeVar("Function", bound=Callable[..., Any])
_INNER: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_IMPORTED = re.compile(rb"^from guidance\.kernels\.(\w+) import", re.MULTILINE)
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
_DISPATCHERS: list[object] = []  # they own the machine code
_EACH_TIME = (
    "Compiling the guidance kernels. There is nowhere to keep them, so each process compiles them. "
    "Set NUMBA_CACHE_DIR."
)


@cache
def _say(text: str) -> None:
    """Terminal or not: `make`, a notebook and the live view all stand between this process and the screen."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(text, file=sys.stderr, flush=True)


class _CompileListener(event.Listener):
    def __init__(self, notice: str) -> None:
        self._notice = notice

    def on_start(self, event: object) -> None:
        _say(self._notice)

    def on_end(self, event: object) -> None:
        """There is nothing more to say."""


def allocating(function: Function) -> Function:
    """A function that only other kernels call, and that makes arrays."""
    return cast(Function, numba.njit(**_INNER)(function))


def inner(function: Function) -> Function:
    """A function that only other kernels call. It cannot make or return an array, which spares it counting
    the references to every array of every record that it is given."""
    options: dict[str, Any] = _INNER | {"_nrt": False, "forceinline": True}
    dispatcher: Any = numba.njit(**options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return function
    # Or it is compiled again for each constant that it is called with.
    typed = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: typed(tuple(map(numba.types.unliteral, given)), named)
    return cast(Function, dispatcher)


def kernel(*examples: object) -> Callable[[Function], Function]:
    """A function that only Python calls, compiled on import for arguments of the same types as `examples`."""

    def compile_now(function: Function) -> Function:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return function
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
        signature = tuple(numba.typeof(example) for example in examples)  # type: ignore[no-untyped-call]
        with _lightly():
            _DISPATCHERS.append(dispatcher := _compiled(function, signature))
        return cast(Function, entry_of(dispatcher))

    return compile_now


@contextmanager
def _lightly() -> Iterator[None]:
    """LLVM's heavier passes take a fifth of the compiling, and gain nothing on loops this short. Garbage
    collection would take a fifteenth. A user's own compiled functions keep their settings."""
    config: Any = numba.config
    numba.core.registry.cpu_target.target_context  # noqa: B018 (the first use fixes settings of its own)
    usual, thresholds = (config.OPT, config.LOOP_VECTORIZE), gc.get_threshold()
    config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(1), False
    gc.set_threshold(max(thresholds[0], 50_000))
    try:
        yield
    finally:
        config.OPT, config.LOOP_VECTORIZE = usual
        gc.set_threshold(*thresholds)


@cache
def _digest(path: Path) -> str:
    """numba checks only a kernel's own file for changes, so its cache is named after all that it imports."""
    source = path.read_bytes()
    imported = (_digest(path.with_name(f"{name.decode()}.py")) for name in _IMPORTED.findall(source))
    return hashlib.sha256(source + "".join(imported).encode()).hexdigest()[:8]


def _compiled(function: Function, signature: tuple[Any, ...]) -> Any:
    if dispatcher := with_a_cache(function, _OPTIONS):
        try:
            load(dispatcher, signature)
            if not dispatcher.signatures and function.__module__.startswith(f"{__package__}."):
                is_needed = partial(is_missing, dispatcher, signature)
                workshop.fill(Path(dispatcher.stats.cache_path), is_needed, _say)
                load(dispatcher, signature)
            save_less(dispatcher)
            with event.install_listener("numba:compile", _CompileListener(workshop.NOTICE)), with_checks():
                dispatcher.compile(signature)  # unless it is loaded
        except (OSError, EOFError, pickle.UnpicklingError) as error:  # a full disk, or a damaged cache
            if workshop.is_a_helper():  # its work would be lost
                raise
            cause = getattr(error, "strerror", None) or "it is damaged, and may be deleted"
            _say(f"{dispatcher.stats.cache_path}: cannot use this cache of the guidance kernels: {cause}")
        if dispatcher.signatures:
            dispatcher.disable_compile()
            return dispatcher
    with event.install_listener("numba:compile", _CompileListener(_EACH_TIME)), with_checks():
        return numba.njit(signature, **_OPTIONS)(function)
