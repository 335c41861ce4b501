"""The dynamics, ẋ = f̃(x) + B̃ u, expanded about a reference in the paper's scaling."""

from typing import NamedTuple

import numpy as np

from guidance.dynamics.forces import BY_THRUST, linearise
from guidance.dynamics.propagation import SampledPath
from guidance.dynamics.vehicle import (
    COAST,
    CONTROL,
    INERTIAL,
    INPUTS,
    LOCAL,
    MODE,
    NODE_WIDTH,
    NOZZLE_AREA,
    PHASE,
    THRUST,
    TIME,
)
from guidance.numerics.vectors import unit_rows
from guidance.paper.motors import Motors, motors_of
from guidance.paper.transcription import WIDTH, Iterate, M, R, Transcription, V
from interfaces.fields import Floats


class Expansion(NamedTuple):
    """By collocation point."""

    drift: Floats
    """f̃: the state's rate without the control."""
    drift_by_state: Floats
    drift_by_durations: Floats
    """Through the motors' curves: a longer burn reads them farther on."""
    thrust: Floats
    """T/m. It and its gradients are at the steered points only."""
    thrust_by_state: Floats
    thrust_by_durations: Floats


def _nodes(mesh: Transcription, reference: Iterate, motors: Motors) -> Floats:
    """Every node as the kernels read it. Those that are steered are LOCAL, with no control yet."""
    nodes, ascent = np.zeros((len(reference.states), NODE_WIDTH)), slice(len(mesh.elapsed))
    nodes[:, :WIDTH] = reference.states
    nodes[ascent, THRUST], nodes[ascent, NOZZLE_AREA] = motors.thrust_N, motors.nozzle_area_m2
    nodes[ascent, TIME] = mesh.problem.sequence.start_s + mesh.elapsed @ reference.durations_s
    for index, arc in enumerate(mesh.arcs):
        nodes[mesh.nodes(index), MODE], nodes[mesh.nodes(index), PHASE] = arc.mode, index
    return nodes


def ascent_track(mesh: Transcription, reference: Iterate) -> SampledPath:
    """The nodes of the ascent, on which the path constraints are read."""
    nodes = _nodes(mesh, reference, motors_of(mesh, reference.durations_s))[: len(mesh.elapsed)]
    nodes[nodes[:, MODE] == LOCAL, MODE] = INERTIAL
    nodes[:, CONTROL:INPUTS] = mesh.node_controls @ unit_rows(reference.controls + 1e-12)
    return SampledPath(mesh.problem.world, mesh.problem.scales, nodes, mesh.problem.first_phase)


def _accelerations(mesh: Transcription, points: Floats) -> tuple[Floats, Floats]:
    """And their Jacobians [point, input, 3]. A returning body has its own drag."""
    world, parts = mesh.problem.world, []
    for index, arc in enumerate(mesh.arcs):
        own = world if arc.body is None else world._replace(drag_area=arc.body.drag_area)
        parts.append(linearise(own, points[mesh.point_arcs == index]))
    accelerations, jacobians = zip(*parts, strict=True)
    return np.concatenate(accelerations), np.concatenate(jacobians)


def expand(mesh: Transcription, reference: Iterate) -> Expansion:
    motors, steered = motors_of(mesh, reference.durations_s), mesh.steered
    points = _nodes(mesh, reference, motors)[mesh.points]
    climbing = mesh.points[mesh.point_arcs < mesh.phases]  # the nodes that the first points stand on
    ascent, thrust_by = slice(len(climbing)), motors.thrust_by[climbing]

    # Where the thrust is the control, the drift is a coast's. Elsewhere the phase points it, and it is drift.
    points[steered, MODE] = COAST
    accelerations, jacobians = _accelerations(mesh, points)
    drift, by_state = np.zeros((len(points), WIDTH)), np.zeros((len(points), WIDTH, WIDTH))
    drift[:, R], drift[:, V], drift[ascent, M] = points[:, V], accelerations, -motors.flow_kg_s[climbing]
    by_state[:, R, V], by_state[:, V] = np.eye(3), jacobians[:, :WIDTH].transpose(0, 2, 1)
    by_durations = np.zeros((len(points), WIDTH, len(mesh.arcs)))
    by_durations[ascent, V] = jacobians[ascent, BY_THRUST, :, None] * thrust_by[:, None]
    by_durations[ascent, M] = -motors.flow_by[climbing]

    # T/m is what thrust along the first axis adds to the acceleration along it.
    points[steered, MODE], points[steered, CONTROL] = INERTIAL, 1.0
    pushed, pushed_jacobians = linearise(mesh.problem.world, points[steered])
    thrust = (pushed - accelerations[steered])[:, 0] / mesh.control_unit_m_s2
    gradients = (pushed_jacobians - jacobians[steered])[:, :, 0] / mesh.control_unit_m_s2

    units, time_s = mesh.state_units, mesh.time_unit_s
    rate_units = units / time_s
    return Expansion(
        drift=drift / rate_units,
        drift_by_state=by_state * units / rate_units[:, None],
        drift_by_durations=by_durations * time_s / rate_units[:, None],
        thrust=thrust,
        thrust_by_state=gradients[:, :WIDTH] * units,
        thrust_by_durations=gradients[:, BY_THRUST, None] * thrust_by[steered] * time_s,
    )
