"""Adding a mission's range-safety constraints to a problem."""

from dataclasses import replace

from guidance.problem import Problem, propagate
from guidance.range_safety.constraints import AzimuthConstraint, OverflightConstraint, RangeConstraint
from guidance.range_safety.lanes import lanes
from guidance.transcription.trajectory import Propagation, PropagationFailed
from guidance.transcription.variables import Point
from interfaces.range_safety import corridor_deg, range_keys

_INSET_DEG = 0.02
"""The plan aims this far inside, so that another integrator finds it inside too."""
_REACH_DEG = 20.0
"""A search is not expected to turn the trace by more than this, beyond the turn into its lane."""


def choices(trajectory: Propagation, reach_deg: float = _REACH_DEG) -> list[tuple[RangeConstraint, ...]]:
    """Return the constraints for each lane near a trajectory from the pad, or raise `PropagationFailed`."""
    mission = trajectory.mission
    corridor = (AzimuthConstraint.of(trajectory, _INSET_DEG),) if corridor_deg(mission)[1] < 180 else ()
    if mission.overflight is None:
        return [corridor]
    if not (found := lanes(trajectory, mission.overflight.outside, reach_deg)):
        raise PropagationFailed("overflight.outside leaves the impact point no way through")
    return [
        (*corridor, OverflightConstraint(mission.payload_phase, lane, _INSET_DEG))
        if len(lane.sides)
        else corridor
        for lane in found
    ]


def with_range_constraints(problem: Problem, constraints: tuple[RangeConstraint, ...]) -> Problem:
    """Return the problem with these in place of any that it had."""
    others = (each for each in problem.end_constraints if not isinstance(each, RangeConstraint))
    return replace(problem, end_constraints=(*others, *constraints))


def add_range_constraints(problem: Problem, point: Point) -> Problem:
    """Add the corridor, and the lane that is nearest to this point. Raise `PropagationFailed`."""
    if not range_keys(problem.mission):
        return problem
    return with_range_constraints(problem, choices(propagate(problem, point))[0])
