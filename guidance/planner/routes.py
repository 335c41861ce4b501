"""The choices between separate optima, which no small step can make, and the speed that each needs."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.constraints.orbit import KeplerOrbit, plane_normal
from guidance.dynamics.scales import scales_of
from guidance.planner.settings import GUESS
from interfaces.fields import Floats
from interfaces.frames import pad_state
from interfaces.mission import Mission
from interfaces.orbits import target_orbit


@dataclass(frozen=True)
class Route:
    coasts: tuple[int, ...] = ()
    """The phases flown as long coasts: in a parking orbit, if there are two, and then up to the target."""
    northward: bool = True
    anomaly_rad: float = 0.0
    """Where the target is joined: at its perigee or its apogee."""
    loft: float = 1.0
    """Scales the altitude at which the guess ends its climb."""
    only_for_falls: bool = False
    """It mirrors another route at much the same cost, and only drops its stages elsewhere."""


def long_coasts(mission: Mission) -> tuple[int, ...]:
    """The coasts between burns that are, or may become, long."""
    burns = [index for index, phase in enumerate(mission.phases) if phase.burn]
    shortest_s = GUESS.long_coast_rad * scales_of(mission).time_s
    return tuple(
        index
        for index, phase in enumerate(mission.phases[: burns[-1]])
        if not phase.burn and (phase.duration_s or math.inf) > shortest_s and mission.phases[index + 1].burn
    )


def routes(mission: Mission, loft: float, direct: bool = False) -> list[Route]:
    """A `direct` one starts with every free coast short."""
    goal, coasts = (
        KeplerOrbit.of(mission.earth, target_orbit(mission)),
        () if direct else long_coasts(mission),
    )
    may_reach_apogee = (
        goal.eccentricity > 0 and bool(coasts) and mission.phases[coasts[-1]].duration_s is None
    )
    ways = [
        (used, anomaly_rad)
        for used in dict.fromkeys((coasts[-1:], coasts[-2:]))
        for anomaly_rad in (0.0, math.pi)[: 1 + may_reach_apogee]
    ]
    found = [Route(used, True, anomaly_rad, loft) for used, anomaly_rad in ways]
    if not np.allclose(launch_plane(mission, goal, True), launch_plane(mission, goal, False), atol=1e-3):
        found += [
            Route(used, False, anomaly_rad, loft, goal.perigee_rad is None) for used, anomaly_rad in ways
        ]
    return found


def launch_plane(mission: Mission, goal: KeplerOrbit, northward: bool) -> Floats:
    """The normal of the plane through the pad that is nearest the target's."""
    out = pad_state(mission)[0] / np.linalg.norm(pad_state(mission)[0])
    if goal.node_rad is not None:
        normal = plane_normal(goal.inclination_rad, goal.node_rad)
        normal = normal - 0.999999 * (normal @ out) * out
        return np.asarray(normal / np.linalg.norm(normal))
    eastward = min(max(math.cos(goal.inclination_rad) / max(out[0], 1e-9), -1.0), 1.0)
    east, north = np.array([0.0, 1.0, 0.0]), np.array([-out[2], 0.0, out[0]])
    return np.cross(out, eastward * east + math.sqrt(1 - eastward**2) * (north if northward else -north))


def plane_change_rad(goal: KeplerOrbit, normal: Floats) -> float:
    """What is left for a later burn. The climb itself steers into a plane whose node is given."""
    if goal.node_rad is not None and math.sin(goal.inclination_rad) > 1e-3:
        return 0.0
    return abs(math.acos(min(max(normal[2], -1.0), 1.0)) - goal.inclination_rad)


def _apsis_speed(mu: float, radius_m: float, other_apsis_m: float) -> float:
    return math.sqrt(2 * mu * other_apsis_m / (radius_m * (radius_m + other_apsis_m)))


def speed_needs_m_s(mission: Mission, goal: KeplerOrbit, normal: Floats, route: Route) -> list[float]:
    """For each leg of a route, as a Hohmann transfer from the parking altitude."""
    scales, mu = scales_of(mission), goal.mu_m3_s2
    parking_m, join_m = scales.radius_m + scales.parking_altitude_m, goal.radius_m(route.anomaly_rad)
    arrival, final = _apsis_speed(mu, join_m, parking_m), math.sqrt(mu * goal.semi_latus_m) / join_m
    turn = 2 * final * arrival * (1 - math.cos(plane_change_rad(goal, normal)))
    position, velocity = pad_state(mission)
    spin = float(np.cross(normal, position) @ velocity / np.linalg.norm(position))
    parked, least = math.sqrt(mu / parking_m), GUESS.least_burn_speeds * scales.speed_m_s
    climb = parked + GUESS.loss_speeds * scales.speed_m_s - spin
    departure = max(_apsis_speed(mu, parking_m, join_m) - parked, least)
    insertion = max(math.sqrt((final - arrival) ** 2 + turn), least)
    by_coasts = [climb + departure + insertion], [climb + departure, insertion], [climb, departure, insertion]
    return by_coasts[len(route.coasts)]
