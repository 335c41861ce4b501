"""The convex subproblem about one iterate, in steps from it. docs/method.md states it in mathematics.

Each direction knot moves to pitch·e1 + yaw·e2 + (1 - slack)·knot. The relaxed subproblem keeps that inside
the unit ball, where losing thrust costs mass, so its answer lies on the sphere and the cone supplies the
curvature. Given a curvature instead, the slacks are left out and the steps stay in the tangent planes.
"""

import math
from typing import NamedTuple

import numpy as np

from guidance.kernels.programme import Constraints, Cost, SoftRows, laid_out
from guidance.kernels.records import PITCH, SLACK, YAW, Ints
from guidance.kernels.residuals import violations
from guidance.kernels.terms import half_spaces, steering_cones
from guidance.model.evaluation import Evaluation
from guidance.optimiser.buffers import Penalties
from guidance.optimiser.cones import ConeProgramme, solve_conic
from guidance.optimiser.settings import StepSettings
from guidance.optimiser.trust_region import trust_metric
from interfaces.fields import Floats

_NEAR_A_CONE = 0.6
_NONE = np.zeros(0)


class Linearisation(NamedTuple):
    """The residuals of a working set after a step: values + jacobian @ step."""

    rows: Ints
    values: Floats
    jacobian: Floats


class Step(NamedTuple):
    change: Floats
    linearisation: Linearisation
    multipliers: Floats
    """Of its rows."""
    predicted_m_s: float
    """The reduction in merit that the subproblem predicts."""
    violation_m_s: float
    """The largest that it leaves to a virtual buffer."""
    relaxation_error: float
    """How far inside the unit sphere it leaves any direction."""


