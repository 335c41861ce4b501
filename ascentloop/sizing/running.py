"""`size`: starting the search for a payload, or resuming one that was cut short."""

import math
import os
import sys
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, dataclass, field, fields, replace
from functools import cache, partial
from numbers import Real
from pathlib import Path

from ascentloop.campaigns import Campaign
from ascentloop.campaigns.pools import Dispatcher
from ascentloop.campaigns.running import MAX_RUNS, Settings, progress_bar
from ascentloop.campaigns.runs import Run
from ascentloop.campaigns.series import Series, open_series
from ascentloop.campaigns.software import importable_name
from ascentloop.campaigns.statistics import count_failures, success_interval
from ascentloop.campaigns.store import mark_incomplete
from ascentloop.campaigns.tables import failure_list
from ascentloop.errors import ConflictError, InputError
from ascentloop.flight.preparation import PlanFailed, nominal_plan
from ascentloop.output import write_csv
from ascentloop.output.salvage import write_result
from ascentloop.output.stored import RESULT_FILE, store
from ascentloop.parts import ClassLike, LimitsLike, checked_parts
from ascentloop.scenario import Scenario, ScenarioLike, load
from ascentloop.sizing.report import sizing_report
from ascentloop.sizing.result import Sizing, Trial
from ascentloop.sizing.search import FlyRuns, RunOutcome, Search
from guidance.laws import LawFactory
from simulator.conditions import FlightStatus

_PAYLOAD_KEY = "vehicle.payload_kg"
_LEAST_RUNS = 100
_FAILURES_TO_SEE = 10  # With fewer failures, the interval has no lower end.
_FINEST_KG = 1e-6


