"""The convex subproblem about one iterate, in steps from it.

Each direction knot moves by (pitch, yaw, throttle): to pitch·e1 + yaw·e2 + (1 - throttle)·knot. The lossless
cone keeps that inside the unit ball, where losing thrust costs mass, so the answer lies on the sphere.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from guidance.kernels.records import AIRFLOW, Ints
from guidance.model.evaluation import Evaluation
from guidance.model.mesh import start_node
from guidance.model.problem import EXHAUST_SPEED_M_S
from guidance.optimiser.cones import solve_conic
from guidance.optimiser.merit import Penalties, merit
from interfaces.fields import Floats

_ORBIT_RATE_RAD_S = 1.1e-3


class Step(NamedTuple):
    change: Floats
    rows: Ints
    multipliers: Floats
    """Of those rows."""
    gain_m_s: float
    """The fall in merit that the model predicts."""
    violation_m_s: float
    """The largest that the model leaves."""
    relaxation_error: float


@dataclass(frozen=True, eq=False)
class Subproblem:
    at: Evaluation
    penalties: Penalties
    least_impulse_m_s: float = 1.0
    """Added to each knot's impulse in the step penalty, so that steering with little effect stays put."""
    accuracy_m_s: float = 1e-7

    @cached_property
    def impulses(self) -> Floats:
        return np.abs(self.at.ascent.knot_impulse_m_s)

    @cached_property
    def attack_weights(self) -> Floats:
        attack = self.at.problem.attack
        return self.impulses * (0.0 if attack is None else attack.costs)

    def merit(self, evaluation: Evaluation | None) -> float:
        return merit(evaluation, self.penalties, self.attack_weights)

    @cached_property
    def turn_columns(self) -> Ints:
        """[free knot, (pitch, yaw)]"""
        problem = self.at.problem
        return problem.columns.knots[problem.free_knots, None] + (0, 1)

    @cached_property
    def gradient(self) -> Floats:
        gradient, free = self.at.cost_gradient(), self.at.problem.free_knots
        gradient[self.turn_columns] += (
            self.attack_weights[free, None] * self.at.point.controls.knots[free, :2]
        )
        return gradient

    @cached_property
    def sizes(self) -> Floats:
        """By column: about what a unit step costs at second order, in m/s. It is the optimiser's
        one scaling."""
        problem, ascent = self.at.problem, self.at.ascent
        sizes = np.empty(problem.columns.total)
        speed_changes = EXHAUST_SPEED_M_S * ascent.end_mass_changes / ascent.end_mass_kg[:, None]
        sweeps = _ORBIT_RATE_RAD_S * problem.columns.durations
        sizes[: problem.scalars] = (speed_changes**2).max(axis=0) / 1000 + 300 * (sweeps**2).sum(axis=0)
        if problem.orbit.eccentricity > 0:
            sizes[problem.scalars - 1] = 3000 * problem.orbit.eccentricity + 1
        sizes[self.turn_columns] = self.impulses[problem.free_knots, None] + self.least_impulse_m_s
        sizes[problem.throttles] = sizes[problem.throttles - 1]
        return sizes

    @cached_property
    def turn_metric(self) -> Floats:
        """A gravity turn magnifies the steering before it, so steps are also measured by the
        velocity after it."""
        problem, ascent = self.at.problem, self.at.ascent
        turns = np.flatnonzero(problem.course.modes == AIRFLOW)
        if len(turns) == 0:
            return np.zeros((problem.columns.total,) * 2)
        node = start_node(problem.mesh, turns[-1] + 1)
        changes = ascent.changes[node, 3:].copy()
        changes[:, problem.throttles] = 0.0
        return changes.T @ changes / float(np.linalg.norm(ascent.states[node, 3:]))

    def solve(
        self, rows: Ints, jacobian: Floats, values: Floats, damping: float, curvature: Floats | None
    ) -> Step | None:
        """With no `curvature` the cone supplies it. With one, the steps stay in the spheres'
        tangent planes."""
        problem, relaxed = self.at.problem, curvature is None
        sizes, throttles = self.sizes, problem.throttles
        diagonal, linear = np.arange(len(sizes)), self.gradient.copy()
        model = np.zeros((len(sizes),) * 2) if curvature is None else curvature.copy()
        attacks = ~problem.is_direction[problem.free_knots]
        attack_knots, attack_columns = problem.free_knots[attacks], self.turn_columns[attacks]
        model[attack_columns, attack_columns] += (self.attack_weights + relaxed * self.impulses)[
            attack_knots, None
        ]
        step_costs = sizes.copy()
        if relaxed:
            # On the sphere half the squared step is the throttle, so its penalty is linear and
            # tightens the cone.
            linear[throttles] += damping * sizes[throttles]
            step_costs[throttles] = step_costs[throttles - 1] = step_costs[throttles - 2] = 0.0
        quadratic = model + damping * self.turn_metric
        quadratic[diagonal, diagonal] += damping * step_costs
        scale = 1 / np.sqrt(sizes * (1 + damping) + damping * self.turn_metric.diagonal())
        scale[throttles] = scale[throttles - 1] = scale[throttles - 2] = 1 / np.sqrt(
            sizes[throttles] * (1 + damping)
        )
        scale[throttles] **= 2
        kept = diagonal if relaxed else np.delete(diagonal, throttles)

        groups = self.at.row_starts.searchsorted(rows, side="right") - 1
        limit_rows, room = problem.scalar_limits(self.at.point)
        cone_rows, cone_sides, cone_sizes = self._cones(scale, relaxed)
        hard = np.zeros((len(room), len(sizes)))
        hard[:, : problem.scalars] = limit_rows * scale[: problem.scalars]
        lengths = np.maximum(np.abs(hard).max(axis=1, initial=0.0), room)
        answer = _with_buffers(
            (quadratic * scale * scale[:, None])[kept[:, None], kept],
            (linear * scale)[kept],
            ((jacobian * scale)[:, kept], values, groups, self.at.equalities),
            (
                np.concatenate([hard / lengths[:, None], cone_rows])[:, kept],
                np.append(room / lengths, cone_sides),
                cone_sizes,
            ),
            self.penalties,
            self.accuracy_m_s,
        )
        if answer is None:
            return None
        change = np.zeros(len(sizes))
        change[kept] = answer[0] * scale[kept]

        after = values + jacobian @ change
        after[: self.at.equalities] = np.abs(after[: self.at.equalities])
        violations = np.zeros(len(self.at.names))
        np.maximum.at(violations, groups, after)
        eased = self.penalties.of(self.at.violations) - self.penalties.of(violations)
        gain_m_s = eased - float(self.gradient @ change + 0.5 * change @ model @ change)
        lengths = np.sqrt(
            change[throttles - 2] ** 2 + change[throttles - 1] ** 2 + (1 - change[throttles]) ** 2
        )
        return Step(
            change, rows, answer[1], gain_m_s, float(violations.max()), float(1 - lengths.min(initial=1.0))
        )

    def _cones(self, scale: Floats, relaxed: bool) -> tuple[Floats, Floats, list[int]]:
        problem = self.at.problem
        throttles = problem.throttles if relaxed else problem.throttles[:0]
        attacks = 0 if problem.attack is None else len(problem.attack.bounds)
        rows = np.zeros((4 * len(throttles) + 3 * attacks, len(scale)))
        sides = np.zeros(len(rows))
        # pitch² + yaw² <= throttle (2 - throttle), as a rotated cone that stays well scaled for small steps.
        first = 4 * np.arange(len(throttles))
        rows[first, throttles], rows[first + 1, throttles] = scale[throttles] - 1, -scale[throttles] - 1
        rows[first + 2, throttles - 2] = rows[first + 3, throttles - 1] = -2.0
        sides[first], sides[first + 1] = 2.0, -2.0
        if problem.attack is not None:
            mixes = problem.attack.mixes / problem.attack.bounds[:, None]
            present = mixes @ self.at.point.controls.knots[:, :2]
            first = 4 * len(throttles) + 3 * np.arange(attacks)
            sides[first] = np.maximum(np.hypot(*present.T) + 1e-6, 1.0)  # one already passed may only shrink
            for axis, columns in enumerate(self.turn_columns.T):
                rows[first[:, None] + 1 + axis, columns] = -mixes[:, problem.free_knots] * scale[columns]
                sides[first + 1 + axis] = present[:, axis]
        return rows, sides, [4] * len(throttles) + [3] * attacks


