"""`sweep`: a plan for each value of a key, each started from its neighbour's, and optionally a campaign."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from ascentloop.campaigns.running import Settings, progress_bar
from ascentloop.campaigns.series import Series, open_series
from ascentloop.campaigns.software import importable_name
from ascentloop.errors import ConflictError, InputError
from ascentloop.flight import PlanFailed
from ascentloop.output import claim_folder
from ascentloop.parts import ClassLike, LimitsLike, checked_parts
from ascentloop.planning import Method, Planner, planner_for
from ascentloop.scenario import Scenario, ScenarioLike, load
from ascentloop.scenario.keys import plain
from ascentloop.sweeps.files import begin_sweep, finish_sweep, update_sweep
from ascentloop.sweeps.result import Sweep, SweepPoint
from guidance.laws import LawFactory
from guidance.plan import Plan
from interfaces.mission import Mission


def sweep(
    scenario: ScenarioLike,
    key: str,
    values: Iterable[Any],
    *,
    by: tuple[str, Iterable[Any]] | None = None,
    method: Method = "fast",
    solver: str | None = None,
    limits: LimitsLike = (),
    environment: ClassLike = None,
    plant: ClassLike = None,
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

    `by` is a second key and its values: the sweep is then repeated at each of those.

    A point that fails is kept with its cause, and the others go on. The files in `out` are brought up to date
    after every point. `progress` shows a bar.

    With `runs`, each value also gets a `campaign`, on the same seeds, and the same call again resumes.
    """
    base = load(scenario)
    by_key, by_values = (None, [None]) if by is None else _checked_second_key(key, by)
    points, scenarios = _prepare(base, key, plain(list(values)), by_key, by_values)
    parts = checked_parts(base, limits, environment, plant)
    planner = planner_for(method, solver, parts.load_limits())
    result, series = Sweep(base, key, method, tuple(points), by_key=by_key), None
    with ExitStack() as stack:
        if runs is not None:
            settings = Settings(runs, seed, workers, scheduler, timeout_s, overwrite, progress)
            law = importable_name(guidance)
            purpose = {"the swept key": result.keys}
            series = stack.enter_context(open_series(out, base, law, settings, purpose, parts))
            result = replace(result, runs=runs, seed=seed, guidance=law)
            folder = None if out is None else Path(out)
        elif environment is not None or plant is not None:
            raise InputError("an environment or a plant needs runs: without them a sweep only plans")
        else:
            folder = None if out is None else claim_folder(out, overwrite=overwrite)
        if folder is not None:
            begin_sweep(folder, result)

        def save(changed: int) -> None:
            if folder is not None:
                update_sweep(folder, replace(result, points=tuple(points)), changed)

        with progress_bar(shown=progress) as bar:
            task = bar.add_task(key, total=len(points))
            missions = {index: it.mission for index, it in scenarios.items()}
            for index in _plan_points(points, missions, planner):
                save(index)
                bar.update(task, completed=sum(point.status != "pending" for point in points))
        for index, changed in scenarios.items():
            if series is not None and (point := points[index]).converged:
                series.show_progress(f"{result.keys} = {result.label(point)} ({index + 1} of {len(points)})")
                points[index] = _fly_point(series, result.place(point), point, changed)
                save(index)
        result = replace(result, points=tuple(points))
        if folder is not None:
            finish_sweep(folder, result)
    return result


def _dotted_keys(key: str | None) -> list[str]:
    return [] if key is None else [part.strip() for part in key.split(",")]


def _checked_second_key(key: str, by: Any) -> tuple[str, list[Any]]:
    match by:
        case (str(by_key), Iterable() as by_values) if not isinstance(by_values, str):
            if not (listed := plain(list(by_values))):
                raise InputError(f"--by {by_key}: needs at least one value")
            if shared := [part for part in _dotted_keys(by_key) if part in _dotted_keys(key)]:
                raise InputError(f"--by {by_key}: {shared[0]} is the swept key already")
            return by_key, listed
    raise InputError('by: must be a key and its values, as in ("target.inclination_deg", [45, 90])')


def _prepare(
    base: Scenario, key: str, values: list[Any], by_key: str | None, by_values: list[Any]
) -> tuple[list[SweepPoint], dict[int, Scenario]]:
    """Build each point's scenario.

    A wrong key or type is refused at once; a conflict fails only its point.
    """
    points, scenarios = [], {}
    for index, (by_value, value) in enumerate(product(by_values, values)):
        changes = dict.fromkeys(_dotted_keys(key), value) | dict.fromkeys(_dotted_keys(by_key), by_value)
        try:
            scenarios[index] = base.with_values(changes)
            points.append(SweepPoint(value, "pending", by_value=by_value))
        except ConflictError as error:
            points.append(SweepPoint(value, "invalid", str(error), by_value=by_value))
    if not scenarios:
        raise InputError(points[0].message if points else f"{key}: a sweep needs at least one value")
    return points, scenarios


def _failed(point: SweepPoint, status: str, message: str, plan: Plan | None = None) -> SweepPoint:
    return replace(point, status=status, message=message, plan=plan, started_from=None)


def _fly_point(series: Series, place: Any, point: SweepPoint, scenario: Scenario) -> SweepPoint:
    """Fly a point's campaign. It plans afresh, as `fly --seed` does, and that plan may fail."""
    series.check_before_adding(place, scenario)
    try:
        return replace(point, campaign=series.fly(place, scenario))
    except PlanFailed as failure:
        return _failed(point, failure.plan.status.value, str(failure), failure.plan)
    except ConflictError as error:
        return _failed(point, "invalid", str(error))


def _plan_points(points: list[SweepPoint], missions: dict[int, Mission], planner: Planner) -> Iterator[int]:
    """Plan every point in place, and yield each one's index after an attempt on it."""
    starts = {}
    for index, mission in missions.items():
        starts[index] = start = _nearest_converged(points, index)
        points[index] = _plan_point(planner, mission, points[index], start)
        if start is not None and not points[index].converged:  # The neighbour may have misled the planner.
            points[index] = _plan_point(planner, mission, points[index], None)
        yield index
    for index in reversed(missions):  # A point that failed may since have gained a nearer neighbour.
        start = _nearest_converged(points, index)
        if not points[index].converged and start is not starts[index]:
            second_try = _plan_point(planner, missions[index], points[index], start)
            points[index] = second_try if second_try.converged else points[index]
            yield index


def _nearest_converged(points: list[SweepPoint], index: int) -> SweepPoint | None:
    """Return the nearest converged point that has the same value of the second key.

    A plan for another value, such as another inclination, may be a different kind of ascent.
    """
    numeric = all(isinstance(point.value, int | float) for point in points)
    places = [point.value for point in points] if numeric else range(len(points))
    by_value = points[index].by_value
    solved = [other for other, point in enumerate(points) if point.converged and point.by_value == by_value]
    return points[min(solved, key=lambda other: abs(places[other] - places[index]))] if solved else None


def _plan_point(
    planner: Planner, mission: Mission, point: SweepPoint, start: SweepPoint | None
) -> SweepPoint:
    try:
        plan = planner(mission, start.plan if start else None)
    except Exception as error:  # No error at one point may cost the others.
        return _failed(point, "error", f"{type(error).__name__}: {error}")
    started_from = start.value if start else None
    return replace(
        point, status=plan.status.value, message=plan.message, plan=plan, started_from=started_from
    )
