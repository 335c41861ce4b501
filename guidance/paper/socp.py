"""The paper's second-order cone programme (SOCP) in cvxpy, with one method for each group of constraints.

It is the relaxed problem of eq. 38, linearised about a reference. The symbols and the scaling are the
paper's: x is the states, u the controls, σ the durations, q the virtual controls and w the virtual buffers.
The variables dx, du and dσ are steps from the reference.
"""

import warnings
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from scipy import sparse

from guidance.constraints.orbit import ANOMALY
from guidance.dynamics.vehicle import COAST, CONTROL, INPUTS, TIME
from guidance.numerics.polynomials import integration_matrix
from guidance.numerics.vectors import unit_rows
from guidance.paper.linearisation import ascent_samples, expand, motors_of
from guidance.paper.settings import PAPER, SOLVER_OPTIONS, Weights
from guidance.paper.transcription import RV, WIDTH, Iterate, M, R, Transcription, V
from guidance.scp.socp import SolverFailed
from guidance.transcription.descent import ELAPSED, impact_point
from guidance.transcription.overdraft import least_payload_kg
from interfaces.constraints import Priority
from interfaces.fields import Floats

cp: Any = cvxpy  # The atoms of cvxpy have no type annotations.
Expression = Any
Constraints = list[Any]


class Solution(NamedTuple):
    iterate: Iterate
    virtual_use: float
    """The largest virtual control or buffer."""
    relaxation_error: float
    steps: Floats
    """The step of each free duration and then of the anomaly, in trust radii."""


def _usual_radii(mesh: Transcription, reference: Iterate) -> Floats:
    """Return δ_max of each free duration of the ascent, and then that of the anomaly."""
    free = mesh.problem.schedule.polytope.free
    is_coast = mesh.problem.sequence.modes[free] == COAST
    shares = np.where(is_coast, PAPER.coast_radius_share, PAPER.burn_radius_share)
    sigma = np.maximum(reference.durations_s[free] / mesh.time_unit_s, PAPER.shortest_rad)
    return np.append(shares * sigma, PAPER.anomaly_radius_rad)


