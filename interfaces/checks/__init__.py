"""The rules that tie a mission's keys together. The models check each key alone.

A rule refuses only what cannot be meant. The planner decides whether a sensible launcher reaches its orbit.
"""

from collections.abc import Iterator

from interfaces.checks.launcher import launcher_rules
from interfaces.checks.phases import phase_rules
from interfaces.checks.problem import MAX_TABLE_ROWS, Problem, Problems, size_problems, suggestion, unknown
from interfaces.checks.requirements import requirement_rules
from interfaces.checks.shape import shape_rules
from interfaces.checks.site import site_rules
from interfaces.checks.targets import target_rules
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
    """Return all that is wrong with a mission. The list is empty if it can be planned and flown."""
    too_large = list(size_problems(dict(mission)))
    return too_large or [problem for rule in mission_rules(mission) for problem in rule]


def mission_rules(mission: Mission) -> Iterator[Problems]:
    """Yield each rule as a lazy iterator, so that a loader can run only those whose keys it could read."""
    yield from requirement_rules(mission)
    yield from target_rules(mission)
    yield from site_rules(mission)
    yield from launcher_rules(mission)
    yield from phase_rules(mission)
    yield from shape_rules(mission)
