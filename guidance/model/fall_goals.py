"""The constraints on where dropped bodies come down: the splash-down and the drop zones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from guidance.kernels.descent import LATITUDE, LONGITUDE
from guidance.kernels.records import POSITION, STATE, VELOCITY
from guidance.model.bodies import Body, dropped_bodies, impact_of, release_jacobian
from guidance.model.knots import unit_rows
from guidance.model.propagation import Propagation, Residuals
from interfaces.constraints import Priority
from interfaces.fields import Floats
from interfaces.frames import longitude_band, wrap_degrees
from interfaces.mission import DropZone, Mission
from interfaces.zones import Polygon, clearance

_ANGLES = ("latitude", "longitude")
_BY_ANGLE = np.eye(2)[:, None]


class Region(Protocol):
    @property
    def name(self) -> str: ...

    def misses_deg(self, angles_deg: Floats) -> tuple[Floats, Floats]:
        """[point, bound]: how far each point is beyond each bound. And for the first point, the gradients
        [bound, (latitude, longitude)]."""
        ...


@dataclass(frozen=True)
class Line:
    """A parallel or a meridian."""

    angle: int
    at_deg: float

    @property
    def name(self) -> str:
        return f"splash-down {_ANGLES[self.angle]}"

    def misses_deg(self, angles_deg: Floats) -> tuple[Floats, Floats]:
        return wrap_degrees(angles_deg[:, self.angle, None] - self.at_deg), _BY_ANGLE[self.angle]


@dataclass(frozen=True)
class Band:
    """Between two parallels, or two meridians."""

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
    """Inside or outside of polygons."""

    polygons: tuple[Polygon, ...]
    is_allowed: bool

    @property
    def name(self) -> str:
        return "drop zone" if self.is_allowed else "keep-out zone"

    def misses_deg(self, angles_deg: Floats) -> tuple[Floats, Floats]:
        inward = [clearance(self.polygons, *point) for point in angles_deg.tolist()]
        sign = -1.0 if self.is_allowed else 1.0
        return sign * np.array([[depth_deg] for depth_deg, _ in inward]), sign * np.array([inward[0][1]])


@dataclass(frozen=True, eq=False)
class FallGoal:
    body: Body
    region: Region
    inset_deg: float = 0.0
    """How far inside a zone to aim."""
    price_m_s_deg: float = 100.0
    """Makes the residual the change in release velocity that would remove it."""

    @cached_property
    def name(self) -> str:
        return f"{self.region.name} of {self.body.name}"

    @property
    def is_equality(self) -> bool:
        return isinstance(self.region, Line)

    def miss_deg(self, angles_deg: Floats) -> Floats:
        """Of each row's point, with no inset. Negative inside a zone."""
        misses_deg = self.region.misses_deg(angles_deg)[0]
        return np.asarray(np.abs(misses_deg[:, 0]) if self.is_equality else misses_deg.max(axis=1))

    def linearised(self, angles_deg: Floats) -> tuple[Floats, Floats]:
        """The residuals at an impact point, and their gradients by its latitude and longitude."""
        if isinstance(line := self.region, Line):  # the usual goal, of every re-plan until its stage has gone
            miss_deg = wrap_degrees(angles_deg.item(line.angle) - line.at_deg)
            return np.array([self.price_m_s_deg * miss_deg]), self.price_m_s_deg * _BY_ANGLE[line.angle]
        (misses_deg, slopes), inset_deg = self.region.misses_deg(angles_deg[None]), self.inset_deg
        if isinstance(self.region, Band):
            inset_deg = min(inset_deg, self.region.half_width_deg)
        return self.price_m_s_deg * (misses_deg[0] + inset_deg), self.price_m_s_deg * slopes

    def residuals(self, flown: Propagation) -> Residuals:
        impact = impact_of(flown, self.body)
        values, slopes = self.linearised(impact.angles_deg)
        return Residuals(
            names=(self.name,),
            priority=Priority.FALL,
            is_equality=self.is_equality,
            values=values,
            jacobian=lambda rows: release_jacobian(flown, self.body, slopes[rows].dot(impact.gradients)),
        )

    def priced(self, flown: Propagation) -> "FallGoal":
        """By how fast the impact point moves here."""
        by_velocity = impact_of(flown, self.body).gradients[:, VELOCITY:STATE]
        return replace(self, price_m_s_deg=1 / float(np.linalg.norm(by_velocity)))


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


def fall_goals(mission: Mission, inset_deg: float = 0.0) -> tuple[FallGoal, ...]:
    """The splash-down point and the drop zones."""
    bodies = {body.name: body for body in dropped_bodies(mission)}
    goals = []
    if (splashdown := mission.splashdown) is not None:
        for angle, at_deg in ((LATITUDE, splashdown.latitude_deg), (LONGITUDE, splashdown.longitude_deg)):
            if at_deg is not None:
                goals.append(FallGoal(bodies[splashdown.stage], Line(angle, at_deg)))
    for name, zone in mission.drop_zones.items():
        goals += [FallGoal(bodies[name], region, inset_deg) for region in _regions(zone)]
    return tuple(goals)


@dataclass(frozen=True, eq=False)
class Reentry:
    """Stands in for the goals of a body that falls far beyond them, or not at all: its Kepler orbit must
    be down in the dense air by the time it is over `aim`, a unit vector."""

    body: Body
    aim: Floats

    def residuals(self, flown: Propagation) -> Residuals:
        scales, node = flown.scales, flown.end_node(self.body.phase)
        release, mu = flown.ascent.nodes[node, :STATE], flown.world.mu_m3_s2

        def excess_m_s(state: Floats) -> float:
            r, v = state[POSITION:VELOCITY], state[VELOCITY:STATE]
            momentum = np.cross(r, v)
            eccentricity = np.cross(v, momentum) / mu - unit_rows(r)
            semi_latus = momentum @ momentum / mu / (scales.radius_m + scales.braking_altitude_m)
            return scales.speed_m_s / 2 * float(semi_latus - 1 - eccentricity @ self.aim)

        def jacobian(rows: object) -> Floats:
            steps = 1e-7 * np.diag(np.repeat([scales.radius_m, scales.speed_m_s], 3))
            slopes = [(excess_m_s(release + s) - excess_m_s(release - s)) / (2 * s.sum()) for s in steps]
            return np.asarray(np.array([slopes]) @ flown.ascent.sensitivities[node])

        name = f"re-entry of {self.body.name}"
        return Residuals((name,), Priority.FALL, False, np.array([excess_m_s(release)]), jacobian)