def size(
    scenario: ScenarioLike,
    success: float,
    *,
    runs: int | None = None,
    resolution_kg: float | None = None,
    seed: int = 0,
    guidance: str | LawFactory = "convex",
    limits: LimitsLike = (),
    environment: ClassLike = None,
    plant: ClassLike = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = 60.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Sizing:
    """Find the heaviest payload that succeeds with probability `success`. Check the result's `status`.

    Every payload is judged on the same `runs` seeds: by default 100, or enough for ten of them to fail.
    `resolution_kg` defaults to about a thousandth of the payload. The other arguments are those of
    `campaign`.
    """
    if not (isinstance(success, Real) and 0 < success < 1):
        raise InputError(
            f"--success {success}: must be above 0 and below 1, such as 0.9 for 90%. "
            "No number of flights can show certainty."
        )
    if resolution_kg is not None and not _FINEST_KG <= resolution_kg < math.inf:
        raise InputError(f"--resolution {resolution_kg:.10g}: must be a mass of at least {_FINEST_KG:g} kg")
    if runs is None:
        runs = min(max(_LEAST_RUNS, round(_FAILURES_TO_SEE / (1 - success))), MAX_RUNS)
    settings = Settings(runs, seed, workers, scheduler, timeout_s, overwrite, progress)
    base, law = load(scenario), importable_name(guidance)
    parts = checked_parts(base.mission, limits, environment, plant)
    nominal_kg = nominal_plan(base.with_values({_PAYLOAD_KEY: None}), parts.load_limits()).payload_kg
    with open_series(out, base, law, settings, {"the command": "size"}, parts) as series:
        mark_incomplete(series.folder, runs)
        for name in (RESULT_FILE, "size.csv"):
            (series.folder / name).unlink(missing_ok=True)
        series.show_progress(
            f"With no errors it carries {nominal_kg:.2f} kg. Searching below that, on {runs} seeds."
        )
        payloads = _PayloadFlights(series, base, resolution_kg or _round_step_kg(nominal_kg))
        result = _search(payloads, float(success), nominal_kg)
        if out is not None:
            _write(series.folder, result)
    return result


def _round_step_kg(payload_kg: float) -> float:
    """Return 1, 2 or 5 times a power of ten, at most a thousandth of the payload."""
    most_kg = max(payload_kg / 1000, 1e-3)
    decade = 10.0 ** math.floor(math.log10(most_kg))
    return next((digit * decade for digit in (5, 2) if digit * decade <= most_kg), decade)


def needed_successes(success: float, runs: int) -> tuple[int, int, int]:
    """Return the fewest successes that do not rule out the probability, that match it, and that prove it.

    The first and the last are at 95% confidence. The last may be more than `runs`.
    """
    counts = range(runs + 1)
    possible = bisect_left(counts, success, key=lambda count: success_interval(count, runs)[1])
    shown = bisect_left(counts, success, key=lambda count: success_interval(count, runs)[0])
    return possible, max(math.ceil(success * runs - 1e-9), 1), shown


@dataclass
class _PayloadFlights:
    """The flights at each step of payload. Each step has a campaign's store, so that the search resumes."""

    series: Series
    base: Scenario
    step_kg: float
    runs: dict[int, dict[int, Run]] = field(default_factory=dict)
    unplanned: dict[int, str] = field(default_factory=dict)
    campaigns: dict[int, Campaign] = field(default_factory=dict)

    def kg(self, step: int) -> float:
        return round(step * self.step_kg, 9)

    def _scenario(self, step: int) -> Scenario:
        return self.base.with_values({_PAYLOAD_KEY: float(self.kg(step))})

    def complete(self, step: int) -> Campaign:
        """Fly every seed at one step, and return the campaign."""
        if step not in self.campaigns:
            self.series.show_progress(f"{self.kg(step):.10g} kg: the whole campaign")
            self.campaigns[step] = self.series.fly(self.kg(step), self._scenario(step))
            stored = self.series.store(self.kg(step), self._scenario(step))
            self.runs[step] = {run.index: run for run in stored.runs(self.series.flyer.settings.runs)}
        return self.campaigns[step]

    @contextmanager
    def open_step(self, step: int) -> Iterator[FlyRuns | None]:
        """Yield a function that flies runs at one step, or None if that payload has no plan."""
        if step in self.campaigns:  # Opening its store again would mark it as unfinished.
            yield lambda indices: {index: _outcome(self.runs[step][index]) for index in indices}
            return
        series, settings, label = self.series, self.series.flyer.settings, f"{self.kg(step):.10g} kg"
        try:
            scenario = self._scenario(step)
            stored = series.store(self.kg(step), scenario)
            nominal = stored.open(lambda: series.flyer.plan(scenario), settings.runs, overwrite=False)
        except (PlanFailed, ConflictError) as failure:
            self.unplanned[step] = str(failure)
            series.show_progress(f"{label}: no plan")
            yield None
            return
        job = series.flyer.job(scenario, nominal)
        runs = self.runs.setdefault(step, {})
        with ExitStack() as stack:
            bar = stack.enter_context(progress_bar(shown=settings.progress and sys.stderr.isatty()))
            task = bar.add_task(label, total=settings.runs, completed=len(runs))

            @cache  # No worker is started while the stored runs are enough.
            def workers() -> Dispatcher:
                return stack.enter_context(series.flyer.open_dispatcher(job))

            def fly(indices: Sequence[int]) -> dict[int, RunOutcome]:
                runs.update({index: run for index in indices if (run := stored.run(index))})
                if missing := [index for index in indices if index not in runs]:
                    for run in workers().fly(missing):
                        stored.add(run)
                        runs[run.index] = run
                        bar.update(task, completed=len(runs))
                return {index: _outcome(runs[index]) for index in indices}

            yield fly
            bar.remove_task(task)
        failures = sum(not _outcome(run).succeeded for run in runs.values())
        series.show_progress(f"{label}: {len(runs)} flown, {failures} failed")


def _outcome(run: Run) -> RunOutcome:
    return RunOutcome(run.status == FlightStatus.SUCCESS, run.figures.get("propellant_left_kg", math.nan))


def _search(payloads: _PayloadFlights, success: float, nominal_kg: float) -> Sizing:
    series, runs = payloads.series, payloads.series.flyer.settings.runs
    top = max(math.floor(nominal_kg / payloads.step_kg), 0)
    search = Search(runs, top, dry_kg=nominal_kg * 1e-5, open_step=payloads.open_step)
    possible, matching, shown = needed_successes(success, runs)
    high = search.heaviest(possible, top, checked=False)
    best = None if high is None else search.heaviest(matching, high, checked=True)
    campaign = None if best is None else payloads.complete(best)
    low = None if best is None or shown > runs else search.heaviest(shown, best, checked=True)
    if low is not None:
        payloads.complete(low)
    search.flown = {
        step: {it: _outcome(run) for it, run in flights.items()} for step, flights in payloads.runs.items()
    }
    high_kg = None
    if high is not None and best is not None:
        high_kg = min(payloads.kg(high + 1), max(round(nominal_kg, 2), payloads.kg(high)))
    result = Sizing(
        scenario=payloads.base,
        guidance=series.flyer.law,
        seed=series.flyer.settings.seed,
        runs=runs,
        success=success,
        nominal_payload_kg=nominal_kg,
        resolution_kg=payloads.step_kg,
        payload_kg=None if best is None else payloads.kg(best),
        low_kg=None if low is None else payloads.kg(low),
        high_kg=high_kg,
        trials=tuple(
            _trial(payloads, search, step) for step in sorted({*payloads.runs, *payloads.unplanned})
        ),
        campaign=campaign,
    )
    return replace(result, message=_message(result, payloads, runs - matching))


def _trial(payloads: _PayloadFlights, search: Search, step: int) -> Trial:
    flights = search.flown.get(step, {})
    successes = sum(flight.succeeded for flight in flights.values())
    rate = successes / search.runs if len(flights) == search.runs else None
    with_as_much, message = len(search.successes_from(step)), payloads.unplanned.get(step, "")
    return Trial(payloads.kg(step), len(flights), successes, rate, with_as_much, message)


def _message(result: Sizing, payloads: _PayloadFlights, allowed_failures: int) -> str:
    if result.payload_kg is not None:
        unbounded = (
            f"No payload that was tried had enough successes in {result.runs} runs to show {result.percent} "
            "at 95% confidence, so the interval has no lower end. More --runs may give it one."
        )
        at_the_top = "No heavier payload has a plan to fly."
        is_at_the_top = result.payload_kg + result.resolution_kg > result.nominal_payload_kg
        return " ".join([*[unbounded] * (result.low_kg is None), *[at_the_top] * is_at_the_top])
    message = (
        f"No payload succeeds {result.percent} of the time: at each that was tried, from "
        f"{result.nominal_payload_kg:.6g} kg down to none, more than {allowed_failures} of the "
        f"{result.runs} seeds failed, or there was no plan."
    )
    if not payloads.runs:
        return f"{message} {next(iter(payloads.unplanned.values()), '')}"
    # The payload is least to blame where the fewest runs failed.
    trials = [trial for trial in result.trials if trial.runs]
    best = max(trials, key=lambda trial: (trial.successes / trial.runs, -trial.payload_kg))
    runs = sorted(payloads.runs[round(best.payload_kg / payloads.step_kg)].items())
    listed = failure_list(count_failures((run.status, run.missed) for _, run in runs))
    return f"{message} The failures with {best.payload_kg:.10g} kg: {listed}."


def _write(folder: Path, result: Sizing) -> None:
    header = [column.name for column in fields(Trial)]
    write_result(
        folder,
        result.summary(),
        partial(write_csv, folder / "size.csv", header, list(map(astuple, result.trials))),
        partial(store, folder, replace(result, campaign=None)),  # The campaign has its own folder.
        lambda: sizing_report(result).write(folder / "report.html"),
    )
