"""The lanes by which the impact point can pass the polygons that it must stay out of.

Whether to pass an area on its left or on its right is a choice that no gradient makes. So the range is cut
into strips, the boundary's edges block a part of each, and a shortest-path search joins the gaps. The corners
that bound the chosen gaps are the lane's posts.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from guidance.dynamics.vehicle import AIRFLOW
from guidance.range_safety.trace import ACROSS, TO_END, RangeFrame
from guidance.transcription.trajectory import Propagation
from interfaces.frames import wrap_degrees
from interfaces.jit import Floats1, Floats2, Ints1
from interfaces.zones import Polygon, edges_deg

END_WORTH = 0.1
"""A degree by which the trace ends short counts as so much of a degree aside. The end is cheaper to move, but
it also wanders farther."""

_FIRST_STRIP_DEG, _STRIP_GROWTH, _WIDEST_STRIP_DEG = 0.01, 1.08, 1.0
"""The strips widen downrange, as the trace straightens. It strays by a few hundred metres within one."""
_FARTHEST_DEG = 450.0  # A burn at the apogee takes the impact point once round the world.
_PAST_THE_END_DEG = 20.0
"""Posts stand this far beyond the trace's end, since a change of path moves the end."""
_SHORTEST_DEG = 60.0
"""Only a steep dive into orbit would end the trace nearer than this."""
_WIDEST_DEG, _SHARPEST_TURN_DEG = 45.0, 170.0
"""No lane lies farther aside than the first angle, or than a slope of 3 from the pad."""
_SHORTEST_FALL_RAD = 0.04
_ROUNDING_DEG = 1e-6


@dataclass(frozen=True, eq=False)
class Lane:
    """Posts that the impact point must pass on a given side. They are sorted by side, and then downrange."""

    frame: RangeFrame
    turn_deg: float
    """The sum of the turns about the pad that would bring the present trace into the lane."""
    along_deg: Floats1
    across_deg: Floats1
    sides: Floats1
    """1 for a post on the left, -1 for one on the right, and 0 for one that the trace must end short of."""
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

    @property
    def half_width_deg(self) -> float:
        return (self.left_deg - self.right_deg) / 2


class _Way(NamedTuple):
    effort_deg: float
    """The sum of the turns that the gaps so far have forced."""
    turn_deg: float
    """The turn at which the way enters its last gap."""
    gap: _Gap
    before: "_Way | None" = None

    def into(self, gap: _Gap, kept_share: float) -> "_Way | None":
        """Continue into a gap of the next strip, with this share of the turn. Return None if cut off."""
        right_deg, left_deg = max(gap.right_deg, self.gap.right_deg), min(gap.left_deg, self.gap.left_deg)
        if left_deg - right_deg < _ROUNDING_DEG:  # Gaps on the two sides of an edge only touch.
            return None
        unforced_deg = kept_share * self.turn_deg
        turn_deg = min(max(right_deg, unforced_deg), left_deg)
        return _Way(self.effort_deg + abs(turn_deg - unforced_deg), turn_deg, gap, self)

    def gaps(self) -> Iterator[_Gap]:
        """Yield the way's gap in each strip, from the last to the first."""
        way = self
        while way.before is not None:
            yield way.gap
            way = way.before


