"""The constraints on where dropped bodies land: the splash-down (eq. 18), drop zones and footprints."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from guidance.constraints.residuals import Residuals
from guidance.dynamics.steering import phase_knots
from guidance.dynamics.vehicle import POSITION, STATE, VELOCITY
from guidance.numerics.vectors import unit_rows
from guidance.transcription.descent import LATITUDE, LONGITUDE, Body, dropped_bodies
from guidance.transcription.trajectory import Propagation
from guidance.transcription.variables import PITCH, YAW
from interfaces.constraints import Priority
from interfaces.fields import Floats
from interfaces.frames import longitude_band, wrap_degrees
from interfaces.jit import Ints1
from interfaces.mission import DropZone, Mission
from interfaces.zones import Polygon, clearance

_ANGLES = ("latitude", "longitude")
_BY_ANGLE = np.eye(2)[:, None]
_RINGS_DEG, _PROBES_A_RING = (0.02, 0.2), 8
_SAME_SLOPE, _SAME_MISS_DEG = 0.01, 1e-3
_OUT_OF_PLAY_DEG = 10.0
"""A row that is not in use is put this far inside its bound, so that every row keeps its place."""


class Region(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def half_width_deg(self) -> float:
        """The farthest inside the region that an impact can be aimed."""

    def misses_deg(self, angles_deg: Floats) -> tuple[Floats, Floats]:
        """Return how far each point is beyond each bound, as [point, bound].

        The second result is the gradients [bound, (latitude, longitude)] at the first point.
        """


@dataclass(frozen=True)
class Line:
    """A parallel or a meridian."""

    angle: int
    at_deg: float
    half_width_deg = 0.0

    @property
    def name(self) -> str:
        return f"splash-down {_ANGLES[self.angle]}"

    def misses_deg(self, angles_deg: Floats) -> tuple[Floats, Floats]:
        return wrap_degrees(angles_deg[:, self.angle, None] - self.at_deg), _BY_ANGLE[self.angle]


@dataclass(frozen=True)
class Band:
    """The band between two parallels or two meridians."""

    angle: int
    centre_deg: float
    half_width_deg: float

    @property
    def name(self) -> str:
        return f"drop zone {_ANGLES[self.angle]}"

    def misses_deg(self, angles_deg: Floats) -> tuple[Floats, Floats]:
        sides = np.array([1.0, -1.0])
        off_deg = wrap_degrees(angles_deg[:, self.angle, None] - self.centre_deg)
        return sides * off_deg - self.half_width_deg, sides[:, None] * _BY_ANGLE[self.angle]


@dataclass(frozen=True)
class Area:
    """The inside of some polygons, or their outside."""

    polygons: tuple[Polygon, ...]
    is_allowed: bool
    half_width_deg = math.inf

    @property
    def name(self) -> str:
        return "drop zone" if self.is_allowed else "keep-out zone"

    def misses_deg(self, angles_deg: Floats) -> tuple[Floats, Floats]:
        inward = [clearance(self.polygons, *point) for point in angles_deg.tolist()]
        sign = -1.0 if self.is_allowed else 1.0
        return sign * np.array([[depth_deg] for depth_deg, _ in inward]), sign * np.array([inward[0][1]])


@dataclass(frozen=True, eq=False)
class Edges:
    """The edges of an area near one point, each extended as a straight line.

    An area's miss is the distance to the nearest edge, which has a crease where two edges are equally near.
    An optimum in a corner lies on that crease, and needs a residual for each edge.
    """

    point_deg: Floats
    at_point_deg: Floats
    """[edge]: the miss at the point."""
    slopes: Floats

    @classmethod
    def near(cls, area: Area, point_deg: Floats) -> "Edges":
        """Find the edges that are nearest to a point, and to rings of places about it."""
        bearings = np.linspace(0.0, math.tau, _PROBES_A_RING, endpoint=False)
        ring = np.column_stack([np.cos(bearings), np.sin(bearings)])
        at_point_deg: list[float] = []
        slopes: list[Floats] = []
        for offset_deg in np.vstack([np.zeros(2), *(radius_deg * ring for radius_deg in _RINGS_DEG)]):
            ((miss_deg,),), (slope,) = area.misses_deg((point_deg + offset_deg)[None])
            edge_deg = miss_deg - slope @ offset_deg
            is_new = all(np.linalg.norm(slope - other) > _SAME_SLOPE for other in slopes)
            # An edge that the point is farther beyond than the nearest would cut off allowed ground.
            if is_new and edge_deg < min(at_point_deg[:1], default=math.inf) + _SAME_MISS_DEG:
                at_point_deg.append(edge_deg)
                slopes.append(slope)
        return cls(point_deg, np.array(at_point_deg), np.array(slopes))

    def joined(self, angles_deg: Floats, miss_deg: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """Append the edges' rows to the area's own. They take its place wherever they agree with it."""
        edges_deg = self.at_point_deg + self.slopes @ wrap_degrees(angles_deg - self.point_deg)
        if abs(edges_deg.max() - miss_deg[0]) < _SAME_MISS_DEG:
            miss_deg = miss_deg - _OUT_OF_PLAY_DEG
        else:
            edges_deg = edges_deg - edges_deg.max() + miss_deg[0] - _OUT_OF_PLAY_DEG
        return np.append(miss_deg, edges_deg), np.vstack([slope, self.slopes])


@dataclass(frozen=True, eq=False)
class ImpactConstraint:
    """A dropped body lands on a line, or within a band or an area."""

    body: Body
    region: Region
    inset_deg: float = 0.0
    """How far inside a zone to aim."""
    scale_m_s_deg: float = 100.0
    """The residual's scale: the change in release velocity that moves the impact by a degree."""
    offset_deg: Floats | float = 0.0
    """A known error of the collocation in the impact's latitude and longitude, which is added to them."""
    edges: Edges | None = None

    @property
    def phase(self) -> int:
        return self.body.phase

    @cached_property
    def name(self) -> str:
        return f"{self.region.name} of {self.body.name}"

    @property
    def is_equality(self) -> bool:
        return isinstance(self.region, Line)

    def miss_deg(self, angles_deg: Floats) -> Floats:
        """Return how far each row's point misses, with no inset. The miss is negative inside a zone."""
        misses_deg = self.region.misses_deg(angles_deg)[0]
        return np.asarray(np.abs(misses_deg[:, 0]) if self.is_equality else misses_deg.max(axis=1))

    def linearised(self, angles_deg: Floats) -> tuple[Floats, Floats]:
        """Return the residuals at an impact point, and their gradients by its latitude and longitude."""
        (misses_deg,), slopes = self.region.misses_deg(angles_deg[None])
        if self.edges is not None:
            misses_deg, slopes = self.edges.joined(angles_deg, misses_deg, slopes)
        inset_deg = min(self.inset_deg, self.region.half_width_deg)
        return self.scale_m_s_deg * (misses_deg + inset_deg), self.scale_m_s_deg * slopes

    def residuals(self, trajectory: Propagation) -> Residuals:
        impact = trajectory.impact(self.body)
        values, slopes = self.linearised(impact.angles_deg + self.offset_deg)
        return Residuals(
            names=(self.name,),
            priority=Priority.FALL if self.phase <= trajectory.mission.payload_phase else Priority.DISPOSAL,
            is_equality=self.is_equality,
            values=values,
            jacobian=lambda rows: trajectory.release_jacobian(self.body, slopes[rows].dot(impact.gradients)),
        )

    def scaled(self, trajectory: Propagation) -> "ImpactConstraint":
        """Set the residual's scale from how fast this trajectory's impact moves, and note nearby edges."""
        by_velocity = trajectory.impact(self.body).gradients[:, VELOCITY:STATE]
        return replace(self.with_edges(trajectory), scale_m_s_deg=1 / float(np.linalg.norm(by_velocity)))

    def with_edges(self, trajectory: Propagation) -> "ImpactConstraint":
        """Note an area's edges near this trajectory's impact point, if it is near any."""
        if not isinstance(self.region, Area):
            return self
        angles_deg = trajectory.impact(self.body).angles_deg + self.offset_deg
        is_near = abs(self.miss_deg(angles_deg[None])[0]) < _RINGS_DEG[-1]
        return replace(self, edges=Edges.near(self.region, angles_deg)) if is_near else self


