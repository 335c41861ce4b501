"""Where a drawn mission may fly and drop its stages: a corridor, an area to keep off, and drop zones."""

import math

import numpy as np
from numpy.typing import NDArray

from ascentloop.geography import unit_vectors
from ascentloop.scenario.keys import Table
from ascentloop.strategies.draws import Draws
from ascentloop.strategies.tolerances import SIGMAS
from guidance.dynamics.autopilot import unsteered_sway
from guidance.plan import Plan
from interfaces.fields import Floats
from interfaces.frames import wrap_degrees
from interfaces.impact_trace import fine_trace
from interfaces.mission import Mission
from interfaces.orbits import end_rows
from interfaces.range_safety import bearing_deg, staging_phase
from interfaces.sequence import burn_before

_POLAR_DEG = 70.0
"""Nothing is drawn beyond this latitude, where an outline in degrees loses its shape."""
_FARTHEST_DEG = 30.0
"""The scatter of an ascent's impact point grows with its range, and without bound near orbital speed."""


def corridor(draws: Draws, best: Plan) -> Table:
    """Draw a corridor that holds the plan's azimuth, or misses it by up to 5°, which costs little."""
    mission, path = best.mission, best.trajectory
    if len(mission.stages) == 1 or not draws.chance(0.2):
        return {}
    row = end_rows(path)[mission.phases[staging_phase(mission)].name]
    azimuth_deg, side = (
        bearing_deg(mission, path.position_m[row], float(path.time_s[row])),
        draws.choice((1, -1)),
    )
    edges_deg = sorted((side * draws.uniform(-15, 5), side * draws.uniform(20, 60)))
    return {"site": {"azimuth_deg": [round(azimuth_deg + edge, 2) % 360 for edge in edges_deg]}}


def overflight(draws: Draws, best: Plan) -> Table:
    """Draw an area beside the impact point's trace, or across it by up to 2° as seen from the pad."""
    if not draws.chance(0.2):
        return {}
    _, latitude_deg, longitude_deg = fine_trace(best.mission, best.trajectory)
    range_deg = draws.uniform(5, _FARTHEST_DEG)
    row = int(np.argmax(_range_deg(best.mission, latitude_deg, longitude_deg) > range_deg))
    if not row or abs(latitude_deg[row]) > _POLAR_DEG:
        return {}
    east_deg = wrap_degrees(longitude_deg[row] - longitude_deg[row - 1]) * _cos(latitude_deg[row])
    heading = math.atan2(east_deg, latitude_deg[row] - latitude_deg[row - 1])
    offset = draws.uniform(0.65, 2) * np.exp(1j * (heading + draws.choice((1, -1)) * math.pi / 2))
    corners = 0.1 * range_deg * (_polygon(draws) + offset)
    return {"overflight": {"outside": [_outline(latitude_deg[row], longitude_deg[row], corners)]}}


def drop_zones(draws: Draws, free: Plan) -> Table:
    """Draw a box, a polygon or a keep-out for some of the dropped bodies, or aim one at its free impact."""
    mission, tables = free.mission, {}
    disposed = [body for phase in mission.phases[mission.payload_phase + 1 :] for body in phase.drop]
    zones: Table = {}
    for body, fall in free.falls.items():
        if (impact := fall.impact) is None or abs(impact.latitude_deg) > _POLAR_DEG:
            continue
        place = impact.latitude_deg, impact.longitude_deg
        if body in disposed:
            # A shallow entry scatters over several degrees, whatever its range.
            zones[body] = _zone(draws, draws.choice(("box", "inside")), place, draws.uniform(8, 14))
            continue
        range_deg = float(_range_deg(mission, *np.transpose([place]))[0])
        if range_deg > _FARTHEST_DEG or not draws.chance(0.35):
            continue
        sway = unsteered_sway(mission, free.trajectory) if _is_dropped_unsteered(mission, body) else 0.0
        radius_deg = 0.3 + (draws.uniform(0.1, 0.2) + SIGMAS * sway) * range_deg
        shape = draws.choice(("box", "inside", "outside", "aim"))
        if shape != "aim":
            zones[body] = _zone(draws, shape, place, radius_deg)
        elif body in mission.stages:
            tolerance_km = math.radians(radius_deg) * mission.earth.radius_m / 1e3
            aim = {"stage": body, "latitude_deg": impact.latitude_deg, "longitude_deg": impact.longitude_deg}
            tables = {"splashdown": aim, "success": {"splashdown_km": tolerance_km}}
    return tables | {"drop_zones": zones}


def _is_dropped_unsteered(mission: Mission, body: str) -> bool:
    """Return whether the last burn before a body's drop is a gravity turn, which follows the wind."""
    drop = next(index for index, phase in enumerate(mission.phases) if body in phase.drop)
    return mission.phases[burn_before(mission, drop)].steering == "gravity-turn"


def _cos(angle_deg: float) -> float:
    return math.cos(math.radians(angle_deg))


def _range_deg(mission: Mission, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    site = unit_vectors(np.array([mission.site.latitude_deg]), np.array([mission.site.longitude_deg]))[0]
    return np.asarray(
        np.degrees(np.arccos(np.minimum(unit_vectors(latitude_deg, longitude_deg) @ site, 1.0)))
    )


def _zone(draws: Draws, shape: str, impact_deg: tuple[float, float], radius_deg: float) -> Table:
    """Draw a zone that the impact keeps, with the nearest edge about half of `radius_deg` away or more."""
    bearing = draws.uniform(0, 2 * math.pi)
    offset = 1.6 if shape == "outside" else draws.uniform(0, 0.3)
    corners = np.array([-1 - 1j, 1 + 1j]) if shape == "box" else _polygon(draws)
    outline = _outline(*impact_deg, radius_deg * (corners + offset * np.exp(1j * bearing)))
    return outline if shape == "box" else {shape: [outline]}


def _polygon(draws: Draws) -> NDArray[np.complex128]:
    """Draw the corners of a regular polygon on the unit circle."""
    count = draws.choice((4, 5, 6))
    return np.asarray(np.exp(2j * np.pi * (np.arange(count) + draws.uniform(0, 1)) / count))


def _outline(latitude_deg: float, longitude_deg: float, corners_deg: NDArray[np.complex128]) -> Table:
    """Place corners about a point. The real part of each is north, and the imaginary part is east."""
    east_deg = corners_deg.imag / _cos(latitude_deg)
    return {
        "latitude_deg": latitude_deg + corners_deg.real,
        "longitude_deg": [wrap_degrees(longitude_deg + each) for each in east_deg],
    }
