"""Dropped bodies, and where they come down."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from guidance.kernels.ascent import OF_TIME
from guidance.kernels.descent import Descent, fall, impact_angles
from guidance.kernels.records import MASS, STATE, TIME, World
from guidance.model.propagation import ImpactPoint, KnownFall, Propagation, Unflyable
from guidance.model.scales import Scales
from guidance.model.vehicle import drag_area_table, drop_phases
from interfaces.fields import Floats
from interfaces.mission import FAIRING, Mission

RELEASE_TIME = MASS + 1
"""The last column of an impact point's gradients."""


class _Nearness(NamedTuple):
    """How far from a known fall another is extrapolated. Each costs some metres of the impact point."""

    state: float = 3e-4
    """Of the radius and the orbital speed."""
    mass: float = 0.01
    """Of itself. A denser air counts as a lighter body."""
    impact_deg: float = 0.1
    """What the changes would move it by if none cancelled another."""
    upper_density: float = 2e-4
    wind_m_s: float = 0.1
    """These two have no gradient, so their change is neglected."""


_NEAR = _Nearness()


@dataclass(frozen=True, eq=False)
class Body:
    name: str
    phase: int
    """It is released at the end of this phase."""
    empty_kg: float
    """Of one motor, or of the fairing."""
    drag_area: Floats
    count: int = 1

    def mass_kg(self, unburnt_kg: dict[str, float]) -> float:
        """Of one motor, with its share of the propellant that is left."""
        return max(self.empty_kg + max(unburnt_kg.get(self.name, 0.0), 0.0) / self.count, 1e-3)

    def descent(
        self, world: World, scales: Scales, release: Floats, mass_kg: float, linearise: bool = False
    ) -> Descent:
        world = world._replace(drag_area=self.drag_area)
        return fall(world, release[:STATE], mass_kg, scales.scale_height_m, linearise)


def dropped_bodies(mission: Mission) -> list[Body]:
    bodies = []
    for name, phase in drop_phases(mission).items():
        drag_area = drag_area_table(*mission.fall_drag(name))
        if name == FAIRING:
            bodies.append(Body(name, phase, mission.vehicle.fairing_kg, drag_area))
        else:
            stage = mission.stages[name]
            bodies.append(Body(name, phase, stage.dry_kg, drag_area, stage.count))
    return bodies


def impact_point(mission: Mission, release_s: float, end: Floats, sensitivities: Floats) -> ImpactPoint:
    """`end` and `sensitivities` are as in a `Descent`."""
    earth = mission.earth
    meridian_rad = math.radians(mission.site.longitude_deg) - earth.rotation_rad_s * release_s
    return ImpactPoint(
        *impact_angles(end, sensitivities, meridian_rad, earth.rotation_rad_s, earth.flattening)
    )


def impact_of(flown: Propagation, body: Body) -> ImpactPoint:
    """Its gradients may be zero unless the ascent is linearised."""
    if (impact := flown.impacts.get(body.name)) is None:
        impact = _extrapolated(flown, body) or fallen(flown, body, flown.is_linearised)
        flown.impacts[body.name] = impact
    return impact


def _release(flown: Propagation, body: Body) -> Floats:
    """By the columns of an impact point's gradients."""
    node = flown.ascent.nodes[flown.end_node(body.phase)].tolist()
    return np.array([*node[:STATE], body.mass_kg(flown.unburnt_kg), node[TIME]])


def fallen(flown: Propagation, body: Body, linearise: bool) -> ImpactPoint:
    release = _release(flown, body)
    descent = body.descent(flown.world, flown.scales, release, release.item(MASS), linearise)
    if not descent.landed:
        raise Unflyable(f"{body.name} stays in orbit, so its fall cannot be aimed")
    impact = impact_point(flown.mission, release.item(RELEASE_TIME), descent.path[-1], descent.sensitivities)
    if linearise:
        flown.known_falls[body.name] = KnownFall(flown.world, release, impact)
    return impact


def _extrapolated(flown: Propagation, body: Body) -> ImpactPoint | None:
    """To first order from a known fall, if that is near enough to be right to some tens of metres."""
    if (known := flown.known_falls.get(body.name)) is None:
        return None
    world, then, scales = flown.world, known.world, flown.scales
    if not _is_the_same_air(world, then):
        return None
    release = _release(flown, body)
    release[MASS] *= then.drag * then.density / (world.drag * world.density)  # more drag is as less mass
    change, (angles_deg, gradients) = release - known.release, known.impact
    x, y, z, vx, vy, vz, heavier_kg, _ = change.tolist()
    if (
        math.hypot(x, y, z) / scales.radius_m + math.hypot(vx, vy, vz) / scales.speed_m_s > _NEAR.state
        or abs(heavier_kg) > _NEAR.mass * release.item(MASS)
        or max(np.abs(gradients).dot(np.abs(change)).tolist()) > _NEAR.impact_deg
    ):
        return None
    return ImpactPoint(angles_deg + gradients.dot(change), gradients)


def _is_the_same_air(world: World, other: World) -> bool:
    if abs(world.upper_density - other.upper_density) > _NEAR.upper_density:
        return False
    return world.wind is other.wind or (
        world.wind.shape == other.wind.shape
        and np.abs(world.wind - other.wind).max(initial=0.0) <= _NEAR.wind_m_s
    )


def release_jacobian(flown: Propagation, body: Body, gradients: Floats) -> Floats:
    """From gradients shaped like an impact point's, to those by the variables."""
    ascent, node, scalars = flown.ascent, flown.end_node(body.phase), flown.layout.scalars
    jacobian = gradients[:, :STATE].dot(ascent.sensitivities[node])
    jacobian[:, scalars] += gradients[:, RELEASE_TIME, None] * ascent.load_sensitivities[node, OF_TIME]
    if flown.unburnt_kg.get(body.name, 0.0) > 0:
        stage = list(flown.mission.stages).index(body.name)
        jacobian[:, scalars] -= gradients[:, MASS, None] * ascent.burnt_sensitivities[stage] / body.count
    return np.asarray(jacobian)


def refuse_far_moves(before: Propagation, after: Propagation, farthest_rad: float) -> None:
    """Raises `Unflyable`. A track crosses a latitude twice, and a residual cannot tell the two apart."""
    for name in before.impacts.keys() & after.impacts.keys():
        old, west = map(math.radians, before.impacts[name].angles_deg.tolist())
        new, east = map(math.radians, after.impacts[name].angles_deg.tolist())
        cosine = math.sin(old) * math.sin(new) + math.cos(old) * math.cos(new) * math.cos(east - west)
        if cosine < math.cos(farthest_rad) - 1e-12:
            raise Unflyable(f"{name} would fall on another part of its track")
