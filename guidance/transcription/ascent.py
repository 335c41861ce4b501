"""The whole ascent by collocation, one segment after another, with its sensitivities to the variables."""

from typing import NamedTuple

import numpy as np

from guidance.dynamics.environment import World
from guidance.dynamics.forces import BY_CONTROL, BY_MASS, BY_THRUST, PUSH
from guidance.dynamics.inputs import (
    BURN_WIDTH,
    BURNT_BY_PROGRESS,
    BURNT_KG,
    THRUST_BY_LEVEL,
    THRUST_BY_PROGRESS,
    burn_through,
    inputs_at,
    ramp_at,
    store_inputs,
    throttle_at,
)
from guidance.dynamics.steering import knot_axes, knot_weight
from guidance.dynamics.vehicle import (
    BURN_RATE,
    CONTROL,
    LOCAL,
    MASS,
    NODE_WIDTH,
    STATE,
    Controls,
    PhaseSequence,
)
from guidance.numerics.linear import add_rows
from guidance.numerics.vectors import norm
from guidance.transcription.mesh import Mesh
from guidance.transcription.segment import ONCE, ORDER, POINTS, Work, carry, collocate, workspace
from guidance.transcription.variables import PITCH, SLACK, YAW, Columns
from interfaces.jit import Floats1, Floats2, Floats3, Ints1, allocating, inner, kernel

# These are the rows of Ascent.input_sensitivities, in the order of a node's columns.
OF_MASS, OF_THRUST, OF_TIME = range(3)
COMPLETE = -1


class Ascent(NamedTuple):
    """The nodes of an ascent and their derivatives with respect to the decision variables."""

    nodes: Floats2
    sensitivities: Floats3
    """[node, position and velocity, column]"""
    input_sensitivities: Floats3
    """[node, (mass, vacuum thrust, time), scalar]"""
    knot_weights: Floats2
    """[node, knot]: each knot's share in the node's control."""
    knot_axes: Floats3
    """[knot, (pitch, yaw), 3]"""
    knot_impulse_m_s: Floats1
    """[knot]: the delta-v that each knot steers."""
    burnt_kg: Floats1
    """[stage]: the propellant burnt by the stage's drop, or by the end."""
    burnt_sensitivities: Floats2
    """[stage, scalar]"""


class _Tanks(NamedTuple):
    """The motors' state, which is carried from phase to phase."""

    motors: Floats2
    """The motors, with their progress at the start of the present phase."""
    start_sensitivities: Floats2
    """[stage, scalar]: the derivatives of that progress."""
    sensitivities: Floats2
    """[stage, scalar]: the derivatives of the progress at the newest node."""
    start_time_sensitivities: Floats1
    burns: Floats2
    """What `inputs_at` said of each stage at the newest node."""


@allocating
def _empty_ascent(nodes: int, knots: int, stages: int, scalars: int, columns: int) -> Ascent:
    return Ascent(
        np.zeros((nodes, NODE_WIDTH)),
        np.zeros((nodes, STATE, columns)),
        np.zeros((nodes, 3, scalars)),
        np.zeros((nodes, knots)),
        np.zeros((knots, 2, 3)),
        np.zeros(knots),
        np.zeros(stages),
        np.zeros((stages, scalars)),
    )


@inner
def _differentiate_inputs(
    sequence: PhaseSequence,
    controls: Controls,
    columns: Columns,
    phase: int,
    fraction: float,
    tanks: _Tanks,
    of_inputs: Floats2,
) -> None:
    """Fill in how the mass, the thrust and the time at a node change with each scalar."""
    stretch, duration_s = columns.durations[phase], controls.durations_s[phase]
    for c in range(len(stretch)):
        of_inputs[OF_MASS, c] = sequence.payload_aboard[phase] * columns.payload[c]
        of_inputs[OF_TIME, c] = tanks.start_time_sensitivities[c] + fraction * stretch[c]
    for stage in range(len(tanks.motors)):
        if not sequence.aboard[phase, stage]:
            continue
        burn, rate = tanks.burns[stage], tanks.motors[stage, BURN_RATE]
        integral = throttle_at(sequence, controls, phase, stage, fraction)[1]
        first, count = sequence.throttle_ranges[phase, stage, 0], sequence.throttle_ranges[phase, stage, 1]
        for c in range(len(stretch)):
            level_change = integral_change = 0.0
            if count > 0:
                fractions = sequence.throttle_fractions
                level_change, integral_change = ramp_at(
                    fractions, columns.throttles[c], first, count, fraction
                )
            progress = tanks.start_sensitivities[stage, c]
            progress += rate * (integral * stretch[c] + duration_s * integral_change)
            tanks.sensitivities[stage, c] = progress
            of_inputs[OF_MASS, c] -= burn[BURNT_BY_PROGRESS] * progress
            of_inputs[OF_THRUST, c] += (
                burn[THRUST_BY_PROGRESS] * progress + burn[THRUST_BY_LEVEL] * level_change
            )


