"""The tables of bodies and of lit motors that the compiled step reads, and the physics of each row."""

import math

import numpy as np

from interfaces.fields import Floats
from interfaces.jit import Floats1, Floats2, inner
from interfaces.mission import Cylinder, Gimbal
from simulator.motor import Burn
from simulator.rigid_body.algebra import NOSE, clipped, combine, norm, read
from simulator.vectors import Vec

ACTUATOR_DAMPING = 0.7

# These are the columns of the table of bodies. GYRATION is three columns: the principal inertias of one kg.
MASS, CENTRE, GYRATION = range(3)
# These are the columns of the table of lit motors. THRUST and FLOW are cubics, and MISALIGNMENT is a vector.
THRUST, FLOW, MISALIGNMENT = 0, 4, 15
AREA, AREA_RATE, BODY, PIVOT, LIMIT, RATE_LIMIT, BANDWIDTH = range(8, 15)
IS_STUCK = 18
MOTOR_COLUMNS = 19


def body_table(shapes: list[Cylinder]) -> Floats:
    """Return a row for each solid cylinder, with its mass still zero."""
    rows = []
    for shape in shapes:
        roll_m2 = shape.diameter_m**2 / 8
        pitch_m2 = roll_m2 / 2 + shape.length_m**2 / 12
        rows.append([0.0, shape.base_m + shape.length_m / 2, roll_m2, pitch_m2, pitch_m2])
    return np.array(rows)


def nozzle_columns(
    body: int, shape: Cylinder, gimbal: Gimbal | None, misalignment_deg: tuple[float, float]
) -> tuple[float, ...]:
    """Return a motor's columns from BODY to MISALIGNMENT. A fixed nozzle is at the base of its stage."""
    pitch, yaw = map(math.radians, misalignment_deg)
    if gimbal is None:
        return body, shape.base_m, 0.0, 0.0, 0.0, 0.0, -pitch, -yaw
    limits = math.radians(gimbal.limit_deg), math.radians(gimbal.rate_deg_s)
    return body, gimbal.pivot_m, *limits, gimbal.bandwidth_rad_s, 0.0, -pitch, -yaw


def motor_row(burn: Burn, nozzle: tuple[float, ...], is_stuck: bool) -> tuple[float, ...]:
    areas = burn.nozzle_area_m2, burn.nozzle_area_m2_s
    return *burn.vacuum_thrust_N, *burn.flow_kg_s, *areas, *nozzle, is_stuck


@inner
def thrust_N(motor: Floats1, time_s: float, pressure_Pa: float) -> float:
    a, b, c, d = motor[THRUST], motor[THRUST + 1], motor[THRUST + 2], motor[THRUST + 3]
    area_m2: float = motor[AREA] + motor[AREA_RATE] * time_s
    return max(float(a + (b + (c + d * time_s) * time_s) * time_s) - pressure_Pa * area_m2, 0.0)


@inner
def _burnt_kg(motor: Floats1, time_s: float) -> float:
    a, b, c, d = motor[FLOW], motor[FLOW + 1], motor[FLOW + 2], motor[FLOW + 3]
    return float(a + (b / 2 + (c / 3 + d / 4 * time_s) * time_s) * time_s) * time_s


@inner
def mass_properties(bodies: Floats2, motors: Floats2, time_s: float) -> tuple[float, float, Vec]:
    """Return the mass, the station of its centre, and the principal inertias about that centre."""
    mass_kg = moment_kg_m = 0.0
    inertia = (0.0, 0.0, 0.0)
    for row in range(len(bodies) + len(motors)):
        if row < len(bodies):
            body, part_kg = bodies[row], bodies[row, MASS]
        else:  # what has burnt is a cylinder of negative mass
            motor = motors[row - len(bodies)]
            body, part_kg = bodies[int(motor[BODY])], -_burnt_kg(motor, time_s)
        mass_kg += part_kg
        moment_kg_m += part_kg * body[CENTRE]
        about_base = combine(1.0, read(body, GYRATION), body[CENTRE] ** 2, (0.0, 1.0, 1.0))
        inertia = combine(1.0, inertia, part_kg, about_base)
    centre_m = moment_kg_m / mass_kg
    return mass_kg, centre_m, combine(1.0, inertia, -mass_kg * centre_m**2, (0.0, 1.0, 1.0))


@inner
def thrust_line(deflection_rad: Vec) -> Vec:
    """Return the thrust's direction in body axes. From behind, it turns the body about `deflection_rad`."""
    angle = norm(deflection_rad)
    if angle == 0.0:
        return NOSE
    share = math.sin(angle) / angle
    return math.cos(angle), -share * deflection_rad[2], share * deflection_rad[1]


@inner
def actuator_acceleration(motor: Floats1, command_rad: Vec, angle_rad: Vec, rate_rad_s: Vec) -> Vec:
    """Return a second-order actuator's acceleration. Its limits are cones about the axis."""
    bandwidth = motor[BANDWIDTH]
    position_gain, rate_gain = bandwidth / (2 * ACTUATOR_DAMPING), 2 * ACTUATOR_DAMPING * bandwidth
    wanted_rad_s = combine(position_gain, clipped(command_rad, motor[LIMIT]), -position_gain, angle_rad)
    return combine(rate_gain, clipped(wanted_rad_s, motor[RATE_LIMIT]), -rate_gain, rate_rad_s)
