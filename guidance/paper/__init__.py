"""The method of Benedikter, Zavoli, Colasurdo, Pizzurro and Cavallini (AAS 20-647), to read and change.

By the paper's sections:

    Change of Variables, Successive Linearization   linearisation.py, motors.py
    Constraint Relaxation, and the problem solved   socp.py
    Discretization                                  transcription.py
    Initialization                                  guess.py
    Recursive Update                                iteration.py
"""

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from guidance.constraints.impact import impact_constraints
from guidance.constraints.path import NodalConstraint
from guidance.dynamics.environment import world_of
from guidance.dynamics.throttle import free_throttles
from guidance.paper.guess import first_guess
from guidance.paper.iteration import Ending, converge
from guidance.paper.linearisation import ascent_track
from guidance.paper.reference import as_steering, sampled, with_returns
from guidance.paper.settings import PAPER
from guidance.paper.transcription import Transcription, ascent_arcs
from guidance.plan import Iteration, Plan, PlanStatus
from guidance.planner.settings import PLANNER
from guidance.planner.setup import Constraints, warm_start
from guidance.planner.shortfalls import shortfalls
from guidance.planner.solution import priced_limits
from guidance.planner.verification import written_up
from guidance.problem import Problem
from guidance.transcription.trajectory import PropagationFailed
from guidance.transcription.variables import Point
from interfaces.errors import InputError
from interfaces.limits import PathLimit, constraints_of
from interfaces.mission import Mission


def plan_ascent(
    mission: Mission, start: Plan | None = None, limits: Iterable[PathLimit] = (), solver: str = "CLARABEL"
) -> Plan:
    """First the ascent alone. Then with the limits that declare no price, and with the returns of the bodies
    whose falls are constrained. Last, with any limit lowered that the path passes between two nodes."""
    refuse_throttling(mission)
    began_s, history, constraints = time.perf_counter(), list[Iteration](), constraints_of(mission, limits)
    trajectory, point, is_warm = _start(mission, constraints, start)
    problem = replace(trajectory, world=world_of(mission, np.array(trajectory.world.normal)))
    falls = impact_constraints(mission, PAPER.zone_inset_deg)
    alone = replace(problem, limits=tuple(goal for goal in problem.limits if goal.declared.price_m_s))
    is_staged = bool(falls) or alone.limits != problem.limits
    mass_unit_kg = PAPER.mass_unit_share * problem.sequence.fuelled_kg[0]
    mesh = Transcription(alone, ascent_arcs(problem, point.controls.durations_s), mass_unit_kg)
    try:
        ending = Ending(PlanStatus.CONVERGED, mesh, sampled(mesh, trajectory, point))
    except PropagationFailed as failure:
        return _judged(written_up(trajectory, point, constraints), PlanStatus.STALLED, str(failure))

    if not (is_warm and is_staged):
        ending = converge(mesh, ending.iterate, solver, history)
    if is_staged and ending.status is PlanStatus.CONVERGED:
        held = priced_limits(problem.limits, ascent_track(mesh, ending.iterate))
        whole = replace(mesh, problem=replace(problem, limits=held, falls=falls))
        try:
            ending = converge(*with_returns(whole, ending.iterate), solver, history)
        except PropagationFailed as failure:
            ending = ending._replace(status=PlanStatus.STALLED, cause=str(failure))
    plan = _written_up(ending, constraints)
    for _ in range(PAPER.back_offs):
        problem = ending.mesh.problem
        lowered = tuple(_backed_off(goal, plan) for goal in problem.limits)
        if ending.status is not PlanStatus.CONVERGED or lowered == problem.limits:
            break
        mesh = replace(ending.mesh, problem=replace(problem, limits=lowered))
        ending = converge(mesh, ending.iterate, solver, history, PAPER.back_off_radius_share)
        plan = _written_up(ending, constraints)
    plan = replace(plan, history=tuple(history), solve_time_s=time.perf_counter() - began_s)
    return _judged(plan, ending.status, ending.cause)


def refuse_throttling(mission: Mission) -> None:
    for phase, stage in free_throttles(mission)[:1]:
        name = list(mission.stages)[stage]
        raise InputError(
            f"stages.{name}.min_throttle: the paper's formulation cannot choose a throttle. Use the default "
            f"method and law, or fix the level in each of its phases, as with throttle = {{ {name} = 1.0 }} "
            f"in {mission.phases[phase].name}."
        )


def _start(mission: Mission, constraints: Constraints, start: Plan | None) -> tuple[Problem, Point, bool]:
    """From the plan of a like mission, which makes it warm, or else from the paper's guess."""
    if start is not None:
        with suppress(PropagationFailed):
            return *warm_start(mission, constraints, mission.vehicle.payload_kg, start.flight_plan), True
    return *first_guess(mission, constraints), False


def _written_up(ending: Ending, constraints: Constraints) -> Plan:
    """The limits are measured as strictly as the fast method's."""
    plan = written_up(*as_steering(ending.mesh, ending.iterate), constraints)
    segments = sum(len(arc.widths) for arc in ending.mesh.arcs)
    return replace(plan, relaxation_error=ending.relaxation_error, mesh_segments=segments)


def _backed_off(goal: NodalConstraint, plan: Plan) -> NodalConstraint:
    """Lowered by what the plan, integrated forward, passes it by, and a little more."""
    limit = plan.limits.get(goal.declared.name)
    if limit is None or limit.kept or limit.worst is None or limit.bound is None:
        return goal
    excess = math.log(limit.worst / limit.bound) if goal.declared.logarithmic else limit.worst - limit.bound
    return goal.inside_by(abs(excess) + max(abs(excess) / 10, PLANNER.limit_inset_m_s / goal.price_m_s))


def _judged(plan: Plan, status: PlanStatus, cause: str) -> Plan:
    missed, short_kg = shortfalls(plan, PAPER.looseness), -min(plan.payload_kg, plan.propellant_left_kg)
    if status is PlanStatus.CONVERGED and short_kg > 0:
        status, missed = PlanStatus.UNREACHABLE, [f"it is {short_kg:.1f} kg of payload or propellant short"]
    elif status is PlanStatus.CONVERGED and missed:
        status = PlanStatus.STALLED
    elif status is PlanStatus.CONVERGED:
        return replace(plan, method="paper", status=status)
    cause = cause or "; ".join(missed) or "the iterates still move"
    message = f"the paper's method ended {status}: {cause}. The fast method is sturdier"
    return replace(plan, method="paper", status=status, message=message)