@inner
def _fill_forcing(
    sequence: PhaseSequence,
    columns: Columns,
    phase: int,
    node: int,
    span_s: float,
    ascent: Ascent,
    work: Work,
) -> int:
    """Fill in what each variable adds directly to the accelerations of the segment after `node`.

    Return how many columns have acted so far. The columns are in order of time.
    """
    active, first = len(columns.payload), sequence.knot_ranges[phase, 0]
    for i in range(len(work.jacobians)):
        jacobian, of_inputs = work.jacobians[i], ascent.input_sensitivities[node + 1 + i]
        for x in range(3):
            for c in range(len(columns.payload)):
                by_thrust = jacobian[BY_THRUST, x] * of_inputs[OF_THRUST, c]
                work.forcing[3 * i + x, c] = by_thrust + jacobian[BY_MASS, x] * of_inputs[OF_MASS, c]
        gain_m_s = (
            norm((jacobian[PUSH, 0], jacobian[PUSH, 1], jacobian[PUSH, 2])) * span_s * ONCE[ORDER - 1, i]
        )
        for k in range(first, first + sequence.knot_ranges[phase, 1]):
            weight, column = ascent.knot_weights[node + 1 + i, k], columns.knots[k]
            ascent.knot_impulse_m_s[k] += weight * gain_m_s
            if column < 0:
                continue
            for x in range(3):
                forcing = work.forcing[3 * i + x]
                for y in range(3):
                    by_control = weight * jacobian[BY_CONTROL + y, x]
                    forcing[column + PITCH] += by_control * ascent.knot_axes[k, PITCH, y]
                    forcing[column + YAW] += by_control * ascent.knot_axes[k, YAW, y]
                if sequence.modes[phase] == LOCAL:
                    forcing[column + SLACK] = -weight * jacobian[PUSH, x]
            active = max(active, column + (SLACK if sequence.modes[phase] == LOCAL else YAW) + 1)
    return active


