"""Rules on what is asked of the launch: the planet, the limits and where things fall."""

import math
from collections.abc import Iterator

from interfaces.checks.problem import Problem, Problems, unknown
from interfaces.mission import FAIRING, Earth, Mission

# These bounds are wide enough for any planet or moon, and are there to catch a slip of units.
SURFACE_GRAVITIES_M_S2 = (0.01, 100.0)
_SMALL_BODY_DENSITIES_KG_M3 = (100.0, 30e3)
_SMALL_BODY_RADIUS_M = 7e3  # a smaller one cannot be told from a planet with both its keys in kilometres
_GRAVITATIONAL_CONSTANT = 6.6743e-11


def requirement_rules(mission: Mission) -> Iterator[Problems]:
    for rule in (_earth, _heat_flux, _splashdown, _drop_zones):
        yield rule(mission)


def _earth(mission: Mission) -> Problems:
    earth = mission.earth
    gravity = earth.mu_m3_s2 / earth.radius_m / earth.radius_m
    weakest, strongest = SURFACE_GRAVITIES_M_S2
    if not (weakest < gravity < strongest or (gravity <= weakest and _is_a_small_body(earth))):
        yield Problem(
            "earth",
            f"mu_m3_s2 and radius_m give a surface gravity of {gravity:.3g} m/s². Are both in metres?",
        )
    elif earth.rotation_rad_s >= (gravity / earth.radius_m) ** 0.5:
        yield Problem("earth.rotation_rad_s", "is so fast that the equator is in orbit. Is it in rad/s?")
    if earth.j2 > 0.1:
        yield Problem("earth.j2", f"{earth.j2:g} is too large for a planet. The Earth's is 1.08262668e-3.")


def _is_a_small_body(earth: Earth) -> bool:
    gravity = earth.mu_m3_s2 / earth.radius_m / earth.radius_m
    density = 3 * gravity / (4 * math.pi * _GRAVITATIONAL_CONSTANT * earth.radius_m)
    lightest, densest = _SMALL_BODY_DENSITIES_KG_M3
    return earth.radius_m > _SMALL_BODY_RADIUS_M and lightest < density < densest


def _heat_flux(mission: Mission) -> Problems:
    if mission.limits.heat_flux_W_m2 is not None and not any(FAIRING in p.drop for p in mission.phases):
        cause = 'starts at the fairing\'s drop, but no phase has drop = ["fairing"]. Add one, or unset it.'
        yield Problem("limits.heat_flux_W_m2", cause)


def _dropped(mission: Mission, key: str, body: str) -> Problems:
    if body not in (bodies := [*mission.stages, *mission.inert_masses_kg()]):
        yield from unknown(key, body, bodies, "stage")
    elif not any(body in phase.drop for phase in mission.phases):
        yield Problem(key, f"{body} is never dropped, so it never falls. Name it in a phase's `drop`.")


def _splashdown(mission: Mission) -> Problems:
    if (splashdown := mission.splashdown) is None:
        return
    yield from _dropped(mission, "splashdown.stage", splashdown.stage)
    zone, latitude = mission.drop_zones.get(splashdown.stage), splashdown.latitude_deg
    bounds = zone.latitude_deg if zone else None
    if bounds and latitude is not None and not min(bounds) <= latitude <= max(bounds):
        yield Problem("splashdown.latitude_deg", f"is outside the drop zone of {splashdown.stage}")


def _drop_zones(mission: Mission) -> Problems:
    for body, zone in mission.drop_zones.items():
        key = f"drop_zones.{body}"
        yield from _dropped(mission, key, body)
        if not (zone.latitude_deg or zone.longitude_deg or zone.inside or zone.outside):
            bounds = "latitude_deg = [south, north], longitude_deg = [west, east]"
            yield Problem(key, f"needs {bounds}, or polygons to stay `inside` or `outside` of")
        if zone.latitude_deg is not None and zone.latitude_deg[0] >= zone.latitude_deg[1]:
            yield Problem(f"{key}.latitude_deg", "must be [south, north], with the south bound the lower")
        if zone.longitude_deg is not None and zone.longitude_deg[0] == zone.longitude_deg[1]:
            yield Problem(f"{key}.longitude_deg", "must be [west, east], and they must differ")
