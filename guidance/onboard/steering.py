"""A forecast's steering as tables, which join up with those already sent."""

import math
from bisect import bisect_left

import numpy as np

from guidance.dynamics.propagation import integrate, path_points, rough_steps_s
from guidance.dynamics.vehicle import COAST
from guidance.onboard.flight_knots import END
from guidance.onboard.settings import COMMANDS
from guidance.onboard.solution import Solution
from guidance.onboard.table import SAME_INSTANT_S, Table
from interfaces.constraints import PathPoints
from interfaces.messages import State, Steering
from interfaces.mission import Mission


class SteeringTables:
    """A correction takes over gradually, from the instant that its command can arrive. The plan's own turns
    are sent as they are: only the autopilot limits those."""

    def __init__(self, mission: Mission) -> None:
        self._mission, autopilot = mission, mission.autopilot
        self._rate_rad_s = math.radians(
            min(mission.guidance.convex.easing_deg_s, autopilot.slew_rate_deg_s or math.inf)
        )
        self._sent: dict[int, Table] = {}

    def of(self, solution: Solution, state: State, burns: int) -> dict[str, Steering]:
        """For so many burns, from the present one on."""
        now, steering = solution.estimate, {}
        for phase, table in self._planned(solution, burns).items():
            # The pitch-over is planned from the direction that it has now, so it needs no joining.
            if phase == now.phase and phase != solution.reference.basis.kick:
                table = self._joined(table, phase, now.elapsed_s + state.answer_delay_s, state)
            if self._is_turn(phase):  # a correction that is eased onto a changing angle may overshoot
                table = table.within(solution.reference.basis.allowance)
            self._sent[phase] = table
            steering[self._mission.phases[phase].name] = Steering(
                frame="airflow" if self._is_turn(phase) else "inertial",
                time_s=tuple(table.time_s),
                vectors=tuple(table.vectors),
            )
        return steering

    def _is_turn(self, phase: int) -> bool:
        return self._mission.phases[phase].steering == "gravity-turn"

    def _planned(self, solution: Solution, count: int) -> dict[int, Table]:
        now, evaluation = solution.estimate, solution.evaluation
        problem, controls = evaluation.problem, evaluation.point.controls
        modes = problem.sequence.modes.tolist()
        burns = [index for index, mode in enumerate(modes) if mode != COAST][:count]
        intervals = [
            1 if mode == COAST else COMMANDS.table_intervals for mode in modes[: max(burns, default=0) + 1]
        ]
        steps_s = 2 * rough_steps_s(problem.scales, problem.sequence, controls.durations_s)
        nodes, _ = integrate(problem.world, problem.sequence, controls, np.array(intervals), steps_s)
        even = path_points(problem.world, nodes, now.phase)
        tables = {}
        for index in burns:
            # A final turn has corners, which the mesh has nodes on.
            path = evaluation.trajectory.path if problem.sequence.final_turns[index, END] else even
            if table := self._along(path, now.phase + index, now.elapsed_s * (index == 0)):
                tables[now.phase + index] = table
        return tables

    def _along(self, path: PathPoints, phase: int, elapsed_s: float) -> Table | None:
        """The path enters the phase `elapsed_s` after its start. None if there is no steering to send."""
        phases = path.phase.tolist()
        rows = slice(bisect_left(phases, phase), bisect_left(phases, phase + 1))
        times_s, vectors = path.time_s[rows].tolist(), path.attitude[rows]
        if self._is_turn(phase):  # as the tangent of the angle of attack
            airflow = path.air_velocity_m_s[rows] / path.airspeed_m_s[rows, None]
            vectors = vectors / np.vecdot(vectors, airflow)[:, None] - airflow
        else:  # led, so that the lagging vehicle is on time
            elapsed_s -= self._mission.autopilot.lag_s
        if self._mission.phases[phase].steering == "vertical" or not math.isfinite(np.vdot(vectors, vectors)):
            return None
        return Table.of(
            [time_s - times_s[0] + elapsed_s for time_s in times_s],
            list(zip(*vectors.T.tolist(), strict=True)),
        )

    def _joined(self, table: Table, phase: int, join_s: float, state: State) -> Table:
        if join_s < SAME_INSTANT_S and (phase == 0 or not self._mission.phases[phase - 1].burn):
            return table  # there is no thrust yet to disturb
        if phase in self._sent:
            return table.eased_from(self._sent[phase], join_s, self._rate_rad_s)
        if self._is_turn(phase) or join_s < SAME_INSTANT_S:
            return table
        return table.eased_from(Table([0.0], [state.attitude]), join_s, self._rate_rad_s)
