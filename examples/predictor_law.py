"""A predictor-corrector law, built from the public estimator, propagator and nominal with margins.

It flies the plan with margins. In each burn of free duration, it shoots for the radius and the velocity with
which that plan ends the burn, by turning the plan's steering and moving its cut-off. It corrects nothing
sooner, so a launcher that leaves the air too low still breaks its heat-flux limit.

Fly it from this folder:  ascentloop fly lunar-ascent --seed 1 --guidance predictor_law:PredictorCorrector
"""

import numpy as np

from ascentloop.laws import Command, Estimator, OpenLoop, Propagator, Report, Steering, plan_with_margins

# The unknowns are the pitch at the burn's start and at its end, the yaw, and the delay of the cut-off.
NUDGES = np.array([1e-4, 1e-4, 1e-4, 1e-2])  # rad, rad, rad and s
DAMPING = np.array([20.0, 20.0, 20.0, 0.01])  # In m/s for each unit. It calms the steering as a burn ends.
LONGEST_STEP = np.array([0.1, 0.1, 0.1, 20.0])  # The derivatives hold only so far.


class PredictorCorrector:
    def __init__(self, mission, nominal, limits=()):
        plan = plan_with_margins(mission, nominal, limits)
        self.plan, self.normal = plan.flight_plan, np.array(plan.flight_plan.plane_normal)
        self.estimator, self.propagator = Estimator(mission), Propagator(mission, self.plan)
        self.open_loop = OpenLoop(mission, self.plan)
        self.mu = mission.earth.mu_m3_s2
        self.speed_m_s = np.sqrt(self.mu / mission.earth.radius_m)  # These two scales are a surface orbit's.
        self.time_s = mission.earth.radius_m / self.speed_m_s
        last_rows = {phase: row for row, phase in enumerate(plan.trajectory.phase)}
        free = [it.name for it in mission.phases if it.steering == "optimal" and it.duration_s is None]
        self.wanted = {name: self.end_of(plan.trajectory, last_rows[name]) for name in free}
        self.unknowns = {name: np.zeros(len(NUDGES)) for name in free}

    def command(self, state):
        estimate, planned = self.estimator.update(state), self.open_loop.command(state)
        steering, ends_s = planned.steering, planned.phase_ends_s
        if state.phase in self.wanted:
            self.correct(state, estimate)
            corrected = self.orders(state, self.unknowns[state.phase])
            steering, ends_s = steering | corrected.steering, corrected.phase_ends_s
        command = Command(
            steering=steering,
            throttle=planned.throttle,
            phase_ends_s=ends_s,
            assumed_wind_m_s=self.estimator.assumed_wind(),
            report=Report(estimates=estimate.factors),
        )
        self.estimator.note(command)
        return command

    def correct(self, state, estimate):
        """Take one damped Gauss-Newton step, with derivatives by finite differences."""

        def miss(unknowns):
            path = self.propagator.propagate(estimate, self.orders(state, unknowns), until=state.phase)
            return self.end_of(path, -1) - self.wanted[state.phase]

        unknowns = self.unknowns[state.phase]
        now = miss(unknowns)
        jacobian = np.column_stack([miss(unknowns + nudge) - now for nudge in np.diag(NUDGES)]) / NUDGES
        step = np.linalg.solve(jacobian.T @ jacobian + np.diag(DAMPING**2), -jacobian.T @ now)
        unknowns += step / max(np.abs(step / LONGEST_STEP).max(), 1.0)

    def orders(self, state, unknowns):
        """Return the command for this burn that the unknowns stand for."""
        first_pitch, last_pitch, yaw, delay_s = unknowns
        table, duration_s = self.plan.steering[state.phase], self.plan.durations_s[state.phase]
        pitch = np.interp(table.time_s, [0, duration_s], [first_pitch, last_pitch])[:, None]
        vectors = table.vectors + pitch * np.cross(table.vectors, self.normal) + yaw * self.normal
        return Command(
            steering={state.phase: Steering(time_s=table.time_s, vectors=vectors.tolist())},
            phase_ends_s={state.phase: max(state.phase_start_s + duration_s + delay_s, 0.0)},
        )

    def end_of(self, path, row):
        """Return the radius, the climb rate, the energy and the orbit's tilt, each as a speed."""
        r, v = path.position_m[row], path.velocity_m_s[row]
        radius, momentum = np.linalg.norm(r), np.cross(r, v)
        energy, tilt = v @ v / 2 - self.mu / radius, np.arccos(momentum[2] / np.linalg.norm(momentum))
        return np.array(
            [radius / self.time_s, r @ v / radius, energy / self.speed_m_s, tilt * self.speed_m_s]
        )
