"""Dropped bodies, and where they come down."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.kernels.ascent import OF_TIME
from guidance.kernels.descent import Descent, fall, impact_angles
from guidance.kernels.records import MASS, STATE, TIME, World
from guidance.model.propagation import ImpactPoint, Propagation, Unflyable
from guidance.model.scales import Scales
from guidance.model.vehicle import drag_area_table, drop_phases
from interfaces.fields import Floats
from interfaces.mission import FAIRING, Mission

RELEASE_TIME = MASS + 1
"""The last column of an impact point's gradients."""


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
    """Its gradients are zero unless the ascent is linearised."""
    if body.name not in flown.impacts:
        flown.impacts[body.name] = fallen(flown, body, flown.is_linearised)
    return flown.impacts[body.name]


def fallen(flown: Propagation, body: Body, linearise: bool) -> ImpactPoint:
    release = flown.ascent.nodes[flown.end_node(body.phase)]
    descent = body.descent(flown.world, flown.scales, release, body.mass_kg(flown.unburnt_kg), linearise)
    if not descent.landed:
        raise Unflyable(f"{body.name} stays in orbit, so its fall cannot be aimed")
    return impact_point(flown.mission, release.item(TIME), descent.path[-1], descent.sensitivities)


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
