"""The steering tables of a command, which are sampled from a solution and blended with those already sent."""

import math
from bisect import bisect_left
from typing import Literal, NamedTuple

import numpy as np

from guidance.dynamics.autopilot import command_leads
from guidance.dynamics.gimbal import balance_of
from guidance.dynamics.propagation import integrate, path_points, rough_steps_s
from guidance.dynamics.vehicle import COAST, MASS, THRUST
from guidance.numerics.vectors import Vec, plus, times
from guidance.onboard.knots import END
from guidance.onboard.reference import Solution
from interfaces.constraints import PathPoints
from interfaces.fields import Floats
from interfaces.messages import State, Steering
from interfaces.mission import Mission

_INTERVALS = 20
"""The number of intervals in a burn's table."""
_SAME_INSTANT_S = 1e-3
_HISTORY_S = 1.0
"""A table reaches this far back, in case it arrives sooner than expected."""
_SHORTEST_BLEND_S = 1.0
"""Even a slight correction is spread over this long, so that the steering has no steps."""
_GIMBAL_SHARE = 0.5
"""The share of a gimbal's rate that a correction may use. The next may turn the other way."""
_SETTLING_LAGS = 3.0


class Table(NamedTuple):
    """Vectors against the time since a phase's start. They are lists, which beat arrays at this size."""

    time_s: list[float]
    vectors: list[Vec]

    def at(self, time_s: float) -> Vec:
        """Interpolate linearly, and hold the values at the ends."""
        after = bisect_left(self.time_s, time_s)
        if after in (0, len(self.time_s)):
            return self.vectors[max(after - 1, 0)]
        share = (time_s - self.time_s[after - 1]) / (self.time_s[after] - self.time_s[after - 1])
        return plus(self.vectors[after - 1], share, plus(self.vectors[after], -1.0, self.vectors[after - 1]))

    def clip(self, length: float) -> "Table":
        """Return the table with no vector longer than `length`."""
        sized = ((math.hypot(*vector), vector) for vector in self.vectors)
        return Table(self.time_s, [v if size <= length else times(length / size, v) for size, v in sized])

    def add(self, other: "Table") -> "Table":
        rows = zip(self.time_s, self.vectors, strict=True)
        return Table(self.time_s, [plus(vector, 1.0, other.at(time_s)) for time_s, vector in rows])

    def blend_from(self, old: "Table", join_s: float, rate_rad_s: float) -> "Table":
        """Follow `old` until `join_s`, and then move onto this table in at most half of the time left."""
        at_join = old.at(join_s)
        offset = plus(at_join, -1.0, self.at(join_s))
        blend_s = max(math.hypot(*offset) / rate_rad_s, _SHORTEST_BLEND_S)
        end_s = join_s + max(min(blend_s, (self.time_s[-1] - join_s) / 2), 2 * _SAME_INSTANT_S)
        times_s, vectors = [join_s - _HISTORY_S, join_s], [old.at(join_s - _HISTORY_S), at_join]
        for time_s, vector in zip(self.time_s, self.vectors, strict=True):
            if join_s + _SAME_INSTANT_S < time_s < end_s - _SAME_INSTANT_S:
                times_s.append(time_s)
                vectors.append(plus(vector, (end_s - time_s) / (end_s - join_s), offset))
        rest = bisect_left(self.time_s, end_s + _SAME_INSTANT_S)
        return Table([*times_s, end_s, *self.time_s[rest:]], [*vectors, self.at(end_s), *self.vectors[rest:]])


class _Sampled(NamedTuple):
    """A phase's steering, as a solution has it."""

    table: Table
    frame: Literal["inertial", "airflow"]
    leads: Table | None = None
    """What to add to a table of angles of attack, so that a lagging vehicle does not trail the airflow."""


