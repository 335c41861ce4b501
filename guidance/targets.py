"""A mission's targets as constraints, and as the whole orbits that a first guess aims for."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from guidance.constraints.elements import (
    EccentricityBound,
    ElementConstraint,
    apogee_rows,
    energy_rows,
    node_rows,
    perigee_argument_rows,
    plane_rows,
)
from guidance.constraints.orbit import KeplerOrbit, OrbitConstraint
from guidance.dynamics.scales import scales_of
from interfaces.constraints import Priority
from interfaces.frames import pad_state
from interfaces.mission import Earth, Mission
from interfaces.orbits import Elements, target_orbits
from interfaces.sequence import aimed_disposal

_LEAST_TILT_RAD = 0.1
"""A guessed orbit with a given node is tilted at least this much, so that it has a node."""
_SAME_TILT_DEG = 1.0


def target_constraints(mission: Mission) -> tuple[tuple[OrbitConstraint, ...], tuple[ElementConstraint, ...]]:
    """Return the constraints on the orbits whose whole shape is given, and those on single elements."""
    likely, orbits, elements = _likely_orbits(mission), [], []
    for phase, target in target_orbits(mission).items():
        priority = Priority.ORBIT if phase <= mission.payload_phase else Priority.DISPOSAL
        orbit, has_plane = likely[phase], target.inclination_deg is not None
        if target.raan_deg is None:  # A guess may have borrowed a later target's node.
            orbit = orbit.in_plane(orbit.inclination_rad, None)
        if _has_whole_shape(target):
            orbits.append(OrbitConstraint(orbit, phase, priority, has_plane))
        if not (_has_whole_shape(target) and has_plane):
            singles = _single_elements(mission.earth, target, orbit, phase)
            elements += [replace(each, priority=priority) for each in singles]
    if (burn := _untargeted_disposal(mission)) is not None:
        ceiling = EccentricityBound.of_perigee(mission.earth, _entry_perigee_km(mission)).longer
        elements.append(ElementConstraint("perigee of the re-entry", ceiling, False, burn, Priority.DISPOSAL))
    return tuple(orbits), tuple(elements)


def waypoints(mission: Mission) -> dict[int, KeplerOrbit]:
    """Return the orbits through which a first guess goes, by phase. The climb from the pad ends in the first.

    A target on the way up that gives no perigee says too little to be one. It is left to the search.
    """
    targets = target_orbits(mission)
    first = min(phase for phase in targets if _ends_climb(mission, phase, targets[phase]))
    return {phase: orbit for phase, orbit in _likely_orbits(mission).items() if phase >= first}


def first_waypoint(mission: Mission) -> tuple[int, KeplerOrbit]:
    return next(iter(waypoints(mission).items()))


def payload_target(mission: Mission) -> KeplerOrbit:
    """Return the payload's target, with a likely value for each free element of its shape and inclination."""
    return _likely_orbits(mission)[mission.payload_phase]


def size_constraint(
    earth: Earth, target: Elements, orbit: KeplerOrbit, phase: int
) -> ElementConstraint | None:
    """Return the constraint on whichever element of a target goes with its perigee, if it gives one."""
    if _has_whole_shape(target) or target.c3_km2_s2 is not None or target.semi_major_axis_km is not None:
        return ElementConstraint("orbital energy", partial(energy_rows, orbit), True, phase)
    if target.apogee_km is not None:
        return ElementConstraint("apogee", partial(apogee_rows, earth, target.apogee_km), False, phase)
    if target.eccentricity is not None:
        bound = EccentricityBound(earth, target.eccentricity, 0.0)
        return ElementConstraint("eccentricity", bound.exactly, False, phase)
    return None


def plane_constraint(target: Elements, orbit: KeplerOrbit, phase: int) -> ElementConstraint | None:
    """Return the constraint on as much of the plane as a target gives."""
    if target.inclination_deg is not None:
        own = orbit if target.raan_deg is not None else orbit.in_plane(orbit.inclination_rad, None)
        return ElementConstraint("orbit plane", partial(plane_rows, own), True, phase)
    if target.raan_deg is not None:
        return ElementConstraint("node", partial(node_rows, orbit), True, phase)
    return None


def _single_elements(
    earth: Earth, target: Elements, orbit: KeplerOrbit, phase: int
) -> Iterator[ElementConstraint]:
    if not _has_whole_shape(target):
        if target.perigee_km is not None:
            bound = EccentricityBound.of_perigee(earth, target.perigee_km)
            yield ElementConstraint("perigee", bound.exactly, False, phase)
        elif size := size_constraint(earth, target, orbit, phase):
            yield size
    if plane := plane_constraint(target, orbit, phase):
        yield plane
    if target.argument_of_perigee_deg is not None:
        aimed = replace(orbit, perigee_rad=math.radians(target.argument_of_perigee_deg))
        yield ElementConstraint("argument of perigee", partial(perigee_argument_rows, aimed), True, phase)


def _has_whole_shape(target: Elements) -> bool:
    return target.perigee_km is not None and (target.apogee_km, target.c3_km2_s2) != (None, None)


