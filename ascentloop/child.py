"""Starting, restarting and stopping the guidance process of `fly`. It imports nothing that is slow."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WAITING: dict[str, subprocess.Popen[bytes]] = {}
"""By law: a process that has been told of no flight yet."""


@contextmanager
def started_ahead(law: str) -> Iterator[None]:
    """The next `Child` of this law has then imported its libraries while this process imports its own."""
    _WAITING[law] = _started(law)
    try:
        yield
    finally:
        if unused := _WAITING.pop(law, None):
            _stop(unused)


class Child:
    def __init__(self, endpoint: str, law: str, timeout_s: float, folder: Path | None) -> None:
        self._law, self._orders = law, json.dumps([endpoint, timeout_s, folder and str(folder)]) + "\n"
        self._start()

    def _start(self) -> None:
        self._process = _WAITING.pop(self._law) if self._law in _WAITING else _started(self._law)
        assert self._process.stdin is not None
        with suppress(OSError):  # its death is reported when it is waited for
            self._process.stdin.write(self._orders.encode())

    def restart(self) -> None:
        self.stop()
        self._start()

    def death(self) -> str | None:
        code = self._process.poll()
        return None if code is None else f"the guidance process ended with status {code}"

    def stop(self, grace_s: float = 0.0) -> None:
        _stop(self._process, grace_s)


def _started(law: str) -> subprocess.Popen[bytes]:
    # It finds the modules that this process finds, and what a law prints stays out of `--json`.
    environment = (
        os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONUNBUFFERED": "1"}
    )
    command = [sys.executable, "-P", "-m", "ascentloop.guidance_process", law]
    return subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=2, env=environment)


def _stop(process: subprocess.Popen[bytes], grace_s: float = 0.0) -> None:
    with process:  # which closes the pipe and reaps it
        try:
            with suppress(subprocess.TimeoutExpired):
                process.wait(grace_s)
        finally:
            process.kill()
            process.wait()