class Subproblem:
    def __init__(self, at: Evaluation, penalties: Penalties, settings: StepSettings) -> None:
        self.at, self.penalties, self.settings = at, penalties, settings
        self._layout = layout = at.problem.layout
        self.working_set = self.linearised(at.working_set(settings.reach_m_s))
        self.sizes, self.coupled = trust_metric(at, settings.least_impulse_m_s)
        self.gradient = at.cost_gradient
        limits, ascent, knots = at.problem.steering, at.flown.ascent, at.point.controls.knots

        self._attack_weights = self._attack_impulses_m_s = _NONE
        if len(layout.attacks):
            costs = 0.0 if limits is None else limits.costs[layout.attack_knots]
            self._attack_impulses_m_s = np.abs(ascent.knot_impulse_m_s)[layout.attack_knots]
            self._attack_weights = costs * self._attack_impulses_m_s
            self.gradient[layout.attacks] += self._attack_weights * self._attacks(at)

        cones = Constraints(np.zeros((0, layout.size)), _NONE)
        if limits is not None:
            cones = Constraints(
                *steering_cones(ascent, knots, layout.first_columns, limits.mixes, limits.bounds)
            )
        self._steering_cones = cones
        """Angles of attack and rates of turn."""
        self.half_spaces = Constraints(*half_spaces(*at.problem.scalar_limits(at.point), cones))
        """The tanks, the throttles' ranges, the shortest and longest phases and the least payload. Then each
        steering cone, as its nearest tangent."""

    def _attacks(self, evaluation: Evaluation) -> Floats:
        """By column of `layout.attacks`."""
        return evaluation.point.controls.knots[self._layout.attack_knots, self._layout.attack_axes]

    def merit(self, evaluation: Evaluation) -> float:
        """The one number by which steps are judged, in m/s: the cost, plus penalties on what is not met."""
        attack_m_s = 0.5 * float(self._attack_weights @ self._attacks(evaluation) ** 2)
        return evaluation.cost_m_s + attack_m_s + self.penalties.of(evaluation.violations)

    def linearised(self, rows: Ints) -> Linearisation:
        return Linearisation(rows, self.at.values[rows], self.at.jacobian(rows))

    def soft_rows(self, linearisation: Linearisation) -> SoftRows:
        (rows, values, jacobian), at, penalties = linearisation, self.at, self.penalties
        return SoftRows(
            jacobian, values, at.equalities, at.owners(rows), penalties.weights, penalties.softness_m_s
        )

    def solve(self, linearisation: Linearisation, trust_weight: float, curvature: Floats | None) -> Step:
        """The relaxed subproblem, unless a `curvature` is given. Raises `SolverFailed`."""
        diagonal = self._attack_curvature(with_loss=curvature is None)
        if curvature is None:
            cost = self._relaxed(diagonal, trust_weight)
        else:
            cost = self._tangent(diagonal, trust_weight, curvature)
        change, multipliers = self._solved_lazily(cost, self._scale(trust_weight), linearisation)
        rows, values, jacobian = linearisation
        left = violations(
            values + jacobian.dot(change), rows.searchsorted(self.at.row_starts), self.at.equalities
        )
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

    def leaves_a_cone(self, change: Floats) -> bool:
        """Of the steering's."""
        return bool(_beyond(self._steering_cones.sides - self._steering_cones.rows.dot(change), 1.0 + 1e-4))

    def _solved_lazily(
        self, cost: Cost, scale: Floats, linearisation: Linearisation
    ) -> tuple[Floats, Floats]:
        """Most rows and steering cones are far from their bounds. An answer without them that keeps them is
        the whole subproblem's, and comes sooner."""
        (rows, values, jacobian), cones = linearisation, self._steering_cones
        is_near = values > -(self.settings.first_reach_m_s + self.at.worst_m_s)
        is_near[: self.at.equalities] = True
        near, near_cones = is_near.nonzero()[0], _beyond(cones.sides, _NEAR_A_CONE)
        multipliers = np.zeros(len(rows))
        change, multipliers[near] = self._solved(
            cost,
            scale,
            self.soft_rows(Linearisation(rows[near], values[near], jacobian.take(near, axis=0))),
            Constraints(cones.rows.take(near_cones, axis=0), cones.sides.take(near_cones)),
        )
        if (len(near_cones) < len(cones.sides) and self.leaves_a_cone(change)) or (
            len(near) < len(rows) and max((values + jacobian.dot(change))[~is_near].tolist()) > 0
        ):
            return self._solved(cost, scale, self.soft_rows(linearisation), cones)
        return change, multipliers

    def _solved(self, cost: Cost, scale: Floats, soft: SoftRows, cones: Constraints) -> tuple[Floats, Floats]:
        """The step, and the multipliers of the soft rows."""
        kept, limits = cost.kept, len(self.half_spaces.sides) - len(self._steering_cones.sides) // 4
        slacks = self._layout.slacks[: len(kept) - len(self._layout.tangent)]  # all or none
        schedule = Constraints(self.half_spaces.rows[:limits], self.half_spaces.sides[:limits])
        programme = ConeProgramme(
            *laid_out(cost, scale, soft, schedule, slacks, cones),
            equalities=soft.equalities,
            cone_sizes=[4] * (len(slacks) + len(cones.sides) // 4),
        )
        answer, multipliers = solve_conic(programme, self.settings.accuracy_m_s)
        change = np.zeros(len(scale))
        change[kept] = answer[: len(kept)]
        return change * scale, multipliers[: len(soft.values)]

    def tangent_model(self, trust_weight: float) -> Floats:
        """The relaxed subproblem's Hessian on the sphere, but for the cone's own curvature."""
        diagonal = trust_weight * self.sizes
        if len(self._attack_weights):
            diagonal += self._attack_curvature(with_loss=True)
        return self._with_coupling(diagonal, trust_weight)

    def curvature_on_the_sphere(self, primer: Floats) -> Floats:
        """With it the tangent planes give the relaxed subproblem's step, to second order in the turn."""
        diagonal = primer.copy()
        diagonal[self._layout.attacks] = self._attack_impulses_m_s
        return np.diag(diagonal)

    def _attack_curvature(self, with_loss: bool) -> Floats:
        """The Hessian's diagonal: an angle of attack's price, and its steering loss."""
        diagonal = np.zeros(self._layout.size)
        if len(self._attack_weights):
            diagonal[self._layout.attacks] = self._attack_weights + with_loss * self._attack_impulses_m_s
        return diagonal

    def _relaxed(self, diagonal: Floats, trust_weight: float) -> Cost:
        """With the penalty ½ trust_weight step' metric step. On the sphere a slack is half the squared turn,
        so a direction's part of it is linear."""
        layout, weights, gradient = self._layout, trust_weight * self.sizes, self.gradient.copy()
        gradient[layout.slacks] += weights[layout.slacks]
        weights[layout.slacks] = weights[layout.turns] = 0.0
        return Cost(self._with_coupling(diagonal + weights, trust_weight), gradient, np.arange(layout.size))

    def _tangent(self, diagonal: Floats, trust_weight: float, curvature: Floats) -> Cost:
        hessian = self._with_coupling(diagonal + trust_weight * self.sizes, trust_weight)
        return Cost(np.ascontiguousarray(hessian + curvature), self.gradient, self._layout.tangent)

    def _with_coupling(self, diagonal: Floats, trust_weight: float) -> Floats:
        hessian = trust_weight * self.coupled
        hessian.ravel()[:: len(diagonal) + 1] += diagonal
        return hessian

    def _scale(self, trust_weight: float) -> Floats:
        """The step in each variable that costs about 1 m/s. The solver sees steps in these units."""
        scale = (self.sizes * (1 + trust_weight) + trust_weight * self.coupled.diagonal()) ** -0.5
        slacks = self._layout.slacks
        scale[self._layout.turns] = scale[slacks]
        scale[slacks] **= 2
        return np.asarray(scale)

    def _relaxation_error(self, change: Floats) -> float:
        steps = change.tolist()
        squares = (
            steps[slack - SLACK + PITCH] ** 2 + steps[slack - SLACK + YAW] ** 2 + (1 - steps[slack]) ** 2
            for slack in self._layout.slacks.tolist()
        )
        return 1 - math.sqrt(min([1.0, *squares]))


def _beyond(sides: Floats, share: float) -> list[int]:
    """The rows of the cones whose vector is longer than this share of their bound."""
    cones = enumerate(sides.reshape(-1, 4).tolist())
    return [
        4 * i + row
        for i, (bound, *vector) in cones
        if math.hypot(*vector) > share * bound
        for row in range(4)
    ]
