"""Warnings about a plan: stages that fall on land, and turns that the autopilot cannot follow."""

import numpy as np

from ascentloop.geography import land_warnings
from guidance.plan import Plan

_NOTABLE_S = 2.0  # A turn that the autopilot finishes sooner costs almost nothing.


def plan_warnings(plan: Plan) -> list[str]:
    return [*land_warnings(plan.falls, plan.mission.earth), *_slew_warnings(plan)]


def _slew_warnings(plan: Plan) -> list[str]:
    """Warn of each instant turn, at lift-off or between burns, that the autopilot is slow to follow."""
    autopilot = getattr(plan.mission, "autopilot", None)  # The first release did not store it.
    if autopilot is None or autopilot.slew_rate_deg_s is None:
        return []
    path, slew_deg_s = plan.trajectory, autopilot.slew_rate_deg_s
    before = np.vstack([path.position_m[0] / np.linalg.norm(path.position_m[0]), path.direction[:-1]])
    turns_deg = np.degrees(np.arccos(np.clip((before * path.direction).sum(axis=1), -1.0, 1.0)))
    is_sudden = before.any(axis=1) & path.direction.any(axis=1) & (np.diff(path.time_s, prepend=0.0) == 0)
    return [
        f"the plan turns by {turns_deg[row]:.0f}° at once as {path.phase[row]} starts. The autopilot needs "
        f"{turns_deg[row] / slew_deg_s:.0f} s for that, so a flight will burn more than the plan"
        for row in np.flatnonzero(is_sudden & (turns_deg > _NOTABLE_S * slew_deg_s))
    ]
