"""The control-affine dynamics ẋ = f̃(x) + B̃ u (eqs. 28 to 33), linearised about a reference."""

from typing import NamedTuple

import numpy as np

from guidance.dynamics.forces import BY_CONTROL, BY_THRUST, PUSH, linearise
from guidance.dynamics.propagation import SampledPath
from guidance.dynamics.vehicle import (
    AREA_TABLE,
    BURN_RATE,
    CONTROL,
    CURVE_BURNT,
    CURVE_FLOW,
    CURVE_THRUST,
    CURVE_TIME,
    INERTIAL,
    INPUTS,
    ISP,
    LOADING,
    LOCAL,
    MODE,
    NODE_WIDTH,
    NOZZLE,
    NOZZLE_AREA,
    PHASE,
    PROGRESS,
    THRUST,
    TIME,
    stage_curve,
)
from guidance.numerics.vectors import unit_rows
from guidance.paper.transcription import WIDTH, Iterate, M, R, Transcription, V
from interfaces.fields import Floats


class Motors(NamedTuple):
    """The thrust and the mass flow at each node of the ascent (eqs. 4 and 8).

    Each field that ends in `_by` has one more axis, and holds the derivatives with respect to each arc's
    duration in seconds.
    """

    thrust_N: Floats
    """The vacuum thrust."""
    thrust_by: Floats
    flow_kg_s: Floats
    flow_by: Floats
    nozzle_area_m2: Floats
    burnt_kg: Floats
    """The propellant burnt so far, as [node, stage]."""
    burnt_by: Floats


def motors_of(mesh: Transcription, durations_s: Floats) -> Motors:
    sequence, (nodes, arcs) = mesh.problem.sequence, mesh.elapsed.shape
    stages = len(sequence.motors)
    phases = np.repeat(range(mesh.phases), np.diff(mesh.first_nodes)[: mesh.phases])
    thrust_N, flow_kg_s, burnt_kg = np.zeros(nodes), np.zeros(nodes), np.zeros((nodes, stages))
    thrust_by, flow_by = np.zeros((nodes, arcs)), np.zeros((nodes, arcs))
    burnt_by = np.zeros((nodes, stages, arcs))
    for stage, motor in enumerate(sequence.motors):
        # A pace is how fast an arc moves the motor along its curves, whose time is at full throttle.
        paces = np.zeros(arcs)
        paces[: mesh.phases] = motor[BURN_RATE] * sequence.burning[:, stage] * sequence.levels[:, stage]
        progress_by = mesh.elapsed * paces
        progress_s = motor[PROGRESS] + progress_by @ durations_s
        values, slopes = _interpolate_curve(stage_curve(sequence, stage), progress_s)
        factor = motor[LOADING] * paces[phases]
        thrust_N += motor[ISP] * factor * values[CURVE_THRUST]
        thrust_by += (motor[ISP] * factor * slopes[CURVE_THRUST])[:, None] * progress_by
        flow_kg_s += factor * values[CURVE_FLOW]
        flow_by += (factor * slopes[CURVE_FLOW])[:, None] * progress_by
        burnt_kg[:, stage] = motor[LOADING] * values[CURVE_BURNT]
        burnt_by[:, stage] = motor[LOADING] * values[CURVE_FLOW, :, None] * progress_by
    nozzle_area_m2 = sequence.burning[phases] @ sequence.motors[:, NOZZLE]
    return Motors(thrust_N, thrust_by, flow_kg_s, flow_by, nozzle_area_m2, burnt_kg, burnt_by)


def _interpolate_curve(curve: Floats, progress_s: Floats) -> tuple[Floats, Floats]:
    """Return a curve's rows and their slopes at each progress. The last thrust and flow hold past its end."""
    piece_slopes = np.diff(curve) / np.diff(curve[CURVE_TIME])
    piece = np.maximum(curve[CURVE_TIME].searchsorted(progress_s - 1e-6) - 1, 0)
    slopes = np.column_stack([piece_slopes, np.zeros(len(curve))])[:, piece]
    into_s = progress_s - curve[CURVE_TIME, piece]
    values = curve[:, piece] + slopes * into_s
    mean_flow_kg_s = (curve[CURVE_FLOW, piece] + values[CURVE_FLOW]) / 2
    values[CURVE_BURNT] = curve[CURVE_BURNT, piece] + mean_flow_kg_s * into_s
    return values, slopes


class Expansion(NamedTuple):
    """The terms of eqs. 41 to 43 and 58 at each collocation point, in the paper's scaling."""

    drift: Floats
    """f̃ of eq. 32, which is the state's rate without the control."""
    drift_by_state: Floats
    drift_by_durations: Floats
    """The drift depends on the durations because a longer burn reads the motors' curves farther on."""
    control_matrix: Floats
    """The velocity's rows of B̃ at each steered point: the identity, plus the normal force's gradient."""
    thrust: Floats
    """u_N = T/m (eq. 35). This field and its derivatives cover only the steered points."""
    thrust_by_state: Floats
    thrust_by_durations: Floats


