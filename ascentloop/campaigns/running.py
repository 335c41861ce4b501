"""`campaign` and `compare`: starting a campaign, or resuming one that was cut short."""

import logging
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
from ascentloop.campaigns.gathering import gather
from ascentloop.campaigns.pools import Dispatcher, local_dispatcher
from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.resuming import check_unchanged
from ascentloop.campaigns.runs import HUNG, WORKER_CRASHED, Job, Run
from ascentloop.campaigns.side_files import trajectory_path
from ascentloop.campaigns.software import identity, importable_name, parts_identity
from ascentloop.campaigns.store import Store, law_folder, locked
from ascentloop.errors import InputError, require_extra
from ascentloop.flight.preparation import check_law_suits, nominal_plan
from ascentloop.parts import ClassLike, LimitsLike, Parts, checked_parts, form_of
from ascentloop.scenario import Scenario, ScenarioLike, load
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
    keep_trajectories: bool = False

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


@dataclass(frozen=True)
class Flyer:
    """Flies campaigns with one law and one set of portable parts."""

    law: str
    parts: Parts
    settings: Settings

    def __post_init__(self) -> None:
        if form_of(self.law) != "serial":
            return
        if self.settings.scheduler is not None:
            raise InputError(f"{self.law}: one device cannot serve a cluster. Leave out --scheduler.")
        if (self.settings.workers or 1) > 1:
            logging.getLogger(__name__).warning("%s: one device can serve only one worker.", self.law)

    def store(self, folder: Path, scenario: Scenario) -> Store:
        return Store(folder, self.settings.seed, identity(self.law, self.parts), scenario)

    def plan(self, scenario: Scenario) -> FlightPlan:
        return nominal_plan(scenario, self.parts.load_limits()).flight_plan

    def job(self, scenario: Scenario, nominal: FlightPlan) -> Job:
        settings = self.settings
        return Job(
            scenario,
            nominal,
            guidance=self.law,
            seed=settings.seed,
            timeout_s=settings.timeout_s,
            keep_trajectories=settings.keep_trajectories,
            parts=self.parts,
        )

    def open_dispatcher(self, job: Job) -> AbstractContextManager[Dispatcher]:
        if self.settings.scheduler is not None:
            return cluster_dispatcher(job, self.settings.scheduler)
        return local_dispatcher(job, 1 if form_of(self.law) == "serial" else self.settings.workers)

    def check_resumable(self, store: Store) -> None:
        """Refuse to resume a different campaign. This flies a stored run again, and changes no file."""
        if not self.settings.overwrite and (nominal := store.stored_plan()) is not None:
            workers = self.open_dispatcher(self.job(store.scenario, nominal))
            check_unchanged(store.folder, store.stored_runs(), workers)

    def fly(self, store: Store, plan: Callable[[], FlightPlan], *, keep: bool) -> Campaign:
        """Fly the runs that the store lacks. Unless its folder is to be kept, no report is written."""
        count = self.settings.runs
        job = self.job(store.scenario, store.open(plan, count, self.settings.overwrite))
        statuses = [self._stored_status(store, index) for index in range(count)]
        missing = [index for index, status in enumerate(statuses) if status is None]
        resumed = count - len(missing)
        if missing:
            failed = resumed - statuses.count(FlightStatus.SUCCESS)
            with (
                self.open_dispatcher(job) as dispatcher,
                _run_counter(self.law, count, resumed, failed, self.settings.progress) as advance,
            ):
                for run in dispatcher.fly(missing):
                    store.add(run)
                    advance(run)
        result = gather(job, store.folder, resumed, store.runs(count), count, is_kept=keep)
        if keep:
            write_campaign(store.folder, result)
        return result

    def _stored_status(self, store: Store, index: int) -> str | None:
        """Return a run's status, or None if it must be flown: it is missing, or its trajectory is."""
        if (run := store.run(index)) is None:
            return None
        is_wanted = self.settings.keep_trajectories and run.status not in (HUNG, WORKER_CRASHED)
        return None if is_wanted and not trajectory_path(store.folder, index).is_file() else run.status


def campaign(
    scenario: ScenarioLike,
    runs: int,
    *,
    seed: int = 0,
    guidance: str | LawFactory = "convex",
    limits: LimitsLike = (),
    environment: ClassLike = None,
    plant: ClassLike = None,
    keep_trajectories: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = 60.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Campaign:
    """Fly `runs` seeded flights, on `workers` local processes (default: one a core) or on a Dask `scheduler`.

    `guidance` is a law's name, or a class that a new process can import. A run has hung if its law is stuck
    on one state for `timeout_s`. With `out`, each run is stored as it ends, and the same call again resumes,
    once a stored run has been flown again and found unchanged.
    """
    settings = Settings(runs, seed, workers, scheduler, timeout_s, overwrite, progress, keep_trajectories)
    loaded = load(scenario)
    parts = checked_parts(loaded.mission, limits, environment, plant).portable()
    flyer = Flyer(importable_name(guidance), parts, settings)
    check_law_suits(flyer.law, loaded.mission)
    with result_folder(out) as folder:
        store = flyer.store(folder, loaded)
        flyer.check_resumable(store)
        return flyer.fly(store, lambda: flyer.plan(loaded), keep=out is not None)


def compare(
    scenario: ScenarioLike,
    runs: int,
    *,
    laws: Sequence[str | LawFactory] = ("convex", "peg", "open-loop"),
    seed: int = 0,
    limits: LimitsLike = (),
    environment: ClassLike = None,
    plant: ClassLike = None,
    keep_trajectories: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = 60.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Comparison:
    """Fly a `campaign` for each law, on the same seeds. With `out`, each law gets a folder inside it."""
    settings = Settings(runs, seed, workers, scheduler, timeout_s, overwrite, progress, keep_trajectories)
    loaded, names = load(scenario), list(dict.fromkeys(map(importable_name, laws)))
    if not names:
        raise InputError("there is no law to compare")
    parts = checked_parts(loaded.mission, limits, environment, plant).portable()
    flyers = [Flyer(name, parts, settings) for name in names]
    for name in names:
        check_law_suits(name, loaded.mission)
    with result_folder(out) as folder:
        whole = Store(folder, seed, {"guidance": "a comparison", **parts_identity(parts)}, loaded)
        stores = [flyer.store(folder / law_folder(flyer.law), loaded) for flyer in flyers]
        # Any refusal comes before a file changes, and the quick ones before a flight is flown.
        for store in () if overwrite else (*stores, whole):
            store.stored_plan()
        for flyer, store in zip(flyers, stores, strict=True):
            flyer.check_resumable(store)
        nominal = whole.open(lambda: flyers[0].plan(loaded), runs, overwrite)
        campaigns = {}
        for flyer, store in zip(flyers, stores, strict=True):
            with locked(store.folder):
                campaigns[flyer.law] = flyer.fly(store, lambda: nominal, keep=out is not None)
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
