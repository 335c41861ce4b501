"""The convex law, which solves the rest of the ascent again in each cycle. docs/guidance.md describes it."""

from collections.abc import Iterable
from enum import Enum, auto
from itertools import accumulate
from typing import Literal

from guidance.dynamics.throttle import throttle_tables
from guidance.given_limits import with_given_limits
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.estimator import Estimator
from guidance.onboard.cut_off import burn_to_energy_s
from guidance.onboard.flight_rules import FlightRules
from guidance.onboard.predictions import Predictions
from guidance.onboard.replanner import plan_on_pad
from guidance.onboard.steering import SteeringTables
from guidance.scp.loop import Rejected
from interfaces.limits import PathLimit
from interfaces.messages import Command, FlightPlan, Report, State, Steering, Throttle
from interfaces.mission import Mission
from interfaces.sequence import Ending, closing_burns, phase_ends

_BURNS_AHEAD = 3
"""A full update has tables for so many burns, so that the vehicle flies on if the link is lost."""
_UPDATE_PERIOD_S = 5.0
"""The time between full updates, and between reviews of the margins, while the plan changes only slightly."""
_SLIGHT_M_S = 0.5
"""A re-plan that changes less than this updates only the present burn's table at once."""
_QUIET_SHARE, _LONGEST_QUIET_S = 0.1, 15.0
"""A confirmed plan's next full update waits this share of the time to go, but in a burn at most so long."""
_NO_THRUST_S = 120.0
"""A burn that has given no thrust for this long is abandoned, so that a later stage gets its chance."""
_LATEST_DELAYS = 1.5
"""An answer may take this many times as long as the last one did."""
_STALE_PLAN_S = 10.0
"""Re-plans that have failed for this long are worth a notice."""


class _Update(Enum):
    """How much of its output a cycle renews. The times of the events are renewed in every cycle."""

    NONE = auto()
    PRESENT_BURN = auto()
    FULL = auto()
    """Every table and the predictions, and the margins if their review is due."""


