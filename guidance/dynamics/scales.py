"""The characteristic sizes of a mission, derived from the body, its air, the target and the vehicle."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from guidance.dynamics.environment import AIR_STEP_M, LOG_DENSITY, air_table
from interfaces.mission import Earth, Mission, Stage
from interfaces.motors import motor_curve
from interfaces.orbits import target_orbit
from interfaces.sequence import burn_before

# Each layer of the air is defined by its dynamic pressure at orbital speed. The heights are the Earth's.
_BRAKING_PA = 5e5  # At 30 km a re-entering stage has lost its speed.
_DIVING_PA = 1e3  # At 76 km no orbit survives a pass.
_SENSIBLE_PA = 20.0  # At 99 km the sensible air ends.
_PARKING_PA = 0.04  # At 160 km an orbit lasts a few turns.

_CLEARANCE_RADII = 0.002  # The highest mountains of the Earth, Mars and the Moon are about this high.
_PARKING_RADII = 0.01
_EARTH_SAFE_PERIGEE_KM = 150.0  # This is a convention, where the other bodies have none.
_LOWER_AIR_HEIGHTS = 7.0  # So many scale heights leave a thousandth of the density.
_NET_CLIMB_GRAVITIES = 0.6  # A launcher climbs through them at about this acceleration.


@dataclass(frozen=True)
class Scales:
    radius_m: float
    speed_m_s: float
    """The speed of a circular orbit at the surface."""
    time_s: float
    """The time for one radian of that orbit. A time whose name ends in `_rad` is in this unit."""
    exhaust_speed_m_s: float
    """The exhaust speed of the payload's last burn. It turns a mass into a delta-v, the unit of cost."""
    scale_height_m: float
    """The scale height of the sensible air, or a tenth of the radius if there is no air."""
    lower_air_s: float
    """A launcher is out of the dense air by about this time after lift-off."""
    braking_altitude_m: float
    diving_altitude_m: float
    sensible_altitude_m: float
    """These three altitudes are zero with no air, and never above half of the target's perigee."""
    clearance_m: float
    """The least height above the ground at orbital speed."""
    parking_altitude_m: float
    """The lowest altitude at which to wait in orbit."""

    @property
    def gravity_m_s2(self) -> float:
        return self.speed_m_s / self.time_s


@lru_cache(maxsize=32)
def _exhaust_speed_m_s(stages: tuple[Stage, ...]) -> float:
    """Return the mean vacuum exhaust speed of stages that burn together."""
    curves = [motor_curve(stage) for stage in stages]
    thrust_N = sum(np.trapezoid(each.vacuum_thrust_N, each.time_s) / each.time_s[-1] for each in curves)
    return float(thrust_N / sum(each.burned_kg[-1] / each.time_s[-1] for each in curves))


def safe_perigee_km(mission: Mission) -> float:
    """Return the lowest perigee that counts as an orbit."""
    scales = scales_of(mission)
    cleared_km = max(scales.clearance_m, scales.sensible_altitude_m) / 1e3
    default_km = _EARTH_SAFE_PERIGEE_KM if mission.earth.is_the_earth else cleared_km
    return min(mission.success.safe_perigee_km or default_km, _highest_perigee_km(mission))


def _highest_perigee_km(mission: Mission) -> float:
    """Return the payload's perigee or, if that is free, the highest that its target allows."""
    target = target_orbit(mission)
    mean_km = (target.semi_major_axis_km or math.inf) - mission.earth.radius_m / 1e3
    return target.perigee_km or target.apogee_km or mean_km


def scales_of(mission: Mission) -> Scales:
    last_burn = mission.phases[burn_before(mission, mission.payload_phase)].burn
    perigee_m = 1e3 * _highest_perigee_km(mission)
    return _scales(
        mission.earth, perigee_m, _exhaust_speed_m_s(tuple(mission.stages[name] for name in last_burn))
    )


@lru_cache(maxsize=32)
def _scales(earth: Earth, perigee_m: float, exhaust_speed_m_s: float) -> Scales:
    speed_m_s = math.sqrt(earth.mu_m3_s2 / earth.radius_m)
    log_density = air_table(earth)[:, LOG_DENSITY, 0]
    altitudes_m = AIR_STEP_M * np.arange(len(log_density))

    def altitude_at(pressure_Pa: float) -> float:
        wanted = math.log(2 * pressure_Pa / speed_m_s**2)
        return 0.0 if log_density[0] <= wanted else float(np.interp(-wanted, -log_density, altitudes_m))

    sensible_m, scale_height_m, lower_air_s = altitude_at(_SENSIBLE_PA), earth.radius_m / 10, 0.0
    if sensible_m > 0:
        scale_height_m = sensible_m / float(log_density[0] - np.interp(sensible_m, altitudes_m, log_density))
        climb_m_s2 = _NET_CLIMB_GRAVITIES * speed_m_s**2 / earth.radius_m
        lower_air_s = math.sqrt(2 * min(_LOWER_AIR_HEIGHTS * scale_height_m, sensible_m) / climb_m_s2)
    return Scales(
        radius_m=earth.radius_m,
        speed_m_s=speed_m_s,
        time_s=earth.radius_m / speed_m_s,
        exhaust_speed_m_s=exhaust_speed_m_s,
        scale_height_m=scale_height_m,
        lower_air_s=lower_air_s,
        braking_altitude_m=min(altitude_at(_BRAKING_PA), perigee_m / 2),
        diving_altitude_m=min(altitude_at(_DIVING_PA), perigee_m / 2),
        sensible_altitude_m=min(sensible_m, perigee_m / 2),
        clearance_m=min(_CLEARANCE_RADII * earth.radius_m, perigee_m / 2),
        parking_altitude_m=min(max(altitude_at(_PARKING_PA), _PARKING_RADII * earth.radius_m), perigee_m),
    )
