"""Rules on the target orbits: each one's form, and whether it agrees with itself."""

from collections.abc import Iterator

from interfaces.checks.problem import Problem, Problems
from interfaces.checks.site import plane_problems
from interfaces.mission import Mission, Target
from interfaces.orbits import elements_of

# These bounds are wide enough for any planet or moon, and are there to catch a slip of units.
MAX_APOGEE_KM = 1.5e6
MAX_APOGEE_RADII = 235.0
"""The bound on the apogee for a body larger than the Earth."""
MAX_C3_KM2_S2 = 2000.0

_FORMS = (("perigee_km", "apogee_km"), ("perigee_km", "c3_km2_s2"), ("semi_major_axis_km", "eccentricity"))
"""The pairs of keys that give an orbit's size and shape. Either key of a pair may be left out."""


def target_rules(mission: Mission) -> Iterator[Problems]:
    yield from (_payload_target(mission), _one_target(mission, "target", mission.target))
    for phase in mission.phases:
        if phase.target is not None:
            yield _one_target(mission, f"phases.{phase.name}.target", phase.target)


def _shape_keys(target: Target) -> list[str]:
    keys = dict.fromkeys(key for form in _FORMS for key in form)
    return [key for key in keys if getattr(target, key) is not None]


def _payload_target(mission: Mission) -> Problems:
    if not mission.phases:
        return
    release = mission.payload_phase
    if mission.phases[release].target is not None:
        cause = "[target] already holds at the end of this phase. Keep one of the two."
        yield Problem(f"phases.{mission.phases[release].name}.target", cause)
    if not any(_shape_keys(target) for index, target in mission.targets().items() if index <= release):
        cause = "gives no size, so nothing says how high to go. Give perigee_km, apogee_km or c3_km2_s2."
        yield Problem("target", cause)
    if mission.target.perigee_km is not None and mission.target.perigee_km <= 0:
        yield Problem("target.perigee_km", "must be greater than 0. It counts from the ground.")


def _one_target(mission: Mission, key: str, target: Target) -> Problems:
    given = _shape_keys(target)
    if not any(set(given) <= set(form) for form in _FORMS):
        yield Problem(
            key,
            "takes perigee_km with apogee_km or c3_km2_s2, or else semi_major_axis_km and eccentricity, but "
            f"has {', '.join(given)}. `unset` removes a key that comes from an extended file.",
        )
    elif target == Target():
        yield Problem(key, "sets no element")
    elif problems := list(plane_problems(mission, key, target)):
        yield from problems
    else:
        yield from _size(mission, key, target)
        yield from _energy(mission, key, target)
        yield from _orientation(mission, key, target)


def _size(mission: Mission, key: str, target: Target) -> Problems:
    orbit, radius_km = elements_of(mission, target), mission.earth.radius_m / 1e3
    perigee_km, apogee_km, axis_km = orbit.perigee_km, orbit.apogee_km, orbit.semi_major_axis_km
    farthest_km = apogee_km or perigee_km or axis_km or 0.0
    if perigee_km is not None and apogee_km is not None and perigee_km > apogee_km:
        yield Problem(f"{key}.perigee_km", f"{perigee_km:g} is above apogee_km, {apogee_km:g}")
    elif perigee_km is not None and perigee_km <= -radius_km:
        yield Problem(f"{key}.perigee_km", f"{perigee_km:g} is below the body's centre")
    elif axis_km is not None and (depth_km := _depth_km(radius_km, target, key == "target")) >= 0:
        cause = f"puts the perigee {depth_km:.0f} km underground. It counts from the body's centre."
        yield Problem(f"{key}.semi_major_axis_km", cause)
    elif farthest_km > max(MAX_APOGEE_KM, MAX_APOGEE_RADII * radius_km):
        cause = f"an apogee of {farthest_km:g} km is too far out for an orbit. Is it in kilometres?"
        yield Problem(key, cause)
    elif apogee_km is not None and mission.site.altitude_m >= apogee_km * 1e3:
        yield Problem("site.altitude_m", "is above the target orbit")


def _depth_km(radius_km: float, target: Target, is_payloads: bool) -> float:
    """Return how far the payload's perigee is underground, or the apogee of any other target."""
    eccentricity = (target.eccentricity or 0.0) if is_payloads else -(target.eccentricity or 0.0)
    return radius_km - (target.semi_major_axis_km or 0.0) * (1 - eccentricity)


def _energy(mission: Mission, key: str, target: Target) -> Problems:
    if (c3_km2_s2 := target.c3_km2_s2) is None:
        return
    earth = mission.earth
    circle_km2_s2 = -earth.mu_m3_s2 / (1e6 * max(earth.radius_m + 1e3 * (target.perigee_km or 0.0), 1.0))
    if c3_km2_s2 > MAX_C3_KM2_S2:
        yield Problem(f"{key}.c3_km2_s2", f"{c3_km2_s2:g} is beyond any launcher. Is it in km²/s²?")
    elif c3_km2_s2 < circle_km2_s2:
        where = "at the ground" if target.perigee_km is None else "at perigee_km"
        cause = f"{c3_km2_s2:g} is less than a circular orbit has {where}, which is {circle_km2_s2:.5g}"
        yield Problem(f"{key}.c3_km2_s2", cause)


def _orientation(mission: Mission, key: str, target: Target) -> Problems:
    if elements_of(mission, target).is_circle and target.argument_of_perigee_deg is not None:
        yield Problem(f"{key}.argument_of_perigee_deg", "a circular orbit has no perigee. Leave it out.")
    for name in ("raan_deg", "raan_from_equinox_deg", "ltan", "argument_of_perigee_deg"):
        if target.inclination_deg in (0, 180) and getattr(target, name) is not None:
            yield Problem(f"{key}.{name}", "an equatorial orbit has no node to measure by. Leave it out.")