def _regions(zone: DropZone) -> list[Region]:
    regions: list[Region] = []
    if zone.latitude_deg is not None:
        south, north = zone.latitude_deg
        regions.append(Band(LATITUDE, (south + north) / 2, (north - south) / 2))
    if zone.longitude_deg is not None:
        regions.append(Band(LONGITUDE, *longitude_band(zone)))
    if zone.inside:
        regions.append(Area(zone.inside, is_allowed=True))
    if zone.outside:
        regions.append(Area(zone.outside, is_allowed=False))
    return regions


def impact_constraints(mission: Mission, inset_deg: float = 0.0) -> tuple[ImpactConstraint, ...]:
    """Return the constraints of the splash-down and of the drop zones."""
    bodies = {body.name: body for body in dropped_bodies(mission)}
    constraints = []
    if (splashdown := mission.splashdown) is not None:
        for angle, at_deg in ((LATITUDE, splashdown.latitude_deg), (LONGITUDE, splashdown.longitude_deg)):
            if at_deg is not None:
                constraints.append(ImpactConstraint(bodies[splashdown.stage], Line(angle, at_deg)))
    for name, zone in mission.drop_zones.items():
        constraints += [ImpactConstraint(bodies[name], region, inset_deg) for region in _regions(zone)]
    return tuple(constraints)


