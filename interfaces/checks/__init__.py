"""The rules that tie a mission's keys together. The models check each key alone.

A rule refuses what cannot be meant. Whether a sensible launcher reaches its orbit is the planner's to say.
"""

from collections.abc import Iterator

from interfaces.checks.goals import goal_rules
from interfaces.checks.launcher import launcher_rules
from interfaces.checks.phases import phase_rules
from interfaces.checks.problem import MAX_TABLE_ROWS, Problem, Problems, size_problems, suggestion, unknown
from interfaces.mission import Mission

__all__ = [
    "MAX_TABLE_ROWS",
    "Problem",
    "Problems",
    "mission_problems",
    "mission_rules",
    "size_problems",
    "suggestion",
    "unknown",
]


def mission_problems(mission: Mission) -> list[Problem]:
    """Empty if the mission can be planned and flown."""
    too_large = list(size_problems(dict(mission)))
    return too_large or [problem for rule in mission_rules(mission) for problem in rule]


def mission_rules(mission: Mission) -> Iterator[Problems]:
    """Each rule apart and not yet run, so that a loader can run those whose keys it could read."""
    yield from goal_rules(mission)
    yield from launcher_rules(mission)
    yield from phase_rules(mission)
