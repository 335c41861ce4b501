"""The closed loop of a rigid body, its gimbals and its autopilot, and the compiled step that integrates it.

The air, the command and a user's force come from Python at both ends of a step, and change linearly between.
"""

import math
from typing import NamedTuple

import numpy as np

from interfaces.jit import Floats1, Floats2, allocating, inner, kernel
from simulator.rigid_body.algebra import (
    NOSE,
    Quaternion,
    clipped,
    combine,
    cross,
    dot,
    norm,
    off_axis,
    read,
    scaled,
    to_body_axes,
    to_launch_frame,
    turn_between,
    write,
)
from simulator.rigid_body.autopilot import (
    DAMPING,
    OBSERVER_SHARE,
    SCHEDULE_SHARE,
    margins,
    slewed,
    wanted_acceleration,
)
from simulator.rigid_body.hardware import (
    BANDWIDTH,
    BODY,
    IS_STUCK,
    LIMIT,
    MISALIGNMENT,
    PIVOT,
    RATE_LIMIT,
    actuator_acceleration,
    mass_properties,
    thrust_line,
    thrust_N,
)
from simulator.vectors import ZERO, Vec

# These are the places in the state. The rates and the disturbance are in body axes.
POSITION, VELOCITY, QUATERNION, RATES = 0, 3, 6, 10
REFERENCE = 13  # the command after the slew limit
DISTURBANCE = 16  # the autopilot's estimate of the angular acceleration that it does not expect
STRAYED = 19  # how far the nose has turned away from the reference since it last turned toward it
GIMBALS = 20  # each body then has a gimbal's angle, its rate, and the thrust that the gain is scheduled on
_GIMBAL_RATE, _SCHEDULED_THRUST, GIMBAL_SIZE = 3, 6, 7

_STEPS_PER_RADIAN = 6.0  # of the attitude's own motion; an actuator, which is far faster, gets one
_LEAST_STEPS_PER_S = 20.0
_UNLIMITED = 1e30


class Constants(NamedTuple):
    mu_m3_s2: float
    oblateness_m2: float
    """1.5 J2 R²."""
    rotation_rad_s: float
    bandwidth_rad_s: float
    jets_rad_s2: float
    slew_rad_s: float
    refinement: float


class Inputs(NamedTuple):
    """What acts on the body at one instant. Vectors are in the launch frame."""

    command: Vec
    air_m_s: Vec
    """The inertial velocity of the air itself."""
    added_force_N: Vec
    pressure_Pa: float
    drag_kg_m: float
    """½ ρ S C for the drag. The next is the same for the normal force."""
    normal_kg_m: float
    centre_of_pressure_m: float
    expected_normal_kg_m: float
    """This and the next are without the errors, for the autopilot's schedule."""
    expected_centre_of_pressure_m: float


@inner
def _between(a: Inputs, b: Inputs, late: float) -> Inputs:
    early = 1.0 - late
    return Inputs(
        combine(early, a.command, late, b.command),
        combine(early, a.air_m_s, late, b.air_m_s),
        combine(early, a.added_force_N, late, b.added_force_N),
        early * a.pressure_Pa + late * b.pressure_Pa,
        early * a.drag_kg_m + late * b.drag_kg_m,
        early * a.normal_kg_m + late * b.normal_kg_m,
        early * a.centre_of_pressure_m + late * b.centre_of_pressure_m,
        early * a.expected_normal_kg_m + late * b.expected_normal_kg_m,
        early * a.expected_centre_of_pressure_m + late * b.expected_centre_of_pressure_m,
    )


@inner
def _quaternion(state: Floats1) -> Quaternion:
    w, (x, y, z) = state[QUATERNION], read(state, QUATERNION + 1)
    shrink = 1.0 / math.sqrt(w * w + x * x + y * y + z * z)
    return shrink * w, shrink * x, shrink * y, shrink * z


@inner
def _gravity(position: Vec, constants: Constants) -> Vec:
    radius2 = dot(position, position)
    central, j2_term = -constants.mu_m3_s2 / (radius2 * math.sqrt(radius2)), constants.oblateness_m2 / radius2
    equatorial = central * (1.0 + j2_term * (1.0 - 5.0 * position[2] ** 2 / radius2))
    return combine(equatorial, position, 2.0 * central * j2_term * position[2], (0.0, 0.0, 1.0))


