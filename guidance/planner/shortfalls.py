"""What a plan, integrated forward, fails to meet, and by how much."""

import math

import numpy as np

from guidance.model.fall_goals import fall_goals
from guidance.plan import Plan
from interfaces.frames import wrap_degrees
from interfaces.mission import Mission
from interfaces.orbits import target_orbit

LIMIT_TOLERANCE = 1e-3
"""The share by which heat flux or dynamic pressure may pass its limit between nodes."""
_ANGLE_TOLERANCE_DEG = 2e-3
_IMPACT_TOLERANCE_DEG = 0.02


def apogee_km_per_m_s(mission: Mission) -> float:
    """How far the target's apogee moves with the speed at its perigee."""
    target, earth = target_orbit(mission), mission.earth
    perigee_m, apogee_m = (earth.radius_m + 1e3 * km for km in (target.perigee_km, target.apogee_km))
    axis_m = (perigee_m + apogee_m) / 2
    return 4e-3 * axis_m**2 * math.sqrt(apogee_m / (perigee_m * axis_m * earth.mu_m3_s2))


def apsis_tolerance_km(mission: Mission) -> float:
    """The scenario's, but never less than what 2 mm/s does to a very high apogee."""
    return max(mission.planner.apsis_tolerance_km, 2e-3 * apogee_km_per_m_s(mission))


def shortfalls(plan: Plan, looseness: float = 1.0) -> list[str]:
    """Empty if the plan meets its mission. `looseness` multiplies every tolerance."""
    mission, orbit, target, found = plan.mission, plan.orbit, target_orbit(plan.mission), []
    if not plan.apsis_error_km <= looseness * apsis_tolerance_km(mission):
        found.append(
            f"the orbit is {orbit.perigee_km:.1f} x {orbit.apogee_km:.1f} km, "
            f"not {target.perigee_km:.1f} x {target.apogee_km:.1f} km"
        )
    swing = (target.apogee_km - target.perigee_km) / (
        target.apogee_km + target.perigee_km + 2e-3 * mission.earth.radius_m
    )
    tilt = math.sin(math.radians(target.inclination_deg))
    # The node means little on a nearly equatorial orbit, and the perigee little on a nearly circular one.
    for name, got, wanted, meaning in (
        ("inclination", orbit.inclination_deg, target.inclination_deg, 1.0),
        ("node", orbit.raan_deg, target.raan_deg, tilt),
        (
            "argument of perigee",
            orbit.argument_of_perigee_deg,
            target.argument_of_perigee_deg,
            min(swing, tilt),
        ),
    ):
        if (
            got is not None
            and wanted is not None
            and meaning * abs(wrap_degrees(got - wanted)) > looseness * _ANGLE_TOLERANCE_DEG
        ):
            found.append(f"the {name} is {got:.3f}°, not {wanted:.3f}°")
    for name, peak, limit, unit in (
        ("heat flux", plan.max_heat_flux_W_m2, mission.limits.heat_flux_W_m2, "W/m²"),
        ("dynamic pressure", plan.max_dynamic_pressure_Pa, mission.limits.dynamic_pressure_Pa, "Pa"),
    ):
        if limit is not None and peak > limit * (1 + looseness * LIMIT_TOLERANCE):
            found.append(f"the {name} reaches {peak:.6g} {unit}, over its limit of {limit:.6g}")
    depth_m = mission.earth.radius_m - float(np.linalg.norm(plan.trajectory.position_m, axis=1).min())
    if depth_m > 10 * looseness:
        found.append(f"the path runs {depth_m / 1e3:.1f} km under the sea")
    for goal in fall_goals(mission, inset_deg=0.0):
        fall = plan.falls.get(goal.body.name)
        if fall is None or fall.impact is None:
            found.append(f"{goal.body.name} does not come down, so the {goal.name} is missed")
            continue
        angle_deg = (fall.impact.latitude_deg, fall.impact.longitude_deg)[goal.coordinate]
        miss_deg = abs(wrap_degrees(angle_deg - goal.centre_deg)) - (goal.half_width_deg or 0.0)
        if miss_deg > (looseness - bool(goal.half_width_deg)) * _IMPACT_TOLERANCE_DEG:
            found.append(f"the {goal.name} is {angle_deg:.2f}°, which is {miss_deg:.2f}° off")
    return found
