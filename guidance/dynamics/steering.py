"""The steering law: knots, the control vector between them, and the thrust direction that it commands."""

from collections.abc import Sequence

import numpy as np

from guidance.dynamics.vehicle import AIRFLOW, INERTIAL, LOCAL, VERTICAL, PhaseSequence
from guidance.numerics.polynomials import interpolation_matrix, lagrange, lobatto_points
from guidance.numerics.vectors import ZERO, Vec, across, axis, cross, dot, norm, plus, times, unit_rows
from interfaces.jit import Floats2, Ints2, inner

MAX_KNOTS = 8
_LOBATTO = np.array([np.resize(lobatto_points(max(count, 2)), MAX_KNOTS) for count in range(MAX_KNOTS + 1)])
"""[count, point], as one array that a kernel can read."""


def knot_ranges(counts: Sequence[int], joined: Sequence[bool] | None = None) -> Ints2:
    """Lay out each phase's knots. A phase that is `joined` starts on the last knot of the one before."""
    ranges, used = [], 0
    for phase, count in enumerate(counts):
        first = used - 1 if joined is not None and joined[phase] else used
        ranges.append((first, count))
        used = first + count
    return np.array(ranges, dtype=np.int64)


def knot_total(ranges: Ints2) -> int:
    return int(ranges[-1, 0] + ranges[-1, 1])


def phase_knots(ranges: Ints2, phase: int) -> slice:
    first, count = ranges[phase].tolist()
    return slice(first, first + count)


def resample(
    knots: Floats2, count: int, from_fraction: float = 0.0, to_fraction: float = 1.0, *, to_unit: bool = True
) -> Floats2:
    """Return `count` knots on the same polynomial, over a part of the phase, as unit vectors if `to_unit`."""
    wanted = from_fraction + (to_fraction - from_fraction) * lobatto_points(count)
    found = interpolation_matrix(lobatto_points(len(knots)), wanted).dot(knots)
    return unit_rows(found) if to_unit else np.asarray(found)


@inner
def knot_weight(sequence: PhaseSequence, phase: int, knot: int, fraction: float) -> float:
    """Return a knot's weight in the control at a fraction of a phase."""
    own, count = knot - sequence.knot_ranges[phase, 0], sequence.knot_ranges[phase, 1]
    start, end, turned = sequence.final_turns[phase, 0], sequence.final_turns[phase, 1], 0.0
    if end > 0:
        turned, count = min(max((fraction - start) / (end - start), 0.0), 1.0), count - 1
        if own == count:
            return turned
        fraction = fraction / start if fraction < start else 1.0
    return (1 - turned) * lagrange(_LOBATTO[count, :count], own, fraction)


@inner
def control_at(sequence: PhaseSequence, knots: Floats2, phase: int, fraction: float) -> Vec:
    control, first = ZERO, sequence.knot_ranges[phase, 0]
    for k in range(first, first + sequence.knot_ranges[phase, 1]):
        weight = knot_weight(sequence, phase, k, fraction)
        control = plus(control, weight, (knots[k, 0], knots[k, 1], knots[k, 2]))
    return control


@inner
def aim(mode: int, normal: Vec, control: Vec, up: Vec, airflow: Vec) -> Vec:
    """Return the thrust direction before it is normalised. `airflow` is the unit air-relative velocity."""
    if mode == LOCAL:
        track = cross(normal, up)
        along = times(1 / norm(track), track)
        return plus(plus(times(control[0], up), control[1], along), control[2], cross(up, along))
    if mode == AIRFLOW:
        return plus(plus(airflow, control[0], cross(airflow, normal)), control[1], across(normal, airflow))
    return control if mode == INERTIAL else up


@inner
def aim_by_control(mode: int, normal: Vec, change: Vec, up: Vec, airflow: Vec) -> Vec:
    """Return how the aim moves with a change in the control, in which it is linear."""
    if mode == VERTICAL:
        return ZERO
    return plus(aim(mode, normal, change, up, airflow), -1.0 * (mode == AIRFLOW), airflow)


@inner
def aim_by_vertical(mode: int, normal: Vec, control: Vec, up: Vec, change: Vec) -> Vec:
    """Return how the aim moves with a change in the local vertical."""
    if mode != LOCAL:
        return change if mode == VERTICAL else ZERO
    track = cross(normal, up)
    along = times(1 / norm(track), track)
    turned = times(1 / norm(track), across(cross(normal, change), along))
    sideways = plus(cross(change, along), 1.0, cross(up, turned))
    return plus(plus(times(control[0], change), control[1], turned), control[2], sideways)


@inner
def aim_by_airflow(mode: int, normal: Vec, control: Vec, airflow: Vec, change: Vec) -> Vec:
    """Return how the aim moves with a change in the airflow's direction."""
    if mode != AIRFLOW:
        return ZERO
    sideways = plus(times(dot(normal, change), airflow), dot(normal, airflow), change)
    return plus(plus(change, control[0], cross(change, normal)), -control[1], sideways)


@inner
def knot_axes(mode: int, knot: Vec) -> tuple[Vec, Vec]:
    """Return a knot's pitch and yaw axes. They vary smoothly, so one iterate's curvature fits the next."""
    if mode != LOCAL:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    pitch = cross(knot, axis(2 if abs(knot[2]) < 0.999 else 0))
    pitch = times(1 / norm(pitch), pitch)
    return pitch, cross(pitch, knot)
