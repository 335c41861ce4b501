"""The guidance process of `fly`: the handle that the simulator holds, and the function that the child runs.

This module imports nothing slow, so that the child can load its libraries while the parent loads its own.
"""

import gc
import sys
from pathlib import Path

from ascentloop.processes import Parent, PythonProcess

GRACE_S = 5.0
"""How long the process has to write its files once the flight is over, or once the simulator has died."""
_PLANNING_LIMIT_S = 3600.0  # The parent plans first. The limit can be long, since its death is seen at once.


class GuidanceProcess:
    """A child process that runs a law. Whoever creates one must call `close`."""

    def __init__(self, law: str) -> None:
        self.law = law
        self._process: PythonProcess | None = None

    def start(self) -> PythonProcess:
        """Start the child if it is not running. It loads the law, and then waits for `connect`."""
        self._process = self._process or PythonProcess(f"{__name__}:run_guidance", self.law)
        return self._process

    def connect(self, endpoint: str, timeout_s: float, folder: Path | None) -> None:
        """Have the child join the simulator at `endpoint`. It writes to `folder` if the simulator dies."""
        self._flight = endpoint, timeout_s, folder
        self.start().send(self._flight)

    def restart(self) -> None:
        self.close()
        self.connect(*self._flight)

    def death(self) -> str | None:
        """Say how the child ended, or return None while it runs."""
        status = self._process.exit_status if self._process else None
        return None if status is None else f"the guidance process ended with status {status}"

    def close(self, grace_s: float = 0.0) -> None:
        if self._process:
            self._process.stop(grace_s)
            self._process = None


def run_guidance(parent: Parent, name: str) -> int:
    """Guide one flight in the child process, and return the child's exit status."""
    from threadpoolctl import threadpool_limits

    from guidance.client.loading import load_law
    from guidance.client.session import SIMULATOR_LOST, join_flight
    from interfaces.transport import Network
    from interfaces.wire import build_models

    law = load_law(name)
    build_models()
    gc.freeze()  # A collection that walked the libraries' objects would hold up a command for 0.1 s.
    endpoint, timeout_s, folder = parent.receive(_PLANNING_LIMIT_S)
    parent.grace_s = GRACE_S
    with threadpool_limits(1):
        outcome = join_flight(endpoint, law, name, Network(timeout_s=timeout_s), _PLANNING_LIMIT_S)
    if outcome.status != SIMULATOR_LOST:
        return 0
    if folder and outcome.states and not (folder / "summary.json").exists():
        from ascentloop.flight.guiding import write_outcome

        try:
            write_outcome(folder, outcome)
        except OSError as error:
            print(f"{error.filename}: {error.strerror}", file=sys.stderr)
    print(f"guidance: {outcome.status}: {outcome.cause}", file=sys.stderr)
    return 1
