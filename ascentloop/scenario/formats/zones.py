"""Drop zones from GeoJSON (RFC 7946), KML and notices, as the polygons that a mission holds."""

import json
import logging
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from pydantic import ValidationError

from ascentloop.errors import InputError
from ascentloop.scenario.formats.notices import read_areas
from ascentloop.scenario.keys import Table, containers
from ascentloop.scenario.syntax import parse_xml
from ascentloop.scenario.text import check_size, read_text
from interfaces.zones import MAX_CORNERS, MAX_RINGS, Polygon

Corner: TypeAlias = tuple[float, float]
"""A longitude and then a latitude, in the order of GeoJSON and KML."""

MAX_MAP_BYTES = 10_000_000
MAX_ELEMENTS = 500_000
"""The limit on a file's elements of any kind, which bounds the parser's time and memory."""

_ROUNDING_DEG = 1e-8
_SIMPLIFY = "Simplify it, or cut it down to the area under the flight."
_DECIMALS = 7  # this is a centimetre, and brings 180.00000000000006 back onto the map
_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_GEOJSON_NO_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")
_KML_NO_AREA = ("Point", "LineString", "Track", "NetworkLink")
_IN_DEGREES = re.compile(r"CRS:?84|\b(4326|4979|4258|4269)\b")  # WGS 84, or a datum within metres of it


@dataclass
class Drawing:
    """The shapes of a map file. They are counted as they are read, so that a huge file is refused early."""

    path: Path
    polygons: list[tuple[str, list[list[Corner]]]] = field(default_factory=list)
    """Each polygon's place in the file, and its rings, with the outer one first."""
    others: list[str] = field(default_factory=list)
    """The kind of each geometry that is not a polygon."""
    _corners: int = 0
    _rings: int = 0

    def refuse(self, place: str, cause: str) -> NoReturn:
        raise InputError(f"{self.path}: {place}: {cause}" if place else f"{self.path}: {cause}")

    def count_elements(self, count: int) -> None:
        if count > MAX_ELEMENTS:
            self.refuse("", f"has more elements than the limit of {MAX_ELEMENTS}. {_SIMPLIFY}")

    def count_ring(self, corners: int) -> None:
        self._rings += 1
        self._corners += corners - 1  # the last repeats the first
        if self._rings > MAX_RINGS:
            self.refuse("", f"has more polygons and holes than the limit of {MAX_RINGS}. {_SIMPLIFY}")
        if self._corners > MAX_CORNERS:
            self.refuse("", f"has more corners than the limit of {MAX_CORNERS}. {_SIMPLIFY}")

    def corner(self, place: str, longitude: float, latitude: float) -> Corner:
        if not (abs(longitude) <= 360 + _ROUNDING_DEG and abs(latitude) <= 90 + _ROUNDING_DEG):
            position = f"{longitude!s:.20}, {latitude!s:.20}"
            self.refuse(place, f"{position} is not a longitude and then a latitude, in degrees")
        return float(longitude), float(latitude)


def read_polygons(path: Path) -> list[Table]:
    text = read_text(path, MAX_MAP_BYTES)
    read = {"{": _read_geojson, "<": _read_kml}.get(text.lstrip()[:1], _read_notice)
    drawing = Drawing(path)
    read(text, drawing)
    others = ", ".join(f"{count} {kind}" for kind, count in Counter(drawing.others).items())
    if not drawing.polygons:
        raise InputError(f"{path}: holds no polygon" + f", only {others}" * bool(others))
    if {*drawing.others} - {"Point"}:  # a point is only a label, but a line may have been meant as an area
        logging.getLogger(__name__).warning("%s: only its polygons count, and not its %s", path, others)
    _check_tangle(drawing)
    polygons = [_checked_polygon(path, place, rings) for place, rings in drawing.polygons]
    warn_of_long_edges(str(path), polygons)
    return polygons


