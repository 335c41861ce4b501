"""The flight rules, which stand between whatever a re-plan returns and the vehicle.

1. A plan that is short of its orbit may not throw a stage's propellant away.
2. A plan that is short of its orbit may not replace one that reaches it, or one that is better all round.
3. A cut-off waits for the propellant or the energy that the plan counts on.
4. Margins shrink while the plan is short. Then the reserves are lent, and then the last margins go.
5. If the payload's target is out of reach even so, guidance aims for the best orbit that it can reach.

Every intervention is a notice. A plan that reaches its orbit passes without being propagated again.
"""

import math
from contextlib import suppress

from guidance.constraints.orbit import affordable_m_s
from guidance.dynamics.scales import safe_perigee_km
from guidance.dynamics.vehicle import BURN_RATE, ISP, MASS, PROGRESS
from guidance.navigation.estimate import StateEstimate
from guidance.onboard.margins import FEWEST_SIGMAS, NO_MARGINS, next_margin_scale
from guidance.onboard.predictions import broken_limits, orbit_misses, predicted_orbits
from guidance.onboard.reference import Solution
from guidance.onboard.replanner import Replanner
from guidance.onboard.rescue import Aim
from guidance.scp.loop import Rejected
from guidance.transcription.trajectory import PropagationFailed
from interfaces.constraints import Priority
from interfaces.sequence import Ending, burn_phases, last_stages, phase_ends

_TRIM_SHARE = 0.05
"""A short plan may leave this much more of a stage's load unburnt, as a drop zone or a limit may need."""
_FAILED_THRUST = 0.5
"""A stage with less than this share of its thrust may be worth dropping, so its propellant is not guarded."""
_DOUBT_SHARE = 0.003
"""A miss under this share of the delta-v to go is left to the next re-plans. So is a lack of propellant,
until the last stage is lit and its performance can be measured."""
_MERIT_SLACK_M_S = 5.0
"""A re-plan also minimises the angle of attack, so the rest of its merit may rise by about this much."""
_PERSISTENCE_S = 4.0
"""The aim changes only once the reason has lasted this long, since a few re-plans may remove it."""
_MARGIN_STEP = 0.2
_LOAN_GAIN, _LOAN_SLACK = 0.5, 0.25
"""A loan moves by the first share of its error in a cycle, if that is over the second share of the doubt."""
_LATE_S = 0.5
"""A cut-off that is held back by more than this is worth a notice."""


