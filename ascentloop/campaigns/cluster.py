"""Flying runs on a Dask cluster. Each Dask worker keeps a `WorkerPool` for each campaign."""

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
from ascentloop.campaigns.software import package_digest, user_digests
from ascentloop.errors import InputError
from ascentloop.version import __version__

SCHEDULER_LIMIT_S = 15.0
EMPTY_CLUSTER_LIMIT_S = 600.0
"""How long a cluster may have no worker, for example while its jobs wait in a queue."""
_RESUME = "The same command carries on from the runs that are stored."


_pools: dict[str, WorkerPool] = {}
"""The pool of each campaign that this Dask worker serves."""


class _DeferredCall:
    """A call that is made when it is unpickled.

    Dask unpickles a task on its scheduler, and again in a worker's event loop, where a failure kills the
    worker. A task made of `pickle.loads` and bytes needs none of our code until it runs, and then fails as an
    ordinary task.
    """

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _fly_on_worker(version: str, campaign_id: str, job: bytes, index: int) -> Run:
    """Fly one run on a Dask worker. The version is checked first, since another might misread the job."""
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
    """Refuse workers that lack this version of `module`. The question uses only the standard library."""
    answers = {}
    # Dask deals with a dying or frozen worker, and each run checks the version again.
    with suppress(OSError):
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
        elif isinstance(answer, AttributeError):  # Any folder of that name imports as an empty package.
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
    """Fly runs on a Dask cluster. The scheduler reassigns a dead worker's runs. Only this process writes."""
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=SCHEDULER_LIMIT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from None
    campaign_id, last_worker_seen_s = uuid.uuid4().hex, time.monotonic()
    lost = ConnectionError(f"lost the Dask scheduler at {address}. {_RESUME}")
    packed = pickle.dumps(replace(job, digests=package_digest() | user_digests(job.guidance, job.parts)))
    executor = client.get_executor(pure=False)
    checked: set[str] = set()

    def submit(index: int) -> Future[Run]:
        task = pickle.dumps(_DeferredCall(_fly_on_worker, __version__, campaign_id, packed, index))
        future: Future[Run] = executor.submit(pickle.loads, task, key=f"flight-{index}-{uuid.uuid4().hex}")
        return future

    def capacity() -> int:
        nonlocal last_worker_seen_s
        if client.status != "running":
            raise lost
        try:
            threads: dict[str, int] = client.nthreads(callback_timeout=SCHEDULER_LIMIT_S)
        except (OSError, AttributeError):  # A client that has just lost its scheduler raises AttributeError.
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
    # A new worker took a run before it was checked, or it lacks a library.
    except (ImportError, AttributeError):
        _check_versions(client, None)
        _check_versions(client, None, __name__)
        raise
    except CancelledError:
        raise lost from None
    except KilledWorker:  # The run is not to blame, since a flight has a process of its own.
        raise ConnectionError(f"the workers of {address} keep dying. {_RESUME}") from None
    finally:
        with suppress(OSError, AttributeError):
            task = pickle.dumps(_DeferredCall(_close_on_worker, campaign_id))
            client.run(pickle.loads, task, on_error="ignore", callback_timeout=5)
        with suppress(OSError):
            client.close(timeout=5)
