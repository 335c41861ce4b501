"""Where compiled kernels are kept, and how they are loaded quickly."""

import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.environment import Environment
from numba.core.runtime.nrt import rtsys

_INSTALLED_CACHE = Path(__file__).with_name("__pycache__")


def with_a_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """numba tries NUMBA_CACHE_DIR, the install and the home. Then comes the temporary folder, or None."""
    dispatcher = None
    with suppress(RuntimeError):
        dispatcher = numba.njit(cache=True, **options)(function)
    if dispatcher is None and (folder := _private_folder()):
        config: Any = numba.config
        chosen, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        with suppress(RuntimeError):
            dispatcher = numba.njit(cache=True, **options)(function)
        config.CACHE_DIR = chosen  # a user's own compiled functions are not ours to move
    if dispatcher is not None and not os.access(_INSTALLED_CACHE, os.W_OK):
        _borrow_from_the_install(Path(dispatcher.stats.cache_path))
    return dispatcher


def is_missing(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """False if a numba whose insides differ leaves that unknown."""
    with suppress(AttributeError, TypeError, ValueError):
        return not _stored(dispatcher, signature)
    return False


def _stored(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    store = dispatcher._cache
    return store._cache_file.load(store._index_key(signature, dispatcher.targetctx.codegen()))


def load(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """The machine code alone, if the cache has it. numba would first get ready to compile, which imports
    SciPy, and then parse the bitcode that it keeps for linking: together five times the rest. A numba whose
    insides differ is left to do that."""
    with suppress(AttributeError, TypeError, ValueError):
        context, store = dispatcher.targetctx, dispatcher._cache
        rtsys.initialize(context)
        if stored := _stored(dispatcher, signature):
            (name, kind, (machine_code, _)), entry, *rest = stored
            # numba learns from the bitcode which functions there are.
            context.codegen()._engine._defined_symbols.add(entry.llvm_cpython_wrapper_name)
            library = name, kind, (machine_code, binding.parse_assembly("").as_bitcode())
            dispatcher.add_overload(store._impl.rebuild(context, (library, entry, *rest)))


def save_less(dispatcher: Any) -> None:
    """numba saves the globals of each function of its own that a kernel calls, and loading them imports half
    of numba. Only a function that calls back into Python reads them, which none of those does."""
    with suppress(AttributeError):
        saver = dispatcher._cache._impl
        in_full = saver.reduce

        def reduce(compiled: Any) -> tuple[Any, ...]:
            *rest, last = in_full(compiled)
            return *rest, tuple(each for each in last if not _is_numbas_own(each))

        saver.reduce = reduce


def _is_numbas_own(saved: object) -> bool:
    return isinstance(saved, Environment) and saved.globals["__name__"].startswith("numba.")


@cache
def _private_folder() -> Path | None:
    """A cache is code that gets run, so nobody else may have made this folder or be able to write in it."""
    try:
        if sys.platform == "win32":  # where each user has a temporary folder of their own
            return Path(tempfile.gettempdir(), "ascentloop-kernels")
        folder = Path(tempfile.gettempdir(), f"ascentloop-kernels-{os.geteuid()}")
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
        found = folder.lstat()
    except OSError:
        return None
    is_private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077
    return folder if is_private else None


@cache
def _borrow_from_the_install(folder: Path) -> None:
    """An image may have been built with its kernels compiled, but numba reads no cache that is read-only."""
    for source in _INSTALLED_CACHE.glob("*.nb[ci]"):
        partial = folder / f"{source.name}.{os.getpid()}.partial"
        with suppress(OSError):
            if not (folder / source.name).exists():
                shutil.copyfile(source, partial).replace(folder / source.name)
        with suppress(OSError):
            partial.unlink()