def _with_buffers(
    quadratic: Floats,
    linear: Floats,
    soft: tuple[Floats, Floats, Ints, int],
    hard: tuple[Floats, Floats, list[int]],
    penalties: Penalties,
    accuracy_m_s: float,
) -> tuple[Floats, Floats] | None:
    """Give each requirement its virtual buffers, which keep the subproblem feasible, and solve."""
    jacobian, values, groups, equalities = soft
    hard_rows, hard_sides, cone_sizes = hard
    used, member = np.unique(groups, return_inverse=True)
    softened = np.flatnonzero(penalties.softness_m_s[used])
    membership = np.eye(len(used))[member]
    buffers = np.hstack([-membership, membership[:, :equalities], -membership[:, softened]])
    size, signed = len(linear), len(used) + equalities
    rows = np.zeros((len(values) + signed + len(hard_sides), size + buffers.shape[1]))
    rows[: len(values), :size], rows[: len(values), size:] = jacobian, buffers
    rows[len(values) + np.arange(signed), size + np.arange(signed)] = -1.0
    rows[len(values) + signed :, :size] = hard_rows
    padded = np.diag(np.append(np.zeros(size + signed), 1 / penalties.softness_m_s[used[softened]]))
    padded[:size, :size] = quadratic
    costs = np.concatenate(
        [linear, penalties.weights[used], penalties.weights[:equalities], np.zeros(len(softened))]
    )
    sides = np.concatenate([-values, np.zeros(signed), hard_sides])
    answer = solve_conic(padded, costs, rows, sides, equalities, cone_sizes, accuracy_m_s)
    return None if answer is None else (answer[0][:size], answer[1][: len(values)])