class SteeringTables:
    """Makes the tables of each command, and remembers the last that it made for each phase.

    A correction is blended in from the instant that its command can arrive. The turns that belong to the plan
    are sent as they are, and only the autopilot limits them.
    """

    def __init__(self, mission: Mission) -> None:
        self._mission, self._has_inertia = mission, mission.autopilot.bandwidth_rad_s is not None
        slew_deg_s = mission.autopilot.slew_rate_deg_s or math.inf
        self._rate_rad_s = math.radians(min(mission.guidance.convex.easing_deg_s, slew_deg_s))
        self._balances = [balance_of(mission, phase) for phase in range(len(mission.phases))]
        self._sent: dict[int, Table] = {}

    def update(self, solution: Solution, state: State, burns: int) -> dict[str, Steering]:
        """Return new tables for so many burns, from the present phase on, by the phase's name."""
        now, layout, steering = solution.estimate, solution.reference.knot_layout, {}
        for phase, (table, frame, leads) in self._sample_burns(solution, burns).items():
            # The pitch-over is planned from the present direction, so it needs no blending.
            if phase == now.phase and phase != layout.kick:
                table = self._blend(table, solution, state)
            if self._is_gravity_turn(phase):  # Blending onto a changing angle may overshoot the allowance.
                table = table.clip(layout.allowance)
            self._sent[phase] = table
            table = table.add(leads) if leads else table
            steering[self._mission.phases[phase].name] = Steering(
                frame=frame, time_s=tuple(table.time_s), vectors=tuple(table.vectors)
            )
        return steering

    def is_joining_airflow(self, solution: Solution) -> bool:
        """Return whether the rest of the pitch-over is steered by the airflow that the autopilot senses.

        The estimated airflow may be degrees off at that speed, and a body with inertia needs time to turn.
        """
        now, autopilot = solution.estimate, self._mission.autopilot
        if not (
            self._has_inertia and autopilot.senses_wind and now.phase == solution.reference.knot_layout.kick
        ):
            return False
        return (
            solution.reference.left_s(now)
            < _SETTLING_LAGS * autopilot.lag_s + self._mission.guidance.period_s
        )

    def _is_gravity_turn(self, phase: int) -> bool:
        return self._mission.phases[phase].steering == "gravity-turn"

    def _sample_burns(self, solution: Solution, count: int) -> dict[int, _Sampled]:
        now, evaluation = solution.estimate, solution.evaluation
        problem, controls = evaluation.problem, evaluation.point.controls
        modes = problem.sequence.modes.tolist()
        burns = [index for index, mode in enumerate(modes) if mode != COAST][:count]
        intervals = [1 if mode == COAST else _INTERVALS for mode in modes[: max(burns, default=0) + 1]]
        steps_s = 2 * rough_steps_s(problem.scales, problem.sequence, controls.durations_s)
        nodes, _ = integrate(problem.world, problem.sequence, controls, np.array(intervals), steps_s)
        even_path, tables = path_points(problem.world, nodes, now.phase), {}
        for index in burns:
            # A final turn has corners, and only the collocation mesh has nodes on them.
            path = evaluation.trajectory.path if problem.sequence.final_turns[index, END] else even_path
            if table := self._sample(solution, path, now.phase + index):
                tables[now.phase + index] = table
        return tables

    def _sample(self, solution: Solution, path: PathPoints, phase: int) -> _Sampled | None:
        """Return a phase's table, or None if it has no steering."""
        is_present, lag_s = phase == solution.estimate.phase, self._mission.autopilot.lag_s
        rows = slice(*path.phase.searchsorted((phase, phase + 1)).tolist())
        times_s, elapsed_s = path.time_s[rows], solution.estimate.elapsed_s if is_present else 0.0
        rises = np.append(True, times_s[1:] - times_s[:-1] > _SAME_INSTANT_S / 10)  # No instant may repeat.
        times_s, attitudes = times_s[rises] - times_s[0] + elapsed_s, path.attitude[rows][rises]
        if self._mission.phases[phase].steering == "vertical" or not np.isfinite(attitudes).all():
            return None
        if self._is_gravity_turn(phase) or (is_present and self.is_joining_airflow(solution)):
            airflow = (path.air_velocity_m_s[rows] / path.airspeed_m_s[rows, None])[rises]
            attacks = attitudes / np.vecdot(attitudes, airflow)[:, None] - airflow  # The length is tan α.
            leads = _table(times_s, self._leads(times_s, attitudes, airflow, attacks)) if lag_s else None
            return (
                _Sampled(_table(times_s, attacks), "airflow", leads) if np.isfinite(attacks).all() else None
            )
        if lag_s:  # The table is early by the lag, which keeps its corners sharp, and runs on to the end.
            beyond = self._attitude_beyond(solution, phase, times_s, attitudes)
            times_s, attitudes = np.append(times_s - lag_s, times_s[-1]), np.vstack([attitudes, beyond])
        return _Sampled(_table(times_s, attitudes), "inertial")

    def _attitude_beyond(self, solution: Solution, phase: int, times_s: Floats, attitudes: Floats) -> Floats:
        """Return the attitude one lag after a phase's end.

        A body with inertia must start on the next burn's steering by then, or it would overshoot.
        """
        path, lag_s = solution.evaluation.trajectory.path, self._mission.autopilot.lag_s
        if self._has_inertia and path.attitude[rows := path.phase == phase + 1].any():
            later_s = path.time_s[rows]
            return np.array([np.interp(later_s[0] + lag_s, later_s, part) for part in path.attitude[rows].T])
        return np.asarray(attitudes[-1] + command_leads(times_s[-2:], attitudes[-2:], lag_s)[-1])

    def _leads(self, times_s: Floats, attitudes: Floats, airflow: Floats, attacks: Floats) -> Floats:
        """Return what to add to the angles of attack, to make up for the lag.

        A lead in proportion to the rate of turn cancels a first-order lag exactly, but it steps at the end of
        a phase. So a body with inertia is sent its angles of attack early instead.
        """
        lag_s = self._mission.autopilot.lag_s
        if not self._has_inertia:
            return command_leads(times_s, attitudes, lag_s)
        early = np.column_stack([np.interp(times_s + lag_s, times_s, part) for part in attacks.T])
        return np.asarray(early - attacks + command_leads(times_s, airflow, lag_s))

    def _easing_rad_s(self, solution: Solution) -> float:
        """Return the rate at which a correction takes over. A weak stage's gimbal may make it slower."""
        balance, bandwidth = self._balances[solution.estimate.phase], self._mission.autopilot.bandwidth_rad_s
        node = solution.evaluation.trajectory.ascent.nodes[0]
        if balance is None or bandwidth is None or node[THRUST] <= 0:
            return self._rate_rad_s
        step_rad_s = balance.rate_step_rad_s(node.item(THRUST) / node.item(MASS), bandwidth)
        return min(self._rate_rad_s, _GIMBAL_SHARE * step_rad_s)

    def _blend(self, table: Table, solution: Solution, state: State) -> Table:
        """Blend the present phase's table from the last one sent, or else from the present attitude."""
        phase, join_s = solution.estimate.phase, solution.estimate.elapsed_s + state.answer_delay_s
        is_ignition = join_s < _SAME_INSTANT_S and (phase == 0 or not self._mission.phases[phase - 1].burn)
        if is_ignition and not self._has_inertia:
            return table  # There is no thrust yet to disturb, and no inertia.
        if phase in self._sent:
            return table.blend_from(self._sent[phase], join_s, self._easing_rad_s(solution))
        if self._is_gravity_turn(phase) or join_s < _SAME_INSTANT_S:
            return table
        return table.blend_from(Table([0.0], [state.attitude]), join_s, self._easing_rad_s(solution))


def _table(times_s: Floats, vectors: Floats) -> Table:
    return Table(times_s.tolist(), list(map(tuple, vectors.tolist())))
