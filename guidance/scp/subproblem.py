"""The convex subproblem about one iterate, in steps from it. docs/method.md states it in mathematics.

Each direction knot moves to pitch·e1 + yaw·e2 + (1 - slack)·knot. The relaxed subproblem keeps that inside
the unit ball, where losing thrust costs mass, so its answer lies on the sphere and the cone supplies the
curvature. Given a curvature instead, the slacks are left out and the steps stay in the tangent planes.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guidance.constraints.residuals import Penalties, violations
from guidance.numerics.vectors import norm
from guidance.problem import Evaluation
from guidance.scp.settings import StepSettings
from guidance.scp.socp import Cost, HardRows, SoftRows, solve_socp
from guidance.scp.trust_region import trust_metric
from guidance.transcription.ascent import Ascent
from guidance.transcription.variables import PITCH, YAW
from interfaces.jit import Floats1, Floats2, Ints1, kernel

_NEW_ROWS = 8
"""The most rows of one requirement that the solver is given at first, or is given more in a round."""
_BINDING_MULTIPLIER = 1e-4


class Linearisation(NamedTuple):
    """The residuals of a working set after a step d, which are values + jacobian @ d."""

    rows: Ints1
    values: Floats1
    jacobian: Floats2

    def part(self, is_kept: NDArray[np.bool_]) -> "Linearisation":
        return Linearisation(self.rows[is_kept], self.values[is_kept], self.jacobian[is_kept])


class Step(NamedTuple):
    """The answer to a subproblem."""

    change: Floats1
    linearisation: Linearisation
    multipliers: Floats1
    """The multipliers of the linearisation's rows."""
    predicted_m_s: float
    """The reduction in merit that the subproblem predicts."""
    violation_m_s: float
    """The largest violation that the step leaves to a virtual buffer."""
    relaxation_error: float
    """How far inside the unit sphere the step leaves any direction."""


