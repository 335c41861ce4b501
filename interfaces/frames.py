"""The ground, and the launch frame: Earth-centred inertial, z north, x on the lift-off meridian."""

import math
from datetime import UTC, datetime
from typing import TypeVar

import numpy as np

from interfaces.fields import Floats
from interfaces.mission import DropZone, Mission

Angle = TypeVar("Angle", float, Floats)


def pad_state(mission: Mission) -> tuple[Floats, Floats]:
    """Position and velocity at lift-off."""
    latitude = math.radians(mission.site.latitude_deg)
    radius_m = mission.earth.radius_m + mission.site.altitude_m
    position = radius_m * np.array([math.cos(latitude), 0.0, math.sin(latitude)])
    return position, np.array([0.0, mission.earth.rotation_rad_s * position[0], 0.0])


def wrap_degrees(angle_deg: Angle) -> Angle:
    """The same angle in [-180, 180)."""
    return (angle_deg + 180.0) % 360.0 - 180.0


def ground_point(mission: Mission, position_m: Floats, time_s: Floats | float) -> tuple[Floats, Floats]:
    """Geocentric latitude and longitude in degrees under one position, or under each row of positions."""
    x, y, z = position_m.T
    turned_deg = np.degrees(np.arctan2(y, x) - mission.earth.rotation_rad_s * time_s)
    longitude_deg = (turned_deg + mission.site.longitude_deg + 180.0) % 360.0 - 180.0
    return np.degrees(np.arctan2(z, np.hypot(x, y))), longitude_deg


def longitude_band(zone: DropZone) -> tuple[float, float]:
    """Centre and half-width in degrees of the zone's longitudes, going east from its west bound."""
    if zone.longitude_deg is None:
        return 0.0, 180.0
    west, east = zone.longitude_deg
    half_width = min((east - west if east >= west else (east - west) % 360.0) / 2, 180.0)
    return wrap_degrees(west + half_width), half_width


def launch_meridian_deg(mission: Mission) -> float:
    """Angle from the mean equinox of date to the frame's x axis (IAU 1982 sidereal time, UT1 as UTC)."""
    if mission.site.launch_time is None:
        raise ValueError("site.launch_time is needed to place the launch frame among the stars")
    days = (mission.site.launch_time - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() / 86400
    sidereal_deg = 280.46061837 + 360.98564736629 * days + 0.000387933 * (days / 36525) ** 2
    return (sidereal_deg + mission.site.longitude_deg) % 360.0
