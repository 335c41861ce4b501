"""The true planet and air, the forces they put on a point mass, and the integrator."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from interfaces.atmosphere import UPPER_AIR_FADE_M, atmosphere_of
from interfaces.frames import ground_point
from interfaces.mission import DragTable, Earth, ExponentialAtmosphere, Mission
from interfaces.profiles import WindProfile
from interfaces.trajectory import FALL_TIME_LIMIT_S, Fall, Impact
from simulator.conditions import Truth
from simulator.environment import Environment
from simulator.turbulence import Gusts
from simulator.vectors import ZERO, Vec, combine, locate, look_up

_PASSES = 3  # each pass gains a factor of the eccentricity squared; the start is exact on the ground


class Ground:
    """The planet's surface, which is a sphere or an ellipsoid."""

    def __init__(self, earth: Earth) -> None:
        self._radius_m = earth.radius_m
        self._squared_eccentricity = earth.flattening * (2.0 - earth.flattening)

    def altitude_and_vertical(self, x: float, y: float, z: float) -> tuple[float, Vec]:
        """Return the geodetic altitude, and the normal that runs from the polar axis to the point."""
        radius_m, e2 = self._radius_m, self._squared_eccentricity
        if not e2:
            return math.hypot(x, y, z) - radius_m, (x, y, z)
        from_axis, above_crossing = math.hypot(x, y), z / (1.0 - e2)
        for _ in range(_PASSES):
            latitude = math.atan2(above_crossing, from_axis)
            sine = math.sin(latitude)
            squeeze = math.sqrt(1.0 - e2 * sine * sine)
            above_crossing = z + e2 * sine * radius_m / squeeze
        # In this form an error in the latitude enters only squared.
        return from_axis * math.cos(latitude) + z * sine - radius_m * squeeze, (x, y, above_crossing)


Motion = tuple[float, float, float, float, float, float]
"""Position and velocity in the launch frame."""
Acceleration = Callable[[float, Motion], Vec]
"""The acceleration within a step, given the seconds since the step began and the motion then."""

_LONGEST_STEP_S = 10.0
_STEPS_PER_ORBIT = 500
# A step may climb only so far through the air. Above the thin-air altitude it may climb further.
# An exponential atmosphere may be much shallower or deeper than the standard one.
_RISE_M, _RISE_SCALE_HEIGHTS = 1000.0, 0.2
_THIN_AIR_M, _THIN_AIR_SCALE_HEIGHTS = 100e3, 11.0
_STRONGEST_GRAVITY_M_S2 = 100.0


@dataclass(slots=True)
class Airflow:
    """The air around a moving body."""

    altitude_m: float
    density_kg_m3: float
    pressure_Pa: float
    mach: float
    speed_m_s: float
    velocity_m_s: Vec
    """The body's velocity through the air."""
    vertical: Vec
    """A vector along the local vertical, upward and of any length."""
    gust_m_s: Vec | None = None
    """The part of the wind that is turbulence."""


@dataclass(frozen=True, slots=True)
class Shape:
    """What a body's drag depends on."""

    drag_coefficient: float | DragTable
    area_m2: float


def winds_at(profiles: Iterable[WindProfile], altitude_m: float) -> list[tuple[float, float]]:
    """Return each profile's wind toward the east and the north."""
    winds, altitude_km = [], altitude_m / 1e3
    for wind in profiles:
        east, north = wind.east[-1], wind.north[-1]
        if altitude_km < wind.altitude_km[-1]:
            below, above, weight = locate(wind.altitude_km, altitude_km)
            east = wind.east[below] + weight * (wind.east[above] - wind.east[below])
            north = wind.north[below] + weight * (wind.north[above] - wind.north[below])
        winds.append((east, north))
    return winds


