"""KML 2.2 for Google Earth and GIS tools. A scenario's names go only into <name>, which is plain text."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import ArrayLike

from ascentloop.output.files import write_text
from interfaces.fields import Floats
from interfaces.frames import ground_point, latitude_and_altitude, longitude_band, wrap_degrees
from interfaces.impact_trace import drawn_trace
from interfaces.mission import DropZone, Mission
from interfaces.range_safety import corridor_outline
from interfaces.trajectory import Fall, Trajectory
from interfaces.zones import Polygon
from interfaces.zones import outlines as polygon_outlines

_COLOURS = {  # KML orders them as blue, green, red
    "burn": "0e7fff",
    "coast": "b4771f",
    "fall": "2827d6",
    "trace": "bd6794",
    "area": "2ca02c",
    "keep-out": "2827d6",
}


def tracks_kml(mission: Mission, trajectory: Trajectory, falls: Mapping[str, Fall]) -> str:
    """Draw the ascent by phase, the impact point's trace, each fall with its impact, and their limits."""
    root, document = _document(mission.name)
    burns = {phase.name for phase in mission.phases if phase.burn}
    ascent = _named(document, "Folder", "Ascent")
    for phase, group in groupby(range(len(trajectory.phase)), trajectory.phase.__getitem__):
        rows = list(group)
        placemark = _placemark(ascent, phase, "burn" if phase in burns else "coast")
        _track(placemark, mission, trajectory.time_s[rows], trajectory.position_m[rows])
    trace = np.column_stack(drawn_trace(mission, trajectory))
    if np.isfinite(trace).any():
        _line(_placemark(document, "Instantaneous impact point", "trace"), trace, "clampToGround")
    if mission.site.azimuth_deg is not None:
        sides = np.column_stack(corridor_outline(mission))
        _line(_placemark(document, "Azimuth corridor", "area"), sides, "clampToGround")
    if mission.overflight is not None:
        _area(document, "No overflight", "keep-out", _pieces(mission.overflight.outside))
    dropped = _named(document, "Folder", "Dropped")
    for body, fall in falls.items():
        label = f"{body}: fall" if fall.impact else f"{body}: stays in orbit"
        _track(_placemark(dropped, label, "fall"), mission, fall.time_s, fall.position_m)
        if fall.impact is not None:
            point = SubElement(_placemark(dropped, f"{body}: impact", "fall"), "Point")
            _coordinates(point, fall.impact.latitude_deg, fall.impact.longitude_deg)
    for body, zone in mission.drop_zones.items():
        if zone.latitude_deg or zone.longitude_deg:
            _area(dropped, f"{body}: drop zone", "area", [[outline] for outline in _zone_outlines(zone)])
        for polygons, label, style in (
            (zone.inside, "inside", "area"),
            (zone.outside, "outside", "keep-out"),
        ):
            if pieces := _pieces(polygons):
                _area(dropped, f"{body}: must fall {label}", style, pieces)
    return _text(root)


def write_footprints(
    folder: Path,
    name: str,
    impacts: Mapping[str, Iterable[Sequence[float]]],
    outlines: Mapping[str, Iterable[Sequence[float]]],
) -> None:
    """Write footprints.kml from impact points and the outlines round them, as (latitude, longitude)."""
    root, document = _document(name)
    for label, outline in outlines.items():
        _area(document, label, "area", [[ring] for ring in cut_ring(np.array(list(outline), dtype=float))])
    for body, points in impacts.items():
        cloud = SubElement(_placemark(document, f"{body}: impacts", "fall"), "MultiGeometry")
        for latitude_deg, longitude_deg in points:
            _coordinates(SubElement(cloud, "Point"), latitude_deg, longitude_deg)
    write_text(folder / "footprints.kml", _text(root))


def _document(name: str) -> tuple[Element, Element]:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _named(root, "Document", name)
    for style_name, colour in _COLOURS.items():
        style = SubElement(document, "Style", id=style_name)
        line = SubElement(style, "LineStyle")
        SubElement(line, "color").text = f"ff{colour}"
        SubElement(line, "width").text = "3"
        SubElement(SubElement(style, "PolyStyle"), "color").text = f"40{colour}"
    return root, document


