"""Keeping each fall's tolerance with a stated probability.

A drop zone is aimed inside by so many sigmas of the predicted footprint. Where the footprint is too large for
its tolerance, the burn ends in a turn towards the neutral direction: as far as the tolerance needs, and no
farther than the propellant can pay for once the orbit has its own reserve.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from guidance.constraints.impact import Area, Band, FootprintConstraint, ImpactConstraint, Line
from guidance.dynamics.vehicle import LOCAL, MASS, STATE, VELOCITY
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.footprint import Footprints, fixed_covariance_km2, gradients_km
from guidance.numerics.vectors import unit_rows
from guidance.onboard.flight_knots import END, START, final_turn_rad_s
from guidance.onboard.reference import ReferenceTrajectory
from guidance.onboard.settings import FOOTPRINT, STEERING
from guidance.onboard.solution import Solution
from guidance.transcription.descent import LATITUDE
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.mission import Mission, StageDispersions, sigma


@dataclass(frozen=True, eq=False)
class Spread:
    """An impact's scatter across one goal's boundary."""

    km_per_deg: float
    fixed_km: float
    """The sigma that no turn can remove."""
    speed_m_s: float
    """The sigma of the speed along the last thrust."""
    km_per_m_s: Floats
    """The impact's gradient by the release velocity."""
    direction: Floats
    """Of the last thrust."""

    @property
    def sigma_km(self) -> float:
        return math.hypot(self.fixed_km, self.speed_m_s * self.km_per_m_s @ self.direction)