class Subproblem:
    def __init__(
        self, at: Evaluation, penalties: Penalties, settings: StepSettings, binding: Collection[int] = ()
    ) -> None:
        self.at, self.penalties, self.settings = at, penalties, settings
        self.binding = set(binding)
        """The rows that were binding in the last solve. They are only a guess at the next solve's."""
        self._layout = layout = at.problem.layout
        self.working_set = self.linearised(at.working_set(settings.reach_m_s))
        self.sizes, self.coupled = trust_metric(at, settings.least_impulse_m_s)
        self.gradient = at.cost_gradient
        limits, ascent, knots = at.problem.steering, at.trajectory.ascent, at.point.controls.knots

        # The Hessian's diagonal has the steering loss of each angle of attack, and the cost of using it.
        self._steering_losses_m_s, self._attack_weights = np.zeros((2, layout.size))
        if len(layout.attacks):
            impulses_m_s = np.abs(ascent.knot_impulse_m_s[layout.attack_knots])
            self._steering_losses_m_s[layout.attacks] = impulses_m_s
            if limits is not None:
                self._attack_weights[layout.attacks] = limits.costs[layout.attack_knots] * impulses_m_s
            self.gradient += self._attack_weights * self._attacks(at)

        self._cones = HardRows(np.zeros((0, layout.size)), np.zeros(0))
        """The limits on angles of attack and on rates of turn."""
        if limits is not None:
            cones = _steering_cones(ascent, knots, layout.first_columns, *limits[:2], settings.cone_room)
            self._cones = HardRows(*cones)
        self.half_spaces = HardRows(*_half_spaces(*at.problem.scalar_limits(at.point), self._cones))
        """The schedule's linear limits, and then the nearest tangent of each steering cone."""

    def _attacks(self, evaluation: Evaluation) -> Floats1:
        """Return a vector with each angle of attack in its column, and zeros elsewhere."""
        layout, attacks = self._layout, np.zeros(self._layout.size)
        attacks[layout.attacks] = evaluation.point.controls.knots[layout.attack_knots, layout.attack_axes]
        return attacks

    def merit(self, evaluation: Evaluation) -> float:
        """Return the number by which steps are judged: the cost plus the penalties, in m/s (eq. 57)."""
        attack_m_s = 0.5 * float(self._attack_weights @ self._attacks(evaluation) ** 2)
        return evaluation.cost_m_s + attack_m_s + self.penalties.of(evaluation.violations)

    def linearised(self, rows: Ints1) -> Linearisation:
        return Linearisation(rows, self.at.values[rows], self.at.jacobian(rows))

    def soft_rows(self, linearisation: Linearisation) -> SoftRows:
        (rows, values, jacobian), at, penalties = linearisation, self.at, self.penalties
        return SoftRows(
            jacobian, values, at.equalities, at.owners(rows), penalties.weights, penalties.softness_m_s
        )

    def solve(self, linearisation: Linearisation, trust_weight: float, curvature: Floats2 | None) -> Step:
        """Solve in the thrust cones, or given a `curvature` in the tangent planes. Raise `SolverFailed`."""
        diagonal = self._attack_weights + (curvature is None) * self._steering_losses_m_s
        if curvature is None:
            cost, slacks = self._relaxed_cost(diagonal, trust_weight), self._layout.slacks
        else:
            cost, slacks = self._tangent_cost(diagonal, trust_weight, curvature), self._layout.slacks[:0]
        change, multipliers = self._solve_by_rounds(cost, slacks, self._scale(trust_weight), linearisation)
        left = self._violations_after(change, linearisation)
        eased_m_s = self.penalties.of(self.at.violations) - self.penalties.of(left)
        bent = diagonal * change if curvature is None else diagonal * change + curvature @ change
        return Step(
            change=change,
            linearisation=linearisation,
            multipliers=multipliers,
            predicted_m_s=eased_m_s - float((self.gradient + 0.5 * bent) @ change),
            violation_m_s=max(left.tolist()),
            relaxation_error=self._relaxation_error(change),
        )

    def _solve_by_rounds(
        self, cost: Cost, slacks: Ints1, scale: Floats1, linearisation: Linearisation
    ) -> tuple[Floats1, Floats1]:
        """Solve with the likeliest rows, and add any that the answer breaks, until it breaks none.

        The rows are dense, so the solver's time grows with their number, and few of them ever bind.
        """
        count = len(self.half_spaces.sides) - len(self._cones.sides) // 4
        schedule = HardRows(self.half_spaces.rows[:count], self.half_spaces.sides[:count])
        (rows, values, jacobian), gap = linearisation, self.settings.accuracy_m_s
        owners, multipliers = self.at.owners(rows), np.zeros(len(rows))
        is_kept = _highest(values, owners) | np.isin(rows, list(self.binding))
        while True:  # Each round adds a row, so the rounds end.
            kept = linearisation.part(is_kept)
            change, found = solve_socp(cost, scale, self.soft_rows(kept), schedule, slacks, self._cones, gap)
            excess_m_s = values + jacobian @ change - self._violations_after(change, kept)[owners]
            if not (is_broken := excess_m_s > gap).any():
                break
            is_kept |= is_broken & _highest(excess_m_s, owners)
        multipliers[is_kept] = found
        self.binding = set(rows[multipliers > _BINDING_MULTIPLIER].tolist())
        return change, multipliers

    def _violations_after(self, change: Floats1, linearisation: Linearisation) -> Floats1:
        (rows, values, jacobian), at = linearisation, self.at
        return violations(values + jacobian.dot(change), rows.searchsorted(at.row_starts), at.equalities)

    def leaves_a_cone(self, change: Floats1) -> bool:
        """Return whether a step breaks a limit on the angle of attack or on the rate of turn."""
        cones = (self._cones.sides - self._cones.rows.dot(change)).reshape(-1, 4)
        return bool((np.linalg.norm(cones[:, 1:], axis=1) > (1 + 1e-4) * cones[:, 0]).any())

    def tangent_model(self, trust_weight: float) -> Floats2:
        """Return the relaxed subproblem's Hessian on the sphere, without the thrust cones' own curvature."""
        diagonal = trust_weight * self.sizes + self._attack_weights + self._steering_losses_m_s
        return self._hessian(diagonal, trust_weight)

    def _relaxed_cost(self, diagonal: Floats1, trust_weight: float) -> Cost:
        # On the sphere a slack is half the squared turn, so a direction's trust-region penalty is linear.
        layout, weights, gradient = self._layout, trust_weight * self.sizes, self.gradient.copy()
        gradient[layout.slacks] += weights[layout.slacks]
        weights[layout.slacks] = weights[layout.turns] = 0.0
        return Cost(self._hessian(diagonal + weights, trust_weight), gradient, np.arange(layout.size))

    def _tangent_cost(self, diagonal: Floats1, trust_weight: float, curvature: Floats2) -> Cost:
        hessian = self._hessian(diagonal + trust_weight * self.sizes, trust_weight)
        return Cost(np.ascontiguousarray(hessian + curvature), self.gradient, self._layout.tangent)

    def _hessian(self, diagonal: Floats1, trust_weight: float) -> Floats2:
        hessian = trust_weight * self.coupled
        hessian.ravel()[:: len(diagonal) + 1] += diagonal
        return hessian

    def _scale(self, trust_weight: float) -> Floats1:
        """Return the step in each variable that costs about 1 m/s. The solver sees steps in these units."""
        scale = (self.sizes * (1 + trust_weight) + trust_weight * self.coupled.diagonal()) ** -0.5
        slacks = self._layout.slacks
        scale[self._layout.turns] = scale[slacks]
        scale[slacks] **= 2
        return np.asarray(scale)

    def _relaxation_error(self, change: Floats1) -> float:
        squares = (change[self._layout.turns] ** 2).sum(axis=0) + (1 - change[self._layout.slacks]) ** 2
        return 1 - math.sqrt(squares.min(initial=1.0))


