"""The guidance process that `fly` starts: `python -m ... LAW`.

A line of JSON on its standard input then gives the endpoint, the timeout and the folder, if there is one.
"""

import gc
import json
import os
import signal
import sys
import threading
import time
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO

from ascentloop.lifeline import take_lifeline

_PLANNING_S = 3600.0  # the parent plans first, and its death is noticed at once
_GRACE_S = 5.0


def _follow_the_parent(lifeline: BinaryIO, orders: SimpleQueue[bytes]) -> None:
    """The pipe closes however the parent dies. A law that is stuck would otherwise never notice."""
    line = b""
    while part := os.read(lifeline.fileno(), 4096):  # unbuffered, since a buffer's lock would be held at exit
        if (line := line + part).endswith(b"\n"):
            orders.put(line)
    time.sleep(_GRACE_S if line else 0.0)
    os._exit(1)


def main(name: str) -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends, in the imports too
    orders: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_follow_the_parent, args=(take_lifeline(), orders), daemon=True).start()
    gc.disable()  # importing makes no garbage
    from threadpoolctl import threadpool_limits

    from guidance.client.loading import load_law
    from guidance.client.session import SIMULATOR_LOST, join_flight
    from interfaces.transport import Network
    from interfaces.wire import build_models

    law = load_law(name)
    build_models()
    gc.freeze()  # a collection that walked the libraries' objects would hold up a command for 0.1 s
    gc.enable()
    endpoint, timeout_s, folder = json.loads(orders.get(timeout=_PLANNING_S))
    with threadpool_limits(1):
        outcome = join_flight(endpoint, law, name, Network(timeout_s=timeout_s), _PLANNING_S)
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