@inner
def _gimbal_at(motor: Floats1) -> int:
    return GIMBALS + GIMBAL_SIZE * int(motor[BODY])


class _Loads(NamedTuple):
    """The forces at one instant, in body axes, and what the autopilot knows of them."""

    specific_force_m_s2: Vec
    thrust_N: Vec
    """It is never quite zero while a motor is lit, so that it has a direction."""
    angular_rad_s2: Vec
    """The angular acceleration without the jets."""
    steered_rad_s2: Vec
    """The part of that which the autopilot expects from the gimbals' angles."""
    expected_rad_s2: Vec
    """The part that it expects from the air. It knows no wind, and leaves a restoring moment alone."""
    effectiveness_per_s2: float
    """The angular acceleration for one radian of every gimbal."""
    scheduled_per_s2: float
    """The effectiveness that sets the gain. It lags behind a thrust that fades fast."""
    most_rad_s2: float
    most_rad_s3: float
    instability_per_s2: float
    """The air's angular acceleration for one radian of attack."""
    expected_instability_per_s2: float


@inner
def _loads(
    state: Floats1, time_s: float, bodies: Floats2, motors: Floats2, inputs: Inputs, constants: Constants
) -> _Loads:
    mass_kg, centre_m, inertia = mass_properties(bodies, motors, time_s)
    q, position, velocity = _quaternion(state), read(state, POSITION), read(state, VELOCITY)

    airflow = to_body_axes(q, combine(1.0, velocity, -1.0, inputs.air_m_s))
    speed, arm_m = norm(airflow), inputs.centre_of_pressure_m - centre_m
    normal_N = scaled(-inputs.normal_kg_m * speed, off_axis(airflow))
    force = combine(1.0, normal_N, -inputs.drag_kg_m * speed, airflow)
    force = combine(1.0, force, 1.0, to_body_axes(q, inputs.added_force_N))
    torque = scaled(arm_m, cross(NOSE, normal_N))

    over_ground = combine(1.0, velocity, -constants.rotation_rad_s, (-position[1], position[0], 0.0))
    expected_arm_m = max(inputs.expected_centre_of_pressure_m - centre_m, 0.0)
    upsetting = inputs.expected_normal_kg_m * norm(over_ground) * expected_arm_m / inertia[1]
    expected = scaled(-upsetting, cross(NOSE, to_body_axes(q, over_ground)))

    thrust, steered = ZERO, ZERO
    effectiveness = scheduled = most_rad_s2 = most_rad_s3 = 0.0
    for row in range(len(motors)):
        motor, at = motors[row], _gimbal_at(motors[row])
        size_N, angle = thrust_N(motor, time_s, inputs.pressure_Pa), read(state, at)
        line = thrust_line(combine(1.0, clipped(angle, motor[LIMIT]), 1.0, read(motor, MISALIGNMENT)))
        thrust = combine(1.0, thrust, max(size_N, 1e-9), line)
        torque = combine(1.0, torque, (motor[PIVOT] - centre_m) * size_N, cross(NOSE, line))
        if motor[LIMIT] > 0:
            leverage = (centre_m - motor[PIVOT]) / inertia[1]
            per_s2 = size_N * leverage
            effectiveness += per_s2
            scheduled += max(size_N, state[at + _SCHEDULED_THRUST]) * leverage
            most_rad_s2 += per_s2 * motor[LIMIT]
            most_rad_s3 += per_s2 * motor[RATE_LIMIT]
            steered = combine(1.0, steered, per_s2, angle)

    # These are Euler's equations, with the inertia of the instant.
    rates = read(state, RATES)
    momentum = inertia[0] * rates[0], inertia[1] * rates[1], inertia[2] * rates[2]
    torque = combine(1.0, torque, -1.0, cross(rates, momentum))
    return _Loads(
        combine(1.0 / mass_kg, force, 1.0 / mass_kg, thrust),
        thrust,
        (torque[0] / inertia[0], torque[1] / inertia[1], torque[2] / inertia[2]),
        steered,
        expected,
        effectiveness,
        scheduled,
        abs(most_rad_s2),
        abs(most_rad_s3),
        inputs.normal_kg_m * speed**2 * arm_m / inertia[1],
        upsetting * norm(over_ground),
    )


