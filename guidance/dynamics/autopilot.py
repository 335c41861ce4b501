"""What a plan must allow for in the autopilot: how fast it can turn the vehicle, and how late."""

import math

import numpy as np
from numpy.typing import NDArray

from interfaces.constraints import PathPoints
from interfaces.fields import Floats
from interfaces.frames import pad_state
from interfaces.mission import PROFILE_STEP_KM, Mission, sigma
from interfaces.trajectory import Trajectory

SLEW_SHARE = 0.85
"""The share of the autopilot's slew rate that a plan uses. The rest is for corrections."""
GRAVITY_TURN_DEG_S = 1.5
"""The rate of a brisk gravity turn. An autopilot trails the airflow by this times its lag."""
JOIN_RAD = 2e-4
"""A jump in the steering that is smaller than this counts as none."""
_LARGEST_LEAD_RAD = 0.2
"""A plan turns no faster than makes the command lead the vehicle by this, so the lag stays linear."""
_JET_SHARE = 0.5
"""The share of the jets' authority that a large turn is counted on to use."""
_SETTLING_LAGS = 3.0
_LIT_TURN_DEG = 20.0
"""So much of a turn may be left for the gimbal after ignition. It costs little, and guidance makes it up."""


def turn_rate_rad_s(mission: Mission) -> float:
    """Return the fastest that a plan may turn the thrust in a burn. It is infinite for an ideal autopilot."""
    autopilot = mission.autopilot
    by_slew = SLEW_SHARE * math.radians(autopilot.slew_rate_deg_s or math.inf)
    return min(by_slew, _LARGEST_LEAD_RAD / autopilot.lag_s) if autopilot.lag_s else by_slew


def turn_about_s(mission: Mission, phase: int) -> float:
    """Return the time that a phase must leave for jets to turn the vehicle right round.

    It is zero except in a free coast after an orbit is reached, since the next burn may then point any way.
    """
    autopilot, coast = mission.autopilot, mission.phases[phase]
    is_free_coast = not coast.burn and coast.duration_s is None
    if autopilot.jets_deg_s2 is None or not is_free_coast or phase <= min(mission.targets()):
        return 0.0
    spin_up_deg_s2 = _JET_SHARE * autopilot.jets_deg_s2
    rate_deg_s = min(SLEW_SHARE * (autopilot.slew_rate_deg_s or math.inf), math.sqrt(180 * spin_up_deg_s2))
    return 180 / rate_deg_s + rate_deg_s / spin_up_deg_s2 + _SETTLING_LAGS * autopilot.lag_s


def staging_turn_rad(mission: Mission, phase: int) -> float:
    """Return how far a burn may start from the last one's direction, across a coast of a given length.

    It is infinite after any other phase, and for a point mass, which takes any attitude in a coast.
    """
    autopilot, phases = mission.autopilot, mission.phases
    if phase < 2 or phases[phase - 1].burn or not phases[phase - 2].burn:
        return math.inf
    if autopilot.jets_deg_s2 is None or (coast_s := phases[phase - 1].duration_s) is None:
        return math.inf
    rate_deg_s = min(autopilot.slew_rate_deg_s or math.inf, autopilot.jets_deg_s2 * coast_s / 2)
    return math.radians(rate_deg_s * (coast_s - rate_deg_s / autopilot.jets_deg_s2) + _LIT_TURN_DEG)


def command_leads(time_s: Floats, attitudes: Floats, lag_s: float) -> Floats:
    """Return what to add to each attitude, so that a first-order lag behind the sum is on that attitude."""
    if lag_s == 0 or len(time_s) < 2:
        return np.zeros_like(attitudes)
    return np.asarray(lag_s * np.gradient(attitudes, time_s, axis=0))


def fast_turns(mission: Mission, path: Trajectory) -> list[str]:
    """Describe the worst turn of each burn that the autopilot cannot follow, from upright on the pad."""
    rate_deg_s = math.degrees(turn_rate_rad_s(mission) / SLEW_SHARE)
    before = np.vstack([path.position_m[:1] / np.linalg.norm(path.position_m[:1]), path.direction[:-1]])
    before[:1] *= mission.phases[0].steering != "vertical"
    turns_deg = np.degrees(np.arccos(np.clip(np.vecdot(before, path.direction), -1.0, 1.0)))
    steps_s = np.diff(path.time_s, prepend=path.time_s[:1])
    excesses_deg = turns_deg - rate_deg_s * np.maximum(steps_s, 1e-9) - 2 * math.degrees(JOIN_RAD)
    rows = np.flatnonzero(before.any(axis=1) & path.direction.any(axis=1) & (excesses_deg > 0))
    worst = {path.phase[row]: row for row in sorted(rows, key=excesses_deg.item)}
    turns = {
        phase: f"at {turns_deg[row] / steps_s[row]:.2f}°/s"
        if steps_s[row] > 1e-6
        else f"by {turns_deg[row]:.1f}° at once"
        for phase, row in worst.items()
    }
    return [
        f"the thrust turns {turn} in {phase}, where the autopilot can follow {rate_deg_s:.3g}°/s"
        for phase, turn in turns.items()
    ]


def wind_sway(
    mission: Mission, path: Trajectory | PathPoints, rows: NDArray[np.bool_], sigmas: float, allowance: float
) -> tuple[float, float]:
    """Estimate how an unknown wind changes the level speed over these rows of a path's gravity turns.

    Return the relative change, and that speed. A wind w turns the thrust by w / V, less the `allowance` of
    angle of attack that can undo it, and so turns the path at the rate a w / V², for a specific force a.
    Gravity magnifies that as it magnifies the tilt itself, so the relative changes add up.
    """
    earth, position_m = mission.earth, path.position_m[rows]
    radius_m = np.linalg.norm(position_m, axis=1)
    velocity_m_s = path.velocity_m_s[rows] - np.cross((0.0, 0.0, earth.rotation_rad_s), position_m)
    speed_m_s = np.linalg.norm(velocity_m_s, axis=1)
    level_m_s = np.linalg.norm(np.cross(position_m, velocity_m_s), axis=1) / radius_m
    height_km = (radius_m - np.linalg.norm(pad_state(mission)[0])) / 1e3
    wind_m_s = sigmas * sigma(mission.dispersions.wind_m_s) * np.minimum(height_km / PROFILE_STEP_KM, 1.0)
    turn_rad = np.maximum(wind_m_s / np.maximum(speed_m_s, 1e-9) - allowance, 0.0)
    delta_v_m_s = speed_m_s + earth.mu_m3_s2 / earth.radius_m**2 * path.time_s[rows]
    sway = float(np.trapezoid(turn_rad / np.maximum(level_m_s, 1e-9), delta_v_m_s))
    return sway, float(level_m_s.max(initial=0.0))


def unsteered_sway(mission: Mission, path: Trajectory) -> float:
    """Return the relative change in a plan's tilt from one sigma of wind, if no steering can correct it."""
    if mission.limits.angle_of_attack_deg:
        return 0.0
    turns = [phase.name for phase in mission.phases if phase.steering == "gravity-turn"]
    return wind_sway(mission, path, np.isin(path.phase, turns), sigmas=1.0, allowance=0.0)[0]
