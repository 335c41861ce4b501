"""The geometry behind `zones`: shapely on the flat map, and distances on the sphere."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry
from shapely.geometry.polygon import orient

from interfaces.fields import Floats

Corners: TypeAlias = tuple[Sequence[float], Sequence[float]]
"""The longitudes and the latitudes of a ring, in degrees."""

MAX_EDGE_PAIRS = 10_000_000

_ROUNDING_DEG = 1e-9
_SHORT_EDGE_DEG = 0.5  # short enough that the distance from a point has one minimum along it
_MOST_CUTS = 200_000  # bounds the memory that cutting a very long boundary into short edges can take
_NEWTON_STEPS = 3
_HARMLESS = ("Ring Self-intersection", "Interior is disconnected")  # a ring that only touches itself


def area_of(rings: Sequence[Corners]) -> BaseGeometry:
    """Return the first ring less the others, cut at ±180°. Raise `ValueError` if they make no area."""
    check_tangle(rings)
    shell, *holes = (_cut_at_date_line(_ring_area(*ring)) for ring in rings)
    if not holes:
        return shell
    hollow = shapely.union_all(holes)
    stray = hollow.difference(shell)
    if stray.area > 1e-6 * hollow.area:
        point = stray.representative_point()
        raise ValueError(f"a hole lies outside its polygon, near {_place(point.x, point.y)}")
    area = shell.difference(hollow)
    if area.is_empty:
        raise ValueError("its holes leave nothing of it")
    return area


def check_tangle(rings: Sequence[Corners]) -> None:
    """Refuse a dense zigzag. Shapely compares all edges whose bounds overlap, which would take minutes."""
    if sum(len(longitudes) for longitudes, _ in rings) ** 2 < 2 * MAX_EDGE_PAIRS:
        return

    def overlapping(axis: int) -> int:
        ends = np.concatenate([[ring[axis], np.roll(ring[axis], 1)] for ring in rings], axis=1)
        begun = np.searchsorted(np.sort(ends.min(axis=0)), ends.max(axis=0), side="right")
        return int(begun.sum()) - len(begun) * (len(begun) + 1) // 2

    if min(overlapping(0), overlapping(1)) > MAX_EDGE_PAIRS:
        raise ValueError(
            f"more pairs of edges lie side by side than the limit of {MAX_EDGE_PAIRS}. Simplify it."
        )


def _ring_area(longitudes: Sequence[float], latitudes: Sequence[float]) -> BaseGeometry:
    """Return the area inside a ring, with its longitudes running on past ±180°."""
    corners = np.column_stack([longitudes, latitudes])
    corners = corners[np.any(corners != np.roll(corners, 1, axis=0), axis=1)]
    if len(corners) < 3:
        raise ValueError("a ring has fewer than 3 different corners")
    steps = np.roll(corners[:, 0], -1) - corners[:, 0]
    turns = -np.round(steps / 360)
    # From -180° to 180° is the map's whole width where the ring then follows the map's side, as in a band.
    beside_a_meridian = (np.roll(steps, 1) == 0) | (np.roll(steps, -1) == 0)
    turns[(np.abs(steps) == 360) & beside_a_meridian] = 0
    corners[1:, 0] += 360 * np.cumsum(turns)[:-1]
    if laps := turns.sum():
        corners = _close_over_pole(corners, 360 * laps)

    outline = shapely.Polygon(corners)
    if np.ptp(corners[:, 0]) > 720:
        raise ValueError("a ring winds round the globe more than once")
    if outline.convex_hull.area == 0:
        raise ValueError("a ring encloses no area")
    reason = shapely.is_valid_reason(outline)
    if reason.startswith(_HARMLESS):
        repaired = outline.buffer(0)
        if math.isclose(repaired.area, outline.area, rel_tol=1e-6):
            return repaired
    if where := re.search(r"\[(\S+) (\S+)\]", reason):
        raise ValueError(f"a ring crosses itself near {_place(float(where[1]), float(where[2]))}")
    return outline


def _close_over_pole(corners: Floats, lap_deg: float) -> Floats:
    pole = math.copysign(90.0, corners[:, 1].max() + corners[:, 1].min())
    first = int(np.argmax(corners[:, 1] * pole))  # from here the way to the pole crosses no edge
    lap = np.vstack([corners[first:], corners[: first + 1] + np.array([lap_deg, 0.0])])
    return np.vstack([lap, [lap[-1, 0], pole], [lap[0, 0], pole]])


def _cut_at_date_line(area: BaseGeometry) -> BaseGeometry:
    west, _, east, _ = area.bounds
    if west >= -180 and east <= 180:
        return area
    pieces = []
    for turn in range(math.floor((west + 180) / 360), math.ceil((east + 180) / 360)):
        sheet = shapely.box(360 * turn - 180, -90, 360 * turn + 180, 90)
        pieces += [translate(piece, -360 * turn) for piece in _polygons(area.intersection(sheet))]
    # Adding and taking away 360° rounds, and would leave a hairline gap where a polar cap meets itself.
    return shapely.union_all(pieces, grid_size=_ROUNDING_DEG)


def _polygons(geometry: BaseGeometry) -> list[shapely.Polygon]:
    return [part for part in shapely.get_parts(geometry) if isinstance(part, shapely.Polygon) and part.area]


def _place(longitude_deg: float, latitude_deg: float) -> str:
    return f"latitude {latitude_deg:.6g}, longitude {math.remainder(longitude_deg, 360):.6g}"


def _unit_vectors(longitude: Floats, latitude: Floats) -> Floats:
    across = np.cos(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)], axis=-1)


class Region:
    """The union of some areas, prepared for repeated queries."""

    def __init__(self, areas: Sequence[BaseGeometry]) -> None:
        self._pieces = [orient(piece) for piece in _polygons(shapely.union_all(areas))]
        self._area = shapely.MultiPolygon(self._pieces)
        shapely.prepare(self._area)

    def contains(self, latitude_deg: float, longitude_deg: float) -> bool:
        if not math.isfinite(longitude_deg):
            return False
        east_deg = math.remainder(longitude_deg, 360)
        sides = [east_deg, -east_deg] if abs(east_deg) == 180 else [east_deg]
        return any(shapely.intersects_xy(self._area, side, latitude_deg) for side in sides)

    def clearance(self, latitude_deg: float, longitude_deg: float) -> tuple[float, tuple[float, float]]:
        sign = 1.0 if self.contains(latitude_deg, longitude_deg) else -1.0
        if not len(self._boundary.starts):  # the whole globe
            return sign * 180.0, (0.0, 0.0)
        longitude, latitude = math.radians(longitude_deg), math.radians(latitude_deg)
        (foot_longitude, foot_latitude), edge = self._boundary.nearest(longitude, latitude)

        # Resolve the nearest boundary point's unit vector on the east, north and up axes at the given point.
        apart, across = foot_longitude - longitude, math.cos(foot_latitude)
        sag = 2 * across * math.sin(apart / 2) ** 2
        east = across * math.sin(apart)
        north = math.sin(foot_latitude - latitude) + sag * math.sin(latitude)
        up = math.cos(foot_latitude - latitude) - sag * math.cos(latitude)
        distance_deg = math.degrees(math.atan2(math.hypot(east, north), up))

        if distance_deg > _ROUNDING_DEG:
            inward_east, inward_north = -sign * east, -sign * north
        else:  # on the edge, whose inside is to its left
            inward_east, inward_north = -edge[1], edge[0] * math.cos(latitude)
        length = math.hypot(inward_east, inward_north) or 1.0
        return sign * distance_deg, (inward_north / length, inward_east / length * math.cos(latitude))

    def first_entry(self, latitude_deg: Floats, longitude_deg: Floats) -> int | None:
        points = np.column_stack([longitude_deg, latitude_deg])
        steps = np.stack([points[:-1], points[1:]], axis=1)
        starts = np.flatnonzero(np.isfinite(steps).all(axis=(1, 2)))
        steps = steps[starts]
        # A step across ±180° runs off one side of the map, and a copy of it runs in from the other.
        turns_deg = 360.0 * np.round((steps[:, 1, 0] - steps[:, 0, 0]) / 360)
        steps[:, 1, 0] -= turns_deg
        enters = shapely.intersects(self._area, shapely.linestrings(steps))
        steps[:, :, 0] += turns_deg[:, None]
        enters |= shapely.intersects(self._area, shapely.linestrings(steps))
        return int(starts[enters.argmax()]) if enters.any() else None

    def edges_deg(self) -> Floats:
        boundary = self._boundary
        return np.degrees(np.stack([boundary.starts, boundary.starts + boundary.spans], axis=1))

    def outlines(self) -> list[list[tuple[Floats, Floats]]]:
        pieces = [piece.segmentize(max(1.0, self._area.length / _MOST_CUTS)) for piece in self._pieces]
        corners = [[shapely.get_coordinates(ring) for ring in shapely.get_rings(piece)] for piece in pieces]
        return [[(ring[:, 1], ring[:, 0]) for ring in rings] for rings in corners]

    @cached_property
    def _boundary(self) -> "_Boundary":
        """The rings' edges, except those that only follow a pole or the cut at ±180°."""
        short_deg = max(_SHORT_EDGE_DEG, self._area.length / _MOST_CUTS)
        edges = _edges(shapely.get_rings(np.array(self._pieces, dtype=object)), short_deg)
        longitudes, latitudes = edges[:, :, 0], edges[:, :, 1]
        east, west = np.all(longitudes == 180, axis=1), np.all(longitudes == -180, axis=1)
        polar = np.all(np.abs(latitudes) == 90, axis=1)
        east_side, west_side = (
            shapely.MultiLineString(list(side)) for side in (edges[east], edges[west] + [360, 0])
        )
        coast = _edges(shapely.get_parts(east_side.symmetric_difference(west_side)), short_deg)
        coast = coast[np.ptp(coast[:, :, 1], axis=1) > 10 * _ROUNDING_DEG]
        return _Boundary(np.radians(np.concatenate([edges[~(east | west | polar)], coast])))


