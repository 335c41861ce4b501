"""The paper's first guess, and the passage between its iterates and flyable steering."""

import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from guidance.kernels.forward import POSITION
from guidance.kernels.radau import MAX_KNOTS, integration_matrix, interpolation_matrix, lobatto_points
from guidance.kernels.records import AIRFLOW, LOCAL, Controls
from guidance.model.evaluation import unburnt_kg
from guidance.model.mesh import knot_ranges, phase_knots, unit_rows
from guidance.model.orbit_goal import OrbitGoal
from guidance.model.problem import Point, Problem
from guidance.model.vehicle import course_of, world_of
from guidance.paper.linearisation import expand
from guidance.paper.transcription import Iterate, Transcription, return_arc
from guidance.planner.guess import PARKING_ALTITUDE_M, launch_plane, mass_budget, transfer_coast
from guidance.planner.setup import pose
from guidance.planner.verification import forward_rows
from interfaces.mission import Mission
from interfaces.orbits import target_orbit

_LIGHT_PAYLOAD = 0.07
"""The guess carries this share of what the rocket equation allows."""
_KICKS_DEG = (80.0, 83.0, 86.0, 88.0, 89.0, 89.5, 89.9)


def first_guess(mission: Mission, northward: bool) -> tuple[Problem, Point]:
    """A light vehicle in a vacuum: a straight-line pitch-over to the kick angle, then level thrust.

    The kick is the first that keeps the whole path above the sea.
    """
    goal, payload_kg = OrbitGoal.of(mission.earth, target_orbit(mission)), mission.vehicle.payload_kg
    normal, counts = (
        launch_plane(mission, goal, northward),
        [3 * (phase.steering == "optimal") for phase in mission.phases],
    )
    budget = mass_budget(mission, course_of(mission, knot_ranges(counts)), goal, normal, 0.0, payload_kg)
    durations_s, coast = budget.durations_s, transfer_coast(mission)
    if coast is not None and mission.phases[coast].duration_s is None:
        axis_m = (goal.radius_m(0.0) + mission.earth.radius_m + PARKING_ALTITUDE_M) / 2
        durations_s[coast] = 0.9 * math.pi * math.sqrt(axis_m**3 / goal.mu_m3_s2)
    problem = pose(mission, payload_kg, normal, durations_s, counts)
    vacuum = mission.model_copy(update={"earth": mission.earth.model_copy(update={"atmosphere": "vacuum"})})
    airless, modes = replace(problem, world=world_of(vacuum, normal)), problem.course.modes
    turn = int(np.argmax(modes == AIRFLOW))
    starts_s = np.append(0.0, durations_s.cumsum())
    for kick_deg in _KICKS_DEG:
        knots = np.zeros((sum(counts), 3))
        for phase in np.flatnonzero(modes == LOCAL).tolist():
            if phase < turn:
                elevation = np.radians(np.linspace(90.0, kick_deg, 3))
            else:  # with no gravity turn, the same rate of pitch carries on until the thrust is level
                time_s = starts_s[phase] + durations_s[phase] * lobatto_points(3)
                elevation = np.radians(np.maximum(90 - (90 - kick_deg) * time_s / 20, 0.0)) * (turn == 0)
            knots[phase_knots(problem.course.knot_ranges, phase), :2] = np.column_stack(
                [np.sin(elevation), np.cos(elevation)]
            )
        point = Point(Controls(durations_s, _LIGHT_PAYLOAD * max(budget.payload_kg, 0.0), knots))
        rows = np.concatenate(forward_rows(airless, point))
        if np.linalg.norm(rows[:, POSITION : POSITION + 3], axis=1).min() > mission.earth.radius_m - 1:
            break
    return airless, point


def sampled(mesh: Transcription, flown: Problem, point: Point) -> Iterate:
    """The ascent that a point flies in a problem, at the nodes of the mesh."""
    parts = []
    for arc, rows in zip(mesh.arcs, forward_rows(flown, point), strict=True):
        spline = CubicSpline(np.linspace(0.0, 1.0, len(rows)), rows[:, POSITION:])
        parts.append(spline(arc.fractions))
    nodes = np.concatenate(parts)
    anomaly = (
        mesh.problem.orbit.nearest_anomaly(nodes[-1, :6])
        if mesh.problem.orbit.perigee_rad is not None
        else point.anomaly_rad
    )
    iterate = Iterate(
        nodes[:, :7].copy(),
        nodes[mesh.points[mesh.steered], 7:],
        point.controls.durations_s,
        np.array([anomaly]),
    )
    return iterate._replace(
        controls=iterate.controls * expand(mesh, iterate).thrust[:, None] * mesh.control_unit_m_s2
    )


def with_returns(
    mesh: Transcription, iterate: Iterate, problem: Problem
) -> tuple[Transcription, Iterate] | None:
    """The ascent, and the simulated return of every body that has a goal in `problem`.

    None if one stays in orbit.
    """
    phases = len(problem.course.modes)
    arcs, durations_s = list(mesh.arcs[:phases]), list(iterate.durations_s[:phases])
    states = [iterate.states[: mesh.first_nodes[phases]]]
    for body in {goal.body.name: goal.body for goal in problem.falls}.values():
        unburnt = max(unburnt_kg(problem, iterate.durations_s[:phases], body.name), 0.0)
        descent = body.descent(
            problem.world, iterate.states[mesh.last_nodes[body.phase], :6].copy(), unburnt, linearise=False
        )
        if not descent.landed:
            return None
        arcs.append(return_arc(problem, body))
        durations_s.append(descent.path[-1, 6])
        path = CubicSpline(descent.path[:, 6] / durations_s[-1], descent.path[:, :6])(arcs[-1].fractions)
        states.append(np.column_stack([path, np.full(len(path), body.empty_kg + unburnt / body.count)]))
    return Transcription(problem, arcs), iterate._replace(
        states=np.concatenate(states), durations_s=np.array(durations_s)
    )


def as_steering(mesh: Transcription, iterate: Iterate) -> tuple[Problem, Point]:
    """The iterate's directions as polynomials in the local frame, which is how every plan is stored
    and flown."""
    problem, phases = mesh.problem, len(mesh.problem.course.modes)
    counts = [min(arc.order, MAX_KNOTS) * (arc.mode == LOCAL) for arc in mesh.arcs[:phases]]
    up = unit_rows(iterate.states[mesh.points[mesh.steered], :3])
    along = unit_rows(np.cross(problem.world.normal, up))
    local = np.einsum("kpi,pi->pk", np.array([up, along, np.cross(up, along)]), unit_rows(iterate.controls))
    knots = [np.zeros((0, 3))]
    for phase in np.flatnonzero(counts).tolist():
        fractions = mesh.arcs[phase].fractions
        weights = np.sqrt(np.tile(integration_matrix(mesh.arcs[phase].order)[-1], mesh.arcs[phase].segments))[
            :, None
        ]
        basis = interpolation_matrix(lobatto_points(counts[phase]), fractions[1:])
        knots.append(
            np.linalg.lstsq(weights * basis, weights * local[mesh.point_arcs[mesh.steered] == phase])[0]
        )
    payload_kg = float(iterate.states[0, 6] - problem.course.fuelled_kg[0])
    controls = Controls(
        problem.schedule.settle(iterate.durations_s[:phases]),
        payload_kg if problem.free_payload else problem.mission.vehicle.payload_kg or 0.0,
        np.concatenate(knots),
    )
    steered = replace(problem, course=problem.course._replace(knot_ranges=knot_ranges(counts)))
    return steered, Point(controls, float(iterate.anomaly_rad[0]))