def warn_of_long_edges(source: str, polygons: list[Any]) -> None:
    """Warn of an edge whose ends are over 180° apart, since GeoJSON would take it the other way round."""
    for place, ring in containers(polygons):
        if place[-1:] != ("longitude_deg",) or not all(type(value) in (int, float) for value in ring):
            continue
        for start, end in pairwise([*ring, *islice(ring, 1)]):
            if 180 < abs(end - start) < 360:
                west, east = sorted((start, end))
                logging.getLogger(__name__).warning(
                    "%s: the edge from longitude %g to %g is taken the short way round, %g° across the %s. "
                    "For the long way, add a corner on the edge at longitude %g.",
                    *(source, start, end, 360 - (east - west)),
                    *("date line" if east <= 180 else "prime meridian", (west + east) / 2),
                )
                return


def _check_tangle(drawing: Drawing) -> None:
    from interfaces.regions import check_tangle  # shapely is imported only when there are polygons

    rings = [ring for _, polygon in drawing.polygons for ring in polygon]
    try:
        check_tangle([([east for east, _ in ring], [north for _, north in ring]) for ring in rings])
    except ValueError as error:
        drawing.refuse("", str(error))


def _checked_polygon(path: Path, place: str, rings: list[list[Corner]]) -> Table:
    outer, *holes = map(_ring_table, rings)
    polygon = outer | ({"holes": holes} if holes else {})
    try:
        Polygon.model_validate(polygon)
    except ValidationError as error:
        raise InputError(
            f"{path}: {place}: {error.errors()[0]['msg'].removeprefix('Value error, ')}"
        ) from None
    return polygon


def _ring_table(corners: list[Corner]) -> Table:
    if len(corners) > 3 and corners[0] == corners[-1]:
        corners = corners[:-1]
    return {
        "latitude_deg": [round(latitude, _DECIMALS) for _, latitude in corners],
        "longitude_deg": [round(longitude, _DECIMALS) for longitude, _ in corners],
    }


def _read_geojson(text: str, drawing: Drawing) -> None:
    drawing.count_elements(text.count("[") + text.count("{"))
    try:
        document = json.loads(text, parse_int=float)
        if (crs := document.get("crs")) and not _IN_DEGREES.search(str(crs)):
            drawing.refuse("crs", "must be WGS 84 longitude and latitude. Export it again as EPSG:4326.")
        _gather(document, "", drawing)
    except RecursionError:
        drawing.refuse("", "its objects or arrays are nested too deeply")
    except json.JSONDecodeError as error:
        drawing.refuse(f"line {error.lineno}, column {error.colno}", f"is not valid JSON: {error.msg}")


def _gather(node: Any, place: str, drawing: Drawing) -> None:
    kind = node.get("type") if isinstance(node, dict) else None
    within = f"{place}." if place else ""
    if not isinstance(kind, str):
        drawing.refuse(place, 'is not a GeoJSON object, which has a "type"')
    if kind in _MEMBERS:
        for where, member in _items(node.get(_MEMBERS[kind]), within + _MEMBERS[kind], drawing):
            _gather(member, where, drawing)
    elif kind == "Feature":
        if node.get("geometry") is not None:
            _gather(node["geometry"], f"{within}geometry", drawing)
    elif kind == "Polygon":
        _polygon(node.get("coordinates"), f"{within}coordinates", drawing)
    elif kind == "MultiPolygon":
        for where, rings in _items(node.get("coordinates"), f"{within}coordinates", drawing):
            _polygon(rings, where, drawing)
    elif kind in _GEOJSON_NO_AREA:
        drawing.others.append(kind)
    else:
        drawing.refuse(f"{within}type", f"{kind[:40]!r} is not a type of GeoJSON")


def _items(array: Any, place: str, drawing: Drawing) -> list[tuple[str, Any]]:
    if not isinstance(array, list):
        drawing.refuse(place, "is missing, or is not an array")
    drawing.count_elements(len(array))
    return [(f"{place}[{index}]", item) for index, item in enumerate(array)]


def _polygon(rings: Any, place: str, drawing: Drawing) -> None:
    if read := [_ring(ring, where, drawing) for where, ring in _items(rings, place, drawing)]:
        drawing.polygons.append((place, read))