class Convex:
    """The default law. It keeps `limits` besides the scenario's own. Plan `nominal` with them too."""

    buys_footprint = True
    """Whether a burn may end in a final turn, which spends propellant to make a footprint smaller."""

    def __init__(self, mission: Mission, nominal: FlightPlan, limits: Iterable[PathLimit] = ()) -> None:
        limits = with_given_limits(limits)
        self._mission, self._settings = mission, mission.guidance.convex
        self._ends, self._closes = phase_ends(mission), closing_burns(mission)
        self._last_burn = max(self._closes)
        """The last burn that has anything to aim for."""
        self._commanded = {
            index: phase.name
            for index, (phase, end) in enumerate(zip(mission.phases, self._ends, strict=True))
            if end.ending in (Ending.COMMAND, Ending.FAIRING)
        }
        self.estimator = Estimator(mission)
        self.replanner = plan_on_pad(mission, nominal, limits, self.estimator.on_pad(), self.buys_footprint)
        self._rules = FlightRules(self.replanner)
        self._predictions = Predictions(self.replanner)
        self._tables = SteeringTables(mission)
        # The tables are sent in every command until a state shows that they have arrived.
        self._steering: dict[str, Steering] = {}
        self._throttle: dict[str, dict[str, Throttle]] = {}
        self._tables_seq = 0
        self._last_full_update: State | None = None
        self._last_review_s = self._last_thrust_s = 0.0
        self._first_rejection: tuple[float, str] | None = None
        """The time and the cause of the first rejection since a re-plan was last accepted."""

    def command(self, state: State) -> Command:
        # Estimate.
        now = self.estimator.update(state)

        # Re-plan. A re-plan that fails, or that the flight rules refuse, leaves the last solution in force.
        is_due = self._last_full_update is None or (
            self.replan_is_due(state, now) and not self._end_is_committed(state, now)
        )
        solve = self._try_replan(state, now) if is_due else None
        update = self._update_due(state, is_replanned=solve == "accepted")

        # Check.
        self._check_solution(state, update)
        if solve == "accepted":
            self._rules.fit_margins(is_updated=update is not _Update.NONE)
        notices = (*self._predictions.notices, *self._check_failures(state, now))

        # Command.
        self._update_tables(state, update)
        self.estimator.note_steering(self._steering)
        left_s = self._time_to_go_s(now, is_replanned=solve == "accepted")
        notices += tuple(self.replanner.remaining.reserves.notices(now, left_s, state.throttle))
        return Command(
            steering=self._steering,
            throttle=self._throttle,
            assumed_wind_m_s=self.estimator.assumed_wind(),
            phase_ends_s=self._phase_ends_s(now, left_s),
            report=Report(
                solve=solve,
                plan_age_s=now.time_s - self.replanner.solution.estimate.time_s,
                notices=(*notices, *self._rules.take_notices()),
                estimates=self.estimator.estimates(),
                predictions=self._predictions.values,
            ),
        )

    def replan_is_due(self, state: State, now: StateEstimate) -> bool:
        """Return whether this cycle re-plans. A subclass may override it."""
        solution = self.replanner.solution
        left_s = solution.reference.left_s(now) - self.replanner.remaining.leads_s[now.phase]
        if self._mission.phases[now.phase].burn:
            is_ending = left_s < self._settings.freeze_s + state.answer_delay_s
            return now.phase <= self._last_burn and not (
                now.phase in self._closes and is_ending and state.burning
            )
        # Little changes in a coast, so a settled plan is only checked, and more often as ignition nears.
        period_s = self._settings.coast_replan_s
        is_settled = solution.estimate.phase == now.phase and (solution.confirmed or now.elapsed_s > period_s)
        is_stale = now.time_s - solution.estimate.time_s >= min(period_s, left_s / 2)
        return now.phase < self._last_burn and (is_stale or not is_settled)

    def _end_is_committed(self, state: State, now: StateEstimate) -> bool:
        """Return whether this phase may end, as already commanded, before an answer could put that off.

        A plan that put it off would move the later events too, and so stretch the next phase.
        """
        left_s = self.replanner.solution.reference.left_s(now) - self.replanner.remaining.leads_s[now.phase]
        return now.phase in self._commanded and max(left_s, 0.0) < _LATEST_DELAYS * state.answer_delay_s

    def replan(self, state: State, now: StateEstimate) -> None:
        """Replace `replanner.solution`, or raise `Rejected`. A subclass may override it."""
        self.replanner.replan(now, state.answer_delay_s)

    def _try_replan(self, state: State, now: StateEstimate) -> Literal["accepted", "rejected"]:
        last, delay_s, cause = self.replanner.solution, state.answer_delay_s, None
        try:
            if state.solver_fault:
                raise Rejected("the solver has failed")
            self.replan(state, now)
            self._rules.screen(last, now, delay_s)
        except Rejected as rejection:
            self.replanner.solution, cause = last, str(rejection)
        if not state.solver_fault and self._rules.review_aim(now, delay_s, is_replanned=cause is None):
            cause = None
        self._first_rejection = None if cause is None else self._first_rejection or (now.time_s, cause)
        return "accepted" if cause is None else "rejected"

    def _update_due(self, state: State, is_replanned: bool) -> _Update:
        """Choose how much to renew. A full update costs more than most re-plans, so a calm plan gets few."""
        solution, last, period_s = self.replanner.solution, self._last_full_update, _UPDATE_PERIOD_S
        if last is None:
            return _Update.FULL
        if not is_replanned:
            return _Update.NONE
        is_calm = solution.change_m_s < _SLIGHT_M_S and not self._predictions.expects_a_miss
        if solution.confirmed and is_calm:
            quiet_s = _QUIET_SHARE * solution.reference.left_s(solution.estimate)
            period_s = max(period_s, min(quiet_s, _LONGEST_QUIET_S) if state.burning else quiet_s)
        is_stale = last.phase != state.phase or state.time_s >= last.time_s + period_s
        if is_stale or not (solution.confirmed or is_calm):
            return _Update.FULL
        # A final turn is retimed by one step at each review, so a late review costs propellant.
        falls = self.replanner.remaining.falls
        if self._review_is_due(state) and falls.may_move_the_plan(solution.estimate.phase):
            return _Update.FULL
        is_sent = solution.confirmed and not self._tables.is_joining_airflow(solution)
        return _Update.NONE if is_sent else _Update.PRESENT_BURN

    def _review_is_due(self, state: State) -> bool:
        return state.time_s >= self._last_review_s + _UPDATE_PERIOD_S * self.replanner.solution.review_stretch

    def _check_solution(self, state: State, update: _Update) -> None:
        """Predict the solution's outcome, and review the margins if that is due."""
        solution = self.replanner.solution
        if update is _Update.FULL:
            if self._review_is_due(state):
                self._last_review_s = state.time_s
                self.replanner.review_margins()
            self._predictions.update(solution)

    def _check_failures(self, state: State, now: StateEstimate) -> list[str]:
        """Watch for re-plans that keep failing and for an engine with no thrust, and return the notices."""
        notices, rejection = [], self._first_rejection
        if rejection is not None and state.time_s - rejection[0] >= _STALE_PLAN_S:
            notices.append(f"an old plan is flown, since re-planning fails: {rejection[1]}")
        if state.burning or not self._mission.phases[now.phase].burn:
            self._last_thrust_s = state.time_s
        if state.time_s - self._last_thrust_s > _NO_THRUST_S:
            notices.append(f"{state.phase} is abandoned: the engine gives no thrust")
        return notices

    def _update_tables(self, state: State, update: _Update) -> None:
        if state.answered_seq is not None and state.answered_seq >= self._tables_seq:
            self._steering, self._throttle = {}, {}
        if update is _Update.NONE:
            return
        solution = self.replanner.solution
        if update is _Update.FULL:
            self._steering, self._last_full_update = self._tables.update(solution, state, _BURNS_AHEAD), state
        else:
            self._steering = self._steering | self._tables.update(solution, state, burns=1)
        now, reference, self._tables_seq = solution.estimate, solution.reference, state.seq
        self._throttle = throttle_tables(
            self._mission, reference.profiles, reference.durations_s, now.phase, now.elapsed_s
        )

    def _time_to_go_s(self, now: StateEstimate, is_replanned: bool) -> float:
        """Return the time left in the present phase, as the flight rules have it."""
        solution, remaining = self.replanner.solution, self.replanner.remaining
        reference = solution.reference
        left_s = reference.left_s(now)
        ends_in_cut_off = now.phase in self._closes and self._ends[now.phase].ending is Ending.COMMAND
        if now.time_s - self._last_thrust_s > _NO_THRUST_S:
            left_s = 0.0
        elif ends_in_cut_off and (not is_replanned or self._rules.is_short(solution)):
            problem, point = remaining.pose(now, reference.advance(now), 0.0)
            phase = self._closes[now.phase]
            needed_s = burn_to_energy_s(problem, point.controls, phase, solution.aimed_energy_J_kg(phase))
            left_s = self._rules.hold_cut_off(now, left_s, needed_s) if is_replanned else needed_s
        elif self._first_rejection is not None:
            left_s = self._rules.hold_staging(now, left_s)
        return left_s

    def _phase_ends_s(self, now: StateEstimate, left_s: float) -> dict[str, float]:
        """Return the time of each commanded event that is still to come."""
        reference, remaining = self.replanner.solution.reference, self.replanner.remaining
        durations_s = [left_s, *reference.durations_s.tolist()[now.phase + 1 :]]
        return {
            self._commanded[phase]: max(now.time_s + after_s - remaining.leads_s[phase], 0.0)
            for phase, after_s in enumerate(accumulate(durations_s), now.phase)
            if phase in self._commanded
        }
