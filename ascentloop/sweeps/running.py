"""`sweep`: a plan for each value of a key, each started from its neighbour's, and optionally a campaign."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ascentloop.campaigns.running import Settings, progress_bar
from ascentloop.campaigns.series import Series, open_series
from ascentloop.campaigns.software import importable_name
from ascentloop.errors import ConflictError, InputError
from ascentloop.flight import PlanFailed
from ascentloop.output import claim_folder, write_csv
from ascentloop.output.salvage import Writer, room_for_summary, write_result
from ascentloop.output.stored import store
from ascentloop.planning import Method, Planner, checked_limits, planner_for
from ascentloop.scenario import Scenario, ScenarioLike, load
from ascentloop.scenario.keys import plain
from ascentloop.sweeps.report import sweep_report
from ascentloop.sweeps.result import Sweep, SweepPoint
from guidance.laws import LawFactory
from interfaces.limits import PathLimit
from interfaces.mission import Mission


def sweep(
    scenario: ScenarioLike,
    key: str,
    values: Iterable[Any],
    *,
    method: Method = "fast",
    solver: str | None = None,
    limits: Iterable[PathLimit] = (),
    runs: int | None = None,
    seed: int = 0,
    guidance: str | LawFactory = "convex",
    workers: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = 60.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Sweep:
    """Plan once for each value of a dotted key, or of several keys joined by commas that all take the value.

    A point that fails is kept with its cause, and the others go on. The files in `out` are brought up to date
    after every point. `progress` shows a bar.

    With `runs`, each value also gets a `campaign`, on the same seeds, and the same call again resumes.
    """
    base = load(scenario)
    points, scenarios = _prepare(base, key, plain(list(values)))
    limits = checked_limits(base, limits)
    planner = planner_for(method, solver, limits)
    result, series = Sweep(base, key, method, tuple(points)), None
    with ExitStack() as stack:
        if runs is None:
            folder = None if out is None else claim_folder(out, overwrite=overwrite)
        elif limits:
            raise InputError(
                "limits: a campaign's workers cannot be given a PathLimit. "
                "Leave out runs, or fly the limit with a Simulation."
            )
        else:
            settings = Settings(runs, seed, workers, scheduler, timeout_s, overwrite, progress)
            law = importable_name(guidance)
            series = stack.enter_context(open_series(out, base, law, settings, {"the swept key": key}))
            result = replace(result, runs=runs, seed=seed, guidance=law)
            folder = None if out is None else Path(out)
        if folder is not None:
            begin_sweep(folder, result)

        def save(changed: int) -> None:
            if folder is not None:
                update_sweep(folder, replace(result, points=tuple(points)), changed)

        with progress_bar(shown=progress) as bar:
            task = bar.add_task(key, total=len(points))
            for index in _plan_points(
                points, {index: it.mission for index, it in scenarios.items()}, planner
            ):
                save(index)
                bar.update(task, completed=sum(point.status != "pending" for point in points))
        for index, changed in scenarios.items():
            if series is not None and points[index].converged:
                series.show_progress(f"{key} = {points[index].value} ({index + 1} of {len(points)})")
                points[index] = _fly_point(series, points[index], changed)
                save(index)
        result = replace(result, points=tuple(points))
        if folder is not None:
            finish_sweep(folder, result)
    return result


def _prepare(base: Scenario, key: str, values: list[Any]) -> tuple[list[SweepPoint], dict[int, Scenario]]:
    """Build each value's scenario.

    A wrong key or type is refused at once; a conflict fails only its point.
    """
    points, scenarios = [], {}
    for index, value in enumerate(values):
        try:
            scenarios[index] = base.with_values({part.strip(): value for part in key.split(",")})
            points.append(SweepPoint(value, "pending"))
        except ConflictError as error:
            points.append(SweepPoint(value, "invalid", str(error)))
    if not scenarios:
        raise InputError(points[0].message if points else f"{key}: a sweep needs at least one value")
    return points, scenarios


def _fly_point(series: Series, point: SweepPoint, scenario: Scenario) -> SweepPoint:
    """Fly a point's campaign. It plans afresh, as `fly --seed` does, and that plan may fail."""
    try:
        return replace(point, campaign=series.fly(point.value, scenario))
    except PlanFailed as failure:
        return SweepPoint(point.value, failure.plan.status.value, str(failure), failure.plan)
    except ConflictError as error:
        return SweepPoint(point.value, "invalid", str(error))


