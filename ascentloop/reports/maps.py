"""Maps on plain longitude and latitude axes. Plotly's own maps fetch their coastlines from the network."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from ascentloop.geography import shorelines
from ascentloop.reports.figure import (
    GOLD,
    INK,
    RED,
    Figure,
    Json,
    axis,
    box,
    colour,
    figure,
    line,
    numbers,
    points,
    tint,
)
from interfaces.fields import Floats
from interfaces.frames import ground_point, longitude_band, wrap_degrees
from interfaces.impact_trace import drawn_trace
from interfaces.mission import DropZone, Mission
from interfaces.range_safety import corridor_outline
from interfaces.trajectory import Fall, Trajectory
from interfaces.zones import Polygon, outlines

_SEA, _LAND, _SHORE, _BARE = "#e9f2f9", "#e4dfd0", "#b9b39f", "#ececec"
_NEAR_DATE_LINE_DEG = 30.0
_GAP = np.full((1, 2), np.nan)


def track(name: str, latitude_deg: Floats, longitude_deg: Floats, color: str, dash: str = "solid") -> Json:
    """Return a line on a map, broken where it crosses the date line."""
    jumps = np.flatnonzero(np.abs(np.diff(longitude_deg)) > 180) + 1
    return line(
        name, np.insert(longitude_deg, jumps, np.nan), np.insert(latitude_deg, jumps, np.nan), color, dash
    )


def ground_track(
    name: str, mission: Mission, path: Trajectory | Fall, color: str, dash: str = "solid"
) -> Json:
    return track(name, *ground_point(mission, path.position_m, path.time_s), color, dash)


def impact_point_track(mission: Mission, path: Trajectory) -> Json:
    trace = track("instantaneous impact point", *drawn_trace(mission, path), GOLD)
    return trace | {"line": {"color": GOLD, "width": 5}, "opacity": 0.45}


def impact_marks(mission: Mission, falls: Mapping[str, Fall]) -> list[Json]:
    marks = []
    for body, fall in falls.items():
        if (impact := fall.impact) is not None:
            color = body_colour(mission, body)
            marks.append(ground_track(body, mission, fall, color, "dot") | {"showlegend": False})
            marks.append(points(body, [impact.longitude_deg], [impact.latitude_deg], color, "x", 10))
    return marks


def body_colour(mission: Mission, body: str) -> str:
    dropped = [name for phase in mission.phases for name in phase.drop]
    return colour(dropped.index(body))


def world_map(title: str, mission: Mission, traces: list[Json], caption: str = "") -> Figure:
    pad = points(
        "launch site",
        [wrap_degrees(mission.site.longitude_deg)],
        [mission.site.latitude_deg],
        INK,
        "triangle-up",
        11,
    )
    data = [*_land(mission, "coarse", (-90, -180), (90, 180)), *_targets(mission), *traces, pad]
    x = axis("Longitude (° east)", range=[-180, 180], constrain="domain")
    y = axis("Latitude (° north)", range=[-90, 90], constrain="domain", scaleanchor="x")
    return _map(title, mission, data, x, y, caption, wide=True, height=660)


def close_up(
    title: str, mission: Mission, traces: list[Json], centre_deg: tuple[float, float], reach_km: float
) -> Figure:
    """Return a map that is true to scale at its centre. Its longitudes may pass ±180°."""
    latitude, longitude = centre_deg
    reach = min(math.degrees(1e3 * reach_km / mission.earth.radius_m), 30.0)
    latitude = min(max(latitude, reach - 90), 90 - reach)  # the frame stops at the pole
    stretch = 1 / max(math.cos(math.radians(latitude)), 0.2)
    drawn = 2 * reach + 4  # the coast is drawn beyond the frame, for zooming out
    across = min(2 * drawn * stretch, 180)
    land = _land(
        mission,
        "fine" if reach < 10 else "coarse",
        (latitude - drawn, longitude - across),
        (latitude + drawn, longitude + across),
    )
    x = axis("Longitude (° east)", range=[longitude - reach * stretch, longitude + reach * stretch])
    y = axis(
        "Latitude (° north)", range=[latitude - reach, latitude + reach], scaleanchor="x", scaleratio=stretch
    )
    return _map(title, mission, [*land, *_targets(mission), *traces], x, y, "", wide=False, height=420)


def _map(
    title: str, mission: Mission, data: list[Json], x: Json, y: Json, caption: str, wide: bool, height: int
) -> Figure:
    grid = {"gridcolor": "white", "zeroline": False}
    surface = _SEA if mission.earth.is_the_earth else _BARE
    return figure(title, data, x | grid, y | grid, caption, wide, height=height, plot_bgcolor=surface)


def _land(
    mission: Mission,
    detail: Literal["coarse", "fine"],
    south_west: tuple[float, float],
    north_east: tuple[float, float],
) -> list[Json]:
    if not mission.earth.is_the_earth:
        return []
    rings = [part for ring in shorelines(detail, south_west, north_east) for part in (ring, _GAP)]
    longitude, latitude = np.concatenate([_GAP, *rings]).T
    style = {"fill": "toself", "fillcolor": _LAND, "line": {"color": _SHORE, "width": 0.6}}
    trace = {"type": "scatter", "mode": "lines", "name": "land", "hoverinfo": "skip", "showlegend": False}
    return [trace | style | {"x": numbers(longitude, 5), "y": numbers(latitude, 5)}]


def _zone_boxes(name: str, zone: DropZone, color: str) -> Iterator[Json]:
    """Yield the box of a zone's bounds, and a copy 360° away if it crosses the date line."""
    centre, half_width = longitude_band(zone)
    for turn in [0.0, -math.copysign(360, centre)] if abs(centre) + half_width > 180 else [0.0]:
        span = (centre + turn - half_width, centre + turn + half_width)
        style = {"fill": "toself", "fillcolor": tint(color), "showlegend": turn == 0}
        yield box(name, span, zone.latitude_deg or (-90, 90), color, **style)


