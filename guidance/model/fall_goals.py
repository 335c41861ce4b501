"""Where dropped bodies come down, and the constraints on it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from guidance.kernels.descent import Descent, fall
from guidance.kernels.records import World
from guidance.model.mesh import unit_rows
from guidance.model.vehicle import drag_area_table, drop_phases
from interfaces.fields import Floats
from interfaces.frames import ground_point, longitude_band, wrap_degrees
from interfaces.mission import FAIRING, DropZone, Earth, Mission

_DENSE_AIR_M = 30e3
_HALF_ORBITAL_SPEED_M_S = 4000.0


@dataclass(frozen=True)
class Body:
    name: str
    phase: int
    """It is released at the end of this phase."""
    empty_kg: float
    """Of one motor, or of the fairing."""
    drag_area: Floats
    count: int = 1

    def descent(self, world: World, release: Floats, unburnt_kg: float, linearise: bool) -> Descent:
        """`unburnt_kg` is the propellant that all `count` motors take along."""
        mass_kg = max(self.empty_kg + max(unburnt_kg, 0.0) / self.count, 1e-3)
        return fall(world._replace(drag_area=self.drag_area), release, mass_kg, linearise)


def dropped_bodies(mission: Mission) -> list[Body]:
    bodies = []
    for name, phase in drop_phases(mission).items():
        drag_area = drag_area_table(*mission.fall_drag(name))
        if name == FAIRING:
            bodies.append(Body(name, phase, mission.vehicle.fairing_kg, drag_area))
        else:
            bodies.append(
                Body(name, phase, mission.stages[name].dry_kg, drag_area, mission.stages[name].count)
            )
    return bodies


@dataclass(frozen=True)
class FallGoal:
    """One coordinate of an impact point: at `centre_deg`, or within `half_width_deg` of it."""

    body: Body
    coordinate: int
    """0 for latitude, 1 for longitude."""
    centre_deg: float
    half_width_deg: float | None = None
    weight_m_s_deg: float = 100.0
    """Makes the residual the change in release velocity that would remove it."""

    @property
    def name(self) -> str:
        kind = "splash-down" if self.half_width_deg is None else "drop zone"
        return f"{kind} {('latitude', 'longitude')[self.coordinate]} of {self.body.name}"

    def residuals(self, point_deg: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        """One equality or two inequalities, and their gradients by the release state and time."""
        miss = self.weight_m_s_deg * wrap_degrees(point_deg[self.coordinate] - self.centre_deg)
        slope = self.weight_m_s_deg * gradients[self.coordinate]
        if self.half_width_deg is None:
            return np.array([miss]), slope[None]
        room = self.weight_m_s_deg * self.half_width_deg
        return np.array([miss - room, -miss - room]), np.array([slope, -slope])

    def weighted(self, gradients: Floats) -> "FallGoal":
        return replace(self, weight_m_s_deg=1 / float(np.linalg.norm(gradients[:, 3:6])))


def _zone_goals(body: Body, zone: DropZone, inset_deg: float) -> list[FallGoal]:
    bands = {}
    if zone.latitude_deg is not None:
        south, north = zone.latitude_deg
        bands[0] = (south + north) / 2, (north - south) / 2
    if zone.longitude_deg is not None:
        bands[1] = longitude_band(zone)
    return [
        FallGoal(body, axis, centre, max(half - inset_deg, 0.0)) for axis, (centre, half) in bands.items()
    ]


def fall_goals(mission: Mission, inset_deg: float) -> list[FallGoal]:
    """The splash-down point and the drop zones, each zone shrunk by `inset_deg`."""
    bodies = {body.name: body for body in dropped_bodies(mission)}
    goals = []
    if (splashdown := mission.splashdown) is not None:
        wanted = enumerate((splashdown.latitude_deg, splashdown.longitude_deg))
        goals += [
            FallGoal(bodies[splashdown.stage], axis, angle) for axis, angle in wanted if angle is not None
        ]
    for name, zone in mission.drop_zones.items():
        goals += _zone_goals(bodies[name], zone, inset_deg)
    return goals


def ground_angles(mission: Mission, position_m: Floats, time_s: float) -> tuple[Floats, Floats]:
    """Latitude and longitude in degrees, and their gradients by position, velocity and time."""
    x, y, z = position_m.tolist()
    level = max(x * x + y * y, 1.0)
    north = 1 / ((level + z * z) * math.sqrt(level))
    gradients = [
        [-x * z * north, -y * z * north, level * north, 0, 0, 0, 0],
        [-y / level, x / level, 0, 0, 0, 0, -mission.earth.rotation_rad_s],
    ]
    return np.array(ground_point(mission, position_m, time_s)), np.degrees(gradients)


def impact_point(mission: Mission, descent: Descent, release_s: float) -> tuple[Floats, Floats]:
    """Latitude and longitude in degrees, and their gradients by the release state and time."""
    angles, by_end = ground_angles(mission, descent.path[-1, :3], release_s + descent.path[-1, 6])
    return angles, np.column_stack([by_end @ descent.changes, by_end[:, 6]])


@dataclass(frozen=True, eq=False)
class Reentry:
    """Stands in for the goals of a body that falls far beyond them, or not at all: its Kepler orbit must
    be down in the dense air by the time it is over `aim`, a unit vector."""

    body: Body
    aim: Floats

    def residuals(self, earth: Earth, release: Floats) -> tuple[Floats, Floats]:
        def excess_m_s(state: Floats) -> float:
            momentum = np.cross(state[:3], state[3:])
            eccentricity = np.cross(state[3:], momentum) / earth.mu_m3_s2 - unit_rows(state[:3])
            semi_latus_m = momentum @ momentum / earth.mu_m3_s2
            excess = semi_latus_m / (earth.radius_m + _DENSE_AIR_M) - 1 - eccentricity @ self.aim
            return _HALF_ORBITAL_SPEED_M_S * float(excess)

        steps = np.diag([1.0] * 3 + [1e-3] * 3)
        slopes = [
            (excess_m_s(release + step) - excess_m_s(release - step)) / (2 * step.sum()) for step in steps
        ]
        return np.array([excess_m_s(release)]), np.array([[*slopes, 0.0]])