def _ends_climb(mission: Mission, phase: int, target: Elements) -> bool:
    return target.perigee_km is not None or phase == mission.payload_phase


def _untargeted_disposal(mission: Mission) -> int | None:
    """Return the burn that brings a stage down into its zone, if no target says how steeply."""
    burn = aimed_disposal(mission)
    return None if burn is None or max(mission.targets()) >= burn else burn


def _entry_perigee_km(mission: Mission) -> float:
    """Return the highest perigee of an aimed re-entry. A shallower one skims the air, and falls anywhere."""
    scales = scales_of(mission)
    return ((scales.braking_altitude_m + scales.diving_altitude_m) / 2 - scales.clearance_m) / 1e3


def _likely_orbits(mission: Mission) -> dict[int, KeplerOrbit]:
    """Complete each target. A free element stays as it was in the orbit before, as after a single burn."""
    earth, scales, targets = mission.earth, scales_of(mission), target_orbits(mission)
    if (phase := _untargeted_disposal(mission)) is not None:
        targets[phase] = Elements(perigee_km=_entry_perigee_km(mission))
    parking_m, orbits, is_climbing = scales.radius_m + scales.parking_altitude_m, {}, True
    before = KeplerOrbit.between(earth, parking_m, parking_m, 0.0, None)
    for phase, target in targets.items():
        if is_climbing:
            plane = _launch_plane(mission, [each for index, each in targets.items() if index >= phase])
        else:
            tilt_rad = _radians(target.inclination_deg)
            plane = before.inclination_rad if tilt_rad is None else tilt_rad, _radians(target.raan_deg)
        orbit = KeplerOrbit.from_perigee(earth, *_likely_shape(earth, target, before), *plane)
        if orbit.eccentricity > 0 and target.argument_of_perigee_deg is not None:
            orbit = replace(orbit, perigee_rad=math.radians(target.argument_of_perigee_deg))
        orbits[phase] = orbit
        if not is_climbing or _ends_climb(mission, phase, target):
            before, is_climbing = orbit, False
    return orbits


def _radians(angle_deg: float | None) -> float | None:
    return None if angle_deg is None else math.radians(angle_deg)


def _launch_plane(mission: Mission, ahead: list[Elements]) -> tuple[float, float | None]:
    """Return the inclination and node for the first of these targets. What it leaves free serves the rest."""
    out = pad_state(mission)[0] / np.linalg.norm(pad_state(mission)[0])
    given = [each for each in ahead if (each.inclination_deg, each.raan_deg) != (None, None)]
    latitude_rad = abs(math.asin(out[2]))
    if not given:
        return latitude_rad, None
    inclination_deg, node_deg = given[0].inclination_deg, given[0].raan_deg
    if inclination_deg is None:  # The plane through the pad and the line of nodes needs no turn.
        node_rad = math.radians(node_deg or 0.0)
        normal = math.copysign(1.0, out[2]) * np.cross((math.cos(node_rad), math.sin(node_rad), 0.0), out)
        tilt_rad = math.atan2(math.hypot(*normal[:2]), normal[2])
        return min(max(tilt_rad, _LEAST_TILT_RAD), math.pi - _LEAST_TILT_RAD), node_rad
    for later in given[1:]:
        if (
            node_deg is None
            and abs((later.inclination_deg or inclination_deg) - inclination_deg) < _SAME_TILT_DEG
        ):
            node_deg = later.raan_deg
    inclination_rad = math.radians(inclination_deg)
    if given[0] is not ahead[0] and not latitude_rad <= inclination_rad <= math.pi - latitude_rad:
        return min(max(inclination_rad, latitude_rad), math.pi - latitude_rad), None
    return inclination_rad, _radians(node_deg)


def _likely_shape(earth: Earth, target: Elements, before: KeplerOrbit) -> tuple[float, float]:
    """Return the radius of a target's perigee, and its eccentricity."""
    perigee_m, apogee_m = (
        None if km is None else earth.radius_m + 1e3 * km for km in (target.perigee_km, target.apogee_km)
    )
    low_m, high_m = before.radius_m(0.0), before.apogee_m
    if apogee_m is not None:
        perigee_m = perigee_m or min(low_m, apogee_m)
    elif target.c3_km2_s2 is not None or target.semi_major_axis_km is not None:
        c3_m2_s2 = 1e6 * (target.c3_km2_s2 or 0.0)
        per_axis = (
            1e-3 / target.semi_major_axis_km if target.semi_major_axis_km else -c3_m2_s2 / earth.mu_m3_s2
        )
        perigee_m = perigee_m or (low_m if per_axis * low_m <= 1 else 1 / per_axis)
        return perigee_m, max(1 - perigee_m * per_axis, 0.0)
    elif perigee_m is not None:
        apogee_m = max(perigee_m, high_m if math.isfinite(high_m) else low_m)
    elif (e := target.eccentricity) is not None:
        is_rounded_off = e < before.eccentricity < 1
        return (high_m * (1 - e) / (1 + e) if is_rounded_off else low_m), e
    else:
        return low_m, before.eccentricity
    return perigee_m, (apogee_m - perigee_m) / (apogee_m + perigee_m)
