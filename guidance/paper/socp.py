"""The paper's second-order cone programme, in cvxpy. Variables are steps from the reference, in its
scaling."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from scipy import sparse

from guidance.kernels.ascent import path_quantities
from guidance.model.evaluation import unburnt_kg
from guidance.model.fall_goals import dropped_bodies, ground_angles
from guidance.model.schedule import least_payload_kg
from guidance.paper.linearisation import expand
from guidance.paper.transcription import Iterate, Transcription
from interfaces.fields import Floats

TRUST_PENALTY = 1e-4  # λ_δ
VIRTUAL_PENALTY = 100.0  # λ_q and λ_w; the paper's 1e4 costs Clarabel the last digits of the mass
_CLARABEL = {"max_threads": 1, "tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
_SOLVER_OPTIONS = {
    "CLARABEL": [_CLARABEL | {"static_regularization_constant": size} for size in (1e-7, 1e-6)]
}
"""Tried in turn. With its default regularisation Clarabel fails on the first subproblem."""

cp: Any = cvxpy  # its atoms are untyped
Expression = Any
Constraints = list[Any]


class Solution(NamedTuple):
    iterate: Iterate
    virtual_use: float
    """The largest virtual control or buffer."""
    relaxation_error: float


def _each_point(matrices: Floats, vectors: Expression) -> Expression:
    """Row i is matrices[i] @ vectors[i]."""
    count, height, width = matrices.shape
    blocks = sparse.bsr_array(
        (matrices, np.arange(count), np.arange(count + 1)), shape=(count * height, count * width)
    ).tocsr()
    blocks.eliminate_zeros()
    return cp.reshape(blocks @ cp.vec(vectors, order="C"), (count, height), order="C")


@dataclass(eq=False)
class Socp:
    mesh: Transcription
    reference: Iterate
    largest_radii_s: Floats
    """δ_max of each free duration of the ascent."""

    def __post_init__(self) -> None:
        mesh = self.mesh
        self.x_ref, self.sigma_ref = (
            self.reference.states / mesh.state_units,
            self.reference.durations_s / mesh.time_unit_s,
        )
        self.u_ref = self.reference.controls / mesh.control_unit_m_s2
        self.dx, self.d_sigma, self.d_anomaly = (
            cp.Variable(self.x_ref.shape),
            cp.Variable(len(mesh.arcs)),
            cp.Variable(1),
        )
        self.du, self.u_n = cp.Variable(self.u_ref.shape), cp.Variable(len(self.u_ref))
        self.q = cp.Variable((len(mesh.points), 7))
        self.delta = cp.Variable(len(self.largest_radii_s), nonneg=True)
        self.buffers: list[Expression] = []
        self.expansion = expand(mesh, self.reference)
        self.phases = len(mesh.problem.course.modes)

    def dynamics(self) -> Constraints:
        """D x = A x + B u + Σ σ + c + q at every collocation point."""
        mesh, f = self.mesh, self.expansion.drift.copy()
        f[mesh.steered, 3:6] += self.u_ref
        sigma = self.sigma_ref[mesh.point_arcs]
        a = sigma[:, None, None] * self.expansion.drift_jacobian
        b = sparse.diags_array(sigma).tocsc()[:, mesh.steered]
        stretch = cp.multiply(f, self.d_sigma[mesh.point_arcs][:, None])
        rate = (
            sigma[:, None] * f
            + _each_point(a, self.dx[mesh.points])
            + b @ self.du @ np.eye(3, 7, 3)
            + stretch
            + self.q
        )
        return [mesh.differentiation @ (self.x_ref + self.dx) == rate]

    def thrust_cone(self) -> Constraints:
        """‖u‖ ≤ u_N, the lossless relaxation, with u_N = T/m linearised."""
        change = cp.sum(
            cp.multiply(self.expansion.thrust_gradient, self.dx[self.mesh.points[self.mesh.steered]]), axis=1
        )
        return [cp.SOC(self.u_n, self.u_ref + self.du, axis=1), self.u_n == self.expansion.thrust + change]

    def lift_off(self) -> Constraints:
        problem, units, x = self.mesh.problem, self.mesh.state_units, self.x_ref[0] + self.dx[0]
        payload = x[6] - problem.course.fuelled_kg[0] / units[6]
        given_kg = problem.mission.vehicle.payload_kg
        loaded = (
            payload >= least_payload_kg(problem.mission) / units[6]
            if given_kg is None
            else payload == given_kg / units[6]
        )
        return [x[:6] == problem.course.start / units[:6], loaded]

    def linkage(self) -> Constraints:
        """Each phase starts where the last ended, less what was dropped; each return starts at its
        release."""
        mesh, x, units = self.mesh, self.x_ref + self.dx, self.mesh.state_units
        problem, durations_s = mesh.problem, self.reference.durations_s[: self.phases]
        dropped = np.zeros((self.phases, 7))
        for body in dropped_bodies(problem.mission):
            dropped[body.phase, 6] += (
                body.count * body.empty_kg + unburnt_kg(problem, durations_s, body.name)
            ) / units[6]
        links = [
            x[mesh.first_nodes[1 : self.phases]] == x[mesh.last_nodes[: self.phases - 1]] - dropped[:-1]
        ] * (self.phases > 1)
        for arc, first in zip(mesh.arcs, mesh.first_nodes, strict=False):
            if arc.body is not None:
                links += [x[first, :6] == x[mesh.last_nodes[arc.body.phase], :6], self.dx[first, 6] == 0]
        return links

    def durations(self) -> Constraints:
        """The burn times' sums, and the trust region |σ - σ̄| ≤ δ ≤ δ_max."""
        schedule, unit_s, step = (
            self.mesh.problem.schedule,
            self.mesh.time_unit_s,
            self.d_sigma[: self.phases],
        )
        if not schedule.free:
            return [step == 0]
        return [
            step == schedule.freedom @ step[list(schedule.free)],
            schedule.limit_rows @ (self.sigma_ref[: self.phases] + step) <= schedule.limit_s / unit_s,
            cp.abs(step[list(schedule.free)]) <= self.delta,
            self.delta <= self.largest_radii_s / unit_s,
        ]

    def _buffered(self, values_m_s: Floats, change_m_s: Expression, equality: bool) -> Expression:
        """χ = w, or χ ≤ w, where the virtual buffer w is penalised."""
        residual = (values_m_s + change_m_s) / self.mesh.state_units[3]
        self.buffers.append(buffer := cp.Variable(len(values_m_s) if equality else 1))
        return residual == buffer if equality else residual <= buffer

    def target_orbit(self) -> Constraints:
        mesh, node = self.mesh, self.mesh.last_nodes[self.phases - 1]
        values, slopes = mesh.problem.orbit.residuals(
            self.reference.states[node, :6], float(self.reference.anomaly_rad[0])
        )
        change = slopes[:, :6] * mesh.state_units[:6] @ self.dx[node, :6] + slopes[:, 6:] @ self.d_anomaly
        return [
            self._buffered(values, change, equality=True),
            cp.abs(self.d_anomaly) <= 0.1 * (mesh.problem.orbit.eccentricity > 0),
        ]

    def path_limits(self) -> Constraints:
        """Heat flux, dynamic pressure and altitude, at every node of the phases they hold in."""
        mesh, constraints = self.mesh, []
        values, slopes = path_quantities(mesh.problem.world, self.reference.states)
        for limit in mesh.problem.limits:
            nodes = slice(max(mesh.first_nodes[limit.first_phase], 1), mesh.first_nodes[self.phases])
            excess = limit.weight_m_s * (values[limit.quantity, nodes] - limit.bound)
            by_state = limit.weight_m_s * slopes[limit.quantity, nodes] * mesh.state_units[:6]
            constraints.append(
                self._buffered(
                    excess, cp.sum(cp.multiply(by_state, self.dx[nodes, :6]), axis=1), equality=False
                )
            )
        return constraints

    def splash_down(self) -> Constraints:
        """Each return ends at sea level, at the wanted point or inside its zone."""
        mesh, reference, constraints = self.mesh, self.reference, []
        for index, arc in enumerate(mesh.arcs):
            if arc.body is None:
                continue
            node = mesh.last_nodes[index]
            r, dr = self.x_ref[node, :3], self.dx[node, :3]
            constraints.append(r @ r + 2 * r @ dr == 1)
            before = [*range(arc.body.phase + 1), index]
            angles = ground_angles(
                mesh.problem.mission, reference.states[node, :3], float(reference.durations_s[before].sum())
            )
            for goal in mesh.problem.falls:
                if goal.body.name == arc.body.name:
                    values, slopes = goal.residuals(*angles)
                    change = slopes[:, :3] * mesh.state_units[0] @ dr + slopes[
                        :, 6
                    ] * mesh.time_unit_s * cp.sum(self.d_sigma[before])
                    constraints.append(self._buffered(values, change, equality=goal.half_width_deg is None))
        return constraints

    def solve(self, solver: str) -> Solution | None:
        """Minimise J = -m(t_f) + J_δ + J_q + J_w. None if the solver fails."""
        mesh, reference = self.mesh, self.reference
        constraints = [
            *self.dynamics(),
            *self.thrust_cone(),
            *self.lift_off(),
            *self.linkage(),
            *self.durations(),
            *self.target_orbit(),
            *self.path_limits(),
            *self.splash_down(),
        ]
        virtual = cp.hstack([cp.vec(self.q, order="C"), *self.buffers])
        cost = -self.dx[mesh.last_nodes[mesh.problem.last_burn], 6] + VIRTUAL_PENALTY * cp.norm1(virtual)
        if mesh.problem.schedule.free:
            cost += TRUST_PENALTY * cp.sum(self.delta)
        for options in _SOLVER_OPTIONS.get(solver, [{}]):
            with warnings.catch_warnings(), suppress(cp.SolverError):
                warnings.simplefilter("ignore")  # an inaccurate step is judged like any other
                cp.Problem(cp.Minimize(cost), constraints).solve(solver, **options)
            if self.dx.value is not None:
                break
        else:
            return None
        u = self.u_ref + self.du.value
        found = Iterate(
            reference.states + self.dx.value * mesh.state_units,
            u * mesh.control_unit_m_s2,
            reference.durations_s + self.d_sigma.value * mesh.time_unit_s,
            reference.anomaly_rad + self.d_anomaly.value,
        )
        slack = 1 - np.linalg.norm(u, axis=1) / np.maximum(self.u_n.value, 1e-9)
        return Solution(found, float(np.abs(virtual.value).max()), float(slack.max(initial=0.0)))