class Socp:
    """One convex subproblem. To change the formulation, override a method in a subclass."""

    def __init__(
        self, mesh: Transcription, reference: Iterate, shares: Floats | float, is_propagated: bool = False
    ) -> None:
        """Linearise about a reference, and make the variables.

        `shares` scale the trust radii: one for each free duration and a last for the anomaly, or one for all.
        `is_propagated` says that the reference is a propagated trajectory. Its defects are then only the
        mesh's own error, and are left out.
        """
        self.mesh, self.reference, self.is_propagated = mesh, reference, is_propagated
        self.radii = shares * _usual_radii(mesh, reference)
        self.problem, self.expansion = mesh.problem, expand(mesh, reference)
        self.motors = motors_of(mesh, reference.durations_s)
        self.x_ref = reference.states / mesh.state_units
        self.u_ref = reference.controls / mesh.control_unit_m_s2
        self.sigma_ref = reference.durations_s / mesh.time_unit_s

        self.dx, self.du = cp.Variable(self.x_ref.shape), cp.Variable(self.u_ref.shape)
        self.d_sigma, self.d_anomaly = cp.Variable(len(mesh.arcs)), cp.Variable(1)
        self.u_n = cp.Variable(len(self.u_ref))
        self.q = cp.Variable((len(mesh.points), WIDTH))
        self.delta = cp.Variable(len(self.radii) - 1, nonneg=True)
        self.buffers: list[tuple[Priority, Expression]] = []

    def dynamics(self) -> Constraints:
        """Impose D x = A x + B u + Σ σ + c + q at every collocation point (eqs. 40 to 44, 49 and 65)."""
        mesh, expansion, f = self.mesh, self.expansion, self.expansion.drift.copy()
        f[mesh.steered, V] += self.u_ref
        sigma = self.sigma_ref[mesh.point_arcs]
        a = sigma[:, None, None] * expansion.drift_by_state
        b = sparse.diags_array(sigma).tocsc()[:, mesh.steered]
        big_sigma = sigma[:, None, None] * expansion.drift_by_durations
        big_sigma[np.arange(len(f)), :, mesh.point_arcs] += f
        defect = 0.0 if self.is_propagated else sigma[:, None] * f - mesh.differentiation @ self.x_ref
        change = (
            _row_products(a, self.dx[mesh.points])
            + b @ _row_products(expansion.control_matrix, self.du) @ np.eye(WIDTH)[V]
            + cp.reshape(sparse.csr_array(big_sigma.reshape(f.size, -1)) @ self.d_sigma, f.shape, order="C")
        )
        return [mesh.differentiation @ self.dx == change + defect + self.q]

    def thrust_cone(self) -> Constraints:
        """Impose the relaxation ‖u‖ ≤ u_N (eq. 36), with u_N = T/m linearised (eq. 58)."""
        expansion, dx = self.expansion, self.dx[self.mesh.points[self.mesh.steered]]
        change = _row_dots(expansion.thrust_by_state, dx) + expansion.thrust_by_durations @ self.d_sigma
        return [cp.SOC(self.u_n, self.u_ref + self.du, axis=1), self.u_n == expansion.thrust + change]

    def initial_state(self) -> Constraints:
        """Start on the pad (eqs. 10 and 11) or at the estimate. Only a maximised payload is free."""
        sequence, mission, units = self.problem.sequence, self.problem.mission, self.mesh.state_units
        x = self.x_ref[0] + self.dx[0]
        payload = x[M] - (sequence.fuelled_kg[0] - sequence.aboard[0] @ self.motors.burnt_kg[0]) / units[M]
        if mission.vehicle.payload_kg is None:
            payload_constraint = payload >= least_payload_kg(mission) / units[M]
        else:
            payload_constraint = payload == mission.vehicle.payload_kg / units[M]
        return [x[RV] == sequence.start / units[RV], payload_constraint]

    def linkage(self) -> Constraints:
        """Start each phase where the last ended, less what is dropped and its propellant (eqs. 19 to 22)."""
        mesh, sequence, x = self.mesh, self.problem.sequence, self.x_ref + self.dx
        if mesh.phases == 1:
            return []
        ends, leaving = mesh.last_nodes[: mesh.phases - 1], -np.diff(sequence.aboard, axis=0)
        dropped_kg = -np.diff(sequence.fuelled_kg) - (leaving * self.motors.burnt_kg[ends]).sum(axis=1)
        burnt_by = np.einsum("ps,psa->pa", leaving, self.motors.burnt_by[ends]) * mesh.time_unit_s
        dropped = (dropped_kg - burnt_by @ self.d_sigma) / mesh.mass_unit_kg
        return [x[ends + 1, RV] == x[ends, RV], x[ends + 1, M] == x[ends, M] - dropped]

    def durations(self) -> Constraints:
        """Impose the sums of the burn times (eq. 26), and the trust region |σ - σ̄| ≤ δ ≤ δ_max (eq. 47)."""
        schedule, ascent = self.problem.schedule.polytope, slice(self.mesh.phases)
        step, unit_s = self.d_sigma[ascent], self.mesh.time_unit_s
        if not len(schedule.free):
            return [step == 0]
        return [
            step == schedule.freedom @ step[schedule.free],
            schedule.rows @ (self.sigma_ref[ascent] + step) <= schedule.limits_s / unit_s,
            cp.abs(step[schedule.free]) <= self.delta,
            self.delta <= self.radii[:-1],
        ]

    def target_orbit(self) -> Constraints:
        """Impose the linearised orbit, χ(x(t_f)) = w (in place of eqs. 51 to 54).

        An ellipse may be joined anywhere, so the anomaly there is a variable too.
        """
        orbit, node = self.problem.orbit, self.mesh.last_nodes[self.mesh.phases - 1]
        values, slopes = orbit.linearised(
            self.reference.states[node, RV], float(self.reference.anomaly_rad[0])
        )
        change = slopes[:, RV] * self.mesh.state_units[RV] @ self.dx[node, RV]
        change += slopes[:, ANOMALY:] @ self.d_anomaly
        return [
            self._buffered(values + change, Priority.ORBIT, is_equality=True),
            cp.abs(self.d_anomaly) <= self.radii[-1] * (orbit.eccentricity > 0),
        ]

    def path_limits(self) -> Constraints:
        """Impose the heat flux (eqs. 59 to 61) and every other limit, at each node of the limit's phases."""
        mesh, samples, constraints = self.mesh, ascent_samples(self.mesh, self.reference), []
        # A direction is u/‖u‖, and no limit's gradient has a part along it.
        turning = mesh.node_controls / np.linalg.norm(self.u_ref + 1e-12, axis=1)
        for limit in self.problem.limits:
            nodes, values = limit.at_nodes(samples)
            if not len(nodes):
                continue
            slopes = limit.gradients(samples, nodes)
            by_state, by_time, by_direction = slopes[:, :WIDTH], slopes[:, TIME], slopes[:, CONTROL:INPUTS]
            excess = values + _row_dots(by_state * mesh.state_units, self.dx[nodes])
            if by_time.any():
                excess += by_time[:, None] * mesh.time_unit_s * mesh.elapsed[nodes] @ self.d_sigma
            if by_direction.any():
                excess += _row_dots(by_direction, sparse.csr_array(turning[nodes]) @ self.du)
            constraints.append(self._buffered(excess, limit.declared.priority, is_equality=False))
        return constraints

    def returns(self) -> Constraints:
        """Start each return at the body's release (eqs. 23 to 25), and end it at sea level (eq. 55)."""
        mesh, x, constraints = self.mesh, self.x_ref + self.dx, []
        ellipsoid = np.array([1.0, 1.0, (1 - self.problem.world.flattening) ** -2])
        for arc, body in mesh.returns.items():
            first, last = mesh.first_nodes[arc], mesh.last_nodes[arc]
            r, dr = self.x_ref[last, R], self.dx[last, R]
            constraints += [
                x[first, RV] == x[mesh.last_nodes[mesh.release_arc(body)], RV],
                self.dx[first, M] == 0,
                ellipsoid * r @ r + 2 * ellipsoid * r @ dr == 1,
            ]
        return constraints

    def splash_down(self) -> Constraints:
        """End each return at the wanted latitude (eq. 18) or longitude, or inside its zone."""
        mesh, problem, reference, constraints = self.mesh, self.problem, self.reference, []
        for arc, body in mesh.returns.items():
            node, before = mesh.last_nodes[arc], [*range(mesh.release_arc(body) + 1), arc]
            time_s = problem.sequence.start_s + float(reference.durations_s[before].sum())
            end = np.append(reference.states[node, :ELAPSED], time_s)
            angles_deg, slopes = impact_point(problem.mission, 0.0, end, np.eye(len(end)))
            moved_deg = slopes[:, R] * mesh.state_units[R] @ self.dx[node, R]
            moved_deg += slopes[:, ELAPSED] * mesh.time_unit_s * cp.sum(self.d_sigma[before])
            for fall in problem.falls:
                if fall.body.name == body.name:
                    values, by_angles = fall.linearised(angles_deg)
                    miss = values + by_angles @ moved_deg
                    constraints.append(self._buffered(miss, Priority.FALL, fall.is_equality))
        return constraints

    def constraints(self) -> Constraints:
        return [
            *self.dynamics(),
            *self.thrust_cone(),
            *self.initial_state(),
            *self.linkage(),
            *self.durations(),
            *self.target_orbit(),
            *self.path_limits(),
            *self.returns(),
            *self.splash_down(),
        ]

    def cost(self, weights: Weights) -> Expression:
        """Return J = -m(t_f) + J_δ + J_q + J_w (eq. 57). Call `constraints` first, to make the buffers."""
        final_mass = self.dx[self.mesh.last_nodes[self.problem.objective_phase - self.problem.first_phase], M]
        j_delta = weights.trust * cp.sum(self.delta) if self.delta.size else 0.0
        j_q = weights.virtual_control * cp.norm1(cp.vec(self.q, order="C"))
        j_w = sum(weights.buffers[priority] * cp.norm1(w) for priority, w in self.buffers)
        return -final_mass + j_delta + j_q + j_w

    def solve(self, solver: str, weights: Weights) -> Solution:
        """Solve with the named cvxpy solver. Raise `SolverFailed`."""
        mesh, reference, constraints = self.mesh, self.reference, self.constraints()
        _minimise(self.cost(weights), constraints, solver)
        u = self.u_ref + self.du.value
        found = Iterate(
            reference.states + self.dx.value * mesh.state_units,
            u * mesh.control_unit_m_s2,
            reference.durations_s + self.d_sigma.value * mesh.time_unit_s,
            reference.anomaly_rad + self.d_anomaly.value,
        )
        virtual_use = max(np.abs(each.value).max() for each in (self.q, *(w for _, w in self.buffers)))
        slack = 1 - np.linalg.norm(u, axis=1) / np.maximum(self.u_n.value, 1e-9)
        steps = np.append(self.d_sigma.value[self.problem.schedule.polytope.free], self.d_anomaly.value)
        return Solution(found, float(virtual_use), float(slack.max(initial=0.0)), steps / self.radii)

    def _buffered(self, residual_m_s: Expression, priority: Priority, is_equality: bool) -> Expression:
        """Return χ = w or χ ≤ w, with a new virtual buffer w that the cost penalises (eq. 56)."""
        residual = residual_m_s / self.problem.scales.speed_m_s
        w = cp.Variable(residual.size if is_equality else 1)
        self.buffers.append((priority, w))
        return residual == w if is_equality else residual <= w


