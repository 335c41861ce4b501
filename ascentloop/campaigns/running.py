"""`campaign` and `compare`: starting a campaign, or resuming one that was cut short."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ascentloop.campaigns.cluster import cluster_dispatcher
from ascentloop.campaigns.comparison import Comparison
from ascentloop.campaigns.files import write_campaign, write_comparison
from ascentloop.campaigns.pools import Dispatcher, local_dispatcher
from ascentloop.campaigns.result import Campaign, gather
from ascentloop.campaigns.runs import Job, Run
from ascentloop.campaigns.software import importable_name, law_identity
from ascentloop.campaigns.store import Store, locked
from ascentloop.errors import InputError, require_extra
from ascentloop.flight.preparation import check_law_suits, nominal_plan
from ascentloop.scenario import ScenarioLike, load
from guidance.laws import LawFactory
from interfaces.messages import FlightPlan
from simulator.conditions import FlightStatus

MAX_RUNS = 1_000_000


@dataclass(frozen=True)
class Settings:
    """The checked options of any command that flies campaigns."""

    runs: int
    seed: int
    workers: int | None
    scheduler: str | None
    timeout_s: float
    overwrite: bool
    progress: bool

    def __post_init__(self) -> None:
        if not 1 <= self.runs <= MAX_RUNS:
            raise InputError(f"--runs {self.runs}: must be from 1 to {MAX_RUNS:,}")
        if self.seed < 0:
            raise InputError(f"--seed {self.seed}: must not be negative")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers {self.workers}: must be at least 1")
        if not 0 < self.timeout_s < math.inf:
            raise InputError(f"--timeout {self.timeout_s:g}: must be a positive number of seconds")
        if self.scheduler is not None:
            if self.workers is not None:
                raise InputError("give --workers or --scheduler, not both: a cluster brings its own workers")
            require_extra("distributed", "cluster", "--scheduler")


def campaign(
    scenario: ScenarioLike,
    runs: int,
    *,
    seed: int = 0,
    guidance: str | LawFactory = "convex",
    workers: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = 60.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Campaign:
    """Fly `runs` seeded flights, on `workers` local processes (default: one a core) or on a Dask `scheduler`.

    `guidance` is a law's name, or a class that a new process can import. A run has hung if its law is stuck
    on one state for `timeout_s`. With `out`, each run is stored as it ends, and the same call again resumes.
    """
    settings = Settings(runs, seed, workers, scheduler, timeout_s, overwrite, progress)
    loaded, law = load(scenario), importable_name(guidance)
    check_law_suits(law, loaded.mission)
    with result_folder(out) as folder:
        store = Store(folder, seed, law_identity(law), loaded)
        return _fly_campaign(
            store, law, lambda: nominal_plan(loaded).flight_plan, settings, keep=out is not None
        )


def compare(
    scenario: ScenarioLike,
    runs: int,
    *,
    laws: Sequence[str | LawFactory] = ("convex", "peg", "open-loop"),
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = 60.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Comparison:
    """Fly a `campaign` for each law, on the same seeds. With `out`, each law gets a folder inside it."""
    settings = Settings(runs, seed, workers, scheduler, timeout_s, overwrite, progress)
    loaded, names = load(scenario), list(dict.fromkeys(map(importable_name, laws)))
    if not names:
        raise InputError("there is no law to compare")
    for name in names:
        check_law_suits(name, loaded.mission)
    with result_folder(out) as folder:
        stores = {
            law: Store(folder / law.replace(":", "-"), seed, law_identity(law), loaded) for law in names
        }
        for store in () if overwrite else stores.values():
            store.stored_plan()  # Any refusal then comes before a flight is flown or a file changes.
        whole = Store(folder, seed, {"guidance": "a comparison"}, loaded)
        nominal = whole.open(lambda: nominal_plan(loaded).flight_plan, runs, overwrite)
        campaigns = {}
        for law, store in stores.items():
            with locked(store.folder):
                campaigns[law] = _fly_campaign(store, law, lambda: nominal, settings, keep=out is not None)
        comparison = Comparison(campaigns, None if out is None else folder)
        if out is not None:
            write_comparison(folder, comparison)
        return comparison


@contextmanager
def result_folder(out: str | os.PathLike[str] | None) -> Iterator[Path]:
    """Yield `out`, or a temporary folder if it is None, locked against other campaigns."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        stack.enter_context(locked(folder))
        yield folder


def _fly_campaign(
    store: Store, law: str, plan: Callable[[], FlightPlan], settings: Settings, keep: bool
) -> Campaign:
    count = settings.runs
    job = Job(
        store.scenario, store.open(plan, count, settings.overwrite), law, store.seed, settings.timeout_s
    )
    statuses = [run and run.status for run in map(store.run, range(count))]
    missing = [index for index, status in enumerate(statuses) if status is None]
    resumed = count - len(missing)
    if missing:
        failed = resumed - statuses.count(FlightStatus.SUCCESS)
        with (
            open_dispatcher(job, settings) as dispatcher,
            _run_counter(law, count, resumed, failed, settings.progress) as advance,
        ):
            for run in dispatcher.fly(missing):
                store.add(run)
                advance(run)
    result = gather(job, store.folder, resumed, store.runs(count), count, is_kept=keep)
    if keep:
        write_campaign(store.folder, result)
    return result


def open_dispatcher(job: Job, settings: Settings) -> AbstractContextManager[Dispatcher]:
    if settings.scheduler is not None:
        return cluster_dispatcher(job, settings.scheduler)
    return local_dispatcher(job, settings.workers)


def progress_bar(*, shown: bool) -> Progress:
    """Return a progress bar. If standard error is not a terminal, it is drawn only once, at the end."""
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True))
    return Progress(*columns, console=Console(stderr=True), disable=not shown, redirect_stdout=False)


@contextmanager
def _run_counter(
    law: str, total: int, done: int, failed: int, shown: bool
) -> Iterator[Callable[[Run], None]]:
    """Yield a function that counts a run. A terminal shows a bar, and a log gets a line for each tenth."""
    with progress_bar(shown=shown) as bar:
        task = bar.add_task(law, total=total, completed=done)
        is_logged = shown and not (bar.console.is_terminal or bar.console.is_jupyter)

        def count(run: Run) -> None:
            nonlocal done, failed
            done, failed = done + 1, failed + (run.status != FlightStatus.SUCCESS)
            bar.update(task, completed=done, description=f"{law}, {failed} failed")
            if is_logged and done < total and 10 * done // total > 10 * (done - 1) // total:
                bar.console.out(f"{law}, {failed} failed, {done}/{total}", highlight=False)

        yield count