class FlightRules:
    def __init__(self, replanner: Replanner) -> None:
        self._replanner, self._margins = replanner, replanner.remaining.margins
        self._reserves = replanner.remaining.reserves
        self._mission = mission = replanner.remaining.mission
        self._tolerated_m_s = 5 * affordable_m_s(mission)
        """The shortfall that takes the whole of the tolerance on the apsides."""
        self._least_scale = min(self._margins.scale, FEWEST_SIGMAS)
        ends, self._last_stages = phase_ends(mission), last_stages(mission)
        self._last_ignition = min((burn_phases(mission, name)[0] for name in self._last_stages), default=0)
        self._cut_offs = {
            name: phases[-1]
            for name in mission.stages
            if (phases := burn_phases(mission, name)) and ends[phases[-1]].ending is Ending.COMMAND
            if name not in self._last_stages
        }
        """The phase at whose end guidance cuts each lower stage off for good."""
        self._sound = replanner.solution
        """The last plan that was not short, or else the plan made on the pad."""
        self._wanted: tuple[Aim, float] = (Aim.TARGET, 0.0)
        """The aim that the plan calls for, and the time since which it has."""
        self._notices: list[str] = []

    def take_notices(self) -> list[str]:
        """Return the interventions since the last call."""
        notices, self._notices = self._notices, []
        return notices

    def is_short(self, solution: Solution) -> bool:
        """Return whether a plan lacks more delta-v for the payload's orbit than the tolerances afford."""
        if not solution.has_payload:
            return False
        miss_m_s, doubt_m_s = solution.evaluation.worst_of_m_s(Priority.ORBIT), _doubt_m_s(solution)
        overdraft_m_s = -solution.orbit_spare_m_s - doubt_m_s * (
            solution.estimate.phase < self._last_ignition
        )
        return not max(miss_m_s - doubt_m_s, overdraft_m_s) <= self._tolerated_m_s

    def screen(self, last: Solution, now: StateEstimate, delay_s: float) -> None:
        """Apply rules 1 and 2 to the new solution. Raise `Rejected` if it breaks one."""
        new = self._replanner.solution
        if new is last:
            return
        objection: str | None = None
        if not _is_consistent(new):
            objection = "its events are not those of its trajectory"
        elif self.is_short(new):
            objection = self._wasted_stage(new) or self._worse_than(last, new, now, delay_s)
        else:
            self._sound = new
        if objection:
            self._notices.append(f"a re-plan is refused: {objection}")
            raise Rejected(objection)

    def _wasted_stage(self, new: Solution) -> str | None:
        for index, (name, stage) in enumerate(self._mission.stages.items()):
            motor = new.estimate.motors[index]
            if (
                self._cut_offs.get(name, -1) >= new.estimate.phase
                and motor[BURN_RATE] * motor[ISP] > _FAILED_THRUST
            ):
                left_kg, before_kg = (
                    each.evaluation.trajectory.unburnt_kg[name] for each in (new, self._sound)
                )
                if left_kg - before_kg > _TRIM_SHARE * stage.count * stage.propellant_kg:
                    return f"it would cut {name} off with propellant that the mission needs"
        return None

    def _worse_than(self, last: Solution, new: Solution, now: StateEstimate, delay_s: float) -> str | None:
        """Compare a short plan with the last one, which is propagated from the present estimate."""
        with suppress(PropagationFailed):
            old = self._replanner.carried_forward(last, now, delay_s)
            merit_m_s = self._replanner.merit_m_s
            if not merit_m_s(new.evaluation) <= merit_m_s(old.evaluation) + _MERIT_SLACK_M_S:
                return "it falls short of the orbit, and the last plan does better"
            if not self.is_short(old) and not broken_limits(old, self._margins):
                # The new plan has the lower merit only because it gives up the orbit for a margin.
                self._shrink_margins(NO_MARGINS)
                return "it falls short of the orbit, which the last plan reaches"
        return None

    def hold_staging(self, now: StateEstimate, left_s: float) -> float:
        """Apply rule 3 to an old plan: return the time to go, lengthened if the stage burns slowly."""
        then, evaluation = self._replanner.solution.estimate, self._replanner.solution.evaluation
        schedule, held_s = evaluation.problem.schedule, left_s
        planned_s = schedule.usage @ schedule.timing(evaluation.point.controls)
        needed_s = now.burn_left_s(then.motors[:, PROGRESS] + then.motors[:, BURN_RATE] * planned_s)
        for index, name in enumerate(self._mission.stages):
            if self._cut_offs.get(name) == now.phase:
                held_s = max(held_s, needed_s.item(index))
        return self.hold_cut_off(now, left_s, held_s)

    def hold_cut_off(self, now: StateEstimate, planned_s: float, needed_s: float) -> float:
        """Return the later of two times to go, with a notice if that overrules the plan."""
        if needed_s > planned_s + _LATE_S:
            name = self._mission.phases[now.phase].name
            self._notices.append(f"{name} burns on past its planned end: the mission needs the propellant")
        return max(planned_s, needed_s)

    def fit_margins(self, is_updated: bool) -> None:
        """Apply rule 4 for the next re-plan. A plan that is not short moves the scale only at an update."""
        solution, scale = self._replanner.solution, self._margins.scale
        if self.is_short(solution):
            self._shrink_margins(self._least_scale)
        elif self._replanner.aim is not Aim.TARGET:  # The limits come before a rescue orbit.
            self._margins.set_scale(max(scale, min(scale + _MARGIN_STEP, FEWEST_SIGMAS)))
        elif is_updated:
            self._margins.set_scale(next_margin_scale(solution, scale, self._least_scale))
        if self._replanner.aim is Aim.TARGET and self._reserves.can_lend(solution.estimate.phase):
            self._fit_loan(solution, is_last_resort=scale <= self._least_scale)

    def _fit_loan(self, solution: Solution, is_last_resort: bool) -> None:
        """Lend the lower stages' reserves once the plan would miss, until it has a little to spare."""
        lacking_m_s, doubt_m_s = -solution.spare_m_s, _doubt_m_s(solution)
        is_needed = self._reserves.lent > 0 or (is_last_resort and lacking_m_s > self._tolerated_m_s)
        if is_needed and abs(lacking_m_s + doubt_m_s) > _LOAN_SLACK * doubt_m_s:
            self._reserves.lend(_LOAN_GAIN * (lacking_m_s + doubt_m_s), solution.evaluation.trajectory)

    def _shrink_margins(self, least: float) -> None:
        if (scale := self._margins.scale) > least:
            self._margins.set_scale(max(scale - _MARGIN_STEP, least))

    def review_aim(self, now: StateEstimate, delay_s: float, is_replanned: bool) -> bool:
        """Apply rule 5. Return whether the aim has changed, and the solution with it."""
        replanner, aim, solution = self._replanner, self._replanner.aim, self._replanner.solution
        if now.phase > self._mission.payload_phase:
            return False
        if not is_replanned:  # An old plan knows nothing of a fault that has made the re-plans fail.
            with suppress(PropagationFailed):
                replanner.solution = replanner.carried_forward(solution, now, delay_s)
        wanted = self._wanted_aim()
        if wanted is aim or wanted is not self._wanted[0]:
            self._wanted = wanted, now.time_s
        if now.time_s - self._wanted[1] >= _PERSISTENCE_S:
            self._wanted = aim, now.time_s
            if aim is not Aim.TARGET or not self._last_resorts_reach_target(delay_s):
                self._move_aim(wanted, delay_s)
        if replanner.aim is aim:
            replanner.solution = solution
        return replanner.aim is not aim

    def _last_resorts_reach_target(self, delay_s: float) -> bool:
        """Solve with the least margins, with every reserve, and with no margins, until the target is reached.

        If it never is, the reserves stay lent for the rescue.
        """
        replanner, solution, least = self._replanner, self._replanner.solution, self._least_scale
        loans = [(least, 1.0)] * self._reserves.can_lend(solution.estimate.phase)
        for scale, lent in ((least, self._reserves.lent), *loans, (NO_MARGINS, 1.0)):
            self._margins.set_scale(scale)
            self._reserves.lent = lent
            replanner.converge(delay_s)
            if self._reached() is Aim.TARGET:
                self._notices += ["the last margins are given up to reach the target"] * (scale < least)
                self._least_scale = scale
                return True
        self._margins.set_scale(least)
        replanner.solution = solution
        return False

    def _move_aim(self, wanted: Aim, delay_s: float) -> None:
        """Step the aim in one direction for as long as each new solution calls for it."""
        replanner, is_rising = self._replanner, wanted > self._replanner.aim
        while wanted is not replanner.aim and (wanted > replanner.aim) == is_rising:
            last = replanner.aim, replanner.solution
            replanner.aim_for(wanted, delay_s)
            if is_rising and self._reached() < wanted:
                replanner.aim, replanner.solution = last
                return
            wanted = self._wanted_aim()

    def _wanted_aim(self) -> Aim:
        """Return the next aim down if the plan misses what it should keep, or up if it has more to give."""
        aim, solution, rescue = self._replanner.aim, self._replanner.solution, self._replanner.rescue
        if aim is Aim.TARGET:
            is_lost = self.is_short(solution) and self._reached() < aim
            return rescue.first_aim if is_lost else aim
        if (reached := self._reached()) < aim:
            return rescue.below(aim)
        has_spare = solution.orbit_spare_m_s > self._tolerated_m_s or not self._last_stages
        # A rescue leaves the argument of perigee free, so only a trial tells whether the target is in reach.
        higher = rescue.above(aim)
        return higher if has_spare and (reached > aim or higher is Aim.TARGET) else aim

    def _reached(self) -> Aim:
        """Return the first aim that the plan misses on the propellant that it really has."""
        release = self._mission.payload_phase
        orbit = predicted_orbits(self._replanner.solution)[release]
        if not (misses := set(orbit_misses(self._mission, release, orbit))):
            return Aim.TARGET
        if not (orbit.perigee_km or 0.0) >= safe_perigee_km(self._mission):
            return Aim.SAFE_PERIGEE
        if misses & {"inclination", "node"}:
            return Aim.PLANE
        return Aim.PERIGEE if "perigee" in misses else Aim.APOGEE


def _doubt_m_s(solution: Solution) -> float:
    evaluation = solution.evaluation
    mass_ratio = evaluation.trajectory.ascent.nodes.item(0, MASS) / solution.delivered_kg
    return _DOUBT_SHARE * (evaluation.problem.scales.exhaust_speed_m_s * math.log(mass_ratio))


def _is_consistent(solution: Solution) -> bool:
    """Return whether the events that would be commanded are the ones that were evaluated."""
    evaluated_s = solution.evaluation.point.controls.durations_s.tolist()
    return bool(solution.reference.durations_s.tolist()[solution.estimate.phase :] == evaluated_s)
