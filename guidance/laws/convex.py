"""The convex law: estimate, re-solve the remaining ascent, check, command."""

import numpy as np

from guidance.kernels.forward import DIRECTION, MASS, POSITION, TIME, VELOCITY, integrate
from guidance.kernels.records import AIRFLOW, COAST
from guidance.model.mesh import unit_rows
from guidance.onboard.cut_off import burn_to_energy_s
from guidance.onboard.estimator import Estimator
from guidance.onboard.outlook import outlook_of
from guidance.onboard.remaining import FEWEST_SIGMAS, MARGIN_SIGMAS, RemainingAscent
from guidance.onboard.replanner import Forecast, Replanner
from guidance.onboard.situation import Situation
from guidance.onboard.steering import SteeringTables
from interfaces.fields import Floats
from interfaces.messages import Command, FlightPlan, Report, State, Steering
from interfaces.mission import Mission
from interfaces.sequence import Ending, phase_ends

_FREEZE_S = 2.0
"""The steering is left alone for the end of the last burn, when it can change little but would
swing to try."""
_COAST_REPLAN_S = 60.0
_NO_THRUST_S = 120.0
"""A burn that has given no thrust for this long is abandoned."""
_MARGIN_STEP = 0.25
_TABLE_INTERVALS = 20
_TABLE_LIFE_S = 5.0
_BURNS_AHEAD = 3
"""How many burns each command has tables for, in case the link is lost."""


