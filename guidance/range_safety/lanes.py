"""The lanes by which the impact point can pass the polygons that it must stay out of.

Whether to pass an area on its left or on its right is a choice that no gradient makes. So the range is cut
into strips, the boundary's edges block a part of each, and a shortest-path search joins the gaps. The corners
that bound the chosen gaps are the lane's posts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from guidance.range_safety.trace import ACROSS, TO_END, RangeFrame
from guidance.transcription.trajectory import Propagation
from interfaces.frames import wrap_degrees
from interfaces.jit import Floats1, Floats2, Ints1
from interfaces.zones import Polygon, edges_deg

_FIRST_STRIP_DEG, _STRIP_GROWTH, _WIDEST_STRIP_DEG = 0.01, 1.08, 1.0
"""The strips widen downrange, as the trace straightens. It strays by a few hundred metres within one."""
_FARTHEST_DEG = 450.0  # A burn at the apogee takes the impact point once round the world.
_PAST_THE_END_DEG = 20.0
"""Posts stand this far beyond the trace's end, since a change of path moves the end."""
_WIDEST_DEG, _SHARPEST_TURN_DEG = 45.0, 170.0
"""No lane lies farther aside than the first angle, or than a slope of 3 from the pad."""
_SHORTEST_FALL_RAD = 0.04
_ROUNDING_DEG = 1e-6


@dataclass(frozen=True, eq=False)
class Lane:
    """Posts that the impact point must pass on a given side. They are sorted by side, and then downrange."""

    frame: RangeFrame
    turn_deg: float
    """The largest turn about the pad that it takes to bring any part of the present trace into the lane."""
    along_deg: Floats1
    across_deg: Floats1
    sides: Floats1
    """1 for a post on the left, and -1 for one on the right."""
    room_deg: Floats1
    """The distance from each post to the middle of the lane."""
    scales_m_s_deg: Floats1
    """The sideways delta-v that moves the impact point by a degree as it passes each post."""
    nodes: Ints1
    """The node of the present trajectory at which each post is passed."""


class _Gap(NamedTuple):
    """A clear part of one strip. Its sides are turns about the pad, to the left of the present trace."""

    right_deg: float
    left_deg: float
    right_corner: int | None = None
    left_corner: int | None = None


class _Way(NamedTuple):
    cost: float
    turn_deg: float
    """The turn at which the way enters its last gap."""
    most_deg: float
    gap: _Gap
    before: "_Way | None" = None

    def gaps(self) -> Iterator[_Gap]:
        way: _Way | None = self
        while way is not None:
            yield way.gap
            way = way.before


def lanes(trajectory: Propagation, polygons: tuple[Polygon, ...], reach_deg: float) -> list[Lane]:
    """Return the easiest lane that first turns left and the easiest that turns right, the easier first.

    A trace that is clear already has just its own lane, and one that is walled in has none. A lane leaves out
    the posts that are more than `reach_deg` of turn beyond its own.
    """
    frame, borders_deg = RangeFrame.along(trajectory), _strip_borders_deg()
    passes = frame.passes(trajectory, borders_deg)
    if not len(lands := np.flatnonzero(passes.is_found & (passes.measures_deg[TO_END] > 0))):
        return []
    reached_deg, scales = borders_deg[lands], trajectory.scales
    borders_deg = borders_deg[borders_deg < reached_deg[-1] + _PAST_THE_END_DEG]
    strips, along_deg, across_deg = _cut_edges(frame, polygons, borders_deg)
    levers = _lever(along_deg)
    turns_deg = (across_deg - np.interp(along_deg, reached_deg, passes.measures_deg[ACROSS, lands])) / levers
    with np.errstate(all="ignore"):
        fall_s = np.clip(passes.fall_s[lands], _SHORTEST_FALL_RAD * scales.time_s, scales.time_s)

    def lane(way: _Way) -> Lane:
        posts = [
            (side, along_deg.flat[corner], corner, (gap.left_deg - gap.right_deg) / 2)
            for gap in way.gaps()
            for side, corner in ((-1.0, gap.right_corner), (1.0, gap.left_corner))
            if corner is not None and abs(turns_deg.flat[corner]) < way.most_deg + reach_deg
        ]
        # Two strips may share a corner on their border.
        distinct = {
            post[:2]: post for post in sorted(posts, key=lambda post: -post[0] * across_deg.flat[post[2]])
        }
        sides, ranges_deg, corners, halves_deg = np.reshape(sorted(distinct.values()), (-1, 4)).T.copy()
        places = corners.astype(int)
        return Lane(
            frame=frame,
            turn_deg=way.most_deg,
            along_deg=ranges_deg,
            across_deg=across_deg.ravel()[places],
            sides=sides,
            room_deg=halves_deg * levers.ravel()[places],
            scales_m_s_deg=math.radians(scales.radius_m) / np.interp(ranges_deg, reached_deg, fall_s),
            nodes=passes.nodes[lands][np.minimum(reached_deg.searchsorted(ranges_deg), len(lands) - 1)],
        )

    ways = _ways(list(_gaps(strips, turns_deg, borders_deg)), last_strip=int(lands[-1]))
    return [lane(way) for way in (ways[:1] if ways and ways[0].most_deg == 0 else ways)]


