"""The paper's planner and its loop: solve the SOCP, filter the reference, and stop when it settles."""

import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from guidance.constraints.impact import impact_constraints
from guidance.dynamics.environment import world_of
from guidance.paper.guess import first_guess
from guidance.paper.linearisation import ascent_samples
from guidance.paper.reference import append_returns, fit_steering, repropagate, sample_on_mesh
from guidance.paper.refusals import refuse_unsupported
from guidance.paper.settings import PAPER, Weights
from guidance.paper.socp import Socp
from guidance.paper.transcription import Iterate, M, Transcription, ascent_arcs
from guidance.plan import Iteration, Plan, PlanStatus, spare_kg
from guidance.planner.limits import back_off, scale_limits, without_unscaled_limits
from guidance.planner.settings import PLANNER
from guidance.planner.setup import Constraints, warm_start
from guidance.planner.verification import judge, plan_from_point
from guidance.problem import Problem
from guidance.scp.socp import SolverFailed
from guidance.transcription.trajectory import PropagationFailed
from guidance.transcription.variables import Point
from interfaces.fields import Floats
from interfaces.limits import PathLimit, constraints_of
from interfaces.mission import Mission


class Ending(NamedTuple):
    """How one run of the loop ended, with its last iterate."""

    status: PlanStatus
    mesh: Transcription
    iterate: Iterate
    relaxation_error: float = 0.0
    cause: str = ""


def plan_ascent(
    mission: Mission, start: Plan | None = None, limits: Iterable[PathLimit] = (), solver: str = "CLARABEL"
) -> Plan:
    """Plan a mission by the paper's method, with any cvxpy solver that has second-order cones.

    The first search solves the ascent alone. A second adds the limits that declare no scale, and a return
    phase for each constrained fall. Last, any limit that the path passes between two nodes is backed off.
    """
    refuse_unsupported(mission)
    began_s, history, constraints = time.perf_counter(), list[Iteration](), constraints_of(mission, limits)
    start_problem, point, is_warm = _starting_point(mission, constraints, start)
    # The first guess is propagated in a vacuum, so the problem gets its air back here.
    problem = replace(start_problem, world=world_of(mission, np.array(start_problem.world.normal)))
    falls = impact_constraints(mission, PAPER.zone_inset_deg)
    ascent_only = without_unscaled_limits(problem)
    has_second_search = bool(falls) or ascent_only.limits != problem.limits
    mass_unit_kg = PAPER.mass_unit_share * problem.sequence.fuelled_kg[0]
    mesh = Transcription(ascent_only, ascent_arcs(problem, point.controls.durations_s), mass_unit_kg)
    try:
        ending = Ending(PlanStatus.CONVERGED, mesh, sample_on_mesh(mesh, start_problem, point))
    except PropagationFailed as failure:
        return _with_verdict(
            plan_from_point(start_problem, point, constraints), PlanStatus.STALLED, str(failure)
        )

    if not (is_warm and has_second_search):
        ending = converge(mesh, ending.iterate, solver, history)
    if has_second_search and ending.status is PlanStatus.CONVERGED:
        scaled = scale_limits(problem.limits, ascent_samples(mesh, ending.iterate))
        whole = replace(mesh, problem=replace(problem, limits=scaled, falls=falls))
        try:
            ending = converge(*append_returns(whole, ending.iterate), solver, history)
        except PropagationFailed as failure:
            ending = ending._replace(status=PlanStatus.STALLED, cause=str(failure))
    plan = _to_plan(ending, constraints)
    for _ in range(PAPER.back_offs):
        problem = ending.mesh.problem
        backed_off = tuple(back_off(limit, plan, PLANNER.limit_inset_m_s) for limit in problem.limits)
        if ending.status is not PlanStatus.CONVERGED or backed_off == problem.limits:
            break
        mesh = replace(ending.mesh, problem=replace(problem, limits=backed_off))
        ending = converge(mesh, ending.iterate, solver, history, PAPER.back_off_radius_share)
        plan = _to_plan(ending, constraints)
    plan = replace(plan, history=tuple(history), solve_time_s=time.perf_counter() - began_s)
    return _with_verdict(plan, ending.status, ending.cause)


