"""The discrete choices between separate optima, which no small step can make.

One is the route: the launch direction, the long coasts, and where the target is joined. The other is the pass
on which a dropped body comes down.
"""

import math
from dataclasses import dataclass

import numpy as np

from guidance.constraints.impact import ImpactConstraint, ReentryConstraint, impact_constraints
from guidance.constraints.orbit import KeplerOrbit, plane_normal
from guidance.dynamics.vehicle import STATE, TIME, VELOCITY
from guidance.numerics.vectors import unit_rows
from guidance.planner.manoeuvres import is_long_coast, manoeuvres
from guidance.targets import first_waypoint
from guidance.transcription.descent import Body
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.frames import ground_point, pad_state
from interfaces.mission import Mission
from interfaces.sequence import burn_before

_SWEEPS_DEG = np.arange(0.0, 360.0, 0.5)
"""The angles from a body's release at which its ground track is sampled."""
_AS_NEAR_DEG = 5.0
"""A later pass is preferred only if it comes this much nearer to where the body must land."""
_LONGEST_FALL_DEG = 90.0
"""A longer fall is almost an orbit, and a few m/s would shorten it to this."""


@dataclass(frozen=True)
class Route:
    coasts: tuple[int, ...] = ()
    """The phases that are long coasts. The last climbs to the target, and one before it is a parking orbit.
    """
    northward: bool = True
    anomaly_rad: float = 0.0
    """The true anomaly at which the target is joined: its perigee or its apogee."""
    loft: float = 1.0
    """A factor on the altitude at which the first guess ends its climb."""
    only_for_falls: bool = False
    """Whether the route mirrors another at much the same cost, and only drops its stages elsewhere."""


def long_coasts(mission: Mission) -> tuple[int, ...]:
    """Return the coasts between the burns to the first orbit that are long, or may become long."""
    last = burn_before(mission, first_waypoint(mission)[0])
    return tuple(index for index in range(last) if is_long_coast(mission, index))


def routes(mission: Mission, loft: float, direct: bool = False) -> list[Route]:
    """Return the routes to try, northward ones first. A `direct` route starts with every free coast short."""
    _, target = first_waypoint(mission)
    coasts = () if direct else long_coasts(mission)
    may_reach_apogee = (
        0 < target.eccentricity < 1 and bool(coasts) and mission.phases[coasts[-1]].duration_s is None
    )
    ways = [
        (used, anomaly_rad)
        for used in dict.fromkeys((coasts[-1:], coasts[-2:]))
        for anomaly_rad in (0.0, math.pi)[: 1 + may_reach_apogee]
    ]
    found = [Route(used, True, anomaly_rad, loft) for used, anomaly_rad in ways]
    if not np.allclose(launch_plane(mission, target, True), launch_plane(mission, target, False), atol=1e-3):
        is_mirror = target.perigee_rad is None and not any(each.has_a_place for each in manoeuvres(mission))
        found += [Route(used, False, anomaly_rad, loft, is_mirror) for used, anomaly_rad in ways]
    return found


def launch_plane(mission: Mission, target: KeplerOrbit, northward: bool) -> Floats:
    """Return the normal of the plane through the pad that is nearest to the target's (compare eq. 67)."""
    out = pad_state(mission)[0] / np.linalg.norm(pad_state(mission)[0])
    if target.node_rad is not None:
        normal = plane_normal(target.inclination_rad, target.node_rad)
        normal = normal - 0.999999 * (normal @ out) * out
        return np.asarray(normal / np.linalg.norm(normal))
    eastward = min(max(math.cos(target.inclination_rad) / max(out[0], 1e-9), -1.0), 1.0)
    east, north = np.array([0.0, 1.0, 0.0]), np.array([-out[2], 0.0, out[0]])
    return np.cross(out, eastward * east + math.sqrt(1 - eastward**2) * (north if northward else -north))