class World:
    """The planet and its air, with the errors that were drawn for one flight and any user's environment."""

    def __init__(
        self, earth: Earth, truth: Truth, environment: Environment | None = None, gusts: Gusts | None = None
    ) -> None:
        self.environment, self.gusts = environment, gusts
        self._radius_m, self._ground = earth.radius_m, Ground(earth)
        self.rotation_rad_s = earth.rotation_rad_s
        self._mu_m3_s2 = earth.mu_m3_s2
        self._oblateness_m2 = 1.5 * earth.j2 * earth.radius_m**2
        self._standard_air = atmosphere_of(earth)
        self._drag = truth.drag or 1.0
        self.fall_drag_factor = truth.fall_drag or 1.0
        self._density = truth.density or 1.0
        self._upper_excess = (truth.upper_density or 1.0) - 1.0
        self._density_profile = truth.density_profile
        self._winds = tuple(wind for wind in (earth.wind_m_s, truth.wind_m_s) if wind)
        self._rise_m, self._thin_air_m = _RISE_M, _THIN_AIR_M
        if isinstance(air := earth.atmosphere, ExponentialAtmosphere):
            # The floor keeps a film of air from stalling the flight.
            self._rise_m = min(_RISE_M, max(_RISE_SCALE_HEIGHTS * air.scale_height_m, _RISE_M / 10))
            self._thin_air_m = max(_THIN_AIR_M, _THIN_AIR_SCALE_HEIGHTS * air.scale_height_m)

    def altitude_m(self, motion: Motion) -> float:
        return self._ground.altitude_and_vertical(*motion[:3])[0]

    def is_in_the_air(self, air: Airflow) -> bool:
        return air.density_kg_m3 > 0 and air.altitude_m < self._thin_air_m

    def circular_period_s(self, radius_m: float) -> float:
        return 2 * math.pi * radius_m * math.sqrt(radius_m / self._mu_m3_s2)

    def airflow(self, time_s: float, motion: Motion) -> Airflow:
        """Return the true air around a body, at a time since lift-off."""
        x, y, z, _, _, _ = motion
        altitude_m, vertical = self._ground.altitude_and_vertical(x, y, z)
        density, pressure, sound_speed = self._standard_air(altitude_m)
        density *= self._density
        bottom_m, top_m = UPPER_AIR_FADE_M
        if altitude_m > bottom_m:
            s = (altitude_m - bottom_m) / (top_m - bottom_m) if altitude_m < top_m else 1.0
            density *= 1.0 + self._upper_excess * s * s * (3.0 - 2.0 * s)
        if profile := self._density_profile:
            density *= look_up(profile.altitude_km, profile.factor, altitude_m / 1e3)
        winds = winds_at(self._winds, altitude_m) if self._winds else []
        if environment := self.environment:
            density = environment.density_kg_m3(time_s, (x, y, z), altitude_m, density)
            east, north = sum((wind[0] for wind in winds), 0.0), sum((wind[1] for wind in winds), 0.0)
            new_east, new_north = environment.wind_m_s(time_s, (x, y, z), altitude_m, (east, north))
            winds.append((new_east - east, new_north - north))
        velocity = self.air_velocity(motion, vertical, winds)
        if gust := self.gusts.at(time_s) if self.gusts else None:
            velocity = combine(1.0, velocity, -1.0, gust)
        speed = math.hypot(*velocity)
        return Airflow(altitude_m, density, pressure, speed / sound_speed, speed, velocity, vertical, gust)

    def air_velocity(self, motion: Motion, vertical: Vec, winds: Iterable[tuple[float, float]]) -> Vec:
        """Return the velocity through air that turns with the ground and moves with the sum of the winds."""
        x, y, _, vx, vy, vz = motion
        vx, vy = vx + self.rotation_rad_s * y, vy - self.rotation_rad_s * x
        for east, north in winds:
            if (east or north) and (from_axis := math.hypot(x, y)):
                east, north = east / from_axis, north / math.hypot(*vertical)
                vx += east * y + north * vertical[2] * x / from_axis
                vy += north * vertical[2] * y / from_axis - east * x
                vz -= north * from_axis
        return vx, vy, vz

    def added_force_N(self, time_s: float, motion: Motion, mass_kg: float) -> Vec:
        """Return the force that a user's environment puts on the vehicle's centre of mass."""
        environment = self.environment
        return environment.force_N(time_s, motion[:3], motion[3:], mass_kg) if environment else ZERO

    def gravity(self, position_m: Vec | Motion) -> Vec:
        x, y, z = position_m[0], position_m[1], position_m[2]
        radius2 = x * x + y * y + z * z
        central = -self._mu_m3_s2 / (radius2 * math.sqrt(radius2))
        j2_term = self._oblateness_m2 / radius2
        equatorial = central * (1.0 + j2_term * (1.0 - 5.0 * z * z / radius2))
        return equatorial * x, equatorial * y, (equatorial + 2.0 * central * j2_term) * z

    def braking_per_s(self, air: Airflow, shape: Shape, mass_kg: float) -> float:
        """Return the drag's deceleration divided by the airspeed."""
        coefficient = shape.drag_coefficient
        if not isinstance(coefficient, float):
            coefficient = look_up(coefficient.mach, coefficient.coefficient, air.mach)
        return 0.5 * air.density_kg_m3 * air.speed_m_s * self._drag * coefficient * shape.area_m2 / mass_kg

    def gravity_and_drag(self, motion: Motion, air: Airflow, shape: Shape, mass_kg: float) -> Vec:
        gx, gy, gz = self.gravity(motion)
        wx, wy, wz = air.velocity_m_s
        braking = self.braking_per_s(air, shape, mass_kg)
        return gx - braking * wx, gy - braking * wy, gz - braking * wz

    def longest_step_s(self, motion: Motion, air: Airflow, shape: Shape, mass_kg: float) -> float:
        """Return a step that resolves an orbit and the density, and is stable at terminal velocity."""
        x, y, z, vx, vy, vz = motion
        radius_m = self._radius_m + air.altitude_m
        climb_m_s = abs(x * vx + y * vy + z * vz) / radius_m
        rise_m = max(self._rise_m, (air.altitude_m - self._thin_air_m) / 4)
        braking = self.braking_per_s(air, shape, mass_kg)
        # Gravity adds to the climb within the step, and with it to the drag of a body at rest.
        climb_m_s += math.sqrt(_STRONGEST_GRAVITY_M_S2 * rise_m)
        orbit_per_s = _STEPS_PER_ORBIT / self.circular_period_s(max(radius_m, self._radius_m))
        return 1.0 / max(1 / _LONGEST_STEP_S, orbit_per_s, climb_m_s / rise_m, 4.0 * braking)


