"""The ground, and the launch frame: body-centred inertial, z north, x on the lift-off meridian."""

import math
from datetime import UTC, datetime
from typing import TypeVar

import numpy as np

from interfaces.fields import Floats
from interfaces.mission import DropZone, Earth, Mission

Angle = TypeVar("Angle", float, Floats)

_LATITUDE_PASSES = 5  # each pass gains a factor of the eccentricity squared, leaving under a micrometre


def radii_of_curvature_m(earth: Earth, latitude_deg: float) -> tuple[float, float]:
    """Return the ground's north-south and east-west radii of curvature."""
    squared_eccentricity = earth.flattening * (2 - earth.flattening)
    squeeze = 1 - squared_eccentricity * math.sin(math.radians(latitude_deg)) ** 2
    east_west_m = earth.radius_m / math.sqrt(squeeze)
    return east_west_m * (1 - squared_eccentricity) / squeeze, east_west_m


def pad_vertical(mission: Mission) -> Floats:
    """Return the unit normal to the ground at lift-off."""
    latitude = math.radians(mission.site.latitude_deg)
    return np.array([math.cos(latitude), 0.0, math.sin(latitude)])


def pad_state(mission: Mission) -> tuple[Floats, Floats]:
    """Return the position and velocity at lift-off."""
    earth, site = mission.earth, mission.site
    _, to_axis_m = radii_of_curvature_m(earth, site.latitude_deg)
    to_equator_m = to_axis_m * (1 - earth.flattening) ** 2  # both along the vertical
    position = (np.array([to_axis_m, 0.0, to_equator_m]) + site.altitude_m) * pad_vertical(mission)
    return position, np.array([0.0, earth.rotation_rad_s * position[0], 0.0])


def latitude_and_altitude(earth: Earth, position_m: Floats) -> tuple[Floats, Floats]:
    """Return the geodetic latitude in degrees and altitude in metres, of one position or of each row.

    This is for results and maps. Guidance and the simulator each compute the altitude separately.
    """
    x, y, z = position_m.T
    from_axis, squared_eccentricity = np.hypot(x, y), earth.flattening * (2 - earth.flattening)
    latitude = np.arctan2(z, from_axis)
    for _ in range(_LATITUDE_PASSES if squared_eccentricity else 0):
        sine = np.sin(latitude)
        to_axis_m = earth.radius_m / np.sqrt(1 - squared_eccentricity * sine**2)
        latitude = np.arctan2(z + squared_eccentricity * to_axis_m * sine, from_axis)
    ground_m = earth.radius_m * np.sqrt(1 - squared_eccentricity * np.sin(latitude) ** 2)
    return np.degrees(latitude), from_axis * np.cos(latitude) + z * np.sin(latitude) - ground_m


def wrap_degrees(angle_deg: Angle) -> Angle:
    """Return the same angle in [-180, 180)."""
    return (angle_deg + 180.0) % 360.0 - 180.0


def ground_point(mission: Mission, position_m: Floats, time_s: Floats | float) -> tuple[Floats, Floats]:
    """Return the geodetic latitude and longitude in degrees under one position, or under each row."""
    x, y, _ = position_m.T
    turned_deg = np.degrees(np.arctan2(y, x) - mission.earth.rotation_rad_s * time_s)
    longitude_deg = wrap_degrees(turned_deg + mission.site.longitude_deg)
    return latitude_and_altitude(mission.earth, position_m)[0], longitude_deg


def longitude_band(zone: DropZone) -> tuple[float, float]:
    """Return the centre and half-width in degrees of a zone's longitudes, going east from its west bound."""
    if zone.longitude_deg is None:
        return 0.0, 180.0
    west, east = zone.longitude_deg
    half_width = min((east - west if east >= west else (east - west) % 360.0) / 2, 180.0)
    return wrap_degrees(west + half_width), half_width


def launch_meridian_deg(mission: Mission) -> float:
    """Return the angle from the mean equinox of date to the x axis (IAU 1982 sidereal time, UT1 as UTC)."""
    if mission.site.launch_time is None:
        raise ValueError("site.launch_time is needed to place the launch frame among the stars")
    days = (mission.site.launch_time - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() / 86400
    sidereal_deg = 280.46061837 + 360.98564736629 * days + 0.000387933 * (days / 36525) ** 2
    return (sidereal_deg + mission.site.longitude_deg) % 360.0