def _strip_borders_deg() -> Floats1:
    borders = [_FIRST_STRIP_DEG]
    while borders[-1] < _FARTHEST_DEG:
        borders.append(min(_STRIP_GROWTH * borders[-1], borders[-1] + _WIDEST_STRIP_DEG))
    return np.array(borders)


def _lever(along_deg: Floats1) -> Floats1:
    """Return how far a turn about the pad moves the trace aside. Far downrange, a later yaw does as well."""
    return np.asarray(np.sin(np.radians(np.minimum(along_deg, 90.0))))


def _cut_edges(
    frame: RangeFrame, polygons: tuple[Polygon, ...], borders_deg: Floats1
) -> tuple[Ints1, Floats2, Floats2]:
    """Cut the boundary at the strips' borders. Return each piece's strip, and the places [piece, end]."""
    edges = edges_deg(polygons)
    along, across = frame.of_map(edges[..., 1], edges[..., 0])
    along[:, 1] = along[:, 0] + wrap_degrees(along[:, 1] - along[:, 0])
    order = along.argsort(axis=1)
    along, across = np.take_along_axis(along, order, 1), np.take_along_axis(across, order, 1)
    along, across = np.vstack([along, along + 360]), np.vstack([across, across])

    first, last = borders_deg.searchsorted(along.T, side="right") - 1
    first, last = np.maximum(first, 0), np.minimum(last, len(borders_deg) - 2)
    counts = np.maximum(last - first + 1, 0)
    edge = np.repeat(np.arange(len(counts)), counts)
    strips = first[edge] + np.arange(len(edge)) - (counts.cumsum() - counts)[edge]
    along, across = along[edge], across[edge]
    cut = np.clip(along, borders_deg[strips, None], borders_deg[strips + 1, None])
    slopes = np.diff(across) / np.maximum(np.diff(along), 1e-12)
    return strips, cut, across + slopes * (cut - along)


def _gaps(strips: Ints1, turns_deg: Floats2, borders_deg: Floats1) -> Iterator[list[_Gap]]:
    """Yield each strip's gaps. A corner is given by its index in the flattened `turns_deg`."""
    rights = 2 * np.arange(len(strips)) + turns_deg.argmin(axis=1)
    turns = turns_deg.ravel()
    rights = rights[np.lexsort((turns[rights], strips))]
    ends = np.sort(strips).searchsorted(np.arange(len(borders_deg))).tolist()
    limits_deg = np.minimum(_WIDEST_DEG / _lever(borders_deg[1:]), _SHARPEST_TURN_DEG).tolist()
    for strip, limit_deg in enumerate(limits_deg):
        gaps, clear_deg, corner = [], -limit_deg, None
        for right in rights[ends[strip] : ends[strip + 1]].tolist():
            if (right_deg := turns.item(right)) >= limit_deg:
                break
            if right_deg > clear_deg:
                gaps.append(_Gap(clear_deg, right_deg, corner, right))
            if (left_deg := turns.item(right ^ 1)) > clear_deg:
                clear_deg, corner = left_deg, right ^ 1
        yield [*gaps, _Gap(clear_deg, limit_deg, corner)] if clear_deg < limit_deg else gaps


def _ways(strips: list[list[_Gap]], last_strip: int) -> list[_Way]:
    """Return the cheapest way through the gaps for each side of the first turn, the cheaper first.

    A gap inside a polygon never overlaps one outside, so a way from the pad stays outside. A turn costs
    about its square.
    """
    ways = {(0, 0.0): _Way(0.0, 0.0, 0.0, _Gap(-_ROUNDING_DEG, _ROUNDING_DEG))}
    for strip, gaps in enumerate(strips):
        onward: dict[tuple[int, float], _Way] = {}
        for (_, side), way in ways.items():
            for index, gap in enumerate(gaps):
                right_deg, left_deg = (
                    max(gap.right_deg, way.gap.right_deg),
                    min(gap.left_deg, way.gap.left_deg),
                )
                if left_deg - right_deg < _ROUNDING_DEG:  # Gaps on the two sides of an edge only touch.
                    continue
                turn_deg = min(max(right_deg, 0.0), left_deg)
                cost = way.cost + abs(turn_deg * abs(turn_deg) - way.turn_deg * abs(way.turn_deg))
                needed_deg = turn_deg if strip < last_strip else 0.0
                key = index, side or float(np.sign(needed_deg))
                if key not in onward or cost < onward[key].cost:
                    onward[key] = _Way(cost, turn_deg, max(way.most_deg, abs(needed_deg)), gap, way)
        if not onward and strip >= last_strip:
            break
        ways = onward
    cheapest: dict[float, _Way] = {}
    for (_, side), way in sorted(ways.items(), key=lambda item: item[1].cost):
        cheapest.setdefault(side, way)
    return sorted(cheapest.values(), key=lambda way: way.most_deg)
