"""The whole ascent by collocation. Given the controls the equations fix the states, so none are
left to optimise."""

from typing import NamedTuple

import numpy as np

from guidance.kernels.forces import BY_CONTROL, BY_MASS, BY_THRUST, PUSH
from guidance.kernels.lanes import ONE, set_rows
from guidance.kernels.loads import (
    BURN_WIDTH,
    BURNT_BY_PROGRESS,
    BURNT_KG,
    THRUST_BY_LEVEL,
    THRUST_BY_PROGRESS,
    burn_through,
    knot_weight,
    load_at,
    ramp_at,
    store_load,
    throttle_at,
)
from guidance.kernels.pointing import knot_axes
from guidance.kernels.radau import ONCE, ORDER, POINTS
from guidance.kernels.records import (
    BURN_RATE,
    COLUMNS,
    CONTROLS,
    LOCAL,
    MASS,
    MATRIX,
    MESH,
    NODE_WIDTH,
    PITCH,
    SEQUENCE,
    SLACK,
    STATE,
    VECTOR,
    WORLD,
    YAW,
    Columns,
    Controls,
    Mesh,
    PhaseSequence,
    World,
)
from guidance.kernels.segment import Work, carry, collocate, workspace
from guidance.kernels.vectors import norm
from guidance.toolchain.decorators import allocating, inner, kernel
from interfaces.fields import Floats

# Rows of Ascent.load_sensitivities, in the order of a node's columns.
OF_MASS, OF_THRUST, OF_TIME = range(3)
COMPLETE = -1


class Ascent(NamedTuple):
    """Each phase has a node at its start, and ORDER more for each of its segments."""

    nodes: Floats
    sensitivities: Floats
    """[node, position and velocity, column]"""
    load_sensitivities: Floats
    """[node, (mass, vacuum thrust, time), scalar]"""
    knot_weights: Floats
    """[node, knot]: each knot's share in the node's control."""
    knot_axes: Floats
    """[knot, (pitch, yaw), 3]"""
    knot_impulse_m_s: Floats
    """The share of the thrust's velocity gain that each knot steers."""
    burnt_kg: Floats
    """By stage, when it is dropped or at the end."""
    burnt_sensitivities: Floats
    """[stage, scalar]"""


ASCENT = Ascent(MATRIX, MATRIX[None], MATRIX[None], MATRIX, MATRIX[None], VECTOR, VECTOR, MATRIX)


class _Tanks(NamedTuple):
    """The motors as the phases are flown."""

    motors: Floats
    """With their progress at the start of the present phase."""
    start_sensitivities: Floats
    """[stage, scalar], of that progress."""
    sensitivities: Floats
    """The same at the newest node."""
    start_time_sensitivities: Floats
    burns: Floats
    """What `load_at` said at the newest node."""


@allocating
def _blank(nodes: int, knots: int, stages: int, scalars: int, columns: int) -> Ascent:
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
def _differentiate_load(
    sequence: PhaseSequence,
    controls: Controls,
    columns: Columns,
    phase: int,
    fraction: float,
    tanks: _Tanks,
    of_load: Floats,
) -> None:
    """How the mass, the thrust and the time at a node change with each scalar."""
    stretch, duration_s = columns.durations[phase], controls.durations_s[phase]
    for c in range(len(stretch)):
        of_load[OF_MASS, c] = columns.payload[c]
        of_load[OF_TIME, c] = tanks.start_time_sensitivities[c] + fraction * stretch[c]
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
            of_load[OF_MASS, c] -= burn[BURNT_BY_PROGRESS] * progress
            of_load[OF_THRUST, c] += (
                burn[THRUST_BY_PROGRESS] * progress + burn[THRUST_BY_LEVEL] * level_change
            )


@inner
def _force(
    sequence: PhaseSequence,
    columns: Columns,
    phase: int,
    node: int,
    span_s: float,
    ascent: Ascent,
    work: Work,
) -> int:
    """Fill in what each variable adds directly to the accelerations of the segment after `node`.

    Returns how many columns have acted so far: they are in order of time.
    """
    active, first = len(columns.payload), sequence.knot_ranges[phase, 0]
    for i in range(len(work.jacobians)):
        jacobian, of_load = work.jacobians[i], ascent.load_sensitivities[node + 1 + i]
        for x in range(3):
            for c in range(len(columns.payload)):
                by_thrust = jacobian[BY_THRUST, x] * of_load[OF_THRUST, c]
                work.forcing[3 * i + x, c] = by_thrust + jacobian[BY_MASS, x] * of_load[OF_MASS, c]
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
def _load_phase(
    sequence: PhaseSequence,
    mesh: Mesh,
    controls: Controls,
    columns: Columns,
    phase: int,
    start_s: float,
    tanks: _Tanks,
    ascent: Ascent,
) -> None:
    """Fill in all of a phase that does not depend on its states: mass, thrust and control at each node."""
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
        load = load_at(sequence, controls, tanks.motors, phase, fraction, tanks.burns)
        store_load(ascent.nodes[node], load, phase, start_s + fraction * controls.durations_s[phase])
        if columns.total > 0:
            _differentiate_load(
                sequence, controls, columns, phase, fraction, tanks, ascent.load_sensitivities[node]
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
    """A phase starts in the state that the last one ended in."""
    before, after = ascent.sensitivities[node - 1], ascent.sensitivities[node]
    for x in range(len(before)):
        ascent.nodes[node, x] = ascent.nodes[node - 1, x]
        set_rows(after[x], 1.0, ONE, before[x:], before.shape[1])


@kernel(WORLD, SEQUENCE, MESH, CONTROLS, COLUMNS)
def propagate(
    world: World, sequence: PhaseSequence, mesh: Mesh, controls: Controls, columns: Columns
) -> tuple[Ascent, int]:
    """The ascent, and COMPLETE or else the last node that could be reached. With no columns the
    sensitivities are skipped."""
    phases, stages, scalars = len(mesh.segment_starts) - 1, len(sequence.motors), len(columns.payload)
    count = ORDER * mesh.segment_starts[phases] + phases
    ascent, work = (
        _blank(count, len(controls.knots), stages, scalars, columns.total),
        workspace(columns.total),
    )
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
        _load_phase(sequence, mesh, controls, columns, phase, start_s, tanks, ascent)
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
                active = max(active, _force(sequence, columns, phase, node, span_s, ascent, work))
                carry(span_s, stretch, nodes, ascent.sensitivities[node:], active, work)
        _close_phase(sequence, controls, columns, phase, tanks, ascent)
        start_s += controls.durations_s[phase]
    return ascent, COMPLETE
