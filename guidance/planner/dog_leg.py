"""Bending an optimum into the azimuth corridor, and round the areas that must not be overflown."""

from contextlib import suppress
from dataclasses import replace

from guidance.plan import PlanStatus
from guidance.planner.solver import Solver
from guidance.range_safety.constraints import OverflightConstraint, RangeConstraint
from guidance.range_safety.posing import add_range_constraints, choices, with_range_constraints
from guidance.scp.loop import Outcome
from guidance.transcription.trajectory import Propagation, PropagationFailed
from interfaces.range_safety import bearing_deg, beyond_corridor_deg, range_keys, staging_phase

_RIVAL_TURN = 3.0
"""A second lane is tried too if it needs less than this multiple of the first one's turn."""


def steer_clear(solver: Solver, free: Outcome) -> Outcome:
    """Add range safety to an optimum that was found without it."""
    if not range_keys(solver.mission) or free.status is not PlanStatus.CONVERGED:
        return free
    try:
        first, *others = choices(free.best.trajectory)
    except PropagationFailed as failure:
        return replace(free, status=PlanStatus.UNREACHABLE, cause=str(failure))
    outcomes = [_into_lane(solver, free, first)]
    for other in others:
        if outcomes[0].status is not PlanStatus.CONVERGED or _turn_deg(other) < _RIVAL_TURN * _turn_deg(
            first
        ):
            outcomes.append(_into_lane(solver, free, other))
    converged = [each for each in outcomes if each.status is PlanStatus.CONVERGED]
    return min(converged, key=lambda each: each.best.cost_m_s, default=outcomes[0])


def range_miss_deg(trajectory: Propagation, mirrored: bool = False) -> float:
    """Return how far a trajectory must turn about the pad to be allowed.

    Its mirror image, which goes south instead of north, counts as clear of the polygons until tried.
    """
    mission, miss_deg = trajectory.mission, 0.0
    if mission.site.azimuth_deg is not None:
        node, path = trajectory.end_node(staging_phase(mission)), trajectory.path
        azimuth_deg = bearing_deg(mission, path.position_m[node], path.time_s[node])
        miss_deg = max(beyond_corridor_deg(mission, 180 - azimuth_deg if mirrored else azimuth_deg), 0.0)
    if mission.overflight is None or mirrored:
        return miss_deg
    with suppress(PropagationFailed):
        return max(miss_deg, _turn_deg(choices(trajectory)[0]))
    return 180.0


def _turn_deg(constraints: tuple[RangeConstraint, ...]) -> float:
    return sum(each.lane.turn_deg for each in constraints if isinstance(each, OverflightConstraint))


def _into_lane(solver: Solver, free: Outcome, constraints: tuple[RangeConstraint, ...]) -> Outcome:
    problem = free.best.problem
    outcome = solver.search(with_range_constraints(problem, constraints), free.best.point)
    if outcome.status is PlanStatus.CONVERGED:
        # Which corner of a polygon stands out depends on the trace's direction, which has changed.
        with suppress(PropagationFailed):
            return solver.search(add_range_constraints(problem, outcome.best.point), outcome.best.point)
    return outcome
