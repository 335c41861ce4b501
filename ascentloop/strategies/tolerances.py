"""The tolerances that a mission's sensors and errors allow."""

import math

import numpy as np

from ascentloop.scenario import Scenario
from ascentloop.scenario.keys import Table
from guidance.plan import Plan
from interfaces.mission import Mission, StageDispersions, Success, sigma
from interfaces.orbits import end_rows

SIGMAS = 4.0
"""Limits and tolerances leave room for this many sigmas of the errors that guidance cannot remove."""


def last_motor_sigmas(mission: Mission) -> StageDispersions:
    """Return the last stage's dispersions. The other stages have the same, apart from the tail-off's."""
    return mission.dispersions.stages.get(list(mission.stages)[-1], StageDispersions())


def tolerances(scenario: Scenario, free: Plan) -> Table:
    """Widen the usual tolerances by the effect of the velocity error that no guidance can remove."""
    earth, path, usual = scenario.earth, free.trajectory, Success()
    error_m_s = SIGMAS * math.hypot(_navigation_sigma_m_s(scenario, free), _cut_off_sigma_m_s(scenario, free))
    widest: dict[str, float] = {}
    for phase, arrival in free.targets.items():
        target, orbit, row = arrival.target, arrival.orbit, end_rows(path)[phase]
        speed_m_s = float(np.linalg.norm(path.velocity_m_s[row]))
        axis_m = float(np.linalg.norm(path.position_m[row]))
        if target.apogee_km is not None:
            axis_m = earth.radius_m + 500 * (
                target.apogee_km + (target.perigee_km or orbit.perigee_km or 0.0)
            )
        # By the vis-viva equation, a change of speed moves the far apsis by 4 a² v / μ times as much.
        effects = {"apsis_km": 4 * axis_m**2 * speed_m_s / earth.mu_m3_s2 * error_m_s / 1e3}
        effects["inclination_deg"] = tilt_deg = math.degrees(error_m_s / speed_m_s)
        if target.c3_km2_s2 is not None:
            effects["c3_km2_s2"] = 2 * speed_m_s * error_m_s / 1e6
        if target.inclination_deg and scenario.target.ltan:
            effects["orientation_deg"] = tilt_deg / math.sin(math.radians(target.inclination_deg))
        widest |= {key: max(effect, widest.get(key, 0.0)) for key, effect in effects.items()}
    return {key: round(getattr(usual, key) + effect, 3) for key, effect in widest.items()}


def _navigation_sigma_m_s(scenario: Scenario, free: Plan) -> float:
    """Estimate the final state's error. A position error counts as the velocity of equal effect."""
    sensors, earth, path = scenario.sensors, scenario.earth, free.trajectory
    rate_rad_s = math.sqrt(earth.mu_m3_s2 / earth.radius_m**3)
    position_m = math.hypot(sensors.position_m, sensors.position_bias_m)
    fix_m_s = math.hypot(sensors.velocity_m_s, sensors.velocity_bias_m_s, rate_rad_s * position_m)
    if (unit := sensors.inertial) is None:
        return fix_m_s
    unaided_s = unit.gnss_period_s or free.final_time_s
    force_m_s2 = path.quantities["acceleration_m_s2"]
    delta_v_m_s = min(float(np.trapezoid(force_m_s2, path.time_s)), unaided_s * float(force_m_s2.max()))
    tilt = math.radians(math.hypot(unit.alignment_deg, unit.gyro_drift_deg_h * free.final_time_s / 3600))
    drift_m_s = math.hypot(unit.bias_m_s2 * unaided_s, math.hypot(unit.scale, tilt) * delta_v_m_s)
    # Gravity's gradient adds to a drift.
    return math.hypot(fix_m_s, drift_m_s * (1 + rate_rad_s * unaided_s))


def _cut_off_sigma_m_s(scenario: Scenario, free: Plan) -> float:
    """Estimate the error in the delta-v that comes after guidance's last useful command."""
    (*_, stage), motor, path = scenario.stages.values(), last_motor_sigmas(scenario), free.trajectory
    force_m_s2, link = path.quantities["acceleration_m_s2"], scenario.link
    last_m_s2 = float(force_m_s2[force_m_s2 > 0.01 * force_m_s2.max()][-3:].max())
    # A lost message lengthens the wait by a period.
    blind_s = scenario.guidance.period_s * (1 + bool(link.loss)) + 2 * (link.latency_s + link.jitter_s)
    thrust = math.hypot(
        sigma(motor.thrust_wander), sigma(motor.isp), math.radians(sigma(motor.misalignment_deg))
    )
    error_m_s = last_m_s2 * math.hypot(thrust * blind_s, sigma(motor.tail_off) * stage.tail_off_s / 2)
    if stage.can_cut_off:
        return error_m_s
    burn_m_s = float(np.trapezoid(force_m_s2 * (np.array(path.phase) == path.phase[-1]), path.time_s))
    impulse = math.hypot(sigma(motor.isp), sigma(motor.propellant_mass), sigma(motor.dry_mass))
    return math.hypot(error_m_s, impulse * burn_m_s)
