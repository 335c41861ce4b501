"""An answer integrated forward, away from the mesh it was found on, and written up as a plan."""

import time
from collections.abc import Sequence

import numpy as np

from guidance.kernels.ascent import LOG_DYNAMIC_PRESSURE, LOG_HEAT_FLUX, path_quantities
from guidance.kernels.forward import DIRECTION, MASS, POSITION, TIME, VELOCITY, integrate
from guidance.kernels.records import AIRFLOW, COAST, LOCAL
from guidance.model.evaluation import unburnt_kg
from guidance.model.fall_goals import dropped_bodies
from guidance.model.mesh import phase_knots
from guidance.model.problem import Point, Problem
from guidance.model.vehicle import NO_AIR_FLOOR_M
from guidance.plan import Iteration, Plan, PlanStatus
from interfaces.fields import Floats
from interfaces.frames import ground_point
from interfaces.messages import FlightPlan, Steering
from interfaces.orbits import orbit_of, target_orbit
from interfaces.sequence import first_exposed_phase, last_stages
from interfaces.trajectory import Fall, Impact, Trajectory

_BURN_ROW_S, _COAST_ROW_S = 0.5, 8.0
_LEAST_STEERED_ROWS = 64
_MOST_TABLE_ROWS = 200


def forward_rows(problem: Problem, point: Point) -> list[Floats]:
    """By phase, with the columns of `guidance.kernels.forward`."""
    course = problem.course._replace(air_floor_m=np.full(len(problem.course.modes), NO_AIR_FLOOR_M))
    durations_s = point.controls.durations_s
    # A gravity turn from low speed is stiff, and magnifies any error made in it or in the table before it.
    early, coasts = durations_s.cumsum() - durations_s < 60, course.modes == COAST
    fewest = np.where(course.modes != LOCAL, 8, np.where(early, _MOST_TABLE_ROWS - 1, _LEAST_STEERED_ROWS))
    spaced = np.ceil(durations_s / np.where(coasts, _COAST_ROW_S, _BURN_ROW_S)).astype(np.int64)
    intervals = np.maximum(spaced, fewest)
    longest_step_s = np.where(early, 0.125, np.where(coasts, 2.0, 0.5))
    # Lift-off, if the thrust has yet to build up, is a corner that no table lists.
    longest_step_s[0] = min(longest_step_s[0], max(durations_s[0] / 1000, 1e-3))
    rows = integrate(problem.world, course, point.controls, intervals, longest_step_s)
    return np.split(rows, (intervals + 1).cumsum()[:-1])


def _falls(problem: Problem, point: Point, phases: list[Floats]) -> dict[str, Fall]:
    falls = {}
    for body in dropped_bodies(problem.mission):
        release = phases[body.phase][-1]
        if not np.isfinite(release).all():
            continue
        unburnt = unburnt_kg(problem, point.controls.durations_s, body.name)
        descent = body.descent(problem.world, release[POSITION:MASS].copy(), unburnt, linearise=False)
        time_s, position_m = release[TIME] + descent.path[:, 6], descent.path[:, :3]
        latitude_deg, longitude_deg = ground_point(problem.mission, position_m[-1], time_s[-1])
        impact = (
            Impact(float(latitude_deg), float(longitude_deg), float(time_s[-1])) if descent.landed else None
        )
        falls[body.name] = Fall(time_s, position_m, impact)
    return falls


def _flight_plan(problem: Problem, point: Point, phases: list[Floats]) -> FlightPlan:
    steering, knots = {}, {}
    for index, (phase, rows) in enumerate(zip(problem.mission.phases, phases, strict=True)):
        mode, elapsed_s = problem.course.modes[index], rows[:, TIME] - rows[0, TIME]
        if mode == AIRFLOW:
            steering[phase.name] = Steering(frame="airflow", time_s=(0.0,), vectors=((0.0, 0.0, 0.0),))
        elif mode != COAST and np.isfinite(rows).all():
            count = min(len(rows), _MOST_TABLE_ROWS) if elapsed_s[-1] > 1e-6 else 1
            kept = np.linspace(0, len(rows) - 1, count).round().astype(int)
            steering[phase.name] = Steering(
                time_s=elapsed_s[kept].tolist(), vectors=rows[kept, DIRECTION:].tolist()
            )
        if mode == LOCAL:
            knots[phase.name] = point.controls.knots[phase_knots(problem.course.knot_ranges, index)].tolist()
    names = [phase.name for phase in problem.mission.phases]
    return FlightPlan(
        payload_kg=max(point.controls.payload_kg, 0.0),
        durations_s=dict(zip(names, point.controls.durations_s.tolist(), strict=True)),
        steering=steering,
        plane_normal=problem.world.normal,
        knots=knots,
    )


def written_up(
    problem: Problem,
    point: Point,
    method: str,
    history: Sequence[Iteration],
    relaxation_error: float,
    began_s: float,
) -> Plan:
    """A plan that is stalled until its caller has judged it. `began_s` is on `time.perf_counter`."""
    mission, phases = problem.mission, forward_rows(problem, point)
    rows = np.concatenate(phases)
    flyable = np.isfinite(rows).all(axis=1) & (np.abs(rows[:, VELOCITY:MASS]).max(axis=1) < 1e5)
    rows = rows[: len(rows) if flyable.all() else max(int(flyable.argmin()), 1)]
    logarithms = path_quantities(problem.world, np.ascontiguousarray(rows[:, POSITION:MASS]))[0]
    heat_flux, dynamic_pressure = np.exp(np.minimum(logarithms[[LOG_HEAT_FLUX, LOG_DYNAMIC_PRESSURE]], 50.0))
    names = tuple(
        phase.name for phase, part in zip(mission.phases, phases, strict=True) for _ in range(len(part))
    )
    exposed = sum(len(part) for part in phases[: first_exposed_phase(mission)])
    orbit = orbit_of(rows[-1, POSITION:VELOCITY], rows[-1, VELOCITY:MASS], mission.earth)
    target = target_orbit(mission)
    return Plan(
        mission=mission,
        method=method,
        status=PlanStatus.STALLED,
        message="",
        flight_plan=_flight_plan(problem, point, phases),
        trajectory=Trajectory(
            time_s=rows[:, TIME],
            phase=names[: len(rows)],
            position_m=rows[:, POSITION:VELOCITY],
            velocity_m_s=rows[:, VELOCITY:MASS],
            mass_kg=rows[:, MASS],
            direction=rows[:, DIRECTION:],
            dynamic_pressure_Pa=dynamic_pressure,
            heat_flux_W_m2=heat_flux,
        ),
        falls=_falls(problem, point, phases),
        orbit=orbit,
        payload_kg=point.controls.payload_kg,
        final_mass_kg=float(rows[-1, MASS]),
        final_time_s=float(rows[-1, TIME]),
        propellant_left_kg=round(
            sum(unburnt_kg(problem, point.controls.durations_s, name) for name in last_stages(mission)), 6
        )
        + 0.0,
        max_heat_flux_W_m2=float(heat_flux[exposed:].max(initial=0.0)),
        max_dynamic_pressure_Pa=float(dynamic_pressure.max()),
        apsis_error_km=max(
            abs(orbit.perigee_km - target.perigee_km), abs(orbit.apogee_km - target.apogee_km)
        ),
        relaxation_error=relaxation_error,
        mesh_segments=len(problem.mesh.spans),
        history=tuple(history),
        solve_time_s=time.perf_counter() - began_s,
    )
