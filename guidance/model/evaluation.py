"""A point of a problem flown: its trajectory, its cost, its residuals and their derivatives."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from guidance.kernels.ascent import Ascent, path_quantities, propagate
from guidance.kernels.radau import ORDER
from guidance.kernels.records import CLOCK, EMPTY, LOAD, RATE, Ints
from guidance.model.fall_goals import Body, impact_point
from guidance.model.mesh import start_node
from guidance.model.problem import EXHAUST_SPEED_M_S, Point, Problem
from guidance.model.vehicle import burned_kg
from interfaces.fields import Floats

_MOST_ROWS_NEAR_A_LIMIT = 10
_NEAR_M_S = 3.0


class Requirement(NamedTuple):
    """An equality with one value, or an inequality whose largest value must not be positive."""

    name: str
    values: Floats
    gradients: Floats
    """By the state at the row's node; a seventh column is by the time of that node."""
    first_node: int
    along_path: bool = False
    """Whether each row has the next node, or all share the first."""
    watch_m_s: float = math.inf


@dataclass(frozen=True, eq=False)
class Evaluation:
    problem: Problem
    point: Point
    ascent: Ascent
    values: Floats
    """Every residual: one for each equality, then each inequality's rows."""
    names: list[str]
    """Of each equality and each inequality."""
    equality_rows: Floats
    inequalities: list[Requirement]
    impacts: dict[str, tuple[Floats, Floats]]
    """Latitude and longitude with their gradients, of the bodies that have goals."""

    @property
    def equalities(self) -> int:
        return len(self.names) - len(self.inequalities)

    @property
    def final_mass_kg(self) -> float:
        return float(self.ascent.end_mass_kg[self.problem.last_burn])

    @cached_property
    def row_starts(self) -> Ints:
        return np.cumsum([0] + [1] * self.equalities + [len(each.values) for each in self.inequalities])

    @cached_property
    def violations(self) -> Floats:
        """By requirement, in m/s."""
        worst = np.maximum(np.maximum.reduceat(self.values, self.row_starts[:-1]), 0.0)
        worst[: self.equalities] = np.abs(self.values[: self.equalities])
        return worst

    def cost_gradient(self) -> Floats:
        gradient = np.zeros(self.problem.columns.total)
        mass_changes = self.ascent.end_mass_changes[self.problem.last_burn]
        gradient[: len(mass_changes)] = -EXHAUST_SPEED_M_S * mass_changes / self.final_mass_kg
        return gradient

    def watched_rows(self) -> Ints:
        """The equalities, and the few inequality rows that a step might bring to their bounds."""
        rows = [np.arange(self.equalities)]
        for start, each in zip(self.row_starts[self.equalities :], self.inequalities, strict=False):
            rows.append(start + (_watched_nodes(each) if each.along_path else np.arange(len(each.values))))
        return np.concatenate(rows)

    def jacobian(self, rows: Ints) -> Floats:
        """Of sorted rows that begin with all the equalities."""
        blocks, starts = [self.equality_rows], self.row_starts[self.equalities :]
        cuts = np.searchsorted(rows, starts)
        for index, each in enumerate(self.inequalities):
            local = rows[cuts[index] : cuts[index + 1]] - starts[index]
            if each.along_path:
                blocks.append(
                    (each.gradients[local, None] @ self.ascent.changes[each.first_node + local])[:, 0]
                )
            else:
                blocks.append(_release_rows(self.problem, self.ascent, each)[local])
        return np.concatenate(blocks)


def _watched_nodes(limit: Requirement) -> Ints:
    values = limit.values
    watched = values > -limit.watch_m_s
    rising = values[1:] > values[:-1]
    watched[1:] &= rising
    watched[:-1] &= ~rising
    watched[0] &= limit.first_node > 1 or values[0] > 0  # a climb from the pad is no dip towards the ground
    peaks = np.flatnonzero(watched)
    if len(peaks) == 0:
        return peaks
    peaks = peaks[np.argsort(values[peaks])[-4:]]
    near = np.flatnonzero(values > max(values[peaks[-1]], 0.0) - _NEAR_M_S)
    stride = len(near) // _MOST_ROWS_NEAR_A_LIMIT + 1
    nodes = np.concatenate([near[::stride], peaks - 1, peaks, peaks + 1])
    return np.unique(nodes[(nodes >= 0) & (nodes < len(values))])


