"""Osculating orbits, and the target as an orbit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from interfaces.fields import Floats
from interfaces.frames import launch_meridian_deg
from interfaces.mission import Earth, Mission


@dataclass(frozen=True)
class Orbit:
    """The apsides are altitudes. An escape has an infinite apogee, and only a target leaves out angles."""

    perigee_km: float
    apogee_km: float
    inclination_deg: float
    raan_deg: float | None = None
    argument_of_perigee_deg: float | None = None


def orbit_of(
    position_m: Floats | Sequence[float], velocity_m_s: Floats | Sequence[float], earth: Earth
) -> Orbit:
    """Return the osculating orbit of a position and velocity in the launch frame."""
    x, y, z = map(float, position_m)
    vx, vy, vz = map(float, velocity_m_s)
    radius = math.hypot(x, y, z)
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    momentum = math.hypot(hx, hy, hz)
    semi_latus = momentum**2 / earth.mu_m3_s2
    e_cos, e_sin = semi_latus / radius - 1, (x * vx + y * vy + z * vz) * momentum / (radius * earth.mu_m3_s2)
    eccentricity = math.hypot(e_cos, e_sin)
    node = math.atan2(hx, -hy) if math.hypot(hx, hy) > 1e-12 * momentum else 0.0
    nx, ny = math.cos(node), math.sin(node)
    from_node = math.atan2(hz * (nx * y - ny * x) + z * (hx * ny - hy * nx), momentum * (nx * x + ny * y))
    apogee_m = semi_latus / (1 - eccentricity) if eccentricity < 1 else math.inf
    return Orbit(
        perigee_km=(semi_latus / (1 + eccentricity) - earth.radius_m) / 1e3,
        apogee_km=(apogee_m - earth.radius_m) / 1e3,
        inclination_deg=math.degrees(math.atan2(math.hypot(hx, hy), hz)),
        raan_deg=math.degrees(node) % 360.0,
        argument_of_perigee_deg=math.degrees(from_node - math.atan2(e_sin, e_cos)) % 360.0,
    )


def target_orbit(mission: Mission) -> Orbit:
    """Return the target in the launch frame, whichever keys the scenario gave it by."""
    target = mission.target
    if target.perigee_km is not None and target.apogee_km is not None:
        perigee_km, apogee_km = target.perigee_km, target.apogee_km
    elif target.semi_major_axis_km is not None and target.eccentricity is not None:
        mean_km = target.semi_major_axis_km - mission.earth.radius_m / 1e3
        swing_km = target.semi_major_axis_km * target.eccentricity
        perigee_km, apogee_km = mean_km - swing_km, mean_km + swing_km
    else:
        raise ValueError("the target needs perigee_km and apogee_km, or semi_major_axis_km and eccentricity")
    raan_deg = target.raan_deg
    if target.raan_from_equinox_deg is not None:
        raan_deg = (target.raan_from_equinox_deg - launch_meridian_deg(mission)) % 360.0
    return Orbit(perigee_km, apogee_km, target.inclination_deg, raan_deg, target.argument_of_perigee_deg)