@inner
def _derivative(
    slope: Floats1, state: Floats1, motors: Floats2, loads: _Loads, reference_rate: Vec, constants: Constants
) -> None:
    q, rates, disturbance = _quaternion(state), read(state, RATES), read(state, DISTURBANCE)
    bandwidth, most_jets = constants.bandwidth_rad_s, constants.jets_rad_s2
    on_jets = loads.effectiveness_per_s2 == 0.0
    most = (most_jets, _UNLIMITED) if on_jets else (loads.most_rad_s2, loads.most_rad_s3)
    reference = to_body_axes(q, read(state, REFERENCE))
    wanted = wanted_acceleration(reference, rates, bandwidth, most[0], most[1])
    foreseen = combine(1.0, loads.expected_rad_s2, 1.0, disturbance)
    control = combine(1.0, wanted, -1.0, foreseen)
    jets = clipped((-2 * DAMPING * bandwidth * rates[0], 0.0, 0.0), most_jets)
    if on_jets:
        jets = combine(1.0, jets, 1.0, clipped(control, most_jets))
    command_rad = ZERO if on_jets else scaled(1.0 / loads.scheduled_per_s2, control)

    force = to_launch_frame(q, loads.specific_force_m_s2)
    write(slope, POSITION, read(state, VELOCITY))
    write(slope, VELOCITY, combine(1.0, _gravity(read(state, POSITION), constants), 1.0, force))
    vector = (q[1], q[2], q[3])
    slope[QUATERNION] = -0.5 * dot(vector, rates)
    write(slope, QUATERNION + 1, combine(0.5 * q[0], rates, 0.5, cross(vector, rates)))
    write(slope, RATES, combine(1.0, loads.angular_rad_s2, 1.0, jets))
    write(slope, REFERENCE, reference_rate)
    unsteered = combine(1.0, off_axis(loads.angular_rad_s2), -1.0, loads.steered_rad_s2)
    observer = OBSERVER_SHARE * bandwidth
    write(slope, DISTURBANCE, combine(observer, unsteered, -observer, foreseen))
    for row in range(len(motors)):
        motor, at = motors[row], _gimbal_at(motors[row])
        slope[at + _SCHEDULED_THRUST] = -SCHEDULE_SHARE * bandwidth * state[at + _SCHEDULED_THRUST]
        if not motor[IS_STUCK]:
            angle, rate = read(state, at), read(state, at + _GIMBAL_RATE)
            write(slope, at, rate)
            write(slope, at + _GIMBAL_RATE, actuator_acceleration(motor, command_rad, angle, rate))


@inner
def _stop_gimbals(state: Floats1, motors: Floats2) -> tuple[float, float]:
    """Apply the gimbals' end stops, and return the largest angle and rate."""
    largest_rad = largest_rad_s = 0.0
    for row in range(len(motors)):
        motor, at = motors[row], _gimbal_at(motors[row])
        angle = read(state, at)
        rate = ZERO if motor[IS_STUCK] else clipped(read(state, at + _GIMBAL_RATE), motor[RATE_LIMIT])
        if norm(angle) > motor[LIMIT]:
            rate = combine(1.0, rate, -max(dot(rate, angle), 0.0) / dot(angle, angle), angle)
            angle = clipped(angle, motor[LIMIT])
        write(state, at, angle)
        write(state, at + _GIMBAL_RATE, rate)
        largest_rad, largest_rad_s = max(largest_rad, norm(angle)), max(largest_rad_s, norm(rate))
    return largest_rad, largest_rad_s


@inner
def _raise_schedule(state: Floats1, motors: Floats2, time_s: float, pressure_Pa: float) -> None:
    """Keep each scheduled thrust, which otherwise decays, from falling below the true one."""
    for row in range(len(motors)):
        at = _gimbal_at(motors[row]) + _SCHEDULED_THRUST
        state[at] = max(state[at], thrust_N(motors[row], time_s, pressure_Pa))