def _release_rows(problem: Problem, ascent: Ascent, requirement: Requirement) -> Floats:
    rows = requirement.gradients[:, :6] @ ascent.changes[requirement.first_node]
    phases = np.searchsorted(problem.mesh.segment_starts, requirement.first_node // ORDER)
    rows[:, : problem.scalars] += requirement.gradients[:, 6:] * problem.columns.durations[:phases].sum(
        axis=0
    )
    return np.asarray(rows)


def unburnt_kg(problem: Problem, durations_s: Floats, body: str) -> float:
    """The propellant left in a stage after its last burn; negative if it is overdrawn. The fairing
    has none."""
    course = problem.course
    if body not in problem.mission.stages:
        return 0.0
    stage = list(problem.mission.stages).index(body)
    motor = course.motors[stage]
    clock_s = motor[CLOCK] + motor[RATE] * float(course.burning[:, stage] @ durations_s)
    full_kg = course.curves[3, course.curve_starts[stage + 1] - 1]
    return float(motor[LOAD] * (full_kg - burned_kg(course, stage, min(clock_s, motor[EMPTY]))))


def _release(problem: Problem, body: Body) -> int:
    return start_node(problem.mesh, body.phase + 1)


def evaluate(problem: Problem, point: Point, linearise: bool = True) -> Evaluation | None:
    """None if the point cannot be flown, or if a body with a goal does not come down."""
    columns = problem.columns if linearise else problem.columns._replace(total=0)
    ascent = propagate(problem.world, problem.course, problem.mesh, point.controls, columns)
    if not ascent.solved:
        return None
    values, gradients = problem.orbit.residuals(ascent.states[-1], point.anomaly_rad)
    names, equalities, rows = problem.orbit.names, [values], [gradients[:, :6] @ ascent.changes[-1]]
    if linearise and problem.orbit.eccentricity > 0:
        rows[0][:, problem.scalars - 1] = gradients[:, 6]

    inequalities, impacts = [], {}
    durations_s = point.controls.durations_s
    for goal in problem.falls:
        body, node = goal.body, _release(problem, goal.body)
        if body.name not in impacts:
            descent = body.descent(
                problem.world, ascent.states[node], unburnt_kg(problem, durations_s, body.name), linearise
            )
            if not descent.landed:
                return None
            release_s = problem.start_s + float(durations_s[: body.phase + 1].sum())
            impacts[body.name] = impact_point(problem.mission, descent, release_s)
        requirement = Requirement(goal.name, *goal.residuals(*impacts[body.name]), node)
        if goal.half_width_deg is not None:
            inequalities.append(requirement)
            continue
        names.append(goal.name)
        equalities.append(requirement.values)
        if linearise:
            rows.append(_release_rows(problem, ascent, requirement))
    for reentry in problem.reentries:
        node = _release(problem, reentry.body)
        residuals = reentry.residuals(problem.mission.earth, ascent.states[node])
        inequalities.append(Requirement(f"re-entry of {reentry.body.name}", *residuals, node))

    quantities, slopes = path_quantities(problem.world, ascent.states)
    for limit in problem.limits:
        first = max(start_node(problem.mesh, limit.first_phase), 1)  # nothing can change the state at node 0
        excess = limit.weight_m_s * (quantities[limit.quantity, first:] - limit.bound)
        slope = limit.weight_m_s * slopes[limit.quantity, first:]
        inequalities.append(Requirement(limit.name, excess, slope, first, True, limit.watch_m_s))

    values = np.concatenate(equalities + [each.values for each in inequalities])
    if not math.isfinite(values.sum()):
        return None
    names += [each.name for each in inequalities]
    return Evaluation(problem, point, ascent, values, names, np.concatenate(rows), inequalities, impacts)