def _polygons(name: str, polygons: tuple[Polygon, ...], color: str, fill: str) -> Json:
    """Draw polygons as one trace, so that holes stay empty. Repeat those near the date line across it."""
    parts = []
    for piece in outlines(polygons):
        rings = [np.column_stack(ring) for ring in piece]
        west, east = rings[0][:, 1].min(), rings[0][:, 1].max()
        turns = [
            0.0,
            *[360.0] * int(west < _NEAR_DATE_LINE_DEG - 180),
            *[-360.0] * int(east > 180 - _NEAR_DATE_LINE_DEG),
        ]
        parts += [part for turn in turns for ring in rings for part in (ring + np.array([0.0, turn]), _GAP)]
    latitude, longitude = np.concatenate(parts).T
    trace = line(name, longitude, latitude, color, fill="toself", fillcolor=fill, hoveron="points")
    return trace | {"line": {"color": color, "width": 1}}


def _targets(mission: Mission) -> list[Json]:
    """Draw the azimuth corridor, the areas not to overfly, the drop zones and the splash-down target."""
    traces: list[Json] = []
    if mission.site.azimuth_deg is not None:
        traces.append(track("azimuth corridor", *corridor_outline(mission), INK, "dash"))
    if mission.overflight is not None:
        traces.append(_polygons("no overflight", mission.overflight.outside, RED, tint(RED, 0.2)))
    for body, zone in mission.drop_zones.items():
        color = body_colour(mission, body)
        if zone.latitude_deg or zone.longitude_deg:
            traces += _zone_boxes(f"{body} drop zone", zone, color)
        if zone.inside:
            traces.append(_polygons(f"{body} must fall inside", zone.inside, color, tint(color)))
        if zone.outside:
            traces.append(_polygons(f"{body} must fall outside", zone.outside, color, tint(RED, 0.2)))
    if (aim := mission.splashdown) is not None:
        name = "splash-down target"
        if aim.latitude_deg is not None:
            traces.append(line(name, [-360, 360], [aim.latitude_deg] * 2, RED, "dot"))
        if aim.longitude_deg is not None:
            meridian = [wrap_degrees(aim.longitude_deg)] * 2
            traces.append(line(name, meridian, [-90, 90], RED, "dot", showlegend=aim.latitude_deg is None))
    return traces
