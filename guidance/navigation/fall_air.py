"""How much each layer of the air moves an impact point, by flying the fall again with that layer changed."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.dynamics.environment import AIR_STEP_M, LOG_DENSITY, World
from guidance.dynamics.vehicle import TIME, VELOCITY
from guidance.navigation.filter_layout import WIND_LEVELS
from guidance.navigation.priors import LEVEL_SPACING_M
from guidance.navigation.wind import level_weights, with_levels
from guidance.transcription.descent import ELAPSED, Body
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.frames import ground_point, wrap_degrees
from interfaces.mission import sigma

_DENSER, _WINDIER_M_S = 0.03, 5.0  # about the size of the errors, and far above the integration's
_HIGHEST_LEVEL = 1.3  # times the sensible altitude: thinner air does not brake even a grazing fall


@dataclass(frozen=True, eq=False)
class AirWeights:
    upper_share: float
    """Of the drag's whole effect on the impact point, the part that `upper_density` scales."""
    profile_share: float
    """The root sum square of the parts that the density profile's independent levels scale."""
    km_per_wind_m_s: Floats
    """[(north, east), the wind's states]"""


def km_per_degree(trajectory: Propagation, latitude_deg: float) -> Floats:
    """Northward and eastward."""
    northward_km = math.radians(trajectory.scales.radius_m / 1e3)
    return np.array([northward_km, northward_km * math.cos(math.radians(latitude_deg))])


def air_weights(trajectory: Propagation, body: Body) -> AirWeights:
    """Each is zero where the scenario has no such error."""
    world, spreads = trajectory.world, trajectory.mission.dispersions
    release, mass_kg = (
        trajectory.ascent.nodes[trajectory.end_node(body.phase)],
        body.mass_kg(trajectory.unburnt_kg),
    )

    def impact_deg(changed: World) -> Floats:
        end = body.descent(changed, trajectory.scales, release, mass_kg).path[-1]
        return np.array(ground_point(trajectory.mission, end[:VELOCITY], release[TIME] + end[ELAPSED]))

    nominal_deg = impact_deg(world)

    def shift_km(changed: World) -> Floats:
        return wrap_degrees(impact_deg(changed) - nominal_deg) * km_per_degree(trajectory, nominal_deg[0])

    factor = math.exp(_DENSER)
    whole_km = shift_km(world._replace(density=factor * world.density))

    def share(changed: World) -> float:
        return float(shift_km(changed) @ whole_km / max(float(whole_km @ whole_km), 1e-12))

    upper_share = profile_share = 0.0
    if sigma(spreads.upper_density):
        upper_share = share(world._replace(upper_density=factor * world.upper_density))
    if sigma(spreads.density_profile):
        levels = math.ceil(_HIGHEST_LEVEL * trajectory.scales.sensible_altitude_m / LEVEL_SPACING_M)
        profile_share = math.hypot(*(share(_denser_at(world, level)) for level in range(levels)))
    by_wind = np.zeros((2 * WIND_LEVELS, 2))
    if sigma(spreads.wind_m_s):
        by_wind[:] = [shift_km(_windier_at(world, *divmod(state, 2))) for state in range(len(by_wind))]
    return AirWeights(upper_share, profile_share, by_wind.T / _WINDIER_M_S)


def _denser_at(world: World, level: int) -> World:
    air = world.air.copy()
    change = _DENSER * np.maximum(1 - np.abs(np.arange(len(air)) * AIR_STEP_M / LEVEL_SPACING_M - level), 0.0)
    air[:, LOG_DENSITY, 0] += change
    air[:, LOG_DENSITY, 1] += np.gradient(change)
    return world._replace(air=air)


def _windier_at(world: World, level: int, part: int) -> World:
    """`part` is 0 for eastward and 1 for northward."""
    wind = with_levels(world.wind)
    wind[1 + part] += _WINDIER_M_S * level_weights(wind[0])[level]
    return world._replace(wind=wind)
