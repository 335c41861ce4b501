"""The problem that each cycle solves: the rest of the ascent, posed from the estimated state."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from guidance.constraints.orbit import affordable_m_s
from guidance.constraints.slew import SlewConstraint
from guidance.dynamics.autopilot import SLEW_SHARE, turn_about_s, turn_rate_rad_s
from guidance.dynamics.throttle import profiles_of, with_profiles
from guidance.dynamics.vehicle import (
    BURN_RATE,
    COAST,
    EMPTY,
    MASS,
    PROGRESS,
    THRUST,
    Controls,
    PhaseSequence,
    phases_of,
)
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.estimator import Estimator
from guidance.navigation.release import state_errors
from guidance.navigation.state_vector import Belief
from guidance.onboard.cut_off import cut_off_leads_s
from guidance.onboard.fall_margins import FallMargins
from guidance.onboard.knots import END, fit_knots
from guidance.onboard.margins import FEWEST_SIGMAS, Margins
from guidance.onboard.range_margins import RangeMargins
from guidance.onboard.reference import ReferenceTrajectory
from guidance.onboard.reserves import Reserves
from guidance.planner.refinement import phase_starts, required_subdivisions
from guidance.planner.settings import PLANNER
from guidance.planner.setup import add_air_floors, add_impact_constraints, warm_start
from guidance.problem import Problem, propagate
from guidance.transcription.mesh import Mesh, mesh_of, phase_breaks, split_breaks, with_final_turn
from guidance.transcription.overdraft import overdrafts_s
from guidance.transcription.schedule import LONGEST_COAST_S, Schedule, Tank
from guidance.transcription.smoothing import with_smooth_curves
from guidance.transcription.trajectory import Propagation, PropagationFailed
from guidance.transcription.variables import Point
from interfaces.constraints import Priority
from interfaces.fields import Floats
from interfaces.limits import PathLimit, constraints_of
from interfaces.messages import FlightPlan
from interfaces.mission import Mission, Phase
from interfaces.range_safety import range_keys
from interfaces.sequence import Ending, burn_before, phase_ends

_INSTANT_S = 0.01
"""A cut-off is commanded at least this long after ignition, since an earlier one would skip the burn."""
_PLANNED_ATTACK_SHARE, _SHARE_UNDER_PRESSURE_LIMIT = 0.35, 0.2
"""The share of the limit on angle of attack that the plan on the pad may use, to leave half for errors.

It is smaller under a limit on the dynamic pressure, since the re-plans steer into that margin as it shrinks.
"""
_LARGEST_ATTACK_FACTOR = 30.0
"""An angle of attack that is still used at this multiple of `attack_cost` is needed to keep a limit."""
_TRIM_TANK_SHARE = 0.5
"""The most of its stage's propellant that a burn is given only so that it can trim the orbit."""


class UnusablePlan(ValueError):
    def __init__(self, cause: Exception) -> None:
        super().__init__(f"the nominal plan cannot be flown on this mission: {cause}. Plan it again.")


