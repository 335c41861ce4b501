"""Rules on when a launch is due and where it may fly: a plane by the Sun or a satellite, and range safety."""

from collections.abc import Iterator

from interfaces.checks.problem import Problem, Problems
from interfaces.errors import InputError
from interfaces.mission import Mission, Target
from interfaces.planes import plane_deg, sun_synchronous_deg
from interfaces.zones import contains

_NODE_KEYS = ("raan_deg", "raan_from_equinox_deg", "ltan", "plane_of")
_UNSET = "`unset` removes a key that comes from an extended file."


def site_rules(mission: Mission) -> Iterator[Problems]:
    yield from (_azimuth(mission), _overflight(mission))


def plane_problems(mission: Mission, key: str, target: Target) -> Problems:
    """Yield whatever keeps a target's plane from being worked out."""
    nodes = [name for name in _NODE_KEYS if getattr(target, name) is not None]
    by_the_sky = ["inclination_deg"] * (target.inclination_deg == "sso")
    by_the_sky += [name for name in nodes if name in ("ltan", "plane_of")]
    if len(nodes) > 1:
        yield Problem(f"{key}.{nodes[0]}", f"{nodes[1]} sets the node too. Keep one of them.")
    elif target.plane_of is not None and target.inclination_deg is not None:
        yield Problem(f"{key}.inclination_deg", f"plane_of gives the inclination too. Leave it out. {_UNSET}")
    elif nodes and nodes != ["raan_deg"] and mission.site.launch_time is None:
        cause = "needs site.launch_time, as in 2030-03-20T12:00:00Z. `ascentloop window` finds the best."
        yield Problem(f"{key}.{nodes[0]}", cause)
    elif by_the_sky and not mission.earth.is_the_earth:
        cause = "is known only for the Earth, and [earth] is another body. Give the plane in degrees."
        yield Problem(f"{key}.{by_the_sky[0]}", cause)
    elif by_the_sky:
        name = by_the_sky[0]
        try:
            if target.inclination_deg == "sso":
                sun_synchronous_deg(mission, target)
            name = by_the_sky[-1]
            plane_deg(mission, target)
        except InputError as error:
            yield Problem(f"{key}.{name}", str(error))


def _azimuth(mission: Mission) -> Problems:
    if (corridor := mission.site.azimuth_deg) is None:
        return
    if corridor[0] == corridor[1]:
        yield Problem("site.azimuth_deg", "must be [from, to], clockwise, and they must differ")
    if not any(body in mission.stages for phase in mission.phases for body in phase.drop):
        yield Problem("site.azimuth_deg", "holds when the first stage is dropped, but no phase drops a stage")


def _overflight(mission: Mission) -> Problems:
    site = mission.site
    if mission.overflight and contains(mission.overflight.outside, site.latitude_deg, site.longitude_deg):
        cause = "covers the pad, where the instantaneous impact point starts. Cut the range out of it."
        yield Problem("overflight.outside", cause)