def plane_change_rad(target: KeplerOrbit, normal: Floats) -> float:
    """Return the plane change left for a later burn. If the node is given, the climb itself makes it."""
    if target.node_rad is not None and math.sin(target.inclination_rad) > 1e-3:
        return 0.0
    return abs(math.acos(min(max(normal[2], -1.0), 1.0)) - target.inclination_rad)


@dataclass(frozen=True)
class FirstPass:
    """The pass of its ground track on which a dropped body should come down.

    A track crosses a latitude twice in each orbit. Unless the free fall is already near one crossing, the
    first is meant: a little more performance must not move a splash-down to the far side of the world.
    """

    reentry: ReentryConstraint
    """A constraint that brings the body down on this pass."""
    miss_deg: float
    """How far the present impact point must move to meet its constraints on this pass."""
    overshot: bool
    """Whether the body stays in orbit, or a search from its present fall would slide to a later pass."""


def first_passes(trajectory: Propagation, normal: Floats | None = None) -> list[FirstPass]:
    """Return the pass of each constrained body. A `normal` turns the same ascent into that plane first."""
    constraints, turn = impact_constraints(trajectory.mission), np.eye(3)
    if normal is not None:
        pad = unit_rows(trajectory.sequence.start[:VELOCITY])
        here, there = (
            np.array([pad, each, np.cross(pad, each)]) for each in (trajectory.world.normal, normal)
        )
        turn = there.T @ here  # This rotation about the pad takes one plane to the other.
    bodies = {constraint.body.name: constraint.body for constraint in constraints}
    return [
        _first_pass(trajectory, body, [each for each in constraints if each.body.name == name], turn)
        for name, body in bodies.items()
    ]


def farthest_miss_deg(trajectory: Propagation, normal: Floats | None = None) -> float:
    return max((each.miss_deg for each in first_passes(trajectory, normal)), default=0.0)


def _first_pass(
    trajectory: Propagation, body: Body, constraints: list[ImpactConstraint], turn: Floats
) -> FirstPass:
    release = trajectory.ascent.nodes[trajectory.end_node(body.phase)]
    position, velocity = release[:VELOCITY], release[VELOCITY:STATE]
    up, angular_rate = unit_rows(position), np.cross(position, velocity) / (position @ position)
    along, sweeps = unit_rows(np.cross(angular_rate, up)), np.radians(_SWEEPS_DEG)
    track = np.outer(np.cos(sweeps), up) + np.outer(np.sin(sweeps), along)
    track = track @ turn.T
    time_s = release[TIME] + sweeps / np.linalg.norm(angular_rate)
    angles_deg = np.column_stack(ground_point(trajectory.mission, trajectory.scales.radius_m * track, time_s))
    misses_deg = np.sum([np.maximum(each.miss_deg(angles_deg), 0.0) for each in constraints], axis=0)
    # Take the first stretch of the track that comes near, and follow it to its nearest point.
    first = int(np.argmax(misses_deg < misses_deg.min() + _AS_NEAR_DEG))
    first += int(np.argmax(np.append(np.diff(misses_deg[first:]), 1.0) > 0))

    descent = body.descent(trajectory.world, trajectory.scales, release, body.mass_kg(trajectory.unburnt_kg))
    impact = descent.path[-1, :VELOCITY]
    fall_deg = math.degrees(math.atan2(impact @ along, impact @ up)) % 360 if descent.landed else 360.0
    reentry = ReentryConstraint(body, track[first])
    fall = min(int(_SWEEPS_DEG.searchsorted(fall_deg)), len(track) - 1)
    if descent.landed and misses_deg[fall] < _AS_NEAR_DEG:
        return FirstPass(reentry, float(misses_deg[fall]), overshot=False)
    return FirstPass(
        reentry,
        float(misses_deg[first] + abs(min(fall_deg, _LONGEST_FALL_DEG) - _SWEEPS_DEG[first])),
        overshot=not descent.landed or bool((np.diff(misses_deg[first:fall]) < 0).any()),
    )