class RemainingAscent:
    """Poses the problem of each re-plan.

    It differs from the ground problem in its knots, in the margins on its limits, and in that its phases end
    as the sequencer ends them: at the true burn-out, or when the fairing is commanded off.
    """

    def __init__(
        self,
        mission: Mission,
        nominal: FlightPlan,
        limits: Iterable[PathLimit] = (),
        keep_nominal_knots: bool = False,
        on_pad: StateEstimate | None = None,
    ) -> None:
        """Raise `UnusablePlan` if `nominal` cannot be propagated. Final turns need the estimate `on_pad`."""
        self.mission, self._payload_kg = mission, mission.vehicle.payload_kg or 0.0
        self.leads_s = cut_off_leads_s(mission).tolist()
        try:
            model = with_smooth_curves(mission)
            problem, point = warm_start(model, constraints_of(mission, limits), self._payload_kg, nominal)
            problem = add_air_floors(problem, point)
            self._ground = add_impact_constraints(problem, point, 0.0)
            self.planned = planned = propagate(problem, point, linearise=True)
            """The nominal plan's trajectory, on the ground plan's knots."""
            self.range = RangeMargins(planned, on_pad) if range_keys(mission) else None
        except PropagationFailed as failure:
            raise UnusablePlan(failure) from None
        self.margins = Margins(mission, [limit.scaled(planned.samples) for limit in problem.limits])
        self.targets = problem.targets
        self.reserves, self._attack_factor = Reserves(mission), 1.0
        self.falls = FallMargins(mission, self._ground.falls)

        turning = self.falls.choose_final_turns(on_pad, planned) if on_pad else ()
        layout, knots = fit_knots(planned, keep_nominal_knots, turning)
        durations_s, profiles = point.controls.durations_s, profiles_of(problem.sequence, point.controls)
        self.nominal = ReferenceTrajectory(
            layout, 0.0, 0, durations_s, knots, problem.sequence.final_turns, profiles, point.anomalies_rad
        )
        """The nominal plan, fitted to the knots of the re-plans."""
        # The knots' own bound leaves out the airflow's turn, which a surface wind makes fast at low speed.
        rate_rad_s = turn_rate_rad_s(mission) / SLEW_SHARE
        self._kick_slew = tuple(
            SlewConstraint(phase, rate_rad_s, from_last_burn=False, priority=Priority.FOOTPRINT)
            for phase in layout.slewed
            if phase == layout.kick
        )
        belief = (on_pad or Estimator(mission).on_pad()).belief
        burns = {burn_before(mission, phase) for phase in mission.targets()}
        trims = [trim for burn in burns if (trim := _trim_of(planned, belief, burn))]
        self._timing = _Timing(mission, self.leads_s, problem.schedule.least_levels, trims)
        self._overdrafts = np.zeros_like(problem.sequence.motors)
        self._overdrafts[:, EMPTY] = overdrafts_s(mission, self._payload_kg)
        sequence = problem.sequence._replace(modes=layout.modes, knot_ranges=layout.ranges)
        self._sequences = [phases_of(sequence, slice(phase, None)) for phase in range(len(mission.phases))]
        """The nominal sequence from each phase on."""

        # A burn's mesh error shrinks as the burn shortens, but a coast's costs propellant in the next burn.
        errors_m_s = np.where(
            layout.modes == COAST, affordable_m_s(mission) / 2, PLANNER.warm_start_error_m_s
        )
        may_change = [end.ending is Ending.COMMAND for end in phase_ends(mission)]
        breaks = phase_breaks(problem.scales, sequence, durations_s, may_change, phase_starts(problem, point))
        self._parts = required_subdivisions(
            problem, point, breaks, np.ones(len(breaks), dtype=np.int64), errors_m_s
        )
        self._breaks = split_breaks(breaks, self._parts)

    def pose(
        self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float
    ) -> tuple[Problem, Point]:
        """Return the problem from this estimate, and the reference trajectory as a point of it.

        `reference` must be counted from now. No command can take effect sooner than `delay_s`.
        """
        phase, layout, ground = now.phase, reference.knot_layout, self._ground
        sequence, throttles = self._sequence_from(now, reference)
        soonest_s = min(delay_s + self.leads_s[phase], reference.durations_s.item(phase))
        withheld_s = self.reserves.withheld_s(now, self.margins.sigma_count(fewest=0.0))
        schedule = self._timing.schedule(now, sequence, soonest_s, withheld_s)
        durations_s, knots = reference.durations_s[phase:], reference.knots[layout.ranges.item(phase, 0) :]
        controls = schedule.project(Controls(durations_s, self._payload_kg, knots, throttles))
        durations_s, final_turns = controls.durations_s, sequence.final_turns.tolist()
        limits = self.margins.limits
        if now.fairing_stuck:
            limits = tuple(limit for limit in limits if not limit.declared.needs_fairing_off)
        range_safety = self.range.constraints(now.time_s, self.margins.sigma_count(1.0)) if self.range else ()
        problem = Problem(
            mission=self.mission,
            scales=ground.scales,
            world=now.world(ground.world),
            sequence=sequence,
            mesh=self._mesh_from(now, sequence, durations_s),
            schedule=schedule,
            objective=ground.objective,
            targets=ground.targets,
            elements=ground.elements,
            free_payload=False,
            first_phase=phase,
            limits=limits,
            falls=self.falls.constraints,
            end_constraints=self.falls.footprint_constraints + range_safety + self._kick_slew,
            held_knots=layout.held_knots(phase, durations_s.item(0) - delay_s, final_turns[0]),
            steering=layout.steering_limits(phase, durations_s.tolist(), final_turns, self._attack_cost),
        )
        return problem, Point(controls, reference.anomalies_rad)

    def reserve_attack(self, on_pad: ReferenceTrajectory) -> bool:
        """Raise the cost of angle of attack if the plan on the pad uses too much. Return whether it did."""
        attacks = np.linalg.norm(on_pad.knots[on_pad.knot_layout.attack_knots], axis=1)
        limits = self.mission.limits
        share = _PLANNED_ATTACK_SHARE if limits.dynamic_pressure_Pa is None else _SHARE_UNDER_PRESSURE_LIMIT
        spendable = share * math.radians(limits.angle_of_attack_deg)
        if attacks.max(initial=0.0) <= spendable or self._attack_factor >= _LARGEST_ATTACK_FACTOR:
            return False
        # The angle is about inversely proportional to its cost. The extra fifth saves another round.
        self._attack_factor = min(
            1.2 * self._attack_factor * attacks.max() / spendable, _LARGEST_ATTACK_FACTOR
        )
        return True

    @property
    def _attack_cost(self) -> float:
        """The reserve of angle of attack is a margin, so a plan that is short of propellant gives it up."""
        factor = math.pow(self._attack_factor, max(self.margins.scale, FEWEST_SIGMAS))
        return factor * self.mission.guidance.convex.attack_cost

    def _sequence_from(
        self, now: StateEstimate, reference: ReferenceTrajectory
    ) -> tuple[PhaseSequence, Floats]:
        """Return the phases that are left, with the estimated vehicle, and their throttle levels."""
        phase, ahead, ranges = (
            now.phase,
            self._sequences[now.phase],
            reference.knot_layout.ranges[now.phase :],
        )
        sequence = ahead._replace(
            start_s=now.time_s,
            start=now.state,
            motors=now.motors + self._overdrafts,
            fuelled_kg=ahead.fuelled_kg + now.extra_kg[phase:],
            knot_ranges=ranges - (ranges.item(0, 0), 0),
            final_turns=reference.final_turns[phase:],
        )
        profiles = {(index - phase, stage): profile for (index, stage), profile in reference.profiles.items()}
        return with_profiles(sequence, profiles)

    def _mesh_from(self, now: StateEstimate, sequence: PhaseSequence, durations_s: Floats) -> Mesh:
        """Return a new mesh for what is left of the present phase, followed by the nominal mesh."""
        breaks = phase_breaks(self._ground.scales, sequence, durations_s[:1], [False], now.state[None])
        breaks = split_breaks(breaks, self._parts.item(now.phase)) + self._breaks[now.phase + 1 :]
        for index, turn in enumerate(sequence.final_turns.tolist()):
            if turn[END] > 0:
                breaks[index] = with_final_turn(breaks[index], *turn)
        return mesh_of(breaks)