@dataclass(frozen=True, eq=False)
class ReentryConstraint:
    """A body's Kepler orbit is down in the dense air by the time that it is over `aim`, a unit vector.

    This stands in for the impact constraints of a body that falls far beyond them, or not at all.
    """

    body: Body
    aim: Floats

    @property
    def phase(self) -> int:
        return self.body.phase

    def residuals(self, trajectory: Propagation) -> Residuals:
        scales, release, mu = trajectory.scales, trajectory.end_state(self.phase), trajectory.world.mu_m3_s2

        def excess_m_s(state: Floats) -> float:
            r, v = state[POSITION:VELOCITY], state[VELOCITY:STATE]
            momentum = np.cross(r, v)
            eccentricity = np.cross(v, momentum) / mu - unit_rows(r)
            semi_latus = momentum @ momentum / mu / (scales.radius_m + scales.braking_altitude_m)
            return scales.speed_m_s / 2 * float(semi_latus - 1 - eccentricity @ self.aim)

        def jacobian(rows: object) -> Floats:
            steps = 1e-7 * np.diag(np.repeat([scales.radius_m, scales.speed_m_s], 3))
            slopes = [(excess_m_s(release + s) - excess_m_s(release - s)) / (2 * s.sum()) for s in steps]
            return trajectory.end_jacobian(self.phase, np.array([slopes]))

        name = f"re-entry of {self.body.name}"
        return Residuals((name,), Priority.FALL, False, np.array([excess_m_s(release)]), jacobian)


@dataclass(frozen=True, eq=False)
class FootprintConstraint:
    """A bound on how much a burn's uncertain end moves an impact point: |sensitive · u| ≤ allowed.

    A speed error along the last thrust direction u moves the impact by g·u, where g is the impact's gradient
    by the velocity. The gradient changes slowly, so it is held fixed.
    """

    name: str
    phase: int
    sensitive: Floats
    """The unit vector along g, as (up, along-track, cross-track)."""
    allowed: float
    scale_m_s: float

    def last_knot(self, trajectory: Propagation) -> int:
        return int(phase_knots(trajectory.sequence.knot_ranges, self.phase - trajectory.first_phase).stop) - 1

    def residuals(self, trajectory: Propagation) -> Residuals:
        knot, slopes = self.last_knot(trajectory), self.scale_m_s * np.array([[1.0], [-1.0]]) * self.sensitive

        def jacobian(rows: Ints1) -> Floats:
            by_variables = np.zeros((len(rows), trajectory.layout.size))
            if (column := trajectory.layout.first_columns[knot]) >= 0:
                by_variables[:, [column + PITCH, column + YAW]] = (
                    slopes[rows] @ trajectory.ascent.knot_axes[knot].T
                )
            return by_variables

        values = slopes @ trajectory.point.controls.knots[knot] - self.scale_m_s * self.allowed
        return Residuals((self.name,), Priority.FOOTPRINT, False, values, jacobian)