def _plan_points(points: list[SweepPoint], missions: dict[int, Mission], planner: Planner) -> Iterator[int]:
    """Plan every point in place, and yield each one's index after an attempt on it."""
    starts = {}
    for index, mission in missions.items():
        starts[index] = start = _nearest_converged(points, index)
        points[index] = _plan_point(planner, mission, points[index].value, start)
        if start is not None and not points[index].converged:  # The neighbour may have misled the planner.
            points[index] = _plan_point(planner, mission, points[index].value, None)
        yield index
    for index in reversed(missions):  # A point that failed may since have gained a nearer neighbour.
        start = _nearest_converged(points, index)
        if not points[index].converged and start is not starts[index]:
            second_try = _plan_point(planner, missions[index], points[index].value, start)
            points[index] = second_try if second_try.converged else points[index]
            yield index


def _nearest_converged(points: list[SweepPoint], index: int) -> SweepPoint | None:
    """Return the nearest converged point: by value if the values are numbers, or else by position."""
    numeric = all(isinstance(point.value, int | float) for point in points)
    places = [point.value for point in points] if numeric else range(len(points))
    solved = [other for other, point in enumerate(points) if point.converged]
    return points[min(solved, key=lambda other: abs(places[other] - places[index]))] if solved else None


def _plan_point(planner: Planner, mission: Mission, value: Any, start: SweepPoint | None) -> SweepPoint:
    try:
        plan = planner(mission, start.plan if start else None)
    except Exception as error:  # No error at one point may cost the others.
        return SweepPoint(value, "error", f"{type(error).__name__}: {error}")
    return SweepPoint(value, plan.status.value, plan.message, plan, start.value if start else None)


_TABLE_BYTES, _ROW_BYTES = 64 * 1024, 4 * 1024  # This much disk is held for sweep.csv and the summary.


def plan_file(folder: Path, index: int) -> Path:
    return folder / "plans" / f"plan-{index:06d}.json"


def begin_sweep(folder: Path, result: Sweep) -> None:
    """Write result.json, which never changes. Each point is a row of the summary and a file in `plans/`."""
    plan_file(folder, 0).parent.mkdir(exist_ok=True)
    for earlier in plan_file(folder, 0).parent.glob("plan-[0-9]*.json"):
        earlier.unlink()
    _write(folder, result, partial(store, folder, replace(result, points=())))


def update_sweep(folder: Path, result: Sweep, changed: int) -> None:
    """Store one point. If its plan does not fit on the disk, the sweep goes on and tries again at the end."""
    plan_file(folder, changed).unlink(missing_ok=True)
    with suppress(OSError), room_for_summary(folder, _TABLE_BYTES + _ROW_BYTES * len(result.points)):
        _store_plan(folder, result, changed)
    _write(folder, result)


def finish_sweep(folder: Path, result: Sweep) -> None:
    unstored = [index for index in range(len(result.points)) if not plan_file(folder, index).exists()]
    plans = [partial(_store_plan, folder, result, index) for index in unstored]
    _write(folder, result, *plans, lambda: sweep_report(result).write(folder / "report.html"))


def _store_plan(folder: Path, result: Sweep, index: int) -> None:
    if (plan := result.points[index].plan) is not None:
        file = plan_file(folder, index)
        store(file.parent, plan, file.name)


def _write(folder: Path, result: Sweep, *more: Writer) -> None:
    summary = result.summary()
    rows = summary["points"]
    table = partial(write_csv, folder / "sweep.csv", list(rows[0]), [list(row.values()) for row in rows])
    write_result(folder, summary, table, *more)
