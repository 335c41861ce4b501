"""Verification: an answer is integrated forward, away from its mesh, and checked against the mission."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from guidance.constraints.clearance import ground_clearance
from guidance.constraints.impact import impact_constraints
from guidance.constraints.orbit import affordable_m_s, size_km_per_m_s
from guidance.dynamics.autopilot import command_leads, fast_turns
from guidance.dynamics.propagation import EARLY_RAD, integrate, path_points
from guidance.dynamics.steering import phase_knots
from guidance.dynamics.throttle import profiles_of, throttle_tables
from guidance.dynamics.vehicle import (
    AIRFLOW,
    COAST,
    LOCAL,
    NO_AIR_FLOOR_M,
    PHASE,
    STATE,
    TIME,
    VELOCITY,
    unburnt_kg,
)
from guidance.plan import Plan, PlanStatus
from guidance.planner.setup import Constraints
from guidance.problem import Problem
from guidance.transcription.descent import ELAPSED, dropped_bodies
from guidance.transcription.variables import Point
from interfaces import range_safety
from interfaces.constraints import Measurement, PathConstraint, PathPoints
from interfaces.fields import Floats
from interfaces.frames import ground_point
from interfaces.limits import dynamic_pressure_Pa, heat_flux_W_m2
from interfaces.messages import FlightPlan, Steering
from interfaces.mission import Mission
from interfaces.orbits import ELEMENT_NAMES, Arrival, arrivals, payload_orbit, size_in_words, tolerances
from interfaces.sequence import first_exposed_phase, last_stages
from interfaces.trajectory import Fall, Impact, Trajectory

_BURN_ROW_S, _COAST_ROW_S = 0.5, 8.0
"""The usual times between the rows of a plan's trajectory."""
_LEAST_ROWS, _LEAST_STEERED_ROWS, _MOST_TABLE_ROWS = 8, 64, 200
_EARLY_STEP_RAD, _BURN_STEP_RAD, _COAST_STEP_RAD = 1.55e-4, 6.2e-4, 2.5e-3
"""The Runge-Kutta steps, which are 0.125, 0.5 and 2 s on the Earth."""
_TOLERATED_MARGIN, _TOLERATED_COST = 0.25, 0.5
"""Between its nodes a plan may pass a limit by the first share of the margin that guidance keeps.

Mending that excess must also cost no more than the second share of `affordable_m_s`.
"""
_FASTEST_SPEEDS = 12.0  # An integration that passes so many orbital speeds has blown up.
_ANGLE_TOLERANCE_DEG = 2e-3
_IMPACT_TOLERANCE_DEG = 0.02
_SPEED_TOLERANCE_M_S = 2e-3


class Integration(NamedTuple):
    nodes: Floats
    """The nodes, for as long as the path stays finite."""
    unburnt_kg: dict[str, float]

    def of_phase(self, phase: int) -> Floats:
        return np.asarray(self.nodes[self.nodes[:, PHASE] == phase])


def integrate_forward(problem: Problem, point: Point) -> Integration:
    """Integrate a point's controls by Runge-Kutta, with the air's floors removed."""
    sequence = problem.sequence._replace(air_floor_m=np.full(len(problem.sequence.modes), NO_AIR_FLOOR_M))
    durations_s, unit_s = point.controls.durations_s, problem.scales.time_s
    # A gravity turn from low speed is stiff, and magnifies any error made in it or in the table before it.
    early, coasts = durations_s.cumsum() - durations_s < EARLY_RAD * unit_s, sequence.modes == COAST
    steered_rows = np.where(early, _MOST_TABLE_ROWS - 1, _LEAST_STEERED_ROWS)
    spaced = np.ceil(durations_s / np.where(coasts, _COAST_ROW_S, _BURN_ROW_S)).astype(np.int64)
    intervals = np.maximum(spaced, np.where(sequence.modes == LOCAL, steered_rows, _LEAST_ROWS))
    steps_s = unit_s * np.where(early, _EARLY_STEP_RAD, np.where(coasts, _COAST_STEP_RAD, _BURN_STEP_RAD))
    # Lift-off, if the thrust has yet to build up, is a corner that no table lists.
    steps_s[0] = min(steps_s[0], max(durations_s[0] / 1000, 1e-3))
    nodes, burnt_kg = integrate(problem.world, sequence, point.controls, intervals, steps_s)
    is_valid = np.abs(nodes[:, VELOCITY:STATE]).max(axis=1) < _FASTEST_SPEEDS * problem.scales.speed_m_s
    is_valid &= np.isfinite(nodes).all(axis=1)
    nodes = nodes[: len(nodes) if is_valid.all() else max(int(is_valid.argmin()), 1)]
    return Integration(nodes, unburnt_kg(problem.mission, sequence, burnt_kg))


