"""The pool of worker processes, and the dispatcher that feeds runs to a local pool or to a cluster's."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice

from ascentloop.campaigns.runs import HUNG, WORKER_CRASHED, Job, Run, run_seed
from ascentloop.campaigns.software import code_difference, user_digests
from ascentloop.errors import InputError
from ascentloop.flight.in_process import fly_watched
from ascentloop.parts import form_of
from ascentloop.processes import Parent, ProcessDied, ProcessHung, PythonProcess, loading_libraries
from ascentloop.programs import network_for

_START_LIMIT_S = 600.0  # The first start on a machine compiles the kernels.
_HEARTBEAT_S = 0.1
_IDLE_LIMIT_S = 60.0  # A Dask worker outlives a campaign that was killed, and would keep this process.


class WorkerRefused(InputError):
    """A worker lacks the code that the campaign is to be flown with."""


class WorkerPool:
    """One worker process for each thread that calls `fly`. A worker that dies or hangs is replaced."""

    def __init__(self, job: Job) -> None:
        self._job = job
        # A worker times a law in another process itself, and so can give the better cause. The longest that
        # it waits is for such a law to start.
        start_s = network_for(job.timeout_s).start_s if form_of(job.guidance) else 0.0
        self._silence_s = job.timeout_s + start_s
        self._idle: dict[int, PythonProcess] = {}
        self._busy: set[PythonProcess] = set()
        self._closed = False
        self._lock = threading.Lock()

    def fly(self, index: int) -> Run:
        """Fly one run. If its worker hangs, or dies twice, return a failed run with the cause."""
        try:
            try:
                return self._attempt(index)
            except ProcessDied:  # The run may not be to blame: memory may have run out, for example.
                return self._attempt(index)
        except (ProcessDied, ProcessHung) as error:
            status = HUNG if isinstance(error, ProcessHung) else WORKER_CRASHED
            return Run(index=index, seed=run_seed(self._job.seed, index), status=status, cause=str(error))

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()  # The thread that waits on this worker will reap it.
            while self._idle:
                self._idle.popitem()[1].stop()

    def _attempt(self, index: int) -> Run:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise ChildProcessError("the campaign has stopped")
            idle = self._idle.pop(thread, None)
            # The worker is isolated from Ctrl-C, which would otherwise pass for a crash of its run.
            worker = idle or PythonProcess(f"{__name__}:run_worker", isolated=True)
            self._busy.add(worker)
        run: Run | None = None
        try:
            if idle is None:
                self._send_job(worker)
            worker.send(index)
            while run is None:  # None is a heartbeat.
                if isinstance(answer := worker.receive(self._silence_s), InputError):
                    raise answer
                run = answer
            return run
        finally:
            with self._lock:
                self._busy.remove(worker)
                if run is None or self._closed:
                    worker.stop()
                else:
                    self._idle[thread] = worker

    def _send_job(self, worker: PythonProcess) -> None:
        worker.send(self._job)
        try:
            refusal = worker.receive(_START_LIMIT_S)
        except (ProcessDied, ProcessHung) as error:
            raise ChildProcessError(f"a worker could not start: {error}") from None
        if refusal is not None:
            raise WorkerRefused(refusal)


@dataclass(frozen=True)
class Dispatcher:
    """Hands runs to the workers, on this machine or on a cluster."""

    submit: Callable[[int], Future[Run]]
    capacity: Callable[[], int]
    """Returns how many runs can be flown at once, now."""

    def fly(self, indices: Iterable[int]) -> Iterator[Run]:
        """Yield runs as they finish. Only a few are submitted ahead, so memory does not grow with them."""
        waiting = iter(indices)
        flying: set[Future[Run]] = set()
        while True:
            room = max(2 * self.capacity() + 1 - len(flying), 0)
            flying |= set(map(self.submit, islice(waiting, room)))
            if not flying:
                return
            done, flying = wait(flying, timeout=1.0, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)


@contextmanager
def local_dispatcher(job: Job, workers: int | None) -> Iterator[Dispatcher]:
    """Fly runs on `workers` processes of this machine, or on one for each usable core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = workers or cores or 1
    pool = WorkerPool(replace(job, digests=user_digests(job.guidance, job.parts)))
    threads = ThreadPoolExecutor(count)
    try:
        yield Dispatcher(lambda index: threads.submit(pool.fly, index), lambda: count)
    except WorkerRefused as refusal:
        raise InputError(f"a worker process is refused: {refusal}") from None
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)


def run_worker(parent: Parent) -> None:
    """Fly runs in a worker process, so that a law that crashes or hangs takes nothing else with it.

    The worker answers a `Job` with None, or with the reason why it cannot fly that job. It then answers each
    run number with a `Run` or an `InputError`, after any number of Nones as heartbeats.
    """
    parent.die_with_parent()
    job: Job = parent.receive(_IDLE_LIMIT_S)
    try:
        with loading_libraries():
            job.parts.check(job.scenario.mission)
            job.parts.load_law(job.guidance)
        refusal = code_difference(job.guidance, job.digests, job.parts)
    except InputError as error:
        refusal = str(error)
    parent.send(refusal)
    while refusal is None:
        parent.send(_fly(job, parent.receive(_IDLE_LIMIT_S), parent))


def _fly(job: Job, index: int, parent: Parent) -> Run | InputError:
    last_beat_s = time.monotonic()

    def beat() -> None:
        nonlocal last_beat_s
        if time.monotonic() - last_beat_s > _HEARTBEAT_S:
            last_beat_s = time.monotonic()
            parent.send(None)

    seed = run_seed(job.seed, index)
    try:
        flight = fly_watched(job.scenario, job.nominal, seed, job.guidance, job.parts, job.timeout_s, beat)
    except InputError as error:  # A limit that cannot be evaluated leaves no verdict to count.
        return InputError(f"run {index}, seed {seed}: {error}")
    return Run.of_flight(index, seed, flight, job.keep_trajectories)
