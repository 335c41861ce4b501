"""The method of Benedikter, Zavoli, Colasurdo, Pizzurro and Cavallini (AAS 20-647), to read and change."""

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from guidance.kernels.records import COAST
from guidance.model.fall_goals import fall_goals
from guidance.model.vehicle import world_of
from guidance.paper.reference import as_steering, first_guess, sampled, with_returns
from guidance.paper.socp import Socp
from guidance.paper.transcription import Iterate, Transcription, ascent_arcs
from guidance.plan import Iteration, Plan, PlanStatus
from guidance.planner.setup import warm_start
from guidance.planner.shortfalls import shortfalls
from guidance.planner.verification import written_up
from interfaces.mission import Mission

FILTER_WEIGHTS = (6 / 11, 3 / 11, 2 / 11)
TOLERANCE = 1e-4
_VIRTUAL_TOLERANCE = 1e-5
_MOST_ITERATIONS = 80
_COAST_RADIUS, _BURN_RADIUS = 0.01, 0.1
_NEAR = 0.05
"""The radii shrink only once the states change by less than this."""
_SETTLED_ITERATIONS = 5
_LOOSENESS = 20.0
"""The mesh is never refined, so the forward integration is allowed this many times the fast
method's errors."""


class _Ending(NamedTuple):
    status: PlanStatus
    iterate: Iterate
    relaxation_error: float


def plan_ascent(mission: Mission, start: Plan | None = None, solver: str = "CLARABEL") -> Plan:
    """First the ascent alone, then with the returns of the bodies whose falls are constrained."""
    began_s, history = time.perf_counter(), list[Iteration]()
    goals = tuple(fall_goals(mission, inset_deg=0.05))
    warm = None if start is None else warm_start(mission, mission.vehicle.payload_kg, start.flight_plan)
    southern = any(goal.coordinate == 0 and goal.centre_deg < mission.site.latitude_deg for goal in goals)
    flown, point = warm or first_guess(mission, northward=not southern)
    problem = replace(flown, world=world_of(mission, np.array(flown.world.normal)))
    mesh = Transcription(problem, ascent_arcs(problem, point.controls.durations_s))
    ending = _Ending(PlanStatus.CONVERGED, sampled(mesh, flown, point), 0.0)
    if not (warm and goals):
        ending = _iterate(mesh, ending.iterate, solver, history)
    if goals and ending.status is PlanStatus.CONVERGED:
        returning = with_returns(mesh, ending.iterate, replace(problem, falls=goals))
        if returning is not None:
            mesh, ending = returning[0], _iterate(*returning, solver, history)

    plan = written_up(*as_steering(mesh, ending.iterate), "paper", history, ending.relaxation_error, began_s)
    return _judged(replace(plan, mesh_segments=sum(arc.segments for arc in mesh.arcs)), ending.status)


def _judged(plan: Plan, status: PlanStatus) -> Plan:
    missed, short_kg = shortfalls(plan, _LOOSENESS), -min(plan.payload_kg, plan.propellant_left_kg)
    if status is PlanStatus.CONVERGED:
        if short_kg > 0:
            status, missed = (
                PlanStatus.UNREACHABLE,
                [f"it is {short_kg:.1f} kg of payload or propellant short"],
            )
        elif missed:
            status = PlanStatus.STALLED
        else:
            return replace(plan, status=status)
    cause = "; ".join(missed) or "the iterates still move"
    message = f"the paper's method ended {status}: {cause}. The fast method is sturdier"
    return replace(plan, status=status, message=message)


def filtered(solutions: Iterable[Iterate]) -> Iterate:
    """The next reference, from the last solutions, newest first."""
    fields = zip(*solutions, strict=True)
    return Iterate(*(np.tensordot(FILTER_WEIGHTS, np.array(each), axes=1) for each in fields))


def _iterate(mesh: Transcription, guess: Iterate, solver: str, history: list[Iteration]) -> _Ending:
    problem, free = mesh.problem, list(mesh.problem.schedule.free)
    solutions = deque([guess] * len(FILTER_WEIGHTS), maxlen=len(FILTER_WEIGHTS))
    widest = np.where(problem.course.modes[free] == COAST, _COAST_RADIUS, _BURN_RADIUS)
    shares, last_step_s, relaxation_error = widest.copy(), np.zeros(len(free)), 0.0
    change = 0.0
    for _ in range(_MOST_ITERATIONS):
        reference = filtered(solutions)
        # Re-entry is too far from linear to survive a long step, so after one the return is simulated again.
        if change > _NEAR and problem.falls and (returning := with_returns(mesh, reference, problem)):
            reference = returning[1]
        solution = Socp(mesh, reference, shares * np.maximum(reference.durations_s[free], 10.0)).solve(solver)
        if solution is None:
            return _Ending(PlanStatus.SOLVER_FAILED, solutions[0], relaxation_error)
        found, relaxation_error = solution.iterate, solution.relaxation_error
        solutions.appendleft(found)
        final_mass_kg = float(found.states[mesh.last_nodes[problem.last_burn], 6])
        history.append(Iteration(final_mass_kg, solution.virtual_use))
        change = np.abs((found.states - reference.states) / mesh.state_units).max()
        honest = solution.virtual_use < _VIRTUAL_TOLERANCE
        if change < TOLERANCE:
            return _Ending(
                PlanStatus.CONVERGED if honest else PlanStatus.UNREACHABLE, found, relaxation_error
            )
        # A flat optimum would bounce between the edges of a fixed trust region for ever.
        step_s = (found.durations_s - reference.durations_s)[free]
        if change < _NEAR:
            masses_kg = [each.final_mass_kg for each in history[-_SETTLED_ITERATIONS:]]
            shares[step_s * last_step_s < 0] /= 2
            shares /= 4 if np.ptp(masses_kg) < TOLERANCE * final_mass_kg else 1
        last_step_s = step_s
    return _Ending(PlanStatus.STALLED, solutions[0], relaxation_error)
