"""Starting, restarting and stopping the guidance process of `fly`."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Child:
    def __init__(self, endpoint: str, law: str, timeout_s: float, folder: Path | None) -> None:
        arguments = [endpoint, law, repr(timeout_s), *([str(folder)] if folder else [])]
        self._command = [sys.executable, "-P", "-m", "ascentloop.guidance_process", *arguments]
        self._start()

    def _start(self) -> None:
        # It finds the modules that this process finds, and what a law prints stays out of `--json`.
        environment = (
            os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONUNBUFFERED": "1"}
        )
        self._process = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=2, env=environment)

    def restart(self) -> None:
        self.stop()
        self._start()

    def death(self) -> str | None:
        code = self._process.poll()
        return None if code is None else f"the guidance process ended with status {code}"

    def stop(self, grace_s: float = 0.0) -> None:
        with self._process:  # which closes the pipe and reaps it
            try:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(grace_s)
            finally:
                self._process.kill()
                self._process.wait()