def _falls(problem: Problem, integration: Integration) -> dict[str, Fall]:
    falls = {}
    for body in dropped_bodies(problem.mission):
        if not len(nodes := integration.of_phase(body.phase)):
            continue
        descent = body.descent(problem.world, problem.scales, nodes[-1], body.mass_kg(integration.unburnt_kg))
        time_s, position_m = nodes[-1, TIME] + descent.path[:, ELAPSED], descent.path[:, :VELOCITY]
        latitude_deg, longitude_deg = ground_point(problem.mission, position_m[-1], time_s[-1])
        impact = Impact(float(latitude_deg), float(longitude_deg), float(time_s[-1]))
        falls[body.name] = Fall(time_s, position_m, impact if descent.landed else None)
    return falls


def _flight_plan(problem: Problem, point: Point, path: PathPoints) -> FlightPlan:
    mission, sequence, controls = problem.mission, problem.sequence, point.controls
    steering, knots, lag_s = {}, {}, mission.autopilot.lag_s
    for index, (phase, mode) in enumerate(zip(mission.phases, sequence.modes, strict=True)):
        rows = np.flatnonzero(path.phase == index)
        if mode == AIRFLOW and not (lag_s and len(rows)):
            steering[phase.name] = Steering(frame="airflow", time_s=(0.0,), vectors=((0.0, 0.0, 0.0),))
        elif mode != COAST and len(rows):
            count = min(len(rows), _MOST_TABLE_ROWS) if np.ptp(path.time_s[rows]) > 1e-6 else 1
            rows = rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]
            elapsed_s = path.time_s[rows] - path.time_s[rows[0]]
            leads = command_leads(elapsed_s, path.attitude[rows], lag_s)
            steering[phase.name] = Steering(
                frame="airflow" if mode == AIRFLOW else "inertial",
                time_s=elapsed_s.tolist(),
                vectors=(leads if mode == AIRFLOW else path.attitude[rows] + leads).tolist(),
            )
        if mode == LOCAL:
            knots[phase.name] = controls.knots[phase_knots(sequence.knot_ranges, index)].tolist()
    return FlightPlan(
        payload_kg=max(controls.payload_kg, 0.0),
        durations_s=dict(
            zip((phase.name for phase in mission.phases), controls.durations_s.tolist(), strict=True)
        ),
        steering=steering,
        plane_normal=problem.world.normal,
        knots=knots,
        throttle=throttle_tables(mission, profiles_of(sequence, controls), controls.durations_s),
    )


def _throttle_levels(problem: Problem, point: Point, path: PathPoints) -> dict[str, Floats]:
    sequence, durations_s = problem.sequence, point.controls.durations_s
    levels = (sequence.burning * sequence.levels)[path.phase]
    for (phase, stage), profile in profiles_of(sequence, point.controls).items():
        rows = path.phase == phase
        elapsed_s = path.time_s[rows] - durations_s[:phase].sum()
        levels[rows, stage] = profile.at(elapsed_s / max(durations_s[phase], 1e-9)).levels
    stages = problem.mission.stages.items()
    return {name: levels[:, index] for index, (name, stage) in enumerate(stages) if stage.can_throttle}


def _measure_limits(problem: Problem, constraints: Constraints, path: PathPoints) -> dict[str, Measurement]:
    """Measure every path constraint. The ground clearance is listed only if the path goes underground."""

    def with_tolerance(each: PathConstraint) -> PathConstraint:
        share = _TOLERATED_MARGIN * each.margin.share
        if each.scale_m_s and each.logarithmic:
            share = min(share, _TOLERATED_COST * affordable_m_s(problem.mission) / each.scale_m_s)
        return replace(each, rounding=each.rounding + share * abs(each.bound or 0.0))

    found = {each.name: with_tolerance(each).measured(path) for each in constraints}
    ground = replace(ground_clearance(problem.mission, problem.scales), quantity=lambda path: path.altitude_m)
    underground = replace(ground, rounding=1e-6 * problem.scales.radius_m).measured(path)
    return found if underground.kept else found | {ground.name: underground}


def plan_from_point(problem: Problem, point: Point, constraints: Constraints) -> Plan:
    """Integrate a point forward and return it as a plan, whose status and history the caller must set."""
    mission, integration = problem.mission, integrate_forward(problem, point)
    path = path_points(problem.world, integration.nodes)
    trajectory = Trajectory(
        time_s=path.time_s,
        phase=tuple(mission.phases[index].name for index in path.phase.tolist()),
        position_m=path.position_m,
        velocity_m_s=path.velocity_m_s,
        mass_kg=path.mass_kg,
        direction=path.thrust_direction,
        dynamic_pressure_Pa=dynamic_pressure_Pa(path),
        heat_flux_W_m2=heat_flux_W_m2(path),
        quantities={each.key: each.quantity(path) for each in constraints},
        throttle=_throttle_levels(problem, point, path),
    )
    targets = arrivals(mission, trajectory)
    apsides_km = [km for each in targets.values() for km in (each.errors.perigee_km, each.errors.apogee_km)]
    return Plan(
        mission=mission,
        method="fast",
        status=PlanStatus.STALLED,
        message="",
        flight_plan=_flight_plan(problem, point, path),
        trajectory=trajectory,
        falls=_falls(problem, integration),
        orbit=payload_orbit(mission, trajectory),
        payload_kg=point.controls.payload_kg,
        final_mass_kg=float(path.mass_kg[-1]),
        final_time_s=float(path.time_s[-1]),
        propellant_left_kg=round(sum(integration.unburnt_kg[name] for name in last_stages(mission)), 6) + 0.0,
        max_heat_flux_W_m2=float(
            trajectory.heat_flux_W_m2[path.phase >= first_exposed_phase(mission)].max(initial=0.0)
        ),
        max_dynamic_pressure_Pa=float(trajectory.dynamic_pressure_Pa.max()),
        apsis_error_km=max(abs(error_km or 0.0) for error_km in apsides_km),
        relaxation_error=math.nan,
        mesh_segments=len(problem.mesh.spans),
        history=(),
        solve_time_s=0.0,
        limits=_measure_limits(problem, constraints, path),
        targets=targets,
    )