def _highest(values: Floats1, owners: Ints1) -> NDArray[np.bool_]:
    """Mark the `_NEW_ROWS` highest values of each requirement. The rows are in order of their `owners`."""
    ranks = np.empty(len(values), dtype=np.int64)
    ranks[np.lexsort((-values, owners))] = np.arange(len(values)) - owners.searchsorted(owners)
    return ranks < _NEW_ROWS


@kernel
def _steering_cones(
    ascent: Ascent, knots: Floats2, first_columns: Ints1, mixes: Floats2, bounds: Floats1, room: float
) -> tuple[Floats2, Floats1]:
    """Write `SteeringLimits` as cones of four rows each. A bound already passed may be passed no further."""
    rows, sides = np.zeros((4 * len(bounds), ascent.sensitivities.shape[2])), np.zeros(4 * len(bounds))
    for cone in range(len(bounds)):
        square = 0.0
        for x in range(3):
            row = 4 * cone + 1 + x
            for knot in range(len(knots)):
                share, column = mixes[cone, knot] / bounds[cone], first_columns[knot]
                sides[row] += share * knots[knot, x]
                if column >= 0:
                    rows[row, column + PITCH] = -share * ascent.knot_axes[knot, PITCH, x]
                    rows[row, column + YAW] = -share * ascent.knot_axes[knot, YAW, x]
            square += sides[row] * sides[row]
        sides[4 * cone] = max(math.sqrt(square) + room, 1.0)
    return rows, sides


@kernel
def _half_spaces(by_scalar: Floats2, room: Floats1, cones: HardRows) -> tuple[Floats2, Floats1]:
    """Return the limits on the scalars, normalised, and each cone's nearest tangent, as rows @ d <= sides.

    A limit already passed may be passed no further.
    """
    count = len(room) + len(cones.sides) // 4
    rows, sides = np.zeros((count, cones.rows.shape[1])), np.zeros(count)
    for i in range(len(room)):
        length = left = max(room[i], 0.0)
        for c in range(by_scalar.shape[1]):
            length = max(length, abs(by_scalar[i, c]))
        for c in range(by_scalar.shape[1]):
            rows[i, c] = by_scalar[i, c] / length
        sides[i] = left / length
    for i in range(len(room), count):
        top = 4 * (i - len(room))
        length = norm((cones.sides[top + 1], cones.sides[top + 2], cones.sides[top + 3]))
        for row in range(top + 1, top + 4):
            for c in range(rows.shape[1]):
                rows[i, c] -= cones.sides[row] / (length + 1e-300) * cones.rows[row, c]
        sides[i] = cones.sides[top] - length
    return rows, sides
