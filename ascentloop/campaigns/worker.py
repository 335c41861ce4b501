"""The process that flies runs, so that a law that crashes or hangs takes nothing else with it.

Over private pipes it reads a pickled `Job` and then run numbers. It answers the job with None, or with the
reason why it cannot fly it, and each number with a `Run`, after any number of Nones that show it is alive.
"""

import ctypes
import faulthandler
import gc
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any

from ascentloop.campaigns.runs import Job, Run, run_seed
from ascentloop.campaigns.software import difference
from ascentloop.flight.in_process import fly_watched
from ascentloop.lifeline import take_lifeline
from guidance.client.loading import UnknownLaw, load_law

_HEARTBEAT_S = 0.1
_IDLE_LIMIT_S = 60.0  # a cluster's worker outlives a campaign that was killed, and would keep this process
_PR_SET_PDEATHSIG = 1


def _fly(job: Job, index: int, send: Callable[[None], None]) -> Run:
    last_beat_s = time.monotonic()

    def beat() -> None:
        nonlocal last_beat_s
        if time.monotonic() - last_beat_s > _HEARTBEAT_S:
            last_beat_s = time.monotonic()
            send(None)

    seed = run_seed(job.seed, index)
    flight = fly_watched(job.scenario, job.nominal, seed, job.guidance, (), on_state=beat)
    return Run.of_flight(index, seed, flight)


def _listen(pipe: IO[bytes], orders: SimpleQueue[Any]) -> None:
    """The pipe closes when the parent dies, however it dies."""
    try:
        while True:
            orders.put(pickle.load(pipe))
    finally:
        os._exit(0)


def main() -> None:
    if sys.platform == "linux":  # this works even while compiled code keeps the listening thread from running
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    inbox, outbox = take_lifeline(), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a law prints must not get into the pipe
    faulthandler.enable(all_threads=False)
    orders: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, orders), daemon=True).start()

    def send(message: Run | str | None) -> None:
        pickle.dump(message, outbox)
        outbox.flush()

    job: Job = orders.get()
    try:
        load_law(job.guidance)
    except UnknownLaw as error:
        send(str(error))
        return
    if refusal := difference(job.guidance, job.digests):
        send(refusal)
        return
    gc.freeze()  # or each full collection walks the libraries' objects, for a tenth of a second
    send(None)
    with suppress(Empty):
        while True:
            send(_fly(job, orders.get(timeout=_IDLE_LIMIT_S), send))


if __name__ == "__main__":
    main()