class Convex:
    def __init__(self, mission: Mission, nominal: FlightPlan) -> None:
        self._mission, self._ends = mission, phase_ends(mission)
        self._last_burn = max(index for index, phase in enumerate(mission.phases) if phase.burn)
        self._estimator = Estimator(mission)
        self._remaining = RemainingAscent(mission, nominal)
        self._replanner = Replanner(self._remaining, self._estimator.on_pad())
        self._tables = SteeringTables(mission.autopilot)
        self._steering: dict[str, Steering] = {}
        self._steered_at: State | None = None
        self._outlook = outlook_of(self._replanner.forecast, MARGIN_SIGMAS)
        self._thrust_s = 0.0
        # The margin is settled on the pad, since the pitch-over commits the vehicle to it.
        while (
            self._outlook.predictions["propellant_left_kg"] < 0
            and self._replanner.margin_sigmas > FEWEST_SIGMAS
        ):
            self._replanner.margin_sigmas -= _MARGIN_STEP
            self._replanner.replan(self._estimator.on_pad(), 0.0)
            self._outlook = outlook_of(self._replanner.forecast, self._replanner.margin_sigmas)

    def command(self, state: State) -> Command:
        now, delay_s = self._estimator.update(state), state.answer_delay_s
        if state.burning or not self._mission.phases[now.phase].burn:
            self._thrust_s = state.time_s
        programme = self._remaining.advanced(self._replanner.forecast.programme, now)
        accepted = None
        if self._steered_at is None or self._replan_is_due(state, now, programme.durations_s[now.phase]):
            accepted = not state.solver_fault and self._replanner.replan(now, delay_s)
        forecast = self._replanner.forecast
        if accepted:
            programme = forecast.programme
        if self._steered_at is None or (accepted and not self._tables_hold(forecast, state)):
            self._review_margin()
            self._steering, self._steered_at = self._steer(forecast, state, delay_s), state
        delivered = state.answered_seq is not None and state.answered_seq >= self._steered_at.seq

        durations_s = programme.durations_s[now.phase :].copy()
        if not accepted and now.phase == self._last_burn and self._ends[now.phase].ending is Ending.COMMAND:
            problem, point = self._remaining.pose(now, programme, 0.0, 0.0)
            durations_s[0] = burn_to_energy_s(
                problem.world, problem.course, point.controls, problem.orbit.axis_m
            )
        notices = self._outlook.notices
        if state.time_s - self._thrust_s > _NO_THRUST_S:
            durations_s[0], notices = (
                0.0,
                (*notices, f"{state.phase} is abandoned: the engine gives no thrust"),
            )

        phases = zip(
            self._mission.phases[now.phase :],
            self._ends[now.phase :],
            now.time_s + durations_s.cumsum(),
            strict=True,
        )
        return Command(
            steering={} if delivered else self._steering,
            phase_ends_s={
                phase.name: float(end_s)
                for phase, end, end_s in phases
                if end.ending in (Ending.COMMAND, Ending.FAIRING)
            },
            report=Report(
                solve=None if accepted is None else "accepted" if accepted else "rejected",
                plan_age_s=now.time_s - forecast.situation.time_s,
                notices=notices,
                estimates=self._estimator.estimates(),
                predictions=self._outlook.predictions,
            ),
        )

    def _replan_is_due(self, state: State, now: Situation, left_s: float) -> bool:
        forecast = self._replanner.forecast
        if self._mission.phases[now.phase].burn:
            closing = now.phase == self._last_burn and left_s < _FREEZE_S + state.answer_delay_s
            return not (closing and state.burning)
        # A coast changes nothing, so once the plan has settled it is only checked, sooner as ignition nears.
        settled = forecast.situation.phase == now.phase and (
            forecast.confirmed or now.elapsed_s > _COAST_REPLAN_S
        )
        stale = now.time_s - forecast.situation.time_s >= min(_COAST_REPLAN_S, left_s / 2)
        return now.phase < self._last_burn and (stale or not settled)

    def _tables_hold(self, forecast: Forecast, state: State) -> bool:
        last = self._steered_at
        fresh = last is not None and last.phase == state.phase and state.time_s < last.time_s + _TABLE_LIFE_S
        return forecast.confirmed and fresh

    def _review_margin(self) -> None:
        """A margin guards against a risk, but running dry is certain: it shrinks while propellant
        is short."""
        replanner = self._replanner
        self._outlook = outlook_of(replanner.forecast, replanner.margin_sigmas)
        spare = self._outlook.predictions["propellant_left_kg"] / replanner.forecast.flown.final_mass_kg
        if spare < 0 or spare > 1e-3:
            replanner.margin_sigmas = min(
                max(replanner.margin_sigmas + np.sign(spare) * _MARGIN_STEP, FEWEST_SIGMAS), MARGIN_SIGMAS
            )

    def _steer(self, forecast: Forecast, state: State, delay_s: float) -> dict[str, Steering]:
        now, problem = forecast.situation, forecast.flown.problem
        burns = np.flatnonzero(problem.course.modes != COAST)[:_BURNS_AHEAD]
        coasts = problem.course.modes[: burns.max(initial=0) + 1] == COAST
        intervals = np.where(coasts, 1, _TABLE_INTERVALS)
        steps_s = np.where(coasts, 30.0, 2.0 if now.time_s < 60 else 10.0)
        rows = integrate(problem.world, problem.course, forecast.flown.point.controls, intervals, steps_s)
        stops, tables = (intervals + 1).cumsum(), {}
        for index in burns.tolist():
            phase, part = (
                self._mission.phases[now.phase + index],
                rows[stops[index] - intervals[index] - 1 : stops[index]],
            )
            time_s = part[:, TIME] - part[0, TIME] + (now.elapsed_s if index == 0 else 0.0)
            turning = phase.steering == "gravity-turn"
            vectors = _attack_vectors(part, problem.world.rotation_rad_s) if turning else part[:, DIRECTION:]
            join, join_s = None, 0.0
            # The pitch-over is planned from the direction it has now, so it needs no joining.
            kicking = problem.course.modes[index] == AIRFLOW and not turning
            if index == 0 and not kicking:
                join_s = now.elapsed_s + delay_s
                join = self._tables.sent_at(phase.name, join_s)
                if join is None and not turning:
                    join = np.array(state.attitude)
            elif (
                not (turning or kicking)
                and not coasts[index - 1]
                and problem.course.modes[index - 1] != problem.course.modes[index]
            ):
                join = rows[stops[index - 1] - 1, DIRECTION:]
            if phase.steering != "vertical" and np.isfinite(vectors).all():
                tables[phase.name] = self._tables.table(phase.name, time_s, vectors, turning, join, join_s)
        return tables


def _attack_vectors(rows: Floats, rotation_rad_s: float) -> Floats:
    """The thrust directions as an "airflow" table holds them."""
    wind = unit_rows(
        rows[:, VELOCITY:MASS]
        + rows[:, [POSITION + 1, POSITION, POSITION]] * (rotation_rad_s, -rotation_rad_s, 0.0)
        + 1e-12
    )
    directions = rows[:, DIRECTION:]
    return np.asarray(directions / (directions * wind).sum(axis=1, keepdims=True) - wind)
