"""How both planners impose path limits: when a limit gets its scale, and how it is backed off.

A scale turns a limit's excess into m/s. Some limits declare none, and only near the optimum does a
gradient say what they cost. So such a limit is left out of the first search, and scaled at that answer.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from guidance.constraints.path import NodalConstraint
from guidance.dynamics.propagation import SampledPath
from guidance.plan import Plan
from guidance.planner.settings import PLANNER
from guidance.problem import Problem, propagate
from guidance.transcription.variables import Point


def without_unscaled_limits(problem: Problem) -> Problem:
    return replace(problem, limits=tuple(limit for limit in problem.limits if limit.declared.scale_m_s))


def with_scaled_limits(problem: Problem, point: Point) -> Problem:
    """Scale the limits at this point, if any of them declares no scale. Raise `PropagationFailed`."""
    if all(limit.declared.scale_m_s for limit in problem.limits):
        return problem
    return replace(problem, limits=scale_limits(problem.limits, propagate(problem, point).samples))


def scale_limits(limits: Iterable[NodalConstraint], samples: SampledPath) -> tuple[NodalConstraint, ...]:
    """Give a scale to each limit that declares none, and move each bound inside by its inset."""
    scaled = (limit.scaled(samples) for limit in limits)
    return tuple(limit.inside_by(inset_m_s(limit) / limit.scale_m_s) for limit in scaled)


def inset_m_s(limit: NodalConstraint) -> float:
    """Return how far inside its bound a limit is aimed, which is zero unless its margin is a delta-v."""
    return PLANNER.limit_inset_m_s if limit.declared.margin.cost_m_s > 0 else 0.0


def excess_of(limit: NodalConstraint, plan: Plan) -> float:
    """Return how far a plan passes a limit, in the quantity or its logarithm. It is zero if that is kept."""
    found = plan.limits.get(limit.declared.name)
    if found is None or found.kept or found.worst is None or found.bound is None:
        return 0.0
    if limit.declared.logarithmic:
        return abs(math.log(found.worst / found.bound))
    return abs(found.worst - found.bound)


def back_off(limit: NodalConstraint, plan: Plan, spare_m_s: float) -> NodalConstraint:
    """Tighten a limit by what a plan passes it by between the nodes, and by at least `spare_m_s` more."""
    if not (excess := excess_of(limit, plan)):
        return limit
    return limit.inside_by(excess + max(spare_m_s / limit.scale_m_s, excess / 10))
