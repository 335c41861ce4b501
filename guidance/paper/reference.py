"""Conversions between the paper's iterates, which hold states, and the steering that a plan stores."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from guidance.dynamics.environment import altitude
from guidance.dynamics.propagation import path_points
from guidance.dynamics.steering import MAX_KNOTS, knot_ranges
from guidance.dynamics.vehicle import LOCAL, Controls, unburnt_kg
from guidance.numerics.polynomials import integration_matrix, interpolation_matrix, lobatto_points
from guidance.numerics.vectors import unit_rows
from guidance.paper.linearisation import ascent_samples, expand, motors_of
from guidance.paper.transcription import RV, WIDTH, Arc, Iterate, M, Transcription, return_arc
from guidance.planner.verification import integrate_forward
from guidance.problem import Problem
from guidance.transcription.descent import ELAPSED
from guidance.transcription.trajectory import PropagationFailed
from guidance.transcription.variables import Point
from interfaces.fields import Floats


def sample_on_mesh(mesh: Transcription, problem: Problem, point: Point) -> Iterate:
    """Integrate a point forward, and sample it at the mesh's nodes. Raise `PropagationFailed`."""
    integration, by_phase = integrate_forward(problem, point), []
    for phase, arc in enumerate(mesh.arcs):
        if len(rows := integration.of_phase(phase)) < 2:
            name = problem.mission.phases[problem.first_phase + phase].name
            raise PropagationFailed(f"the path dives or stalls before phase {name}")
        values = np.column_stack([rows[:, :WIDTH], path_points(problem.world, rows).thrust_direction])
        by_phase.append(CubicSpline(np.linspace(0.0, 1.0, len(rows)), values)(arc.fractions))
    states, directions = np.hsplit(np.concatenate(by_phase), [WIDTH])
    orbit, anomaly_rad = mesh.problem.orbit, mesh.problem.anomaly_rad(point)
    if orbit.perigee_rad is not None:
        anomaly_rad = orbit.nearest_anomaly(states[-1, RV])
    directions = directions[mesh.points[mesh.steered]]
    iterate = Iterate(states.copy(), directions, point.controls.durations_s, np.array([anomaly_rad]))
    thrust_m_s2 = expand(mesh, iterate).thrust * mesh.control_unit_m_s2
    return iterate._replace(controls=thrust_m_s2[:, None] * directions)


def append_returns(mesh: Transcription, iterate: Iterate) -> tuple[Transcription, Iterate]:
    """Append a simulated return (eqs. 23 to 25) for every constrained body that is still aboard.

    Raise `PropagationFailed` if one stays in orbit.
    """
    problem = mesh.problem
    arcs, durations_s = list(mesh.arcs[: mesh.phases]), list(iterate.durations_s[: mesh.phases])
    states = [iterate.states[: mesh.first_nodes[mesh.phases]]]
    left_kg = unburnt_kg(problem.mission, problem.sequence, motors_of(mesh, iterate.durations_s).burnt_kg[-1])
    for body in {fall.body.name: fall.body for fall in problem.falls}.values():
        if mesh.release_arc(body) < 0:
            continue
        mass_kg, release = body.mass_kg(left_kg), iterate.states[mesh.last_nodes[mesh.release_arc(body)]]
        descent = body.descent(problem.world, problem.scales, release.copy(), mass_kg)
        if not descent.landed:
            raise PropagationFailed(f"{body.name} stays in orbit, so its fall cannot be aimed")
        arc, elapsed_s = return_arc(problem, body), descent.path[:, ELAPSED]
        path = CubicSpline(elapsed_s / elapsed_s[-1], descent.path[:, RV])(arc.fractions)
        arcs.append(arc)
        durations_s.append(elapsed_s[-1])
        states.append(np.column_stack([path, np.full(len(path), mass_kg)]))
    returning = iterate._replace(states=np.concatenate(states), durations_s=np.array(durations_s))
    return replace(mesh, arcs=arcs), returning


def fit_steering(mesh: Transcription, iterate: Iterate) -> tuple[Problem, Point]:
    """Fit polynomials in the local frame to an iterate's thrust directions, as every plan stores them."""
    problem, ascent = mesh.problem, mesh.arcs[: mesh.phases]
    positions = ascent_samples(mesh, iterate).path.position_m[mesh.points[mesh.steered]].tolist()
    up = np.array([altitude(problem.world, position)[1] for position in positions]).reshape(-1, 3)
    directions = unit_rows(iterate.controls)
    along = unit_rows(np.cross(problem.world.normal, up))
    local = np.column_stack([(axis * directions).sum(axis=1) for axis in (up, along, np.cross(up, along))])
    knots = [
        _fit_knots(arc, local[mesh.point_arcs[mesh.steered] == phase])
        if arc.mode == LOCAL
        else np.zeros((0, 3))
        for phase, arc in enumerate(ascent)
    ]
    payload_kg = problem.mission.vehicle.payload_kg
    if payload_kg is None:
        payload_kg = float(iterate.states[0, M] - problem.sequence.fuelled_kg[0])
    durations_s = problem.schedule.polytope.project(iterate.durations_s[: mesh.phases])
    controls = Controls(durations_s, payload_kg, np.concatenate(knots), throttles=np.zeros(0))
    sequence = problem.sequence._replace(knot_ranges=knot_ranges([len(each) for each in knots]))
    steered = replace(problem, sequence=sequence, held_knots=frozenset(), steering=None)
    return steered, steered.joining_at(controls, float(iterate.anomaly_rad[0]))


def repropagate(mesh: Transcription, iterate: Iterate) -> Iterate:
    """Return the true trajectory of an iterate's steering and durations. Raise `PropagationFailed`."""
    ascent = replace(mesh, arcs=mesh.arcs[: mesh.phases])
    return append_returns(ascent, sample_on_mesh(ascent, *fit_steering(mesh, iterate)))[1]


def _fit_knots(arc: Arc, directions: Floats) -> Floats:
    """Fit knots by least squares. Each point has its quadrature weight, so that the impulse is kept."""
    weights = np.sqrt(np.outer(arc.widths, integration_matrix(arc.order)[-1])).reshape(-1, 1)
    basis = interpolation_matrix(lobatto_points(min(arc.order, MAX_KNOTS)), arc.fractions[1:])
    return np.asarray(np.linalg.lstsq(weights * basis, weights * directions)[0])
