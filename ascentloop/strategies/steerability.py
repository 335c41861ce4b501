"""What a drawn launcher must be given if any guidance is to steer it through its gravity turn."""

import numpy as np

from ascentloop.scenario.keys import Table
from ascentloop.strategies.itinerary import phase_tables
from interfaces.mission import Mission

_SWING_DEG = 45.0
"""The nose swings out and back through about this angle for each weight of thrust beyond the first."""
_SLUGGISH_WEIGHTS = 1.5
"""With less thrust than this, the pitch-over tilts the path by under a degree."""


def time_to_pitch_over(mission: Mission) -> Table:
    """Lengthen the pitch-over, at the gravity turn's cost, until the autopilot can make it.

    With too little time for it, the gravity turn is a lob from which no orbit can be reached.
    """
    phases, slew_deg_s = phase_tables(mission), mission.autopilot.slew_rate_deg_s
    if slew_deg_s is None or phases[1]["name"] != "kick":
        return {}
    kick, turn, first = phases[1], phases[2], next(iter(mission.stages.values()))
    needed_s = min(_SWING_DEG * (_thrust_to_weight(mission) - 1) / slew_deg_s, 0.6 * first.burn_time_s)
    extra_s = max(round(needed_s - kick["duration_s"], 1), 0.0)
    kick["duration_s"] += extra_s
    if "duration_s" in turn:
        turn["duration_s"] -= extra_s
    return {"phases": phases}


def allowance_for_wind(mission: Mission) -> Table:
    """Give a sluggish launcher an angle of attack to steer with, if it follows an unknown wind.

    A breeze tilts its airflow as much as the pitch-over does, and the gravity turn magnifies both alike.
    """
    follows_wind = mission.autopilot.senses_wind and mission.dispersions.wind_m_s
    if not follows_wind or _thrust_to_weight(mission) > _SLUGGISH_WEIGHTS:
        return {}
    return {"limits": {"angle_of_attack_deg": max(mission.limits.angle_of_attack_deg, 2.0)}}


def _thrust_to_weight(mission: Mission) -> float:
    """Return the first stage's vacuum thrust over the weight of all the stages."""
    earth, stages = mission.earth, list(mission.stages.values())
    weight_N = (
        sum(stage.dry_kg + stage.propellant_kg for stage in stages) * earth.mu_m3_s2 / earth.radius_m**2
    )
    return 1e3 * float(np.max(stages[0].vacuum_thrust_kN)) / weight_N
