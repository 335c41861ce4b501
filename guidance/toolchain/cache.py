"""Where a kernel's machine code is kept, under a name that changes with all that it was made from."""

import hashlib
import os
import pickle
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from guidance.toolchain.linking import MachineCode, numba_version

_IMPORTED = re.compile(rb"from guidance\.kernels\.(\w+) import")
_SETTINGS = ("NUMBA_BOUNDSCHECK", "NUMBA_CPU_FEATURES", "NUMBA_CPU_NAME", "NUMBA_ENABLE_AVX")


class Shelf:
    """The place of one kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self._name = f"{source.stem}.{function.__name__}.{fingerprint(function)}.kernel"
        self._installed = source.with_name("__pycache__")
        self.folder = _writable_folder(self._installed)
        """None if there is nowhere to write."""

    def read(self) -> MachineCode | None:
        """None too if it is damaged. An image may have been built with its kernels, and then be read-only."""
        folders = [self.folder] if self.folder else []
        if not os.access(self._installed, os.W_OK):
            folders.append(self._installed)
        for folder in folders:
            with suppress(OSError):
                check, _, stored = (folder / self._name).read_bytes().partition(b"\n")
                if check == _hash(stored).encode():
                    return MachineCode(*pickle.loads(stored))
        return None

    def write(self, code: MachineCode) -> None:
        if self.folder:
            stored, partial = pickle.dumps(tuple(code)), self.folder / f"{self._name}.{os.getpid()}.partial"
            try:
                partial.write_bytes(_hash(stored).encode() + b"\n" + stored)
                partial.replace(self.folder / self._name)
            finally:
                partial.unlink(missing_ok=True)


def fingerprint(function: Callable[..., Any]) -> str:
    """Of its file, the kernels' files that this imports, the toolchain and the processor."""
    return _hash((_of_source(Path(function.__code__.co_filename)) + _of_toolchain()).encode())


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def _of_source(path: Path) -> str:
    source = path.read_bytes()
    imported = (_of_source(path.with_name(f"{name.decode()}.py")) for name in _IMPORTED.findall(source))
    return _hash(source + "".join(imported).encode())


@cache
def _of_toolchain() -> str:
    facts: list[str | None] = [numba_version(), llvmlite.__version__, sys.implementation.cache_tag]
    facts += binding.get_process_triple(), *map(os.environ.get, _SETTINGS)
    if os.environ.get("NUMBA_CPU_NAME") != "generic":
        with suppress(RuntimeError):
            facts += binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return _hash(repr(facts).encode() + sources)


@cache
def _writable_folder(installed: Path) -> Path | None:
    for folder in _usual_folders(installed):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return _private_folder()


def _usual_folders(installed: Path) -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "ascentloop-kernels").absolute()
    yield installed
    with suppress(RuntimeError):  # a user with no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ascentloop-kernels")


def _private_folder() -> Path | None:
    """A cache is code that gets run, so nobody else may have made this folder or be able to write in it."""
    try:
        folder = Path(tempfile.gettempdir(), f"ascentloop-kernels-{os.geteuid()}")
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
        found = folder.lstat()
    except OSError:
        return None
    is_private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077
    return folder if is_private else None