class _Trim(NamedTuple):
    """The time that a burn into an orbit keeps in hand, to correct the error that an earlier burn leaves."""

    phase: int
    after_phase: int
    """The earlier burn. Once it has ended its error is known, and the time may be given up."""
    duration_s: float


def _trim_of(planned: Propagation, belief: Belief, last: int) -> _Trim | None:
    """Give the burn `last` the time for `margin_sigmas` of the delta-v error that the burn before it leaves.

    An optimum may have no use for its last burn, but a burn of no length cannot be shortened.
    """
    mission, durations_s = planned.mission, planned.point.controls.durations_s
    earlier = [
        index for index in range(last) if mission.phases[index].burn and durations_s[index] > _INSTANT_S
    ]
    if not earlier or phase_ends(mission)[last].ending is not Ending.COMMAND:
        return None
    _, sigma_m_s = state_errors(belief, planned, earlier[-1])
    node = planned.ascent.nodes[planned.end_node(last)]
    wanted_s = mission.guidance.convex.margin_sigmas * sigma_m_s * node[MASS] / max(node[THRUST], 1e-9)
    tank_s = min(mission.stages[name].burn_time_s for name in mission.phases[last].burn)
    return _Trim(last, earlier[-1], float(min(wanted_s, _TRIM_TANK_SHARE * tank_s)))


