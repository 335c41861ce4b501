"""A target's plane when it is given by the Sun or by another satellite, as an inclination and a node."""

import math
from datetime import UTC, datetime, timedelta

from interfaces.errors import InputError
from interfaces.frames import launch_meridian_deg
from interfaces.mission import WGS84_J2, Mission, Target

MEAN_SUN_DEG_S = 360.0 / (365.2421897 * 86400.0)
"""The rate at which the mean Sun moves east from the equinox."""


def plane_deg(mission: Mission, target: Target) -> tuple[float | None, float | None]:
    """Return the inclination, and the node from the equinox of date, or None for either that is not set.

    Raise `InputError` if there is no such plane.
    """
    if target.plane_of is not None:
        return target.plane_of.mean_plane_deg(_lift_off(mission) + timedelta(seconds=due_s(mission, target)))
    inclination_deg = target.inclination_deg
    if isinstance(inclination_deg, str):
        inclination_deg = sun_synchronous_deg(mission, target)
    if target.ltan is None:
        return inclination_deg, target.raan_from_equinox_deg
    # Mean local time grows by an hour for each 15° to the east, which places the node at lift-off.
    utc = _lift_off(mission).astimezone(UTC)
    ahead_h = _hours(target.ltan) - _hours(utc.strftime("%H:%M:%S.%f")) - mission.site.longitude_deg / 15
    node_deg = launch_meridian_deg(mission) + 15 * ahead_h + MEAN_SUN_DEG_S * due_s(mission, target)
    return inclination_deg, node_deg % 360.0


def with_plain_planes(mission: Mission) -> Mission:
    """Return the mission with each plane as two numbers, which is all that guidance need understand."""

    def plain(target: Target) -> Target:
        inclination_deg, node_deg = plane_deg(mission, target)
        if (inclination_deg, node_deg) == (target.inclination_deg, target.raan_from_equinox_deg):
            return target
        numbers = {"inclination_deg": inclination_deg, "raan_from_equinox_deg": node_deg}
        return target.model_copy(update=numbers | {"ltan": None, "plane_of": None})

    phases = tuple(
        phase.model_copy(update={"target": plain(phase.target)}) if phase.target else phase
        for phase in mission.phases
    )
    return mission.model_copy(update={"target": plain(mission.target), "phases": phases})


def sun_synchronous_deg(mission: Mission, target: Target) -> float:
    """Return the inclination at which J2 turns the node with the Sun. The elements count as mean ones."""
    earth = mission.earth
    if (radii_m := _apsides_m(mission, target)) is None:
        raise InputError('"sso" depends on the orbit\'s size and shape. Give both apsides of a closed orbit.')
    axis_m = sum(radii_m) / 2
    semi_latus_m, mean_motion_rad_s = math.prod(radii_m) / axis_m, math.sqrt(earth.mu_m3_s2 / axis_m**3)
    # A scenario may leave J2 out of the ascent, but the real Earth turns the orbit afterwards.
    fastest_rad_s = 1.5 * (earth.j2 or WGS84_J2) * (earth.radius_m / semi_latus_m) ** 2 * mean_motion_rad_s
    if fastest_rad_s <= math.radians(MEAN_SUN_DEG_S):
        raise InputError("the orbit is too high for any inclination to be sun-synchronous")
    return math.degrees(math.acos(-math.radians(MEAN_SUN_DEG_S) / fastest_rad_s))


def due_s(mission: Mission, target: Target) -> float:
    """Estimate the time from lift-off to a target, by which a drifting node has moved on.

    The mission is fixed before it is planned. So free burns are taken to empty their stages, and the free
    coasts to make half a revolution, as in a Hohmann transfer.
    """
    last = next((index for index, each in mission.targets().items() if each == target), mission.payload_phase)
    phases, total_s = mission.phases[: last + 1], 0.0
    for index, phase in enumerate(phases):
        if phase.duration_s is not None or not phase.burn:
            total_s += phase.duration_s or 0.0
        else:
            total_s += min(_free_burn_s(mission, name, index) for name in phase.burn)
    if any(phase.duration_s is None and not phase.burn for phase in phases):
        perigee_m, _ = _apsides_m(mission, target) or (mission.earth.radius_m, None)
        transfer_axis_m = (mission.earth.radius_m + perigee_m) / 2
        total_s += math.pi * math.sqrt(transfer_axis_m**3 / mission.earth.mu_m3_s2)
    return total_s


def _free_burn_s(mission: Mission, name: str, index: int) -> float:
    """Return what a stage's fixed phases leave of its burn time, if this is the first of its free phases."""
    durations_s = {at: phase.duration_s for at, phase in enumerate(mission.phases) if name in phase.burn}
    if name not in mission.stages or any(at < index and time_s is None for at, time_s in durations_s.items()):
        return 0.0
    return max(mission.stages[name].burn_time_s - sum(time_s or 0.0 for time_s in durations_s.values()), 0.0)


def _apsides_m(mission: Mission, target: Target) -> tuple[float, float] | None:
    """Return the radii of the perigee and the apogee, if the target sets both and its orbit is closed."""
    earth, axis_km, c3_km2_s2 = mission.earth, target.semi_major_axis_km, target.c3_km2_s2
    if axis_km is not None and target.eccentricity is not None:
        return 1e3 * axis_km * (1 - target.eccentricity), 1e3 * axis_km * (1 + target.eccentricity)
    if target.perigee_km is None or (perigee_m := earth.radius_m + 1e3 * target.perigee_km) <= 0:
        return None
    if target.apogee_km is not None:
        return perigee_m, earth.radius_m + 1e3 * target.apogee_km
    if c3_km2_s2 is not None and c3_km2_s2 < 0:
        return perigee_m, max(-2e-6 * earth.mu_m3_s2 / c3_km2_s2 - perigee_m, perigee_m)
    return None


def _lift_off(mission: Mission) -> datetime:
    if mission.site.launch_time is None:
        raise ValueError("site.launch_time is needed to place a plane that drifts")
    return mission.site.launch_time


def _hours(clock: str) -> float:
    return sum(float(part) / 60**place for place, part in enumerate(clock.split(":")))