def apsis_tolerance_km(mission: Mission, km_per_m_s: float) -> float:
    """Return the scenario's tolerance, or what 2 mm/s does to a very high apogee if that is more."""
    return max(mission.planner.apsis_tolerance_km, _SPEED_TOLERANCE_M_S * km_per_m_s)


def meets_sizes(plan: Plan) -> bool:
    """Return whether every orbit has the size and the shape of its target."""
    return all(_meets_size(plan.mission, arrival, 1.0) for arrival in plan.targets.values())


def _meets_size(mission: Mission, arrival: Arrival, looseness: float) -> bool:
    """Judge the size and the shape as a flight's are, but with the tolerances scaled down to the plan's."""
    tolerance_km = apsis_tolerance_km(mission, size_km_per_m_s(mission, arrival.target))
    share, allowed = looseness * tolerance_km / mission.success.apsis_km, tolerances(mission, arrival.target)
    sizes = (key for key in allowed if not key.endswith("_deg"))
    return all(abs(getattr(arrival.errors, key)) <= share * allowed[key] for key in sizes)


def judge(plan: Plan, status: PlanStatus, looseness: float = 1.0) -> tuple[PlanStatus, list[str]]:
    """Return the status that a plan earns after a search that ended with `status`, and its shortfalls.

    A converged search counts as stalled if the forward integration misses the mission.
    """
    missed = shortfalls(plan, looseness)
    if status is PlanStatus.UNREACHABLE:
        missed += fast_turns(plan.mission, plan.trajectory)
    return PlanStatus.STALLED if status is PlanStatus.CONVERGED and missed else status, missed


def shortfalls(plan: Plan, looseness: float = 1.0) -> list[str]:
    """Describe each requirement that a plan misses. `looseness` scales the orbit's and falls' tolerances."""
    breaches = [limit.breach for limit in plan.limits.values() if not limit.kept]
    breaches += [clause for _, clause in range_safety.breaches(plan.mission, plan.trajectory)]
    return [*_orbit_shortfalls(plan, looseness), *breaches, *_fall_shortfalls(plan, looseness)]


def _orbit_shortfalls(plan: Plan, looseness: float) -> Iterator[str]:
    mission = plan.mission
    for index in mission.targets():
        name = mission.phases[index].name
        where = "" if index == mission.payload_phase else f" at the end of {name}"
        if (arrival := plan.targets.get(name)) is None:
            yield f"the path breaks off before the end of {name}"
            continue
        orbit, target = arrival.orbit, arrival.target
        if not _meets_size(mission, arrival, looseness):
            yield f"the orbit{where} is {size_in_words(orbit, target)}, not {size_in_words(target, target)}"
        tilt = math.sin(math.radians(orbit.inclination_deg or 0.0))
        # The node means little on a nearly equatorial orbit, and the perigee little on a nearly circular one.
        for key, weight in (
            ("inclination_deg", 1.0),
            ("raan_deg", tilt),
            ("argument_of_perigee_deg", min(orbit.eccentricity or 0.0, tilt)),
        ):
            if weight * abs(getattr(arrival.errors, key) or 0.0) > looseness * _ANGLE_TOLERANCE_DEG:
                got_deg, wanted_deg = getattr(orbit, key), getattr(target, key)
                yield f"the {ELEMENT_NAMES[key]}{where} is {got_deg:.3f}°, not {wanted_deg:.3f}°"


def _fall_shortfalls(plan: Plan, looseness: float) -> Iterator[str]:
    for constraint in impact_constraints(plan.mission):
        fall = plan.falls.get(constraint.body.name)
        if fall is None or fall.impact is None:
            yield f"{constraint.body.name} does not come down, so the {constraint.name} is missed"
            continue
        latitude_deg, longitude_deg = fall.impact.latitude_deg, fall.impact.longitude_deg
        miss_deg = float(constraint.miss_deg(np.array([[latitude_deg, longitude_deg]]))[0])
        if miss_deg > (looseness - (not constraint.is_equality)) * _IMPACT_TOLERANCE_DEG:
            place = f"latitude {latitude_deg:.2f}°, longitude {longitude_deg:.2f}°"
            yield f"the {constraint.name} is missed by {miss_deg:.2f}°: it falls at {place}"