@allocating
def _loop_margins(
    bodies: Floats2, motors: Floats2, loads: _Loads, inputs: Inputs, constants: Constants
) -> tuple[float, float]:
    _, centre_m, inertia = mass_properties(bodies, motors, 0.0)
    actuators = np.zeros((max(len(motors), 1), 2))
    if loads.effectiveness_per_s2 == 0.0:
        actuators[0, 0] = 1.0  # the jets act at once
    else:
        for row in range(len(motors)):
            motor = motors[row]
            if motor[LIMIT] > 0 and not motor[IS_STUCK]:
                per_s2 = thrust_N(motor, 0.0, inputs.pressure_Pa) * (centre_m - motor[PIVOT]) / inertia[1]
                actuators[row, 0], actuators[row, 1] = (
                    per_s2 / loads.effectiveness_per_s2,
                    1 / motor[BANDWIDTH],
                )
    loop = constants.bandwidth_rad_s, loads.instability_per_s2, loads.expected_instability_per_s2
    return margins(loop, actuators)


@kernel
def observe(
    state: Floats1, bodies: Floats2, motors: Floats2, inputs: Inputs, constants: Constants
) -> tuple[Vec, Vec, float, float, float, float]:
    """Return the specific force, the thrust, the pointing error, the two margins and the longest substep."""
    loads, q = _loads(state, 0.0, bodies, motors, inputs, constants), _quaternion(state)
    error_rad, _ = turn_between(to_launch_frame(q, NOSE), read(state, REFERENCE))
    gain_dB, delay_s = _loop_margins(bodies, motors, loads, inputs, constants)
    attitude_rad_s = max(constants.bandwidth_rad_s, math.sqrt(abs(loads.instability_per_s2)))
    steps_per_s = max(_LEAST_STEPS_PER_S, _STEPS_PER_RADIAN * attitude_rad_s)
    for row in range(len(motors)):
        steps_per_s = max(steps_per_s, motors[row, BANDWIDTH])
    force, thrust = to_launch_frame(q, loads.specific_force_m_s2), to_launch_frame(q, loads.thrust_N)
    return force, thrust, error_rad, gain_dB, delay_s, 1.0 / (steps_per_s * constants.refinement)


@kernel
def propagate(
    state: Floats1,
    bodies: Floats2,
    motors: Floats2,
    start: Inputs,
    end: Inputs,
    constants: Constants,
    step_s: float,
    substeps: int,
) -> tuple[float, float]:
    """Advance the state in place by fourth-order Runge-Kutta. Return the largest gimbal angle and rate."""
    slope, trial, change = np.zeros(len(state)), np.empty(len(state)), np.empty(len(state))
    h = step_s / substeps
    command, kept = start.command, math.exp(-constants.bandwidth_rad_s * h)
    largest_rad, largest_rad_s = _stop_gimbals(state, motors)
    for substep in range(substeps):
        before, command_before = read(state, REFERENCE), command
        at_end = _between(start, end, (substep + 1) / substeps)
        command = at_end.command
        reference = slewed(before, command_before, command, kept, constants.slew_rad_s * h)
        reference_rate = combine(1.0 / h, reference, -1.0 / h, before)
        error_before, _ = turn_between(to_launch_frame(_quaternion(state), NOSE), reference)
        change[:] = 0.0
        for share, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
            for place in range(len(state)):
                trial[place] = state[place] + share * h * slope[place]
            inputs = _between(start, end, (substep + share) / substeps)
            loads = _loads(trial, (substep + share) * h, bodies, motors, inputs, constants)
            _derivative(slope, trial, motors, loads, reference_rate, constants)
            for place in range(len(state)):
                change[place] += weight * h * slope[place]
        for place in range(len(state)):
            state[place] += change[place]
        q = _quaternion(state)
        state[QUATERNION] = q[0]
        write(state, QUATERNION + 1, (q[1], q[2], q[3]))
        error_after, _ = turn_between(to_launch_frame(q, NOSE), reference)
        state[STRAYED] = max(state[STRAYED] + error_after - error_before, 0.0)
        _raise_schedule(state, motors, (substep + 1) * h, at_end.pressure_Pa)
        angle_rad, rate_rad_s = _stop_gimbals(state, motors)
        largest_rad, largest_rad_s = max(largest_rad, angle_rad), max(largest_rad_s, rate_rad_s)
    return largest_rad, largest_rad_s
