"""Where the steering tells the vehicle to point, and how its axis follows."""

import math

from interfaces.messages import Steering
from interfaces.mission import Autopilot, Phase
from simulator.vectors import ZERO, Vec, across, angle_between, combine, dot, locate, unit

STILL_AIR_M_S = 1e-3
"""Below this airspeed the airflow has no direction, and the vertical stands in for it."""


def commanded_axis(
    phase: Phase, table: Steering | None, phase_time_s: float, vertical: Vec, airflow_m_s: Vec, held: Vec
) -> Vec:
    """`airflow_m_s` is the velocity through the air, as the autopilot takes it to be."""
    vector = ZERO
    if table is not None:
        before, after, weight = locate(table.time_s, phase_time_s)
        vector = combine(1.0 - weight, table.vectors[before], weight, table.vectors[after])
        if table.frame == "inertial":
            return unit(vector, otherwise=held)
    elif phase.steering == "vertical":
        return unit(vertical)
    elif phase.steering != "gravity-turn":
        return held
    along = unit(airflow_m_s if math.hypot(*airflow_m_s) > STILL_AIR_M_S else vertical)
    return unit(combine(1.0 - dot(vector, along), along, 1.0, vector), otherwise=along)


def is_ideal(autopilot: Autopilot) -> bool:
    return autopilot.slew_rate_deg_s is None and autopilot.lag_s == 0


def follow(autopilot: Autopilot, axis: Vec, command_before: Vec, command_after: Vec, step_s: float) -> Vec:
    """The axis after a step through which the command moves evenly."""
    goal = command_after
    if autopilot.lag_s > 0:
        # The lag's exact answer to a ramp, so that no time constant is too short for the step.
        lags = step_s / autopilot.lag_s
        left, trailing = math.exp(-lags), -math.expm1(-lags) / lags
        drive = combine(1.0 - trailing, command_after, trailing - left, command_before)
        goal = unit(combine(1.0, drive, left, axis), otherwise=command_after)
    if autopilot.slew_rate_deg_s is not None:
        reach = math.radians(autopilot.slew_rate_deg_s) * step_s
        if angle_between(axis, goal) > reach:
            return combine(math.cos(reach), axis, math.sin(reach), across(axis, goal))
    return goal


def tilted(axis: Vec, plane_normal: Vec, pitch: float, yaw: float) -> Vec:
    """The thrust direction, given the tangents of its misalignment. A point mass is taken not to roll."""
    (x, y, z), (a, b, c) = axis, across(axis, plane_normal)
    up = b * z - c * y, c * x - a * z, a * y - b * x
    return unit((x + pitch * up[0] + yaw * a, y + pitch * up[1] + yaw * b, z + pitch * up[2] + yaw * c))