def lanes(trajectory: Propagation, polygons: tuple[Polygon, ...], reach_deg: float) -> list[Lane]:
    """Return the easiest lanes that first turn left, that first turn right and that only end early.

    A trace that is clear already has just its own lane, and one that is walled in has none. A lane leaves out
    the posts that are more than `reach_deg` of turn beyond its own.
    """
    frame, borders_deg = RangeFrame.along(trajectory), _strip_borders_deg()
    passes = frame.passes(trajectory, borders_deg)
    # Half a revolution past the trace's end, the orbits come down again, but from under the ground.
    to_end_deg = passes.measures_deg[TO_END]
    has_ended = np.logical_or.accumulate(passes.is_found & (to_end_deg > -90) & (to_end_deg <= 0))
    if not len(lands := np.flatnonzero(passes.is_found & ~has_ended)):
        return []
    reached_deg, scales = borders_deg[lands], trajectory.scales
    borders_deg = borders_deg[borders_deg < reached_deg[-1] + _PAST_THE_END_DEG]
    strips, along_deg, across_deg = _cut_edges(frame, polygons, borders_deg)
    levers = _lever(along_deg)
    turns_deg = (across_deg - np.interp(along_deg, reached_deg, passes.measures_deg[ACROSS, lands])) / levers
    with np.errstate(all="ignore"):
        fall_s = np.clip(passes.fall_s[lands], _SHORTEST_FALL_RAD * scales.time_s, scales.time_s)

    def lane(way: _Way) -> Lane:
        gaps = list(way.gaps())
        posts = {
            (side, along_deg.item(corner), across_deg.item(corner)): levers.item(corner) * gap.half_width_deg
            for gap in gaps
            for side, corner in ((-1.0, gap.right_corner), (1.0, gap.left_corner))
            if corner is not None and abs(turns_deg.item(corner)) < way.effort_deg + reach_deg
        }
        if len(gaps) < len(borders_deg) - 1:
            posts[0.0, borders_deg.item(len(gaps)), 0.0] = math.inf
        rows = np.reshape([(*post, room_deg) for post, room_deg in sorted(posts.items())], (-1, 4))
        sides, ranges_deg, asides_deg, room_deg = rows.T.copy()
        return Lane(
            frame=frame,
            turn_deg=way.effort_deg,
            along_deg=ranges_deg,
            across_deg=asides_deg,
            sides=sides,
            room_deg=room_deg,
            scales_m_s_deg=np.array(
                np.interp(ranges_deg, reached_deg, math.radians(scales.radius_m) / fall_s)
            ),
            nodes=passes.nodes[lands][np.minimum(reached_deg.searchsorted(ranges_deg), len(lands) - 1)],
        )

    stops_deg = END_WORTH * (reached_deg[-1] - borders_deg) * reached_deg[-1] / borders_deg
    stops_deg[borders_deg < min(_SHORTEST_DEG, reached_deg[-1])] = math.inf
    # A gravity turn keeps its heading. After it the vehicle steers back, so the trace gets no farther aside.
    is_steered = trajectory.path.phase[passes.nodes] > np.flatnonzero(
        trajectory.sequence.modes == AIRFLOW
    ).max(initial=0)
    kept_shares = np.where(
        is_steered[: len(borders_deg) - 1], _lever(borders_deg[:-1]) / _lever(borders_deg[1:]), 1.0
    )
    ways = _ways(
        _gaps(strips, turns_deg, borders_deg), kept_shares.tolist(), np.maximum(stops_deg[1:], 0.0).tolist()
    )
    return [lane(way) for way in (ways[:1] if ways and ways[0].effort_deg == 0 else ways)]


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


def _ways(strips: Iterable[list[_Gap]], kept_shares: list[float], stops_deg: list[float]) -> list[_Way]:
    """Return the easiest way through the gaps for each side of the first turn, the easiest first.

    A gap inside a polygon never overlaps one outside, so a way from the pad stays outside. A way may stop
    after any strip, which counts as a turn of that strip's `stops_deg`.
    """
    effort_deg = attrgetter("effort_deg")
    ways = {(0, 0.0): _Way(0.0, 0.0, _Gap(-_ROUNDING_DEG, _ROUNDING_DEG))}
    finished: dict[float, _Way] = {}
    for gaps, kept_share, stop_deg in zip(strips, kept_shares, stops_deg, strict=True):
        onward: dict[tuple[int, float], _Way] = {}
        for (_, side), way in ways.items():
            for index, gap in enumerate(gaps):
                if (longer := way.into(gap, kept_share)) is not None:
                    key = index, side or float(np.sign(longer.turn_deg))
                    onward[key] = min(onward.get(key, longer), longer, key=effort_deg)
        ways = onward
        for (_, side), way in ways.items() if math.isfinite(stop_deg) else ():
            stopped = way._replace(effort_deg=way.effort_deg + stop_deg)
            finished[side] = min(stopped, finished.get(side, stopped), key=effort_deg)
    return sorted(finished.values(), key=effort_deg)