def _edges(lines: Sequence[BaseGeometry] | np.ndarray, longest_deg: float) -> Floats:
    """Return the lines as short edges, indexed by edge, by start or end, and by longitude or latitude."""
    corners, line = shapely.get_coordinates(shapely.segmentize(lines, longest_deg), return_index=True)
    edges: Floats = np.stack([corners[:-1], corners[1:]], axis=1)[line[:-1] == line[1:]]
    return edges


class _Boundary:
    """Short edges, in radians of longitude and latitude."""

    def __init__(self, edges: Floats) -> None:
        self.starts, self.spans = edges[:, 0], edges[:, 1] - edges[:, 0]
        self._middles = _unit_vectors(*edges.mean(axis=1).T)
        self._reach = float(np.hypot(*self.spans.T).max(initial=0.0)) / 2

    def nearest(self, longitude: float, latitude: float) -> tuple[list[float], list[float]]:
        """Return the nearest point of any edge, and the span of that edge."""
        point = _unit_vectors(np.array(longitude), np.array(latitude))
        cosines = self._middles @ point
        furthest = math.acos(np.clip(cosines.max(), -1, 1)) + self._reach + 1e-7
        near = np.flatnonzero(cosines >= math.cos(min(furthest, math.pi)) - 1e-15)
        starts, spans = self.starts[near], self.spans[near]

        # Newton's method maximises the cosine of the distance over the fraction of each edge, all at once.
        fraction = np.full(len(near), 0.5)
        run, rise = spans.T
        sine, cosine = math.sin(latitude), math.cos(latitude)
        for _ in range(_NEWTON_STEPS):
            apart, there = starts[:, 0] + fraction * run - longitude, starts[:, 1] + fraction * rise
            up, across = np.sin(there), np.cos(there)
            along, aside = cosine * np.cos(apart), cosine * np.sin(apart)
            slope = rise * (sine * across - along * up) - run * across * aside
            bend = rise**2 * sine * up + (rise**2 + run**2) * across * along - 2 * rise * run * up * aside
            # Where the cosine does not bend down, the step runs to the edge's nearer end.
            fraction = np.clip(fraction + slope / np.maximum(bend, 1e-30), 0.0, 1.0)
        feet = starts + fraction[:, None] * spans
        best = np.argmin(np.sum((_unit_vectors(*feet.T) - point) ** 2, axis=1))
        return feet[best].tolist(), spans[best].tolist()