@inner
def _fill_inputs(
    sequence: PhaseSequence,
    mesh: Mesh,
    controls: Controls,
    columns: Columns,
    phase: int,
    start_s: float,
    tanks: _Tanks,
    ascent: Ascent,
) -> None:
    """Fill in the mass, the thrust and the control at each node of a phase. None depends on the states."""
    first_segment, first_knot = mesh.segment_starts[phase], sequence.knot_ranges[phase, 0]
    knots = range(first_knot, first_knot + sequence.knot_ranges[phase, 1])
    for k in knots:
        pitch, yaw = knot_axes(
            sequence.modes[phase], (controls.knots[k, 0], controls.knots[k, 1], controls.knots[k, 2])
        )
        for x in range(3):
            ascent.knot_axes[k, PITCH, x], ascent.knot_axes[k, YAW, x] = pitch[x], yaw[x]
    for point in range(-1, ORDER * (mesh.segment_starts[phase + 1] - first_segment)):
        node, fraction = ORDER * first_segment + phase + 1 + point, 0.0
        if point >= 0:
            span = mesh.spans[first_segment + point // ORDER]
            fraction = span[0] + span[1] * POINTS[point % ORDER]
        inputs = inputs_at(sequence, controls, tanks.motors, phase, fraction, tanks.burns)
        store_inputs(ascent.nodes[node], inputs, phase, start_s + fraction * controls.durations_s[phase])
        if columns.total > 0:
            _differentiate_inputs(
                sequence, controls, columns, phase, fraction, tanks, ascent.input_sensitivities[node]
            )
            for k in knots:
                ascent.knot_weights[node, k] = knot_weight(sequence, phase, k, fraction)


@inner
def _close_phase(
    sequence: PhaseSequence, controls: Controls, columns: Columns, phase: int, tanks: _Tanks, ascent: Ascent
) -> None:
    """Note the mass that each stage has burnt, and start the next phase from there."""
    burn_through(sequence, controls, tanks.motors, phase)
    for c in range(len(columns.payload)):
        tanks.start_time_sensitivities[c] += columns.durations[phase, c]
    for stage in range(len(tanks.motors)):
        ascent.burnt_kg[stage] = tanks.burns[stage, BURNT_KG]
        for c in range(len(columns.payload) if sequence.aboard[phase, stage] else 0):
            progress = tanks.start_sensitivities[stage, c] = tanks.sensitivities[stage, c]
            ascent.burnt_sensitivities[stage, c] = tanks.burns[stage, BURNT_BY_PROGRESS] * progress


@inner
def _link(ascent: Ascent, node: int) -> None:
    """Start a phase in the state that the last one ended in."""
    before, after = ascent.sensitivities[node - 1], ascent.sensitivities[node]
    for x in range(len(before)):
        ascent.nodes[node, x] = ascent.nodes[node - 1, x]
        for c in range(before.shape[1]):
            after[x, c] = before[x, c]


@kernel
def collocate_ascent(
    world: World, sequence: PhaseSequence, mesh: Mesh, controls: Controls, columns: Columns
) -> tuple[Ascent, int]:
    """Return the ascent, and COMPLETE or else the last node that could be reached.

    With no columns, the sensitivities are skipped.
    """
    phases, stages, scalars = len(mesh.segment_starts) - 1, len(sequence.motors), len(columns.payload)
    count = ORDER * mesh.segment_starts[phases] + phases
    ascent = _empty_ascent(count, len(controls.knots), stages, scalars, columns.total)
    work = workspace(columns.total)
    tanks = _Tanks(
        sequence.motors.copy(),
        np.zeros((stages, scalars)),
        np.zeros((stages, scalars)),
        np.zeros(scalars),
        np.zeros((stages, BURN_WIDTH)),
    )
    for x in range(STATE):
        ascent.nodes[0, x] = sequence.start[x]
    stretch, active, start_s = np.zeros(scalars), scalars, sequence.start_s
    for phase in range(phases):
        _fill_inputs(sequence, mesh, controls, columns, phase, start_s, tanks, ascent)
        if phase > 0:
            _link(ascent, ORDER * mesh.segment_starts[phase] + phase)
        for segment in range(mesh.segment_starts[phase], mesh.segment_starts[phase + 1]):
            node, width = ORDER * segment + phase, mesh.spans[segment, 1]
            span_s, nodes = width * controls.durations_s[phase], ascent.nodes[node:]
            if nodes[ORDER, MASS] <= 0 or not collocate(
                world, sequence.air_floor_m[phase], span_s, nodes, work
            ):
                return ascent, node
            if columns.total > 0:
                for c in range(scalars):
                    stretch[c] = width * columns.durations[phase, c]
                active = max(active, _fill_forcing(sequence, columns, phase, node, span_s, ascent, work))
                carry(span_s, stretch, nodes, ascent.sensitivities[node:], active, work)
        _close_phase(sequence, controls, columns, phase, tanks, ascent)
        start_s += controls.durations_s[phase]
    return ascent, COMPLETE


@kernel
def chain_rule(ascent: Ascent, first_columns: Ints1, nodes: Ints1, gradients: Floats2) -> Floats2:
    """Turn gradients [row, input] with respect to each row's node into a Jacobian by the variables."""
    jacobian = np.zeros((len(nodes), ascent.sensitivities.shape[2]))
    for row in range(len(nodes)):
        node = nodes[row]
        add_rows(jacobian[row], 1.0, gradients[row, :STATE], ascent.sensitivities[node], jacobian.shape[1])
        of_inputs = ascent.input_sensitivities[node]
        add_rows(jacobian[row], 1.0, gradients[row, MASS:CONTROL], of_inputs, of_inputs.shape[1])
        for knot in range(len(first_columns)):
            for x in range(3 if first_columns[knot] >= 0 else 0):
                by_knot = ascent.knot_weights[node, knot] * gradients[row, CONTROL + x]
                jacobian[row, first_columns[knot] + PITCH] += by_knot * ascent.knot_axes[knot, PITCH, x]
                jacobian[row, first_columns[knot] + YAW] += by_knot * ascent.knot_axes[knot, YAW, x]
    return jacobian