def _row_dots(rows: Floats, vectors: Expression) -> Expression:
    """Return the vector whose entry i is rows[i] @ vectors[i]."""
    return _row_products(rows[:, None], vectors)[:, 0]


def _row_products(matrices: Floats, vectors: Expression) -> Expression:
    """Return the matrix whose row i is matrices[i] @ vectors[i]."""
    count, height, width = matrices.shape
    blocks = sparse.bsr_array(
        (matrices, np.arange(count), np.arange(count + 1)), shape=(count * height, count * width)
    ).tocsr()
    blocks.eliminate_zeros()
    return cp.reshape(blocks @ cp.vec(vectors, order="C"), (count, height), order="C")


def _minimise(cost: Expression, constraints: Constraints, solver: str) -> None:
    """Solve, and leave the answer in the variables. Raise `SolverFailed`."""
    for options in SOLVER_OPTIONS.get(solver, [{}]):
        socp = cp.Problem(cp.Minimize(cost), constraints)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # An inaccurate step is judged like any other.
                socp.solve(solver, **options)
            cause = f"{solver} ended with {socp.status}"
        except (cp.SolverError, ValueError) as error:  # Data that are not finite raise ValueError.
            cause = str(error).split(". ")[0]
        if cost.value is not None:
            return
    raise SolverFailed(cause)


class TangentSocp(Socp):
    """The subproblem for motors with energy to waste, whose relaxation (eq. 36) is lossy."""

    def thrust_cone(self) -> Constraints:
        """Keep u in the cone's tangent plane at the reference, which linearises eq. 34."""
        _, full_thrust = super().thrust_cone()
        along = cp.sum(cp.multiply(unit_rows(self.u_ref), self.u_ref + self.du), axis=1)
        return [full_thrust, along == self.u_n]

    def cost(self, weights: Weights) -> Expression:
        """Add the delta-v that a turn would lose on the cone, since a plane does not bound the step."""
        mesh = self.mesh
        shares = np.concatenate([np.kron(arc.widths, integration_matrix(arc.order)[-1]) for arc in mesh.arcs])
        spans = (shares * self.sigma_ref[mesh.point_arcs])[mesh.steered]
        thrust = np.maximum(self.expansion.thrust, 1e-9)  # Back-pressure can cancel a motor's thrust.
        scaled = cp.multiply(np.sqrt(spans / (2 * thrust))[:, None], self.du)
        return super().cost(weights) + weights.turning * cp.sum_squares(scaled)
