"""Where runs are flown: on this machine, or on a Dask cluster."""

import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice

from ascentloop.campaigns.crew import Crew
from ascentloop.campaigns.runs import Job, Run
from ascentloop.errors import InputError

SCHEDULER_LIMIT_S = 15.0
EMPTY_CLUSTER_LIMIT_S = 600.0
"""A cluster may have no worker for this long, as while its jobs wait in a queue."""
_RESUME = "The same command carries on from the runs that are stored."


@dataclass(frozen=True)
class Pool:
    submit: Callable[[int], Future[Run]]
    width: Callable[[], int]
    """How many runs it can fly at once, now."""

    def fly(self, indices: Iterable[int]) -> Iterator[Run]:
        """Runs as they finish. Only a few are submitted ahead, so memory does not grow with the campaign."""
        waiting = iter(indices)
        flying: set[Future[Run]] = set()
        while True:
            room = max(2 * self.width() + 1 - len(flying), 0)
            flying |= set(map(self.submit, islice(waiting, room)))
            if not flying:
                return
            done, flying = wait(flying, timeout=1.0, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_pool(job: Job, workers: int) -> Iterator[Pool]:
    crew, threads = Crew(job), ThreadPoolExecutor(workers)
    try:
        yield Pool(lambda index: threads.submit(crew.fly, index), lambda: workers)
    finally:
        crew.dismiss()
        threads.shutdown(cancel_futures=True)


_crews: dict[str, Crew] = {}
"""In a cluster's worker: the crew of each campaign that it serves."""


def _fly_on_cluster(campaign_id: str, job: Job, index: int) -> Run:
    return _crews.setdefault(campaign_id, Crew(job)).fly(index)


def _dismiss_on_cluster(campaign_id: str) -> None:
    if crew := _crews.pop(campaign_id, None):
        crew.dismiss()


@contextmanager
def cluster_pool(job: Job, address: str) -> Iterator[Pool]:
    """The scheduler hands a dead worker's runs to the others. Only this process writes files."""
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=SCHEDULER_LIMIT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from None
    campaign_id, staffed_s = uuid.uuid4().hex, time.monotonic()
    lost = ConnectionError(f"lost the Dask scheduler at {address}. {_RESUME}")

    def width() -> int:
        nonlocal staffed_s
        if client.status != "running":
            raise lost
        try:
            threads: int = sum(client.nthreads(callback_timeout=SCHEDULER_LIMIT_S).values())
        except (OSError, AttributeError):  # a client that has just lost its scheduler holds None in its place
            raise lost from None
        if threads:
            staffed_s = time.monotonic()
        elif time.monotonic() - staffed_s > EMPTY_CLUSTER_LIMIT_S:
            raise ConnectionError(f"{address} has had no worker for {EMPTY_CLUSTER_LIMIT_S:g} s. {_RESUME}")
        return threads

    try:
        yield Pool(partial(client.get_executor(pure=False).submit, _fly_on_cluster, campaign_id, job), width)
    except CancelledError:
        raise lost from None
    except KilledWorker:  # a flight cannot do this, being in a process of its own: the run is not to blame
        raise ConnectionError(f"the workers of {address} keep dying. {_RESUME}") from None
    finally:
        with suppress(OSError, AttributeError):
            client.run(_dismiss_on_cluster, campaign_id, on_error="ignore", callback_timeout=5)
        with suppress(OSError):
            client.close(timeout=5)
