"""The probe's physics in plain NumPy, SciPy and PROJ. It shares with the kernels only the standard air."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval
from pyproj import Transformer
from scipy.integrate import solve_ivp

from interfaces.atmosphere import us76

PROBE = Path(__file__).with_name("probe.toml")
MU, RADIUS, SPIN, J2 = 3.986004418e14, 6378137.0, np.array([0.0, 0.0, 7.292115e-5]), 1.08262668e-3
NORMAL = np.array([-0.55, -0.5, 0.66]) / np.linalg.norm([-0.55, -0.5, 0.66])
_GEODETIC, _CARTESIAN = (Transformer.from_crs(*pair, always_xy=True) for pair in ((4978, 4979), (4979, 4978)))


def unit(vector):
    return vector / np.linalg.norm(vector)


def cross(a, b):
    """np.cross is ten times slower on one pair."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def position(latitude_deg, longitude_deg, altitude_m):
    return np.array(_CARTESIAN.transform(longitude_deg, latitude_deg, altitude_m))


def axes(latitude_deg, longitude_deg):
    """East, north and up."""
    (sin_lat, sin_lon), (cos_lat, cos_lon) = (
        f(np.radians([latitude_deg, longitude_deg])) for f in (np.sin, np.cos)
    )
    east, up = np.array([-sin_lon, cos_lon, 0.0]), np.array([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])
    return east, cross(up, east), up


def altitude(r):
    return _GEODETIC.transform(*r)[2]


def potential(r):
    radius = np.sqrt(r @ r)
    return -MU / radius * (1 - J2 * (RADIUS / radius) ** 2 * (1.5 * (r[2] / radius) ** 2 - 0.5))


def gravity(r):
    """Minus the potential's gradient, by a complex step."""
    return np.array([-potential(r + 1j * step).imag for step in np.eye(3)])


def air_velocity(r, v):
    longitude_deg, latitude_deg, altitude_m = _GEODETIC.transform(*r)
    east, north, _ = axes(latitude_deg, longitude_deg)
    share = np.clip(altitude_m / 60e3, 0, 1)
    return v - cross(SPIN, r) - (10 + 120 * share) * east - (-20 + 60 * share) * north


def direction(steering, control, r, v):
    up = axes(*_GEODETIC.transform(*r)[1::-1])[2]
    if steering == "optimal":
        along = unit(cross(NORMAL, up))
        return unit(control @ np.array([up, along, cross(up, along)]))
    if steering == "gravity-turn":
        airflow = unit(air_velocity(r, v))
        in_plane = cross(airflow, NORMAL)
        return unit(airflow + control[0] * in_plane + control[1] * cross(in_plane, airflow))
    return up


def acceleration(r, v, mass_kg, pointing=0.0, vacuum_thrust_N=0.0, nozzle_m2=0.0, area_m2=0.8):
    air, through = us76(altitude(r)), air_velocity(r, v)
    speed = np.linalg.norm(through)
    mach, flow_kg_s = speed / air.sound_speed_m_s, 0.5 * air.density_kg_m3 * speed * area_m2
    air_N = -flow_kg_s * np.interp(mach, [0, 12], [0.5, 0.2]) * through
    if vacuum_thrust_N:
        nose = unit(pointing)
        air_N += flow_kg_s * np.interp(mach, [0, 9], [2.0, 3.8]) * cross(nose, cross(nose, through))
    return gravity(r) + (air_N + (vacuum_thrust_N - nozzle_m2 * air.pressure_Pa) * pointing) / mass_kg


class Motor(NamedTuple):
    """Straight lines over the burn, for all of a stage's motors together."""

    burn_s: float
    thrust_N: tuple
    flow_kg_s: tuple
    nozzle_m2: float


MOTORS = Motor(20.0, (120e3, 80e3), (46.0, 34.0), 0.1), Motor(60.0, (70e3, 50e3), (24.0, 16.0), 0.08)
STEERING = "vertical", "optimal", "gravity-turn", None, "optimal"
DROPPED_KG = 0.0, 0.0, 200.0, 50.0, 0.0
LOBATTO = {2: [0, 1], 3: [0, 0.5, 1], 4: [0, 0.5 - 0.1 * 5**0.5, 0.5 + 0.1 * 5**0.5, 1]}


def ascent(durations_s, payload_kg, knots, throttle, slacks=None):
    """Position, velocity and mass at the end of each phase, before its drop.

    `knots` and `slacks` are by phase. `throttle` is the core's level in the last, as (fractions, levels).
    """
    r = position(40.0, 0.0, 0.0)
    state, ends = np.array([*r, *cross(SPIN, r), 2650.0 + payload_kg, 0.0, 0.0]), []
    for phase, duration_s in enumerate(durations_s):
        control, slack = (_polynomial((each or {}).get(phase)) for each in (knots, slacks))
        trajectory = solve_ivp(
            _rates,
            (0, 1),
            state,
            "DOP853",
            args=(phase, duration_s, control, slack, throttle),
            rtol=1e-10,
            atol=1e-8,
        )
        state = trajectory.y[:, -1].copy()
        ends.append(state[:7].copy())
        state[6] -= DROPPED_KG[phase]
    return np.array(ends)


def _polynomial(values):
    if values is None:
        return lambda _: 0.0
    return partial(polyval, c=polyfit(LOBATTO[len(values)], values, len(values) - 1))


def _rates(fraction, state, phase, duration_s, control, slack, throttle):
    r, v, mass_kg, progress_s = state[:3], state[3:6], state[6], state[7:]
    levels = [(1.0, 1.0), (1.0, 0.8), (1.0, 0.6), (0.0, 0.0), (0.0, np.interp(fraction, *throttle))][phase]
    thrust_N = flow_kg_s = nozzle_m2 = 0.0
    for motor, level, at_s in zip(MOTORS, levels, progress_s, strict=True):
        thrust_N += level * np.interp(at_s, [0, motor.burn_s], motor.thrust_N)
        flow_kg_s += level * np.interp(at_s, [0, motor.burn_s], motor.flow_kg_s)
        nozzle_m2 += (level > 0) * motor.nozzle_m2
    pointing = (1 - slack(fraction)) * direction(STEERING[phase], control(fraction), r, v)
    pushed = acceleration(r, v, mass_kg, pointing, thrust_N, nozzle_m2, 0.5 if phase == 4 else 0.8)
    return duration_s * np.array([*v, *pushed, -flow_kg_s, *levels])