def _text(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _named(parent: Element, tag: str, name: str) -> Element:
    element = SubElement(parent, tag)
    SubElement(element, "name").text = "".join(filter(str.isprintable, name))  # XML has no control characters
    return element


def _placemark(parent: Element, name: str, style: str) -> Element:
    placemark = _named(parent, "Placemark", name)
    SubElement(placemark, "styleUrl").text = f"#{style}"
    return placemark


def _coordinates(
    parent: Element, latitude_deg: ArrayLike, longitude_deg: ArrayLike, altitude_m: ArrayLike = 0
) -> None:
    points = np.column_stack(np.broadcast_arrays(longitude_deg, latitude_deg, altitude_m))
    SubElement(parent, "coordinates").text = " ".join(
        f"{east if abs(east) <= 180 else wrap_degrees(east):.6f},{north:.6f},{up:.1f}"
        for east, north, up in points[np.isfinite(points).all(axis=1)].tolist()
    )


def _track(placemark: Element, mission: Mission, time_s: Floats, position_m: Floats) -> None:
    _, altitude_m = latitude_and_altitude(mission.earth, position_m)
    _line(placemark, np.column_stack((*ground_point(mission, position_m, time_s), altitude_m)), "absolute")


def _line(placemark: Element, points: Floats, altitude_mode: str) -> None:
    """Add a line through rows of latitude, longitude and altitude."""
    pieces = cut_line(points)
    parent = placemark if len(pieces) == 1 else SubElement(placemark, "MultiGeometry")
    for piece in pieces:
        line = SubElement(parent, "LineString")
        if altitude_mode == "clampToGround":
            SubElement(line, "tessellate").text = "1"  # otherwise a long step would run under the ground
        SubElement(line, "altitudeMode").text = altitude_mode
        _coordinates(line, *piece.T)


def _area(parent: Element, name: str, style: str, pieces: Iterable[Sequence[Floats]]) -> None:
    """Add an area. Each piece is an outer ring and then its holes, as rows of latitude and longitude."""
    parts = SubElement(_placemark(parent, name, style), "MultiGeometry")
    for rings in pieces:
        polygon = SubElement(parts, "Polygon")
        for index, ring in enumerate(rings):
            boundary = SubElement(polygon, "innerBoundaryIs" if index else "outerBoundaryIs")
            closed = ring if (ring[0] == ring[-1]).all() else np.vstack((ring, ring[0]))
            _coordinates(SubElement(boundary, "LinearRing"), *closed.T)


def _pieces(polygons: Sequence[Polygon]) -> list[list[Floats]]:
    return [list(map(np.column_stack, rings)) for rings in polygon_outlines(polygons)]


def _zone_outlines(zone: DropZone) -> Iterator[Floats]:
    """Yield a zone's bounds, cut at the date line.

    The parallels get a point at each degree, because a viewer joins points by great circles.
    """
    south, north = zone.latitude_deg or (-90.0, 90.0)
    centre, half_width = longitude_band(zone)
    for turn in (-360.0, 0.0, 360.0):
        west, east = max(centre - half_width + turn, -180.0), min(centre + half_width + turn, 180.0)
        if west < east:
            along = np.linspace(west, east, int(east - west) + 2)
            yield np.column_stack((np.repeat((south, north), len(along)), np.append(along, along[::-1])))


def cut_line(points: Floats) -> list[Floats]:
    """Cut a line at ±180°, where a flat map would draw it the long way round the globe.

    Each row is a latitude, a longitude and any other values, which are interpolated at the cut. A row that is
    not finite leaves a gap, and a piece of one point is dropped.
    """
    points = np.array(points, dtype=float)
    edges = np.flatnonzero(np.diff(np.isfinite(points).all(axis=1), prepend=False, append=False))
    runs = (points[start:stop] for start, stop in edges.reshape(-1, 2))
    return [piece for run in runs for piece in _cut_at_the_date_line(run) if len(piece) > 1]


def _cut_at_the_date_line(points: Floats) -> list[Floats]:
    pieces: list[list[Floats]] = [[]]
    for point in points:
        point[1] = math.remainder(point[1], 360)
        last = pieces[-1][-1] if pieces[-1] else None
        if last is not None and abs(point[1] - last[1]) > 180:
            side_deg = math.copysign(180, last[1])
            step_deg = point[1] + 2 * side_deg - last[1]
            share = (side_deg - last[1]) / step_deg if step_deg else 0.0
            leaving, entering = last + share * (point - last), last + share * (point - last)
            leaving[1], entering[1] = side_deg, -side_deg
            pieces[-1].append(leaving)
            pieces.append([entering])
        pieces[-1].append(point)
    return [np.array(piece) for piece in pieces]


def cut_ring(ring: Floats) -> list[Floats]:
    """Cut an outline of latitudes and longitudes at ±180°. A ring round a pole is closed over that pole."""
    ring = ring[np.isfinite(ring).all(axis=1)]
    pieces = cut_line(np.vstack((ring, ring[:1])))
    if len(pieces) < 2:
        return pieces
    from interfaces.regions import Region, area_of  # shapely is slow to import, and seldom needed

    try:
        area = area_of([(ring[:, 1].tolist(), ring[:, 0].tolist())])
    except ValueError:  # it encloses no area, as when all the impacts lie on one line
        return pieces
    return [np.column_stack(rings[0]) for rings in Region([area]).outlines()]
