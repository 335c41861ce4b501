"""The dynamics expanded about a reference, in the paper's scaling."""

from typing import NamedTuple

import numpy as np

from guidance.kernels.forces import BY_MASS
from guidance.kernels.forward import linearise
from guidance.kernels.records import COAST, INERTIAL, LOCAL, NOZZLE
from guidance.model.vehicle import stage_curve
from guidance.paper.transcription import Iterate, Transcription
from interfaces.fields import Floats


class Expansion(NamedTuple):
    """By collocation point."""

    drift: Floats
    """f̃: the state's rate without the control."""
    drift_jacobian: Floats
    """∂f̃/∂x"""
    thrust: Floats
    """T/m, at the steered points only."""
    thrust_gradient: Floats


def _motors(mesh: Transcription, reference: Iterate, arc: int) -> tuple[Floats, Floats, float]:
    """Vacuum thrust and flow at an arc's collocation points, and the nozzle area."""
    course, fractions = mesh.problem.course, mesh.arcs[arc].fractions[1:]
    thrust_N, flow_kg_s, nozzle_m2 = np.zeros(len(fractions)), np.zeros(len(fractions)), 0.0
    for stage in np.flatnonzero(course.burning[arc]).tolist() if mesh.arcs[arc].body is None else ():
        clock_s = (
            course.burning[:arc, stage] @ reference.durations_s[:arc] + fractions * reference.durations_s[arc]
        )
        time_s, thrust, flow, _ = stage_curve(course, stage)
        thrust_N += np.interp(clock_s, time_s, thrust)
        flow_kg_s += np.interp(clock_s, time_s, flow)
        nozzle_m2 += course.motors[stage, NOZZLE]
    return thrust_N, flow_kg_s, nozzle_m2


def expand(mesh: Transcription, reference: Iterate) -> Expansion:
    count = len(mesh.points)
    drift, jacobian = np.zeros((count, 7)), np.zeros((count, 7, 7))
    thrust, thrust_gradient = np.zeros(count), np.zeros((count, 7))
    by_state = [0, 1, 2, 3, 4, 5, BY_MASS]
    for index, arc in enumerate(mesh.arcs):
        mine = mesh.point_arcs == index
        states = reference.states[mesh.points[mine]]
        thrust_N, flow_kg_s, nozzle_m2 = _motors(mesh, reference, index)
        world = (
            mesh.problem.world
            if arc.body is None
            else mesh.problem.world._replace(drag_area=arc.body.drag_area)
        )
        loads = np.zeros((len(states), 6))
        loads[:, 0], loads[:, 1], loads[:, 2] = thrust_N, nozzle_m2, states[:, 6]
        accelerations, slopes = linearise(world, COAST if arc.mode == LOCAL else arc.mode, states, loads)
        drift[mine] = np.column_stack([states[:, 3:6], accelerations, -flow_kg_s])
        jacobian[mine, :3, 3:6], jacobian[mine, 3:6] = np.eye(3), slopes[:, by_state].transpose(0, 2, 1)
        if arc.mode == LOCAL:  # T/m is what thrust along x adds to the acceleration along x
            loads[:, 3] = 1.0
            pushed, pushed_slopes = linearise(world, INERTIAL, states, loads)
            thrust[mine], thrust_gradient[mine] = (
                (pushed - accelerations)[:, 0],
                (pushed_slopes - slopes)[:, by_state, 0],
            )
    units, rate_units = mesh.state_units, mesh.state_units / mesh.time_unit_s
    return Expansion(
        drift / rate_units,
        jacobian * units / rate_units[:, None],
        thrust[mesh.steered] / mesh.control_unit_m_s2,
        thrust_gradient[mesh.steered] * units / mesh.control_unit_m_s2,
    )
