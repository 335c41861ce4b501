"""The report of a plan."""

import math
from collections.abc import Iterator

from ascentloop.geography import land_warnings
from ascentloop.reports.ascent import (
    ascent_figures,
    event_table,
    fall_table,
    splashdown_headline,
)
from ascentloop.reports.figure import BLUE, Figure, axis, figure, line
from ascentloop.reports.limits import limit_rows, requirement_table
from ascentloop.reports.orbits import orbit_headline, target_table
from ascentloop.reports.page import Report
from guidance.dynamics.autopilot import GRAVITY_TURN_DEG_S, fast_turns, unsteered_sway
from guidance.plan import Plan
from interfaces.orbits import target_orbit
from interfaces.sequence import closing_burns

_UNSAFE_SWAY = 0.3
"""A gravity turn that one sigma of wind tilts by this share of its plan is apt to dive or to lob."""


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
            **orbit_headline(mission, plan.orbit, plan.targets),
            "Propellant left": f"{plan.propellant_left_kg:z.1f} kg",
            "Injection at": f"{_injection_s(plan):.1f} s",
            **splashdown_headline(mission, plan.falls),
        },
        figures=ascent_figures("plan", mission, plan.trajectory, plan.falls, plan.limits)
        | _convergence(plan),
        tables=[
            requirement_table("Planned", limit_rows(plan.limits)),
            target_table(mission, plan.targets),
            event_table(mission, plan.trajectory),
            fall_table(mission, plan.falls),
        ],
    )


def _injection_s(plan: Plan) -> float:
    release = plan.targets and plan.targets.get(plan.mission.phases[plan.mission.payload_phase].name)
    return release.time_s if release else plan.final_time_s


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


def plan_warnings(plan: Plan) -> list[str]:
    return [
        *([plan.message] if plan.converged and plan.message else []),
        *land_warnings(plan.falls, plan.mission.earth),
        *_floor_warnings(plan),
        *_perigee_warnings(plan),
        *_tail_off_warnings(plan),
        *_autopilot_warnings(plan),
    ]


def _floor_warnings(plan: Plan) -> Iterator[str]:
    floor = plan.limits.get("altitude")
    if floor is not None and floor.bound and floor.worst is None:
        highest_km = plan.trajectory.quantities[floor.key].max()
        yield (
            f"limits.min_altitude_km has no effect: it holds once the path has reached {floor.bound:g} km, "
            f"but the path is never above {highest_km:.1f} km"
        )


def _perigee_warnings(plan: Plan) -> Iterator[str]:
    """Say if the optimum has used a free perigee to leave the payload on an orbit that comes down."""
    if not (plan.converged and plan.targets) or target_orbit(plan.mission).perigee_km is not None:
        return
    from guidance.dynamics.scales import safe_perigee_km  # This import loads kernels, which few callers need.

    if plan.orbit.apogee_km < math.inf and plan.orbit.perigee_km < safe_perigee_km(plan.mission):
        yield (
            f"target.perigee_km is free, and the plan leaves it at {plan.orbit.perigee_km:.0f} km, "
            "which is too low for the orbit to last"
        )


def _tail_off_warnings(plan: Plan) -> Iterator[str]:
    """Say if a burn into a target is planned with less impulse than its engine can be made to give."""
    if not (plan.converged and plan.targets):  # The first release stored no targets.
        return
    mission = plan.mission
    for phase in (mission.phases[index] for index in closing_burns(mission)):
        planned_s = plan.flight_plan.durations_s[phase.name]
        if planned_s < (least_s := max(mission.stages[name].tail_off_s for name in phase.burn) / 2):
            yield (
                f"{phase.name} is planned to last {planned_s:.2f} s, but its tail-off alone is worth "
                f"{least_s:.2f} s of thrust. Guidance must waste the rest, so a flight may stray from it"
            )


def _autopilot_warnings(plan: Plan) -> Iterator[str]:
    mission = plan.mission
    if getattr(mission, "autopilot", None) is None:  # The first release did not store it.
        return
    if plan.converged:  # A failed plan has these in its message.
        yield from fast_turns(mission, plan.trajectory)
    has_gravity_turn = any(phase.steering == "gravity-turn" for phase in mission.phases)
    if has_gravity_turn and mission.limits.angle_of_attack_deg < GRAVITY_TURN_DEG_S * mission.autopilot.lag_s:
        yield (
            f"limits.angle_of_attack_deg = {mission.limits.angle_of_attack_deg:g} leaves no allowance for "
            f"autopilot.lag_s = {mission.autopilot.lag_s:g}. A lagging vehicle strays from the airflow in a "
            "gravity turn, so a flight may break that limit"
        )
    sway = unsteered_sway(mission, plan.trajectory) if plan.converged else 0.0
    if mission.autopilot.senses_wind and sway > _UNSAFE_SWAY:
        yield (
            f"one sigma of dispersions.wind_m_s changes the gravity turn's tilt by about {sway:.0%}, and "
            "limits.angle_of_attack_deg = 0 leaves guidance no way to correct that, so a flight may be lost"
        )