class FallMargins:
    def __init__(self, mission: Mission, goals: Sequence[ImpactConstraint]) -> None:
        self.mission, self._sigmas = mission, mission.guidance.convex.margin_sigmas
        self.footprints = Footprints(mission)
        self.goals = tuple(goals)
        self.burn_out_goals: tuple[FootprintConstraint, ...] = ()
        self.spreads: dict[str, Spread] = {}
        """By goal, as last measured."""
        self._planned: dict[int, Floats] = {}
        """By phase that may turn: the direction that it would end in otherwise, in the local frame."""

    @property
    def may_move_the_plan(self) -> bool:
        return bool(self._planned) or not all(goal.is_equality for goal in self.goals)

    def move_the_plan_in(self, phase: int) -> bool:
        """Whether a review in this phase still may."""
        return self.may_move_the_plan and any(goal.body.phase >= phase for goal in self.goals)

    def room_km(self, goal: ImpactConstraint) -> float:
        """How far the impact may be from where it is aimed. Polygons have no one such figure."""
        if isinstance(goal.region, Band):
            return goal.region.half_width_deg * self.spreads[goal.name].km_per_deg
        return self.mission.success.splashdown_km if isinstance(goal.region, Line) else math.inf

    def turning(self, on_pad: StateEstimate, planned: Propagation) -> set[int]:
        """The burns that may need a final turn."""
        for goal in self._measured(on_pad, planned):
            phase, spread = goal.body.phase, self.spreads[goal.name]
            used = abs(unit_rows(spread.km_per_m_s) @ spread.direction)
            if planned.sequence.modes[phase] == LOCAL and used > FOOTPRINT.turn_if_above * self._needed(goal):
                self._planned[phase] = _local_frame(planned, phase) @ spread.direction
        return set(self._planned)

    def review(self, solution: Solution, sigmas: float) -> ReferenceTrajectory:
        """Renew the insets, at so many `sigmas`, and the turns. Returns the programme with each turn as long
        as it needs to be."""
        trajectory, reference, insets_deg = solution.evaluation.trajectory, solution.reference, {}
        lives = 1.0 if self.may_move_the_plan else solution.patience
        goals = self._measured(solution.estimate, trajectory, lives)
        for goal in goals:
            spread = self.spreads[goal.name]
            insets_deg[goal.name] = _possible_inset_deg(
                trajectory, goal, sigmas * spread.sigma_km / spread.km_per_deg
            )
        self.goals = tuple(replace(goal, inset_deg=insets_deg.get(goal.name, 0.0)) for goal in self.goals)

        kept = {goal.name: goal for goal in self.burn_out_goals}
        for goal in goals:
            phase = goal.body.phase
            start, end = reference.final_turns[phase]
            has_begun = end > 0 and start * reference.durations_s[phase] <= STEERING.final_turn_freeze_s
            if phase in self._planned and not has_begun and math.isfinite(self.room_km(goal)):
                name = f"footprint of the {goal.name}"
                kept[name] = self._burn_out_goal(name, goal, trajectory, reference, solution.spare_m_s)
                reference = self._retimed(reference, [each for each in kept.values() if each.phase == phase])
        self.burn_out_goals = tuple(kept.values())
        return reference

    def _measured(
        self, now: StateEstimate, trajectory: Propagation, lives: float = 1.0
    ) -> list[ImpactConstraint]:
        """The goals that are still ahead, with their spreads brought up to date."""
        goals = [goal for goal in self.goals if goal.body.phase >= trajectory.first_phase]
        errors = {
            body.name: self.footprints.errors(now, trajectory, body, lives)
            for body in {g.body.name: g.body for g in goals}.values()
        }
        for goal in goals:
            body, angles_deg = goal.body, trajectory.impact(goal.body).angles_deg
            km_per_deg = math.radians(trajectory.scales.radius_m / 1e3) * np.array(
                [1.0, math.cos(math.radians(angles_deg[LATITUDE]))]
            )
            deg_per_km = goal.region.misses_deg(angles_deg[None])[1][0] / np.maximum(km_per_deg, 1e-9)
            across, fixed_km2 = (
                unit_rows(deg_per_km + 1e-30),
                fixed_covariance_km2(errors[body.name], trajectory, body),
            )
            self.spreads[goal.name] = Spread(
                km_per_deg=1 / max(float(deg_per_km @ across), 1e-9),
                fixed_km=math.sqrt(max(float(across @ fixed_km2 @ across), 0.0)),
                speed_m_s=errors[body.name].speed_m_s,
                km_per_m_s=across @ gradients_km(trajectory, body)[:, VELOCITY:STATE],
                direction=trajectory.path.thrust_direction[trajectory.end_node(body.phase)],
            )
        return goals

    def _needed(self, goal: ImpactConstraint) -> float:
        """The most of the worst direction's sensitivity that the tolerance allows."""
        spread = self.spreads[goal.name]
        sigma_km = self.room_km(goal) / max(self._sigmas, 1e-9)
        spare_km = math.sqrt(
            max(sigma_km**2 - spread.fixed_km**2, (FOOTPRINT.least_share * spread.fixed_km) ** 2)
        )
        return spare_km / max(spread.speed_m_s * float(np.linalg.norm(spread.km_per_m_s)), 1e-9)

    def _burn_out_goal(
        self,
        name: str,
        goal: ImpactConstraint,
        trajectory: Propagation,
        reference: ReferenceTrajectory,
        left_m_s: float,
    ) -> FootprintConstraint:
        phase, spread = goal.body.phase, self.spreads[goal.name]
        push_m_s2 = float(np.linalg.norm(trajectory.path.felt_acceleration_m_s2[trajectory.end_node(phase)]))
        price_m_s = FOOTPRINT.price_share * push_m_s2 / final_turn_rad_s(self.mission)
        sensitive = unit_rows(spread.km_per_m_s)
        spare_m_s = left_m_s - self._reserve_m_s(trajectory, phase, spread)
        affordable = abs(float(sensitive @ spread.direction)) - spare_m_s / price_m_s / FOOTPRINT.price_safety
        allowed = min(max(self._needed(goal), affordable), 1.0)
        return FootprintConstraint(
            name, phase, _local_frame(trajectory, phase) @ sensitive, allowed, price_m_s
        )

    def _reserve_m_s(self, trajectory: Propagation, phase: int, spread: Spread) -> float:
        """What the orbit needs for the errors that show only after the turn."""
        mission, nodes, variance = self.mission, trajectory.ascent.nodes, spread.speed_m_s**2
        for stage, name in enumerate(mission.stages):
            spreads = mission.dispersions.stages.get(name, StageDispersions())
            burns = np.flatnonzero(trajectory.sequence.burning[:, stage]) + trajectory.first_phase
            ratios = [
                nodes[trajectory.end_node(i - 1) + 1, MASS] / nodes[trajectory.end_node(i), MASS]
                for i in burns[burns > phase]
            ]
            share = math.hypot(*map(sigma, (spreads.isp, spreads.dry_mass, spreads.propellant_mass)))
            variance += (share * trajectory.scales.exhaust_speed_m_s * float(np.log(ratios).sum())) ** 2
        return self._sigmas * math.sqrt(variance)

    def _retimed(
        self, reference: ReferenceTrajectory, goals: Sequence[FootprintConstraint]
    ) -> ReferenceTrajectory:
        """With time for the turn from the planned direction to the nearest that is allowed."""
        phase, autopilot = goals[0].phase, self.mission.autopilot
        angle = max(
            math.acos(g.allowed) - math.acos(min(abs(float(g.sensitive @ self._planned[phase])), 1.0))
            for g in goals
        )
        chord = 2 * math.sin(max(angle, 0.0) / 2) * FOOTPRINT.spare_turn
        turn_s = max(
            chord / STEERING.chord_share / final_turn_rad_s(self.mission), 2 * STEERING.final_turn_freeze_s
        )
        left_s, turn = float(reference.durations_s[phase]), reference.final_turns[phase]
        end = max(1 - (STEERING.final_hold_s + 3 * autopilot.lag_s) / max(left_s, 1e-9), 0.5)
        start = end - turn_s / max(left_s, 1e-9)
        if turn[END] == 0:
            start = max(start, (1 - FOOTPRINT.longest_share) * end)
            return reference.with_final_turn(phase, start, end)
        step = FOOTPRINT.retiming * (turn[END] - turn[START])
        nudged = turn[START] + math.copysign(step, start - turn[START])
        if abs(start - turn[START]) < step or nudged * left_s < 2 * STEERING.final_turn_freeze_s:
            return reference
        return reference.with_final_turn(phase, nudged, turn[END])


def _local_frame(trajectory: Propagation, phase: int) -> Floats:
    """Rows of up, along-track and cross-track at the end of a phase."""
    up = unit_rows(trajectory.path.position_m[trajectory.end_node(phase)])
    along = unit_rows(np.cross(trajectory.world.normal, up))
    return np.array([up, along, np.cross(up, along)])


def _possible_inset_deg(trajectory: Propagation, goal: ImpactConstraint, wanted_deg: float) -> float:
    """No deeper than polygons have room for, along the line on which the impact moves most easily."""
    if not isinstance(goal.region, Area):
        return wanted_deg
    impact = trajectory.impact(goal.body)
    easiest = np.linalg.svd(impact.gradients[:, VELOCITY:STATE])[0][:, 0]
    points_deg = impact.angles_deg + np.outer(np.linspace(-3, 3, 13) * wanted_deg, easiest)
    points_deg[:, LATITUDE] = np.clip(points_deg[:, LATITUDE], -90.0, 90.0)
    return min(wanted_deg, FOOTPRINT.deepest_share * max(-float(goal.miss_deg(points_deg).min()), 0.0))
