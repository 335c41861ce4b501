"""Where a control vector points the thrust in each steering mode, before it is normalised."""

from guidance.kernels.records import AIRFLOW, INERTIAL, LOCAL, VERTICAL
from guidance.kernels.vectors import ZERO, Vec, across, axis, cross, dot, norm, plus, times
from guidance.toolchain.decorators import inner


@inner
def aim(mode: int, normal: Vec, control: Vec, up: Vec, airflow: Vec) -> Vec:
    """`airflow` is the unit air-relative velocity."""
    if mode == LOCAL:
        track = cross(normal, up)
        along = times(1 / norm(track), track)
        return plus(plus(times(control[0], up), control[1], along), control[2], cross(up, along))
    if mode == AIRFLOW:
        return plus(plus(airflow, control[0], cross(airflow, normal)), control[1], across(normal, airflow))
    return control if mode == INERTIAL else up


@inner
def aim_by_control(mode: int, normal: Vec, change: Vec, up: Vec, airflow: Vec) -> Vec:
    """The aim is linear in the control."""
    if mode == VERTICAL:
        return ZERO
    return plus(aim(mode, normal, change, up, airflow), -1.0 * (mode == AIRFLOW), airflow)


@inner
def aim_by_vertical(mode: int, normal: Vec, control: Vec, up: Vec, change: Vec) -> Vec:
    if mode != LOCAL:
        return change if mode == VERTICAL else ZERO
    track = cross(normal, up)
    along = times(1 / norm(track), track)
    turned = times(1 / norm(track), across(cross(normal, change), along))
    sideways = plus(cross(change, along), 1.0, cross(up, turned))
    return plus(plus(times(control[0], change), control[1], turned), control[2], sideways)


@inner
def aim_by_airflow(mode: int, normal: Vec, control: Vec, airflow: Vec, change: Vec) -> Vec:
    if mode != AIRFLOW:
        return ZERO
    sideways = plus(times(dot(normal, change), airflow), dot(normal, airflow), change)
    return plus(plus(change, control[0], cross(change, normal)), -control[1], sideways)


@inner
def knot_axes(mode: int, knot: Vec) -> tuple[Vec, Vec]:
    """Its pitch and yaw axes. They vary smoothly, so curvature learned at one iterate fits the next."""
    if mode != LOCAL:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    pitch = cross(knot, axis(2 if abs(knot[2]) < 0.999 else 0))
    pitch = times(1 / norm(pitch), pitch)
    return pitch, cross(pitch, knot)
