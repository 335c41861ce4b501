"""Planning an ascent, and the files that keep a plan."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pydantic import ValidationError

from ascentloop.errors import InputError
from ascentloop.output import claim_folder, write_text, write_tracks
from ascentloop.output.files import SUMMARY_FORMAT
from ascentloop.output.orbits import orbits_summary
from ascentloop.output.salvage import write_result
from ascentloop.output.stored import store
from ascentloop.parts import LimitsLike, checked_parts
from ascentloop.reports import plan_report
from ascentloop.reports.plan import plan_warnings
from ascentloop.scenario import ScenarioLike, load
from ascentloop.scenario.syntax import parse_json
from ascentloop.scenario.text import read_text
from guidance.plan import Plan
from interfaces.limits import PathLimit
from interfaces.messages import FlightPlan
from interfaces.mission import Mission
from interfaces.trajectory import Fall, Impact

Method: TypeAlias = Literal["fast", "paper"]
Planner: TypeAlias = Callable[[Mission, Plan | None], Plan]


def plan(
    scenario: ScenarioLike,
    *,
    method: Method = "fast",
    solver: str | None = None,
    start: Plan | None = None,
    limits: LimitsLike = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Plan:
    """Find the optimal ascent. Check `converged`: a mission that cannot be flown raises nothing.

    `solver` is a cvxpy solver for the paper's method, `start` is a neighbouring plan to continue from,
    `limits` are path constraints of your own, and `out` is a folder for the result's files.
    """
    mission = load(scenario).mission
    planner = planner_for(method, solver, checked_limits(mission, limits))
    folder = None if out is None else claim_folder(out, overwrite=overwrite)
    result = planner(mission, start)
    if folder is not None:
        _write(folder, result)
    return result


def checked_limits(mission: Mission, limits: LimitsLike) -> tuple[PathLimit, ...]:
    """Load the limits, and raise `InputError` if one is invalid. Call it before any work."""
    return checked_parts(mission, limits).load_limits()


def planner_for(method: str, solver: str | None, limits: tuple[PathLimit, ...] = ()) -> Planner:
    """Return the planner that `--method` and `--solver` name. Only that planner is imported."""
    if method == "fast":
        if solver is not None:
            raise InputError(f"--solver {solver}: only --method paper takes a solver")
        from guidance.planner import plan_ascent

        return partial(plan_ascent, limits=limits)
    if method != "paper":
        raise InputError(f"--method {method}: must be fast or paper")
    import cvxpy

    solver = (solver or "CLARABEL").upper()
    installed = cvxpy.installed_solvers()  # type: ignore[no-untyped-call]
    if solver not in installed:
        raise InputError(f"--solver {solver}: cvxpy has no such solver here. It has {', '.join(installed)}.")
    from guidance import paper

    return partial(paper.plan_ascent, solver=solver, limits=limits)


def splashdown_of(mission: Mission, falls: Mapping[str, Fall]) -> Impact | None:
    """Return the impact of the stage that `[splashdown]` names."""
    wanted = mission.splashdown
    return falls[wanted.stage].impact if wanted and wanted.stage in falls else None


def plan_summary(result: Plan) -> dict[str, Any]:
    """Return the contents of `summary.json`."""
    splashdown = splashdown_of(result.mission, result.falls)
    figures = (
        *("method", "payload_kg", "final_mass_kg", "final_time_s", "propellant_left_kg", "iterations"),
        *("solve_time_s", "max_heat_flux_W_m2", "max_dynamic_pressure_Pa", "apsis_error_km"),
        *("relaxation_error", "mesh_segments"),
    )
    released = {name: getattr(result, name) for name in figures}
    return {
        "format": SUMMARY_FORMAT,
        "status": result.status.value,
        "message": result.message,
        "scenario": result.mission.name,
        **released,
        **orbits_summary(result.mission, result.orbit, result.targets),
        "durations_s": result.flight_plan.durations_s,
        "splashdown": asdict(splashdown) if splashdown else dict.fromkeys(Impact.__annotations__),
        "impacts": {body: fall.impact and asdict(fall.impact) for body, fall in result.falls.items()},
        "warnings": plan_warnings(result),
        **{limit.figure: limit.worst for limit in result.limits.values() if limit.figure not in released},
        "limits": {name: asdict(limit) for name, limit in result.limits.items()},
        "fallback_steps": result.fallback_steps,
    }


def _write(folder: Path, result: Plan) -> None:
    flyable = partial(write_text, folder / "plan.json", result.flight_plan.model_dump_json() + "\n")
    write_result(
        folder,
        plan_summary(result),
        *([flyable] if result.converged else []),  # A failed plan must never be flown by mistake.
        partial(write_tracks, folder, result.mission, result.trajectory, result.falls),
        partial(store, folder, result),
        lambda: plan_report(result).write(folder / "report.html"),
    )


def read_plan(path: str | os.PathLike[str], mission: Mission) -> FlightPlan:
    """Read a plan.json, or the one in a folder, and check that it fits the mission."""
    file = Path(path, "plan.json") if Path(path).is_dir() else Path(path)
    text, wrong = read_text(file), f"{file}: is not a plan.json of format 1 from `ascentloop plan`"
    try:
        saved = parse_json(FlightPlan, text)
    except ValidationError as error:
        first = min(error.errors(), key=lambda detail: detail["loc"] != ("format",))
        detail = ": ".join((*map(str, first["loc"]), first["msg"]))
        raise InputError(f"{wrong} ({detail})") from None
    except ValueError as error:
        raise InputError(f"{wrong} ({error})") from None
    again = f"Plan {mission.name} again."
    check_phases(mission, saved, f"{file}:")
    for phase in mission.phases:
        steered = (phase.name in saved.steering, phase.name in saved.knots)
        if steered != (bool(phase.burn), phase.steering == "optimal"):
            raise InputError(f"{file}: was made for other steering in {phase.name!r}. {again}")
        planned_s = saved.durations_s[phase.name]
        if phase.duration_s is not None and abs(planned_s - phase.duration_s) > 0.01:
            cause = f"was made for {planned_s:g} s of {phase.name!r}, not {phase.duration_s:g}"
            raise InputError(f"{file}: {cause}. {again}")
    payload_kg = mission.vehicle.payload_kg
    if payload_kg is not None and abs(payload_kg - saved.payload_kg) > 1e-3:
        raise InputError(
            f"{file}: was made for {saved.payload_kg:g} kg of payload, not {payload_kg:g}. {again}"
        )
    return saved


def check_phases(mission: Mission, nominal: FlightPlan, subject: str = "the plan") -> None:
    """Refuse a plan whose phases are not the mission's."""
    if unshared := sorted({phase.name for phase in mission.phases} ^ {*nominal.durations_s}):
        cause = f"was made for other phases; only one of the two has {unshared[0]!r}"
        raise InputError(f"{subject} {cause}. Plan {mission.name} again.")
