"""What a mission is flown with and through: the air, the autopilot, the errors, the sensors and the link."""

import math

import numpy as np

from ascentloop.scenario.keys import Table
from ascentloop.strategies.draws import Draws
from interfaces.mission import Mission
from interfaces.orbits import target_orbit

_MOTOR_SIGMAS = {
    "burn_rate": 0.01,
    "isp": 0.003,
    "dry_mass": 0.003,
    "propellant_mass": 0.001,
    "thrust_wander": 0.007,
    "misalignment_deg": 0.1,
}
_AIR_SIGMAS = {"drag": 0.05, "density": 0.03, "upper_density": 0.1, "density_profile": 0.03, "wind_m_s": 8.0}
_FIX_SIGMAS = {"position_m": 20.0, "velocity_m_s": 0.2, "position_bias_m": 10.0, "velocity_bias_m_s": 0.05}
_ACCELEROMETER_SIGMAS = {"acceleration_m_s2": 0.02, "acceleration_bias_m_s2": 0.002}
_INERTIAL_SIGMAS = {"bias_m_s2": 3e-4, "scale": 1e-4, "gyro_drift_deg_h": 0.05, "alignment_deg": 0.01}
_WORST_LINK = {"latency_s": 0.5, "jitter_s": 0.2, "loss": 0.1, "duplication": 0.05, "reordering": 0.05}
"""Each of these tables gives the largest value that is drawn for a key."""


def _some_of(draws: Draws, largest: dict[str, float]) -> Table:
    """Draw most of the keys, each between a quarter of its largest value and the whole."""
    return {
        key: round(draws.uniform(most / 4, most), 7) for key, most in largest.items() if draws.chance(0.7)
    }


def has_air(mission: Mission) -> bool:
    return mission.earth.atmosphere != "vacuum"


def is_high(mission: Mission) -> bool:
    return 1e3 * (target_orbit(mission).apogee_km or math.inf) > mission.earth.radius_m


def _forecast(draws: Draws, mission: Mission) -> Table:
    """Draw a wind that peaks in a jet, and turns with altitude."""
    if not (has_air(mission) and draws.chance(0.5)):
        return {}
    jet_km, jet_m_s = draws.uniform(8, 14), draws.uniform(5, 60)
    speeds_m_s = jet_m_s * np.array([draws.uniform(0, 0.15), 1.0, draws.uniform(0.1, 0.5), 0.0])
    bearings = np.radians(draws.uniform(0, 360) + draws.uniform(0, 40) * np.array([-1, 0, 1, 1]))
    east, north = (np.round(speeds_m_s * part(bearings), 2) for part in (np.sin, np.cos))
    return {"earth": {"wind_m_s": {"altitude_km": [0.0, jet_km, 22.0, 50.0], "east": east, "north": north}}}


def _aerodynamics(draws: Draws, mission: Mission) -> Table:
    """Draw a normal force, which may peak near the speed of sound, and turbulence."""
    if not has_air(mission):
        return {}
    gusts = {"turbulence_m_s": draws.uniform(0.5, 2.5)} if draws.chance(0.25) else {}
    if not draws.chance(0.35):
        return {"dispersions": gusts}
    slope = draws.uniform(1.5, 3)
    table = {"mach": [0.0, 1.0, 6.0], "coefficient": [0.75 * slope, slope, 0.8 * slope]}
    by_mach = mission.earth.atmosphere == "us76" and draws.chance(0.5)
    return {
        "vehicle": {"normal_force_per_rad": table if by_mach else slope},
        "dispersions": gusts | _some_of(draws, {"normal_force": 0.07}),
    }


def _autopilot(draws: Draws, mission: Mission) -> Table:
    autopilot: Table = {"senses_wind": False} if has_air(mission) and draws.chance(0.4) else {}
    if not draws.chance(0.5):
        return {"autopilot": autopilot}
    autopilot |= {"slew_rate_deg_s": draws.choice((10.0, 5.0, 3.0, 2.0)), "lag_s": draws.uniform(0, 1)}
    # Steering that lags cannot follow the airflow exactly, so it needs an allowance.
    return {"autopilot": autopilot, "limits": {"angle_of_attack_deg": draws.uniform(2, 5)}}


def _tail_off(draws: Draws, mission: Mission) -> Table:
    name, stage = list(mission.stages.items())[-1]
    if not (stage.can_cut_off and draws.chance(0.3)):
        return {}
    return {
        "stages": {name: {"tail_off_s": draws.uniform(0.2, 2)}},
        "dispersions": {"stages": {name: _some_of(draws, {"tail_off": 0.05})}},
    }


def _dispersions(draws: Draws, mission: Mission) -> Table:
    motors = _some_of(draws, _MOTOR_SIGMAS) if draws.chance(0.85) else {}
    air = _some_of(draws, _AIR_SIGMAS) if has_air(mission) and draws.chance(0.85) else {}
    return {"dispersions": air | {"stages": dict.fromkeys(mission.stages, motors)}}


def _sensors(draws: Draws, mission: Mission) -> Table:
    if not draws.chance(0.65):
        return {}
    sensors = _some_of(draws, _FIX_SIGMAS)
    if draws.chance(0.5):
        sensors["publish_mass"] = False
    if draws.chance(0.6):
        sensors |= {"accelerometer": True} | _some_of(draws, _ACCELEROMETER_SIGMAS)
    if draws.chance(0.35):
        # An unaided unit drifts too far on the way to a high orbit.
        fixes = {"gnss_period_s": draws.uniform(1, 30)} if is_high(mission) or draws.chance(0.5) else {}
        sensors["inertial"] = _some_of(draws, _INERTIAL_SIGMAS) | fixes
    return {"sensors": sensors}


def _link(draws: Draws, mission: Mission) -> Table:
    periods: Table = {
        "period_s": draws.choice((5.0, 4.0, 3.0, 2.0, 1.0)),
        "coast_period_s": draws.choice((60.0, 30.0)),
    }
    if is_high(mission):  # A re-plan in every minute of a coast of hours would take most of the time.
        periods["convex"] = {"coast_replan_s": 600.0}
    return {"guidance": periods, "link": _some_of(draws, _WORST_LINK) if draws.chance(0.4) else {}}


CONDITIONS = (_forecast, _aerodynamics, _autopilot, _tail_off, _dispersions, _sensors, _link)
"""Each draws the tables that add one feature to a mission, or nothing."""
