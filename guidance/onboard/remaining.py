"""The rest of the ascent as a problem, posed from wherever the vehicle is."""

from collections.abc import Iterable

import numpy as np

from guidance.constraints.orbit import affordable_m_s
from guidance.dynamics.throttle import profiles_of, with_profiles
from guidance.dynamics.vehicle import COAST, EMPTY, Controls, PhaseSequence, phases_of
from guidance.navigation.estimate import StateEstimate
from guidance.onboard.cut_off import cut_off_leads_s
from guidance.onboard.fall_margins import FallMargins
from guidance.onboard.flight_knots import END, flight_knots
from guidance.onboard.flight_schedule import FlightSchedules
from guidance.onboard.margins import Margins
from guidance.onboard.reference import ReferenceTrajectory
from guidance.planner.refinement import needed_parts, phase_starts
from guidance.planner.settings import PLANNER
from guidance.planner.setup import warm_start, with_air_floors
from guidance.planner.solution import with_falls
from guidance.problem import Problem, propagate
from guidance.transcription.mesh import mesh_of, phase_breaks, split_breaks, with_final_turn
from guidance.transcription.overdraft import overdrafts_s
from guidance.transcription.trajectory import PropagationFailed
from guidance.transcription.variables import Point
from interfaces.fields import Floats
from interfaces.limits import PathLimit, constraints_of
from interfaces.messages import FlightPlan
from interfaces.mission import Mission
from interfaces.sequence import Ending, phase_ends


class UnusablePlan(ValueError):
    def __init__(self, cause: Exception) -> None:
        super().__init__(f"the nominal plan cannot be flown on this mission: {cause}. Plan it again.")


class RemainingAscent:
    """Differs from the ground problem in its knots, in that the limits carry margins, and in that phases end
    as the sequencer ends them: at the true burn-out, or when the fairing is told to go."""

    def __init__(
        self,
        mission: Mission,
        nominal: FlightPlan,
        limits: Iterable[PathLimit] = (),
        as_planned: bool = False,
        on_pad: StateEstimate | None = None,
    ) -> None:
        """With no estimate `on_pad`, no burn gets a final turn. Raises `UnusablePlan`."""
        self.mission, self._payload_kg = mission, mission.vehicle.payload_kg or 0.0
        self.leads_s = cut_off_leads_s(mission).tolist()
        try:
            problem, point = warm_start(mission, constraints_of(mission, limits), self._payload_kg, nominal)
            problem = with_air_floors(problem, point)
            self._ground = with_falls(problem, point, 0.0)
            self.planned = planned = propagate(problem, point, linearise=True)
        except PropagationFailed as failure:
            raise UnusablePlan(failure) from None
        self.margins = Margins(mission, [goal.scaled(planned.samples) for goal in problem.limits])

        self.falls = FallMargins(mission, self._ground.falls)
        basis, knots = flight_knots(
            planned, as_planned, self.falls.turning(on_pad, planned) if on_pad else ()
        )
        durations_s, profiles = point.controls.durations_s, profiles_of(problem.sequence, point.controls)
        self.nominal = ReferenceTrajectory(
            basis, 0.0, 0, durations_s, knots, problem.sequence.final_turns, profiles, point.anomalies_rad
        )
        self._schedules = FlightSchedules(mission, self.leads_s, problem.schedule.least_levels)
        self._overdrafts = np.zeros_like(problem.sequence.motors)
        self._overdrafts[:, EMPTY] = overdrafts_s(mission, self._payload_kg)
        sequence = problem.sequence._replace(modes=basis.modes, knot_ranges=basis.ranges)
        self._ahead = [phases_of(sequence, slice(phase, None)) for phase in range(len(mission.phases))]
        """The nominal sequence from each phase on."""
        # The loop mends a burn's errors as the burn shortens, but a coast's are paid for at the next burn.
        errors_m_s = np.where(basis.modes == COAST, affordable_m_s(mission) / 2, PLANNER.warm_start_error_m_s)
        may_change = [end.ending is Ending.COMMAND for end in phase_ends(mission)]
        breaks = phase_breaks(problem.scales, sequence, durations_s, may_change, phase_starts(problem, point))
        self._parts = needed_parts(problem, point, breaks, np.ones(len(breaks), dtype=np.int64), errors_m_s)
        self._breaks = split_breaks(breaks, self._parts)

    def pose(
        self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float
    ) -> tuple[Problem, Point]:
        """`reference` is counted from now. Nothing can be commanded sooner than `delay_s`."""
        phase, basis, ground = now.phase, reference.basis, self._ground
        sequence, throttles = self._sequence_from(now, reference)
        soonest_s = min(delay_s + self.leads_s[phase], reference.durations_s.item(phase))
        schedule = self._schedules.from_here(now, sequence, soonest_s)
        knots = reference.knots[basis.ranges.item(phase, 0) :]
        controls = schedule.project(
            Controls(reference.durations_s[phase:], self._payload_kg, knots, throttles)
        )
        durations_s, final_turns = controls.durations_s, sequence.final_turns.tolist()
        breaks = phase_breaks(ground.scales, sequence, durations_s[:1], [False], now.state[None])
        breaks = split_breaks(breaks, self._parts.item(phase)) + self._breaks[phase + 1 :]
        for index, turn in enumerate(final_turns):
            if turn[END] > 0:
                breaks[index] = with_final_turn(breaks[index], *turn)
        limits = self.margins.limits
        if now.fairing_stuck:
            limits = tuple(goal for goal in limits if not goal.declared.needs_fairing_off)
        problem = Problem(
            mission=self.mission,
            scales=ground.scales,
            world=now.world(ground.world),
            sequence=sequence,
            mesh=mesh_of(breaks),
            schedule=schedule,
            objective=ground.objective,
            targets=ground.targets,
            free_payload=False,
            first_phase=phase,
            limits=limits,
            falls=self.falls.goals,
            end_constraints=self.falls.burn_out_goals,
            held_knots=basis.held_knots(phase, durations_s.item(0) - delay_s, final_turns[0]),
            steering=basis.steering_limits(phase, durations_s.tolist(), final_turns),
        )
        return problem, Point(controls, reference.anomalies_rad)

    def _sequence_from(
        self, now: StateEstimate, reference: ReferenceTrajectory
    ) -> tuple[PhaseSequence, Floats]:
        """The phases left, flown by the estimated vehicle, and the levels at their throttle knots."""
        phase, ahead = now.phase, self._ahead[now.phase]
        sequence = ahead._replace(
            start_s=now.time_s,
            start=now.state,
            motors=now.motors + self._overdrafts,
            fuelled_kg=ahead.fuelled_kg + now.extra_kg[phase:],
            knot_ranges=reference.basis.ranges_from[phase],
            final_turns=reference.final_turns[phase:],
        )
        return with_profiles(
            sequence, {(i - phase, stage): each for (i, stage), each in reference.profiles.items()}
        )
