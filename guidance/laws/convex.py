"""The convex law: estimate, re-solve the remaining ascent, check, command."""

from collections.abc import Iterable
from itertools import accumulate

from guidance.dynamics.throttle import throttle_tables
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.estimator import Estimator
from guidance.onboard.caution import reviewed_caution
from guidance.onboard.cut_off import burn_to_energy_s
from guidance.onboard.outlook import Outlook
from guidance.onboard.pad import settled_on_the_pad
from guidance.onboard.settings import COMMANDS
from guidance.onboard.solution import Solution
from guidance.onboard.steering import SteeringTables
from guidance.scp.loop import Rejected
from guidance.transcription.overdraft import last_burn
from interfaces.limits import PathLimit
from interfaces.messages import Command, FlightPlan, Report, State, Steering, Throttle
from interfaces.mission import Mission
from interfaces.sequence import Ending, phase_ends


class Convex:
    """`limits` are held besides the scenario's own. The nominal plan should have been made with them."""

    buys_footprint = True
    """Whether a burn may end in a turn that makes its stage's footprint smaller."""

    def __init__(self, mission: Mission, nominal: FlightPlan, limits: Iterable[PathLimit] = ()) -> None:
        self._mission, self._settings = mission, mission.guidance.convex
        self._ends, self._last_burn = phase_ends(mission), last_burn(mission)
        self._commanded = {
            index: phase.name
            for index, (phase, end) in enumerate(zip(mission.phases, self._ends, strict=True))
            if end.ending in (Ending.COMMAND, Ending.FAIRING)
        }
        self.estimator = Estimator(mission)
        self.replanner = settled_on_the_pad(
            mission, nominal, limits, self.estimator.on_pad(), self.buys_footprint
        )
        self._margins = self.replanner.remaining.margins
        self._least_caution = min(self._margins.caution, 0.0)
        self._outlook = Outlook(self.replanner.remaining, self.replanner.solution)
        self._tables = SteeringTables(mission)
        self._steering: dict[str, Steering] = {}
        self._throttle: dict[str, dict[str, Throttle]] = {}
        """These two are sent until a state shows that they have arrived."""
        self._renewed_at: State | None = None
        self._steered_seq = 0
        self._measured_at_s = self._thrust_at_s = 0.0
        self._rejected: tuple[float, str] | None = None
        """Since when no re-plan has been accepted, and the first cause."""

    def command(self, state: State) -> Command:
        now = self.estimator.update(state)
        if state.burning or not self._mission.phases[now.phase].burn:
            self._thrust_at_s = state.time_s
        accepted = None
        if self._renewed_at is None or self.replan_is_due(state, now):
            accepted = self._is_accepted(state, now)
        if state.answered_seq is not None and state.answered_seq >= self._steered_seq:
            self._steering, self._throttle = {}, {}
        if self._renewed_at is None or (accepted and self._renewal_is_due(state, self._renewed_at)):
            self._renew(state)
        elif accepted and not self.replanner.solution.confirmed:
            self._steer(self.replanner.solution, state, burns=1)
        return Command(
            steering=self._steering,
            throttle=self._throttle,
            assumed_wind_m_s=self.estimator.assumed_wind(),
            phase_ends_s=self._phase_ends_s(now, self._durations_s(now, replanned=bool(accepted))),
            report=Report(
                solve=None if accepted is None else "accepted" if accepted else "rejected",
                plan_age_s=now.time_s - self.replanner.solution.estimate.time_s,
                notices=(*self._outlook.notices, *self._troubles(state)),
                estimates=self.estimator.estimates(),
                predictions=self._outlook.predictions,
            ),
        )

    def replan_is_due(self, state: State, now: StateEstimate) -> bool:
        solution = self.replanner.solution
        left_s = solution.reference.left_s(now) - self.replanner.remaining.leads_s[now.phase]
        if self._mission.phases[now.phase].burn:
            closing = now.phase == self._last_burn and left_s < self._settings.freeze_s + state.answer_delay_s
            return not (closing and state.burning)
        # A coast changes nothing, so once the plan has settled it is only checked, sooner as ignition nears.
        period_s = self._settings.coast_replan_s
        settled = solution.estimate.phase == now.phase and (solution.confirmed or now.elapsed_s > period_s)
        stale = now.time_s - solution.estimate.time_s >= min(period_s, left_s / 2)
        return now.phase < self._last_burn and (stale or not settled)

    def replan(self, state: State, now: StateEstimate) -> None:
        """Leaves a new `replanner.solution`, or raises `Rejected`. A law may override this and the last."""
        self.replanner.replan(now, state.answer_delay_s)

    def _is_accepted(self, state: State, now: StateEstimate) -> bool:
        try:
            if state.solver_fault:
                raise Rejected("the solver has failed")
            self.replan(state, now)
        except Rejected as rejection:
            self._rejected = self._rejected or (now.time_s, str(rejection))
            return False
        self._rejected = None
        return True

    def _renewal_is_due(self, state: State, last: State) -> bool:
        solution, life_s = self.replanner.solution, COMMANDS.table_life_s
        is_calm = solution.change_m_s < COMMANDS.slight_m_s and not self._outlook.expects_a_miss
        if solution.confirmed and is_calm:
            quiet_s = COMMANDS.quiet_share * solution.reference.left_s(solution.estimate)
            life_s = max(life_s, min(quiet_s, COMMANDS.longest_table_life_s) if state.burning else quiet_s)
        is_stale = last.phase != state.phase or state.time_s >= last.time_s + life_s
        if is_stale or not (solution.confirmed or is_calm):
            return True
        # A final turn is retimed one step at each review, so a late review costs propellant.
        falls = self.replanner.remaining.falls
        return self._review_is_due(state) and falls.move_the_plan_in(solution.estimate.phase)

    def _review_is_due(self, state: State) -> bool:
        return state.time_s >= self._measured_at_s + COMMANDS.table_life_s * self.replanner.solution.patience

    def _renew(self, state: State) -> None:
        """The margins, the outlook and every table, from the newest forecast."""
        solution, self._renewed_at = self.replanner.solution, state
        if self._review_is_due(state):
            self._measured_at_s = state.time_s
            self.replanner.review_margins()
        self._outlook.renew(solution)
        self._steering = {}
        self._steer(solution, state, COMMANDS.burns_ahead)

    def _steer(self, solution: Solution, state: State, burns: int) -> None:
        now, reference, margins = solution.estimate, solution.reference, self._margins
        if (caution := reviewed_caution(solution, margins.caution, self._least_caution)) != margins.caution:
            margins.caution = caution
        self._steering = self._steering | self._tables.of(solution, state, burns)
        self._steered_seq = state.seq
        self._throttle = throttle_tables(
            self._mission, reference.profiles, reference.durations_s, now.phase, now.elapsed_s
        )

    def _durations_s(self, now: StateEstimate, replanned: bool) -> list[float]:
        """Of what is left of this phase, and of each to come."""
        reference = self.replanner.solution.reference
        left_s = reference.left_s(now)
        if now.time_s - self._thrust_at_s > COMMANDS.no_thrust_s:
            left_s = 0.0
        elif (
            not replanned and now.phase == self._last_burn and self._ends[now.phase].ending is Ending.COMMAND
        ):
            problem, point = self.replanner.remaining.pose(now, reference.advanced(now), 0.0)
            left_s = burn_to_energy_s(problem, point.controls)
        return [left_s, *reference.durations_s.tolist()[now.phase + 1 :]]

    def _phase_ends_s(self, now: StateEstimate, durations_s: list[float]) -> dict[str, float]:
        leads_s = self.replanner.remaining.leads_s
        return {
            self._commanded[phase]: max(now.time_s + after_s - leads_s[phase], 0.0)
            for phase, after_s in enumerate(accumulate(durations_s), now.phase)
            if phase in self._commanded
        }

    def _troubles(self, state: State) -> list[str]:
        notices = []
        if self._rejected is not None and state.time_s - self._rejected[0] >= COMMANDS.stale_plan_s:
            notices.append(f"an old plan is flown, since re-planning fails: {self._rejected[1]}")
        if state.time_s - self._thrust_at_s > COMMANDS.no_thrust_s:
            notices.append(f"{state.phase} is abandoned: the engine gives no thrust")
        return notices
