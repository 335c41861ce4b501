"""`window`: a day's launch windows, and the files that keep them."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import groupby
from typing import get_args

from ascentloop.campaigns.running import progress_bar
from ascentloop.output import claim_folder, write_csv, write_result
from ascentloop.output.stored import store
from ascentloop.parts import LimitsLike
from ascentloop.planning import checked_limits
from ascentloop.scenario import ScenarioLike, load
from ascentloop.windows.curve import Curve
from ascentloop.windows.day import LaunchDay, day_of, noon
from ascentloop.windows.report import windows_report
from ascentloop.windows.result import Direction, LiftOff, Window, Windows
from guidance.plan import Plan, PlanStatus
from guidance.planner import plan_ascent
from interfaces.limits import PathLimit
from interfaces.range_safety import range_keys


def window(
    scenario: ScenarioLike,
    day: date | str,
    *,
    limits: LimitsLike = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Windows:
    """Find the launch windows of one UTC day. A day with none raises nothing, and `message` says why.

    A window is where the scenario's payload can be carried or, if it gives none, where the payload is within
    5% of the day's best. The scenario's own `site.launch_time` is ignored.
    """
    on = day_of(day)
    launch_day = LaunchDay(load(scenario, {"site.launch_time": noon(on)}), on)
    launch_day.direction(0)  # This refuses a plane that does not depend on the time.
    own_limits = checked_limits(launch_day.scenario.mission, limits)
    folder = None if out is None else claim_folder(out, overwrite=overwrite)
    with progress_bar(shown=progress) as bar:
        task = bar.add_task("lift-off times", total=None)
        result = _search(launch_day, own_limits, partial(bar.advance, task))
        bar.update(task, total=bar.tasks[0].completed)
    if folder is not None:
        write_result(
            folder,
            result.summary(),
            partial(write_csv, folder / "window.csv", *result.table()),
            partial(store, folder, result),
            lambda: windows_report(result).write(folder / "report.html"),
        )
    return result


def _search(day: LaunchDay, limits: tuple[PathLimit, ...], on_plan: Callable[[], object]) -> Windows:
    free = plan_ascent(day.for_any_time(), limits=limits)
    if not free.converged:
        return Windows(day.scenario, day.day, (), (), None, f"there is no plan at any time: {free.message}")
    curve = Curve(day, limits, on_plan)
    curve.trace(free)
    lift_offs = {second: _for_most_payload(day, curve, limits, second) for second in curve.seconds()}
    windows = []
    for seconds in _open_spans(curve):
        best = max(seconds, key=curve.payload_kg)
        if day.scenario.vehicle.payload_kg is not None:
            for second, plan in _plan_outward(day, curve, limits, seconds, best):
                lift_offs[second] = _with_plan(lift_offs[second], plan)
                on_plan()
        if kept := [
            lift_offs[second] for second in seconds if lift_offs[second].status == PlanStatus.CONVERGED
        ]:
            windows.append(_window(kept, lift_offs[best]))
    result = Windows(day.scenario, day.day, tuple(windows), tuple(lift_offs.values()), curve.needed_kg)
    return replace(result, message=" ".join(_why_closed(result)))


def _open_spans(curve: Curve) -> list[list[int]]:
    """Return each run of consecutive seconds that offer the payload."""
    needed_kg = curve.needed_kg
    runs = groupby(curve.seconds(), lambda second: curve.payload_kg(second) >= needed_kg)
    return [list(seconds) for is_open, seconds in runs if is_open]


def _for_most_payload(day: LaunchDay, curve: Curve, limits: tuple[PathLimit, ...], second: int) -> LiftOff:
    """Describe a lift-off from its plan with a free payload. A given payload is planned later."""
    lift_off = LiftOff(day.instant(second), day.direction(second), "skipped")
    if second in curve.failures:
        if (failed := curve.failures[second]) is not None:
            return replace(lift_off, status=failed.status.value, message=_obstacle(failed, limits))
        return replace(
            lift_off, status=PlanStatus.STALLED.value, message="no plan follows from the nearest time's"
        )
    plan, given_kg = curve.plans[second], day.scenario.vehicle.payload_kg
    lift_off = replace(lift_off, most_payload_kg=plan.payload_kg if plan.payload_kg >= 0 else None)
    if (short_kg := (given_kg or 0.0) - plan.payload_kg) > 0:
        message = f"a payload of {given_kg or 0.0:g} kg is {short_kg:.1f} kg too heavy"
        return replace(lift_off, status=PlanStatus.UNREACHABLE.value, message=message)
    return _with_plan(lift_off, plan) if given_kg is None else lift_off


def _obstacle(failed: Plan, limits: tuple[PathLimit, ...]) -> str:
    """Say what rules a direction out. The planner would blame the node, since the other direction works."""
    mission = failed.mission
    keys = [key for key in ("splashdown", "drop_zones") if getattr(mission, key)] + range_keys(mission)
    site = mission.site.model_copy(update={"azimuth_deg": None})
    anywhere: dict[str, object] = {"splashdown": None, "drop_zones": {}, "overflight": None, "site": site}
    if keys and (plan := plan_ascent(mission.model_copy(update=anywhere), limits=limits)).converged:
        named = ", ".join(keys)
        return f"no plan keeps to its range ({named}). Otherwise it would carry {plan.payload_kg:.1f} kg"
    return failed.message


def _with_plan(lift_off: LiftOff, plan: Plan) -> LiftOff:
    lift_off = replace(lift_off, status=plan.status.value, message=plan.message)
    if not plan.converged:
        return lift_off
    return replace(lift_off, payload_kg=plan.payload_kg, propellant_left_kg=plan.propellant_left_kg)


def _plan_outward(
    day: LaunchDay, curve: Curve, limits: tuple[PathLimit, ...], seconds: list[int], best: int
) -> Iterator[tuple[int, Plan]]:
    """Plan the given payload from the best time to each side, as far as the first failure."""
    yield best, (at_best := plan_ascent(day.mission(best), curve.plans[best], limits))
    place = seconds.index(best)
    for side in (seconds[:place][::-1], seconds[place + 1 :]):
        plan = at_best
        for second in side:
            if not plan.converged:
                break
            yield second, (plan := plan_ascent(day.mission(second), plan, limits))


def _window(lift_offs: list[LiftOff], best: LiftOff) -> Window:
    assert (
        best.payload_kg is not None
        and best.propellant_left_kg is not None
        and best.most_payload_kg is not None
    )
    return Window(
        opens=lift_offs[0].launch_time,
        best=best.launch_time,
        closes=lift_offs[-1].launch_time,
        direction=best.direction,
        payload_kg=best.payload_kg,
        propellant_left_kg=best.propellant_left_kg,
        most_payload_kg=best.most_payload_kg,
    )


def _why_closed(result: Windows) -> Iterator[str]:
    """Yield a sentence for each direction that was tried and has no window."""
    for direction in get_args(Direction):
        tried = [each for each in result.lift_offs if each.direction == direction]
        is_open = (it.opens <= each.launch_time <= it.closes for it in result.windows for each in tried)
        if not tried or any(is_open):
            continue
        best = max(tried, key=lambda each: each.most_payload_kg or 0.0)
        cause = best.message or f"it carries {best.payload_kg:.1f} kg, which is over 5% below the day's best"
        when = f"at its best time, {best.launch_time:%H:%M:%S}"
        yield f"There is no window to the {direction}: {when}, {cause.rstrip('.')}."
