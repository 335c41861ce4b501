"""A worker process. It flies runs, so that a law that crashes or hangs takes nothing else with it.

It receives a `Job`, and answers with None or with the reason why it cannot fly that job. It then answers each
run number with a `Run`, after any number of Nones as heartbeats.
"""

import gc
import time

from ascentloop.campaigns.runs import Job, Run, run_seed
from ascentloop.campaigns.software import code_difference
from ascentloop.flight.in_process import fly_watched
from ascentloop.processes import Parent
from guidance.client.loading import UnknownLaw, load_law

_HEARTBEAT_S = 0.1
_IDLE_LIMIT_S = 60.0  # A Dask worker outlives a campaign that was killed, and would keep this process.


def serve(parent: Parent) -> None:
    parent.die_with_parent()
    job: Job = parent.receive(_IDLE_LIMIT_S)
    try:
        load_law(job.guidance)
        refusal = code_difference(job.guidance, job.digests)
    except UnknownLaw as error:
        refusal = str(error)
    gc.freeze()  # Otherwise each full collection would walk the libraries' objects, for 0.1 s.
    parent.send(refusal)
    while refusal is None:
        parent.send(_fly(job, parent.receive(_IDLE_LIMIT_S), parent))


def _fly(job: Job, index: int, parent: Parent) -> Run:
    last_beat_s = time.monotonic()

    def beat() -> None:
        nonlocal last_beat_s
        if time.monotonic() - last_beat_s > _HEARTBEAT_S:
            last_beat_s = time.monotonic()
            parent.send(None)

    seed = run_seed(job.seed, index)
    flight = fly_watched(job.scenario, job.nominal, seed, job.guidance, (), on_state=beat)
    return Run.of_flight(index, seed, flight)
