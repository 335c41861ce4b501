"""Where the steering tells the vehicle to point, and how its axis follows."""

import math
from collections.abc import Callable

from interfaces.messages import Steering
from interfaces.mission import Autopilot, Phase
from simulator.dynamics import Airflow, Motion
from simulator.vectors import ZERO, Vec, across, angle_between, combine, dot, locate, unit

STILL_AIR_M_S = 1e-3
"""Below this airspeed the airflow has no direction, and the vertical stands in for it."""


Pointing = Callable[[float, Motion, Airflow], Vec]
"""A direction, from the seconds since the step began and the motion and airflow then."""


def commanded_axis(
    phase: Phase,
    table: Steering | None,
    phase_time_s: float | None,
    assumed_airflow: Callable[[Motion, Airflow], Vec],
    held: Vec,
) -> Pointing:
    """From `phase_time_s` on, or with None as the phase will begin. `assumed_airflow` gives the velocity
    through the air, as the autopilot takes it to be."""
    if table is None and phase.steering != "gravity-turn":
        return (lambda _, __, air: unit(air.vertical)) if phase.steering == "vertical" else lambda *_: held
    times_s, vectors = ((0.0,), (ZERO,)) if table is None else (table.time_s, table.vectors)
    is_inertial = table is not None and table.frame == "inertial"

    def axis(time_s: float, motion: Motion, air: Airflow) -> Vec:
        before, after, weight = locate(times_s, 0.0 if phase_time_s is None else phase_time_s + time_s)
        vector = combine(1.0 - weight, vectors[before], weight, vectors[after])
        if is_inertial:
            return unit(vector, held)
        airflow_m_s = assumed_airflow(motion, air)
        along = unit(airflow_m_s if math.hypot(*airflow_m_s) > STILL_AIR_M_S else air.vertical)
        return unit(combine(1.0 - dot(vector, along), along, 1.0, vector), along)

    return axis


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
