"""The report of a plan."""

import math
from collections.abc import Iterator

import numpy as np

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
from guidance.dynamics.autopilot import GRAVITY_TURN_DEG_S, fast_turns
from guidance.plan import Plan
from interfaces.mission import PROFILE_STEP_KM, sigma
from interfaces.orbits import target_orbit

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
        *land_warnings(plan.falls, plan.mission.earth),
        *_floor_warnings(plan),
        *_perigee_warnings(plan),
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
    is_unsteered = (
        has_gravity_turn and mission.autopilot.senses_wind and not mission.limits.angle_of_attack_deg
    )
    if plan.converged and is_unsteered and (sway := _wind_sway(plan)) > _UNSAFE_SWAY:
        yield (
            f"one sigma of dispersions.wind_m_s changes the gravity turn's tilt by about {sway:.0%}, and "
            "limits.angle_of_attack_deg = 0 leaves guidance no way to correct that, so a flight may be lost"
        )


def _wind_sway(plan: Plan) -> float:
    """Estimate the relative change that one sigma of wind makes in the tilt θ of a gravity turn.

    A wind w turns the thrust by w / V, and so the path at the rate a w / V², for a specific force a.
    Gravity magnifies that as it magnifies θ itself, so the relative changes add up.
    """
    mission, path = plan.mission, plan.trajectory
    turns = [phase.name for phase in mission.phases if phase.steering == "gravity-turn"]
    rows = np.isin(path.phase, turns)
    position_m, radius_m = path.position_m[rows], np.linalg.norm(path.position_m[rows], axis=1)
    velocity_m_s = path.velocity_m_s[rows] - np.cross((0.0, 0.0, mission.earth.rotation_rad_s), position_m)
    speed_m_s = np.linalg.norm(velocity_m_s, axis=1)
    level_m_s = np.linalg.norm(np.cross(position_m, velocity_m_s), axis=1) / radius_m
    height_km = (radius_m - np.linalg.norm(path.position_m[0])) / 1e3
    wind_m_s = sigma(mission.dispersions.wind_m_s) * np.minimum(height_km / PROFILE_STEP_KM, 1.0)
    delta_v_m_s = speed_m_s + mission.earth.mu_m3_s2 / mission.earth.radius_m**2 * path.time_s[rows]
    return float(np.trapezoid(wind_m_s / np.maximum(speed_m_s * level_m_s, 1e-9), delta_v_m_s))