def _shortest_s(phase: Phase, ending: Ending, lead_s: float) -> float:
    """Return a phase's least duration. A burn that is cut off gives at least the impulse of its tail-off."""
    if ending in (Ending.TIMER, Ending.FAIRING):
        return (phase.duration_s or 0.0) + lead_s
    return _INSTANT_S + lead_s if ending is Ending.COMMAND and phase.burn else 0.0


class _Timing:
    """The sequencer's rules for ending each phase, as bounds on the durations."""

    def __init__(
        self, mission: Mission, leads_s: Sequence[float], least_levels: Floats, trims: Sequence[_Trim]
    ) -> None:
        ends, names = phase_ends(mission), list(mission.stages)
        self._least_levels, self._trims = least_levels, trims
        self._burn_times_s = [stage.burn_time_s for stage in mission.stages.values()]
        self._overdrafts_s = overdrafts_s(mission, mission.vehicle.payload_kg or 0.0).tolist()
        # The lists below have one entry for each phase.
        self._is_fixed = [end.ending is Ending.TIMER for end in ends]
        self._is_commanded = [end.ending in (Ending.COMMAND, Ending.FAIRING) for end in ends]
        self._shortest_s = [
            max(_shortest_s(phase, end.ending, lead_s), turn_about_s(mission, index))
            for index, (phase, end, lead_s) in enumerate(zip(mission.phases, ends, leads_s, strict=True))
        ]
        self._burn_outs = [[names.index(name) for name in end.runs_out] for end in ends]
        """The stages whose burn-out ends the phase."""

    def schedule(
        self, now: StateEstimate, sequence: PhaseSequence, soonest_s: float, withheld_s: dict[int, float]
    ) -> Schedule:
        """Return the schedule of a sequence that starts now.

        No command ends a phase before `soonest_s`, and each stage in `withheld_s` stops that much short.
        """
        shortest_s, is_fixed = self._shortest_s[now.phase :], self._is_fixed[now.phase :]
        shortest_s[0] = max(shortest_s[0] - now.elapsed_s, soonest_s * self._is_commanded[now.phase])
        for trim in self._trims:
            if now.phase <= trim.after_phase:
                shortest_s[trim.phase - now.phase] += trim.duration_s
        fixed_s = [time_s if fixed else None for time_s, fixed in zip(shortest_s, is_fixed, strict=True)]
        longest_s = [max(LONGEST_COAST_S, time_s) for time_s in shortest_s]
        longest_s[0] = max(LONGEST_COAST_S - now.elapsed_s, shortest_s[0])
        tanks = [
            tank._replace(left_s=max(tank.left_s - withheld_s[tank.stage], 0.0))
            if tank.stage in withheld_s
            else tank
            for tank in self._tanks(now, sequence, shortest_s)
        ]
        return Schedule(sequence, fixed_s, shortest_s, longest_s, tanks, self._least_levels[now.phase :])

    def _tanks(self, now: StateEstimate, sequence: PhaseSequence, shortest_s: list[float]) -> list[Tank]:
        """Return the tanks whose burn-out ends a phase, and then those that need not be emptied."""
        motors = zip(self._burn_times_s, now.motors.tolist(), strict=True)
        left_s = [max(whole_s - motor[PROGRESS], 0.0) / motor[BURN_RATE] for whole_s, motor in motors]
        tanks, burn_outs = [], self._burn_outs[now.phase :]
        for index, stages in enumerate(burn_outs):
            if len(stages) > 1:  # The motor with the most left when the phase begins is the one that ends it.
                then_s = left_s - sequence.burning[:index].T @ shortest_s[:index]
                stages = [max(stages, key=then_s.item)]
            if stages:
                tanks.append(Tank(stages[0], left_s[stages[0]], is_emptied=True))
        others = sorted(set(range(len(left_s))).difference(*burn_outs))
        return tanks + [Tank(stage, left_s[stage] + self._overdrafts_s[stage], False) for stage in others]