def runge_kutta(acceleration: Acceleration, motion: Motion, step_s: float) -> Motion:
    """Take one step of the classical fourth-order method. SciPy has no fixed-step integrator."""
    x, y, z, vx, vy, vz = motion
    h, half, sixth = step_s, step_s / 2, step_s / 6
    ax, ay, az = acceleration(0.0, motion)
    px, py, pz = vx + half * ax, vy + half * ay, vz + half * az
    bx, by, bz = acceleration(half, (x + half * vx, y + half * vy, z + half * vz, px, py, pz))
    qx, qy, qz = vx + half * bx, vy + half * by, vz + half * bz
    cx, cy, cz = acceleration(half, (x + half * px, y + half * py, z + half * pz, qx, qy, qz))
    rx, ry, rz = vx + h * cx, vy + h * cy, vz + h * cz
    dx, dy, dz = acceleration(h, (x + h * qx, y + h * qy, z + h * qz, rx, ry, rz))
    return (
        x + sixth * (vx + 2 * (px + qx) + rx),
        y + sixth * (vy + 2 * (py + qy) + ry),
        z + sixth * (vz + 2 * (pz + qz) + rz),
        vx + sixth * (ax + 2 * (bx + cx) + dx),
        vy + sixth * (ay + 2 * (by + cy) + dy),
        vz + sixth * (az + 2 * (bz + cz) + dz),
    )


def time_to_ground(acceleration: Acceleration, motion: Motion, step_s: float, world: World) -> float:
    """Return when the body reaches the ground, within a step that ends below it."""

    def altitude_m(time_s: float) -> float:
        return world.altitude_m(runge_kutta(acceleration, motion, time_s))

    return float(brentq(altitude_m, 0.0, step_s)) if world.altitude_m(motion) > 0 else 0.0


class Release(NamedTuple):
    """A body at the instant when it is dropped."""

    time_s: float
    motion: Motion
    mass_kg: float
    shape: Shape


class Glide:
    """A body's path under gravity and drag, from its release until it lands or `limit_s` has passed."""

    def __init__(self, world: World, release: Release, limit_s: float = FALL_TIME_LIMIT_S) -> None:
        time_s, motion, mass_kg, shape = release
        end_s, air = time_s + limit_s, world.airflow(time_s, motion)
        times_s, motions = [time_s], [motion]

        def acceleration(since_s: float, at: Motion) -> Vec:
            air_at = air if at is motion else world.airflow(time_s + since_s, at)
            return world.gravity_and_drag(at, air_at, shape, mass_kg)

        self.landed = False
        while not self.landed and time_s < end_s:
            step_s = min(world.longest_step_s(motion, air, shape, mass_kg), end_s - time_s)
            after = runge_kutta(acceleration, motion, step_s)
            air_after = world.airflow(time_s + step_s, after)
            if air_after.altitude_m <= 0:
                self.landed, step_s = True, time_to_ground(acceleration, motion, step_s, world)
                after = runge_kutta(acceleration, motion, step_s)
            time_s, motion, air = time_s + step_s, after, air_after
            times_s.append(time_s)
            motions.append(motion)
        self.times_s, self.motions = np.array(times_s), np.array(motions)

    def fall(self, mission: Mission) -> Fall:
        """Return the path with its impact point on the map."""
        end_s = float(self.times_s[-1])
        latitude_deg, longitude_deg = ground_point(mission, self.motions[-1, :3], end_s)
        impact = Impact(float(latitude_deg), float(longitude_deg), end_s) if self.landed else None
        return Fall(self.times_s, self.motions[:, :3], impact)