def converge(
    mesh: Transcription, guess: Iterate, solver: str, history: list[Iteration], share: float = 1.0
) -> Ending:
    """Iterate from a guess, and append each iteration to `history`.

    The trust radii start at `share` of their usual size.
    """
    free, depth = mesh.problem.schedule.polytope.free, len(PAPER.filter_weights)
    solutions = deque([guess] * depth, maxlen=depth)
    region = _TrustRegion(np.full(len(free) + 1, share))
    change = relaxation_error = 0.0
    for _ in range(PAPER.most_iterations):
        reference = filter_reference(solutions)
        # Re-entry is too far from linear to survive a long step, so after one the return is simulated again.
        if change > PAPER.near and mesh.returns:
            with suppress(PropagationFailed):
                _, reference = append_returns(mesh, reference)
        socp = Socp(mesh, reference, region.shares)
        try:
            found, virtual_use, relaxation_error, steps = socp.solve(solver, Weights())
        except SolverFailed as failure:
            return Ending(PlanStatus.SOLVER_FAILED, mesh, solutions[0], relaxation_error, str(failure))
        solutions.appendleft(found)
        final_mass_kg = float(found.states[mesh.last_nodes[mesh.problem.objective_phase], M])
        history.append(Iteration(final_mass_kg, virtual_use))
        change = np.abs((found.states - reference.states) / mesh.state_units).max()
        if change < PAPER.tolerance:  # This is the stopping rule, eq. 69.
            is_feasible = virtual_use < PAPER.virtual_tolerance
            status = PlanStatus.CONVERGED if is_feasible else PlanStatus.UNREACHABLE
            return Ending(status, mesh, found, relaxation_error)
        if region.adapt(steps, is_near=change < PAPER.near, has_settled=_has_settled(history)):
            # Long steps along a coast's tangent leave its orbit, so the reference is propagated afresh.
            with suppress(PropagationFailed):
                solutions.extend([repropagate(mesh, found)] * depth)
    return Ending(PlanStatus.STALLED, mesh, solutions[0], relaxation_error)


def filter_reference(solutions: Iterable[Iterate]) -> Iterate:
    """Return the next reference: a weighted sum of the last solutions, which come newest first (eq. 68)."""
    fields = zip(*solutions, strict=True)
    return Iterate(*(np.tensordot(PAPER.filter_weights, np.array(each), axes=1) for each in fields))


class _TrustRegion:
    """The bounds on the trust radii of eq. 47. With fixed bounds a flat optimum would bounce for ever."""

    def __init__(self, shares: Floats) -> None:
        self.shares = shares
        """Each bound as a share of its usual size: one for each free duration, and then the anomaly's."""
        self._runs = np.zeros(len(shares))
        """How many steps in a row each variable has taken in one direction, signed by that direction."""

    def adapt(self, steps: Floats, is_near: bool, has_settled: bool) -> bool:
        """Adapt the bounds to the last `steps`, given in radii. Return whether any variable is crawling."""
        signs = np.sign(steps) * (np.abs(steps) > PAPER.negligible_step)
        has_reversed = signs * self._runs < 0
        self._runs = np.where(has_reversed, 0, self._runs) + signs
        is_crawling = (np.abs(self._runs) >= PAPER.crawling_iterations) & (np.abs(steps) > 0.5)
        self.shares[is_crawling] = np.minimum(2 * self.shares[is_crawling], PAPER.widest_share)
        self.shares[~is_crawling] = np.minimum(self.shares[~is_crawling], 1.0)
        if is_near:
            self.shares[has_reversed] /= 2
        if is_near and has_settled:
            self.shares[~is_crawling] /= 4
        return bool(is_crawling.any())


def _has_settled(history: list[Iteration]) -> bool:
    masses_kg = [each.final_mass_kg for each in history[-PAPER.settled_iterations :]]
    return bool(np.ptp(masses_kg) < PAPER.tolerance * masses_kg[-1])


def _starting_point(
    mission: Mission, constraints: Constraints, start: Plan | None
) -> tuple[Problem, Point, bool]:
    """Return a warm start from `start` if it serves, or else the paper's guess, and whether it is warm."""
    if start is not None:
        with suppress(PropagationFailed):
            return *warm_start(mission, constraints, mission.vehicle.payload_kg, start.flight_plan), True
    return *first_guess(mission, constraints), False


def _to_plan(ending: Ending, constraints: Constraints) -> Plan:
    """Integrate the last iterate's steering forward. Its limits are measured as the fast method's are."""
    plan = plan_from_point(*fit_steering(ending.mesh, ending.iterate), constraints)
    segments = sum(len(arc.widths) for arc in ending.mesh.arcs)
    return replace(plan, relaxation_error=ending.relaxation_error, mesh_segments=segments)


def _with_verdict(plan: Plan, status: PlanStatus, cause: str) -> Plan:
    """Set a plan's status and, if it has failed, the message that says why."""
    short_kg = -min(plan.payload_kg, spare_kg(plan))
    if status is PlanStatus.CONVERGED and short_kg > 0:
        status, missed = PlanStatus.UNREACHABLE, [f"it is {short_kg:.1f} kg of payload or propellant short"]
    else:
        status, missed = judge(plan, status, PAPER.looseness)
    if status is PlanStatus.CONVERGED:
        return replace(plan, method="paper", status=status)
    cause = cause or "; ".join(missed) or "the iterates still move"
    message = f"the paper's method ended {status}: {cause}. The fast method is sturdier"
    return replace(plan, method="paper", status=status, message=message)