def _ring(ring: Any, place: str, drawing: Drawing) -> list[Corner]:
    drawing.count_ring(len(ring) if isinstance(ring, list) else 0)
    corners = []
    for where, position in _items(ring, place, drawing):
        pair = position[:2] if isinstance(position, list) else []
        if len(pair) < 2 or not all(type(value) is float for value in pair):
            drawing.refuse(where, "must be a position: [longitude, latitude], both numbers")
        corners.append(drawing.corner(where, *pair))
    if len(corners) < 4:
        drawing.refuse(place, f"a ring needs at least 4 positions, not {len(corners)}")
    (first_east, first_north), (last_east, last_north) = corners[0], corners[-1]
    if abs(first_north - last_north) > 1e-9 or 1e-9 < abs(first_east - last_east) % 360 < 360 - 1e-9:
        drawing.refuse(place, "the ring is not closed: its last position must repeat its first")
    return corners


def _read_notice(text: str, drawing: Drawing) -> None:
    check_size(drawing.path, len(text))
    if not (areas := read_areas(drawing.path, text)):
        drawing.refuse(
            "", "is neither GeoJSON nor KML, nor a notice with positions like 33-10.50N 070-45.00W"
        )
    for area in areas:
        drawing.count_ring(len(area))
        corners = [(position.longitude_deg, position.latitude_deg) for position in area]
        drawing.polygons.append((f"line {area[0].line}", [corners]))


def _read_kml(text: str, drawing: Drawing) -> None:
    drawing.count_elements(text.count("<"))
    reader = _KmlReader(drawing)
    parse_xml(drawing.path, text, reader.start, reader.end, reader.take_text)


class _KmlReader:
    def __init__(self, drawing: Drawing) -> None:
        self._drawing = drawing
        self._open: list[str] = []
        self._text: list[str] = []
        self._polygon_place = self._ring_place = ""
        self._rings: dict[str, list[list[Corner]]] = {}

    def start(self, tag: str, attributes: object, line: int) -> None:
        place = f"line {line}"
        if tag == "Polygon":
            self._polygon_place, self._rings = place, {"outerBoundaryIs": [], "innerBoundaryIs": []}
        elif tag == "coordinates":
            self._ring_place, self._text = place, []
        elif tag in _KML_NO_AREA or (tag == "LinearRing" and not self._rings):
            self._drawing.others.append(tag)
        self._open.append(tag)

    def take_text(self, text: str) -> None:
        if self._open[-1:] == ["coordinates"]:
            self._text.append(text)

    def end(self, name: str) -> None:
        tag = self._open.pop()
        if tag == "coordinates" and self._rings:
            boundary = self._open[-2] if len(self._open) > 1 else ""
            if boundary not in self._rings:
                self._drawing.refuse(
                    self._ring_place, "a ring must be in <outerBoundaryIs> or <innerBoundaryIs>"
                )
            self._rings[boundary].append(self._ring())
        elif tag == "Polygon":
            if len(outer := self._rings.get("outerBoundaryIs", [])) != 1:
                self._drawing.refuse(self._polygon_place, f"a polygon needs one outer ring, not {len(outer)}")
            self._drawing.polygons.append((self._polygon_place, outer + self._rings["innerBoundaryIs"]))
            self._rings = {}

    def _ring(self) -> list[Corner]:
        positions = " ".join("".join(self._text).split()).replace(", ", ",").replace(" ,", ",").split()
        self._drawing.count_ring(len(positions))
        return [self._corner(position) for position in positions]

    def _corner(self, position: str) -> Corner:
        try:
            numbers = [float(number) for number in position.split(",", 3)]
        except ValueError:
            numbers = []
        if len(numbers) not in (2, 3):
            cause = f"{position[:40]!r} is not longitude,latitude or longitude,latitude,altitude"
            self._drawing.refuse(self._ring_place, cause)
        return self._drawing.corner(self._ring_place, numbers[0], numbers[1])
