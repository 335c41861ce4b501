"""Filling an empty cache of the kernels on two cores, once for all the processes that wait for it.

It only saves time. Whatever it fails to compile, the process that needs it compiles, and reports any error.
"""

import os
import pkgutil
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

KERNELS = "guidance.kernels"
NOTICE = "Compiling the guidance kernels. This happens once, and takes under a minute."
_FIRST_SHARE = ("ascent", "descent", "forward", "nodes", "residuals", "terms")
"""About half of the work. These call the same inner functions, which each process compiles for itself."""
_PATIENCE_S = 150.0
_HELPING = "ASCENTLOOP_COMPILES_KERNELS"
_TRIED: set[Path] = set()


def is_a_helper() -> bool:
    return _HELPING in os.environ


def fill(folder: Path, is_needed: Callable[[], bool], say: Callable[[str], None]) -> None:
    """A process tries once, unless another has done the work by the time that its turn comes."""
    if is_a_helper() or folder in _TRIED or not is_needed():
        return
    _TRIED.add(folder)
    from filelock import FileLock, Timeout  # it brings asyncio, which is slow to import

    with suppress(OSError, Timeout):
        lock = FileLock(folder / "kernels.lock", timeout=_PATIENCE_S)
        try:
            turn = lock.acquire(timeout=0)
        except Timeout:
            say("Waiting for the process that is compiling the guidance kernels.")
            turn = lock.acquire()
        with turn:
            if is_needed():
                say(NOTICE)
                _run_helpers()


def _shares() -> list[list[str]]:
    modules = [module.name for module in pkgutil.iter_modules(import_module(KERNELS).__path__)]
    if len(os.sched_getaffinity(0)) == 1:
        return [modules]
    return [[name for name in modules if (name in _FIRST_SHARE) is first] for first in (True, False)]


def _run_helpers() -> None:
    environment = os.environ | {_HELPING: "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    quiet, give_up_at_s = subprocess.DEVNULL, time.monotonic() + _PATIENCE_S
    with ExitStack() as stack, suppress(subprocess.TimeoutExpired):
        helpers = []
        for share in _shares():
            command = [sys.executable, "-P", "-m", __name__, *share]
            helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
            helpers.append(stack.enter_context(helper))
            stack.callback(helper.kill)
        for helper in helpers:
            helper.wait(max(give_up_at_s - time.monotonic(), 0.0))


def _help(modules: list[str]) -> None:
    parent = os.getppid()
    for name in modules:
        if os.getppid() == parent:  # or it has been killed
            import_module(f"{KERNELS}.{name}")


if __name__ == "__main__":
    _help(sys.argv[1:])
