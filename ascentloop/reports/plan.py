"""The report of a plan."""

import math

import numpy as np

from ascentloop.geography import land_warnings
from ascentloop.reports.ascent import (
    ascent_figures,
    event_table,
    fall_table,
    orbit_headline,
    splashdown_headline,
)
from ascentloop.reports.figure import BLUE, Figure, axis, figure, line
from ascentloop.reports.limits import limit_rows, requirement_table
from ascentloop.reports.page import Report
from guidance.plan import Plan


def plan_report(plan: Plan) -> Report:
    mission = plan.mission
    title = f"Plan of {mission.name}"
    verdict = "Converged" if plan.converged else f"Not converged: {plan.status}"
    if not len(plan.trajectory.time_s):
        return Report(title, verdict, plan.converged, [plan.message])
    effort = f"The {plan.method} method took {plan.iterations} iterations and {plan.solve_time_s:.2f} s."
    if plan.fallback_steps:
        effort += f" The relaxation was lossy in {plan.fallback_steps}, which fell back on tangent planes."
    return Report(
        title=title,
        verdict=verdict,
        passed=plan.converged,
        details=[effort] if plan.converged else [plan.message, effort, "What follows is its last iterate."],
        warnings=plan_warnings(plan),
        headline={
            "Payload": f"{plan.payload_kg:.2f} kg",
            **orbit_headline(plan.orbit),
            "Propellant left": f"{plan.propellant_left_kg:z.1f} kg",
            "Injection at": f"{plan.final_time_s:.1f} s",
            **splashdown_headline(mission, plan.falls),
        },
        figures=ascent_figures("plan", mission, plan.trajectory, plan.falls, plan.limits)
        | _convergence(plan),
        tables=[
            requirement_table("Planned", limit_rows(plan.limits)),
            event_table(mission, plan.trajectory),
            fall_table(mission, plan.falls),
        ],
    )


def _convergence(plan: Plan) -> dict[str, Figure]:
    def by_iteration(title: str, values: list[float], quantity: str, scale: str) -> Figure:
        trace = line(title, range(1, len(values) + 1), values, BLUE, mode="lines+markers")
        return figure(title, [trace], axis("Iteration (number)"), axis(quantity, type=scale))

    masses_kg = [step.final_mass_kg for step in plan.history]
    violations = [step.violation for step in plan.history]
    if not any(map(math.isfinite, masses_kg)):
        return {}
    return {
        "objective": by_iteration("Convergence of the mass", masses_kg, "Final mass (kg)", "linear"),
        "violation": by_iteration(
            "Convergence of the constraints", violations, "Largest error (scaled)", "log"
        ),
    }


_NOTABLE_S = 2.0  # A turn that the autopilot finishes sooner costs almost nothing.


def plan_warnings(plan: Plan) -> list[str]:
    return [*land_warnings(plan.falls, plan.mission.earth), *_slew_warnings(plan)]


def _slew_warnings(plan: Plan) -> list[str]:
    """Warn of each instant turn, at lift-off or between burns, that the autopilot is slow to follow."""
    autopilot = getattr(plan.mission, "autopilot", None)  # The first release did not store it.
    if autopilot is None or autopilot.slew_rate_deg_s is None:
        return []
    path, slew_deg_s = plan.trajectory, autopilot.slew_rate_deg_s
    before = np.vstack([path.position_m[0] / np.linalg.norm(path.position_m[0]), path.direction[:-1]])
    turns_deg = np.degrees(np.arccos(np.clip((before * path.direction).sum(axis=1), -1.0, 1.0)))
    is_sudden = before.any(axis=1) & path.direction.any(axis=1) & (np.diff(path.time_s, prepend=0.0) == 0)
    return [
        f"the plan turns by {turns_deg[row]:.0f}° at once as {path.phase[row]} starts. The autopilot needs "
        f"{turns_deg[row] / slew_deg_s:.0f} s for that, so a flight will burn more than the plan"
        for row in np.flatnonzero(is_sudden & (turns_deg > _NOTABLE_S * slew_deg_s))
    ]