def _kernel_nodes(mesh: Transcription, reference: Iterate, motors: Motors) -> Floats:
    """Return every node in the kernels' layout. A steered node has the mode LOCAL, and no control yet."""
    nodes, ascent = np.zeros((len(reference.states), NODE_WIDTH)), slice(len(mesh.elapsed))
    nodes[:, :WIDTH] = reference.states
    nodes[ascent, THRUST], nodes[ascent, NOZZLE_AREA] = motors.thrust_N, motors.nozzle_area_m2
    nodes[ascent, TIME] = mesh.problem.sequence.start_s + mesh.elapsed @ reference.durations_s
    for index, arc in enumerate(mesh.arcs):
        nodes[mesh.nodes(index), MODE], nodes[mesh.nodes(index), PHASE] = arc.mode, index
        if arc.body is None:
            nodes[mesh.nodes(index), AREA_TABLE] = mesh.problem.sequence.area_tables[index]
    return nodes


def ascent_samples(mesh: Transcription, reference: Iterate) -> SampledPath:
    """Return the nodes of the ascent as a path, from which the path constraints are read."""
    nodes = _kernel_nodes(mesh, reference, motors_of(mesh, reference.durations_s))[: len(mesh.elapsed)]
    nodes[nodes[:, MODE] == LOCAL, MODE] = INERTIAL
    nodes[:, CONTROL:INPUTS] = mesh.node_controls @ unit_rows(reference.controls + 1e-12)
    return SampledPath(mesh.problem.world, mesh.problem.scales, nodes, mesh.problem.first_phase)


def _linearise_arcs(mesh: Transcription, points: Floats) -> tuple[Floats, Floats]:
    """Return the accelerations and their Jacobians [point, input, 3]. A returning body has its own drag."""
    world, parts = mesh.problem.world, []
    for index, arc in enumerate(mesh.arcs):
        arc_world = world if arc.body is None else world._replace(areas=arc.body.areas)
        parts.append(linearise(arc_world, points[mesh.point_arcs == index]))
    accelerations, jacobians = zip(*parts, strict=True)
    return np.concatenate(accelerations), np.concatenate(jacobians)


def expand(mesh: Transcription, reference: Iterate) -> Expansion:
    """Evaluate the drift, T/m and their derivatives along a reference."""
    motors, steered = motors_of(mesh, reference.durations_s), mesh.steered
    points = _kernel_nodes(mesh, reference, motors)[mesh.points]
    ascent_nodes = mesh.points[mesh.point_arcs < mesh.phases]  # The ascent's points come first.
    ascent, thrust_by = slice(len(ascent_nodes)), motors.thrust_by[ascent_nodes]

    # At a steered point the thrust is the control, and elsewhere it is drift. A normal force is not affine in
    # the control, so it is drift too, and is linearised about the reference's attitude.
    directions = unit_rows(reference.controls + 1e-12)
    points[steered, MODE], points[steered, CONTROL:INPUTS] = INERTIAL, directions
    pushed, pushed_jacobians = linearise(mesh.problem.world, points[steered])
    points[steered, THRUST] = 0.0
    accelerations, jacobians = _linearise_arcs(mesh, points)
    drift, by_state = np.zeros((len(points), WIDTH)), np.zeros((len(points), WIDTH, WIDTH))
    drift[:, R], drift[:, V], drift[ascent, M] = points[:, V], accelerations, -motors.flow_kg_s[ascent_nodes]
    by_state[:, R, V], by_state[:, V] = np.eye(3), jacobians[:, :WIDTH].transpose(0, 2, 1)
    by_durations = np.zeros((len(points), WIDTH, len(mesh.arcs)))
    by_durations[ascent, V] = jacobians[ascent, BY_THRUST, :, None] * thrust_by[:, None]
    by_durations[ascent, M] = -motors.flow_by[ascent_nodes]

    # The thrust adds T/m to the acceleration along its direction (eq. 35).
    thrust = np.vecdot(pushed - accelerations[steered], directions) / mesh.control_unit_m_s2
    gradients = np.vecdot(pushed_jacobians - jacobians[steered], directions[:, None]) / mesh.control_unit_m_s2

    by_control = jacobians[steered, BY_CONTROL:PUSH].transpose(0, 2, 1)
    by_control /= np.linalg.norm(reference.controls, axis=1)[:, None, None] + 1e-12

    units, time_s = mesh.state_units, mesh.time_unit_s
    rate_units = units / time_s
    return Expansion(
        drift=drift / rate_units,
        drift_by_state=by_state * units / rate_units[:, None],
        drift_by_durations=by_durations * time_s / rate_units[:, None],
        control_matrix=np.eye(3) + by_control,
        thrust=thrust,
        thrust_by_state=gradients[:, :WIDTH] * units,
        thrust_by_durations=gradients[:, BY_THRUST, None] * thrust_by[steered] * time_s,
    )
