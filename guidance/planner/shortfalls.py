"""What a plan, integrated forward, fails to meet, and by how much."""

import math
from collections.abc import Iterator

import numpy as np

from guidance.constraints.impact import impact_constraints
from guidance.constraints.orbit import apogee_km_per_m_s
from guidance.plan import Plan
from interfaces.frames import wrap_degrees
from interfaces.mission import Mission
from interfaces.orbits import target_orbit

_ANGLE_TOLERANCE_DEG = 2e-3
_IMPACT_TOLERANCE_DEG = 0.02
_SPEED_TOLERANCE_M_S = 2e-3


def apsis_tolerance_km(mission: Mission) -> float:
    """The scenario's, but never less than what 2 mm/s does to a very high apogee."""
    return max(mission.planner.apsis_tolerance_km, _SPEED_TOLERANCE_M_S * apogee_km_per_m_s(mission))


def shortfalls(plan: Plan, looseness: float = 1.0) -> list[str]:
    """Empty if the plan meets its mission. `looseness` multiplies the tolerances on the orbit and the
    falls, as it did those on the limits when the plan was written up."""
    breaches = [limit.breach for limit in plan.limits.values() if not limit.kept]
    return [*_orbit_shortfalls(plan, looseness), *breaches, *_fall_shortfalls(plan, looseness)]


def _orbit_shortfalls(plan: Plan, looseness: float) -> Iterator[str]:
    mission, orbit, target = plan.mission, plan.orbit, target_orbit(plan.mission)
    if not plan.apsis_error_km <= looseness * apsis_tolerance_km(mission):
        yield (
            f"the orbit is {orbit.perigee_km:.1f} x {orbit.apogee_km:.1f} km, "
            f"not {target.perigee_km:.1f} x {target.apogee_km:.1f} km"
        )
    axes_km = target.apogee_km + target.perigee_km + 2e-3 * mission.earth.radius_m
    eccentricity = (target.apogee_km - target.perigee_km) / axes_km
    tilt = math.sin(math.radians(target.inclination_deg))
    # The node means little on a nearly equatorial orbit, and the perigee little on a nearly circular one.
    for name, got, wanted, meaning in (
        ("inclination", orbit.inclination_deg, target.inclination_deg, 1.0),
        ("node", orbit.raan_deg, target.raan_deg, tilt),
        (
            "argument of perigee",
            orbit.argument_of_perigee_deg,
            target.argument_of_perigee_deg,
            min(eccentricity, tilt),
        ),
    ):
        if got is None or wanted is None:
            continue
        if meaning * abs(wrap_degrees(got - wanted)) > looseness * _ANGLE_TOLERANCE_DEG:
            yield f"the {name} is {got:.3f}°, not {wanted:.3f}°"


def _fall_shortfalls(plan: Plan, looseness: float) -> Iterator[str]:
    for goal in impact_constraints(plan.mission):
        fall = plan.falls.get(goal.body.name)
        if fall is None or fall.impact is None:
            yield f"{goal.body.name} does not come down, so the {goal.name} is missed"
            continue
        latitude_deg, longitude_deg = fall.impact.latitude_deg, fall.impact.longitude_deg
        miss_deg = float(goal.miss_deg(np.array([[latitude_deg, longitude_deg]]))[0])
        if miss_deg > (looseness - (not goal.is_equality)) * _IMPACT_TOLERANCE_DEG:
            place = f"latitude {latitude_deg:.2f}°, longitude {longitude_deg:.2f}°"
            yield f"the {goal.name} is missed by {miss_deg:.2f}°: it falls at {place}"
