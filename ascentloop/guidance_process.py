"""The guidance process that `fly` starts: `python -m ... ENDPOINT LAW TIMEOUT_S [FOLDER]`."""

import gc
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import BinaryIO

from threadpoolctl import threadpool_limits

from ascentloop.lifeline import take_lifeline
from guidance.client.loading import load_law
from guidance.client.session import SIMULATOR_LOST, join_flight
from interfaces.transport import Network
from interfaces.wire import build_models

_PLANNING_S = 3600.0  # the parent plans first, and its death is noticed at once
_GRACE_S = 5.0


def _follow_the_parent(lifeline: BinaryIO) -> None:
    """The pipe closes however the parent dies. A law that is stuck would otherwise never notice."""
    os.read(lifeline.fileno(), 1)  # unbuffered, since a buffer's lock would be held at exit
    time.sleep(_GRACE_S)
    os._exit(1)


def main(endpoint: str, name: str, timeout_s: str, folder: str | None = None) -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    threading.Thread(target=_follow_the_parent, args=(take_lifeline(),), daemon=True).start()
    gc.disable()  # importing makes no garbage
    law = load_law(name)
    build_models()
    gc.freeze()  # a collection that walked the libraries' objects would hold up a command for 0.1 s
    gc.enable()
    with threadpool_limits(1):
        outcome = join_flight(endpoint, law, name, Network(timeout_s=float(timeout_s)), _PLANNING_S)
    if outcome.status != SIMULATOR_LOST:
        return 0
    if folder and outcome.states and not Path(folder, "summary.json").exists():
        from ascentloop.flight.guiding import (
            write_outcome,  # with the whole testbed, so only when it is needed
        )

        try:
            write_outcome(Path(folder), outcome)
        except OSError as error:
            print(f"{error.filename}: {error.strerror}", file=sys.stderr)
    print(f"guidance: {outcome.status}: {outcome.cause}", file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
