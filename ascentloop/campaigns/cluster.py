"""Where runs are flown: on this machine, or on a Dask cluster."""

import pickle
import pkgutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from ascentloop.campaigns.pools import Dispatcher, WorkerPool, WorkerRefused
from ascentloop.campaigns.runs import Job, Run
from ascentloop.campaigns.software import law_digests, package_digest
from ascentloop.errors import InputError
from ascentloop.version import __version__

SCHEDULER_LIMIT_S = 15.0
EMPTY_CLUSTER_LIMIT_S = 600.0
"""A cluster may have no worker for this long, as while its jobs wait in a queue."""
_RESUME = "The same command carries on from the runs that are stored."


_pools: dict[str, WorkerPool] = {}
"""In a cluster's worker: the crew of each campaign that it serves."""


class _DeferredCall:
    """Unpickling it makes the call.

    Dask unpickles a task on its scheduler, and again in a worker's event loop, where a failure kills the
    worker. A task of `pickle.loads` and bytes needs nothing of ours until it runs, and then fails as a task.
    """

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _fly_on_worker(version: str, campaign_id: str, job: bytes, index: int) -> Run:
    """The version comes first, since another might misread the job."""
    from distributed import get_worker

    try:
        if version != __version__:
            raise WorkerRefused(f"it has ascentloop {__version__}, and this campaign is flown with {version}")
        return _pools.setdefault(campaign_id, WorkerPool(pickle.loads(job))).fly(index)
    except (WorkerRefused, ChildProcessError) as cause:
        raise _refusal({get_worker().address: str(cause)}) from None


def _refusal(causes: dict[str, str]) -> InputError:
    lines = [f"the Dask worker {worker} is refused: {cause}." for worker, cause in sorted(causes.items())]
    shown = lines[:10] + ([f"So are {len(lines) - 10} more."] if len(lines) > 10 else [])
    return InputError("\n".join([*shown, f"Mend it and start it again, or take it out. {_RESUME}"]))


def _check_versions(client: Any, workers: Iterable[str] | None, module: str = "ascentloop") -> None:
    """Ask for the version in `module`, by a function of the standard library, which every worker has."""
    answers = {}
    with suppress(OSError):  # one that is dying or frozen is Dask's to deal with, and each run checks again
        answers = client.run(
            pkgutil.resolve_name,
            f"{module}:__version__",
            workers=workers and list(workers),
            on_error="return",
            callback_timeout=SCHEDULER_LIMIT_S,
        )
    causes = {}
    for worker, answer in answers.items():
        if isinstance(answer, str) and answer != __version__:
            causes[worker] = f"it has ascentloop {answer}, and this campaign is flown with {__version__}"
        elif isinstance(answer, AttributeError):  # a mere folder of that name imports, and is empty
            causes[worker] = "it has no ascentloop"
        elif isinstance(answer, ImportError):
            causes[worker] = f"it cannot import ascentloop ({answer})"
    if causes:
        raise _refusal(causes)


def _close_on_worker(campaign_id: str) -> None:
    if pool := _pools.pop(campaign_id, None):
        pool.close()


@contextmanager
def cluster_dispatcher(job: Job, address: str) -> Iterator[Dispatcher]:
    """The scheduler hands a dead worker's runs to the others. Only this process writes files."""
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=SCHEDULER_LIMIT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from None
    campaign_id, last_worker_seen_s = uuid.uuid4().hex, time.monotonic()
    lost = ConnectionError(f"lost the Dask scheduler at {address}. {_RESUME}")
    packed = pickle.dumps(replace(job, digests=package_digest() | law_digests(job.guidance)))
    executor = client.get_executor(pure=False)
    checked: set[str] = set()

    def submit(index: int) -> Future[Run]:
        task = pickle.dumps(_DeferredCall(_fly_on_worker, __version__, campaign_id, packed, index))
        future: Future[Run] = executor.submit(pickle.loads, task, key=f"flight-{campaign_id}-{index}")
        return future

    def capacity() -> int:
        nonlocal last_worker_seen_s
        if client.status != "running":
            raise lost
        try:
            threads: dict[str, int] = client.nthreads(callback_timeout=SCHEDULER_LIMIT_S)
        except (OSError, AttributeError):  # a client that has just lost its scheduler holds None in its place
            raise lost from None
        if new_workers := threads.keys() - checked:
            _check_versions(client, new_workers)
            checked.update(new_workers)
        if threads:
            last_worker_seen_s = time.monotonic()
        elif time.monotonic() - last_worker_seen_s > EMPTY_CLUSTER_LIMIT_S:
            raise ConnectionError(f"{address} has had no worker for {EMPTY_CLUSTER_LIMIT_S:g} s. {_RESUME}")
        return sum(threads.values())

    try:
        yield Dispatcher(submit, capacity)
    except (ImportError, AttributeError):  # a newcomer took a run before it was checked, or lacks a library
        _check_versions(client, None)
        _check_versions(client, None, __name__)
        raise
    except CancelledError:
        raise lost from None
    except KilledWorker:  # a flight cannot do this, being in a process of its own: the run is not to blame
        raise ConnectionError(f"the workers of {address} keep dying. {_RESUME}") from None
    finally:
        with suppress(OSError, AttributeError):
            task = pickle.dumps(_DeferredCall(_close_on_worker, campaign_id))
            client.run(pickle.loads, task, on_error="ignore", callback_timeout=5)
        with suppress(OSError):
            client.close(timeout=5)
