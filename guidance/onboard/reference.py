"""What one re-plan hands to the next: the reference trajectory, and the solution that it belongs to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from guidance.dynamics.propagation import integrate, rough_steps_s
from guidance.dynamics.steering import phase_knots, resample
from guidance.dynamics.throttle import Profile, Profiles, profiles_of
from guidance.dynamics.vehicle import BURN_RATE, LOCAL, MASS, PROGRESS, STATE
from guidance.navigation.estimate import StateEstimate
from guidance.numerics.polynomials import interpolation_matrix
from guidance.onboard.cut_off import energy_J_kg
from guidance.onboard.knots import END, START, KnotLayout
from guidance.problem import Evaluation, Problem
from guidance.transcription.overdraft import disposal_kg
from guidance.transcription.variables import Point
from interfaces.fields import Floats
from interfaces.sequence import last_stages

_SAMPLES = 200
"""The number of intervals into which a phase is cut, to interpolate the state in it."""


@dataclass(eq=False, slots=True)
class ReferenceTrajectory:
    """The durations, steering and throttles of every phase of the mission, as of one instant.

    The present phase's duration, knots and throttles cover only what is left of it.
    """

    knot_layout: KnotLayout
    time_s: float
    phase: int
    durations_s: Floats
    knots: Floats
    final_turns: Floats
    """[phase, (START, END)]"""
    profiles: Profiles
    """The throttle profiles, by phase and stage."""
    anomalies_rad: Mapping[int, float]
    """The true anomaly at which each target orbit is joined, by phase."""

    def _spent_s(self, now: StateEstimate) -> float:
        return now.time_s - self.time_s if now.phase == self.phase else now.elapsed_s

    def left_s(self, now: StateEstimate) -> float:
        """Return the time that is left of the present phase."""
        return max(self.durations_s.item(now.phase) - self._spent_s(now), 0.0)

    def advance(self, now: StateEstimate) -> "ReferenceTrajectory":
        """Return the same steering and events, counted from now."""
        spent_s, whole_s = self._spent_s(now), self.durations_s.item(now.phase)
        durations_s, knots, final_turns = self.durations_s.copy(), self.knots.copy(), self.final_turns.copy()
        spent = spent_s / max(whole_s, spent_s, 1e-9)
        present = knots[phase_knots(self.knot_layout.ranges, now.phase)]
        if spent > 0 and final_turns.item(now.phase, END) > 0:
            _advance_final_turn(present, final_turns[now.phase], spent)
        elif spent > 0 and len(present):
            is_direction = self.knot_layout.modes.item(now.phase) == LOCAL
            present[:] = resample(present, len(present), spent, to_unit=is_direction)
        durations_s[now.phase] = max(whole_s - spent_s, 0.0)
        profiles = {
            (phase, stage): profile.after(spent) if phase == now.phase else profile
            for (phase, stage), profile in self.profiles.items()
            if phase >= now.phase
        }
        return ReferenceTrajectory(
            self.knot_layout,
            now.time_s,
            now.phase,
            durations_s,
            knots,
            final_turns,
            profiles,
            self.anomalies_rad,
        )

    def with_solution(self, problem: Problem, point: Point) -> "ReferenceTrajectory":
        """Return a copy that flies `point` from here on. `problem` must have been posed from this instant."""
        (controls, anomalies_rad), phase = point, self.phase
        durations_s = np.concatenate([self.durations_s[:phase], controls.durations_s])
        knots = np.concatenate([self.knots[: self.knot_layout.ranges.item(phase, 0)], controls.knots])
        solved = profiles_of(problem.sequence, controls) if problem.schedule.is_throttled else {}
        profiles = {(phase + index, stage): profile for (index, stage), profile in solved.items()}
        return ReferenceTrajectory(
            self.knot_layout,
            self.time_s,
            phase,
            durations_s,
            knots,
            self.final_turns,
            profiles,
            anomalies_rad,
        )

    def with_final_turn(self, phase: int, start: float, end: float) -> Self:
        """Return a copy whose final turn has these fractions of a phase, with the same steering before it."""
        knots, final_turns = self.knots.copy(), self.final_turns.copy()
        polynomial = knots[phase_knots(self.knot_layout.ranges, phase)][:-1]
        kept = start / (final_turns[phase, START] or 1.0)
        polynomial[:] = resample(polynomial, len(polynomial), to_fraction=min(kept, 1.0))
        final_turns[phase] = start, end
        return replace(self, knots=knots, final_turns=final_turns)

    def extrapolate(self, before: "ReferenceTrajectory", factor: float) -> Self:
        """Return self + factor × (self - before), where both are counted from the same instant."""

        def linear(new: Floats, old: Floats) -> Floats:
            return new + factor * (new - old)

        return replace(
            self,
            durations_s=linear(self.durations_s, before.durations_s),
            knots=self.knot_layout.project(linear(self.knots, before.knots)),
            profiles={
                key: Profile(profile.fractions, linear(profile.levels, before.profiles[key].levels))
                for key, profile in self.profiles.items()
            },
        )


def _advance_final_turn(knots: Floats, turn: Floats, spent: float) -> None:
    """Cut the `spent` fraction off a phase that ends in a final turn, in place."""
    start, end = turn
    if spent < start:
        knots[:-1] = resample(knots[:-1], len(knots) - 1, spent / start)
    else:  # The turn has begun, so every knot but the last is the present direction.
        knots[:-1] = knots[-2] + min((spent - start) / (end - start), 1.0) * (knots[-1] - knots[-2])
    turn[:] = np.maximum((turn - spent) / max(1 - spent, 1e-9), (0.0, 1e-9))


@dataclass(eq=False)
class Solution:
    """The result of a re-plan."""

    estimate: StateEstimate
    """The estimate from which the problem was posed."""
    reference: ReferenceTrajectory
    evaluation: Evaluation
    confirmed: bool = False
    """Whether the re-plan found no step that improves on the last plan."""
    change_m_s: float = math.inf
    """The larger of the last plan's worst violation and the change in its cost."""

    @property
    def review_stretch(self) -> float:
        """A factor on the periods of slow reviews, which defers them to a cycle that has not had to solve."""
        return 1.0 if self.confirmed else 2.0

    @property
    def propellant_left_kg(self) -> float:
        """The propellant left in the last stage at the end. A negative value is a shortfall."""
        trajectory = self.evaluation.trajectory
        return sum(trajectory.unburnt_kg[name] for name in last_stages(trajectory.mission))

    @property
    def spare_m_s(self) -> float:
        """The delta-v of the propellant left, to first order."""
        return self._delta_v_m_s(self.propellant_left_kg)

    @property
    def orbit_spare_m_s(self) -> float:
        """The same, with the disposal's propellant counted as spare while the payload is aboard."""
        trajectory = self.evaluation.trajectory
        later_kg = disposal_kg(trajectory, last_stages(trajectory.mission)) if self.has_payload else 0.0
        return self._delta_v_m_s(self.propellant_left_kg + later_kg)

    @property
    def has_payload(self) -> bool:
        return self.estimate.phase <= self.evaluation.problem.mission.payload_phase

    @property
    def delivered_kg(self) -> float:
        """The mass that the last of the propellant pushes, with the payload while that is aboard."""
        trajectory, final_kg = self.evaluation.trajectory, self.evaluation.final_mass_kg
        if not self.has_payload:
            return final_kg
        return max(
            final_kg,
            trajectory.ascent.nodes.item(trajectory.end_node(trajectory.mission.payload_phase), MASS),
        )

    def _delta_v_m_s(self, propellant_kg: float) -> float:
        return self.evaluation.problem.scales.exhaust_speed_m_s * (propellant_kg / self.delivered_kg)

    def aimed_energy_J_kg(self, phase: int) -> float:
        """Return the energy of a phase's target or, if that leaves it free, the solution's at its end."""
        problem = self.evaluation.problem
        orbits = (each.orbit.energy_J_kg for each in problem.targets if each.phase == phase)
        return next(orbits, energy_J_kg(problem.world.mu_m3_s2, self.evaluation.trajectory.end_state(phase)))

    def predict_estimate(self, now: StateEstimate) -> StateEstimate:
        """Return what the estimate would be by now, had the vehicle flown this solution exactly."""
        then, problem, controls = self.estimate, self.evaluation.problem, self.evaluation.point.controls
        sequence, ahead, durations_s = problem.sequence, now.phase - then.phase, controls.durations_s
        spent_s = now.elapsed_s if ahead else now.time_s - then.time_s
        spent = min(spent_s / max(durations_s[ahead], 1e-9), 1.0)
        intervals = np.append(np.ones(ahead, dtype=np.int64), _SAMPLES)
        steps_s = rough_steps_s(problem.scales, sequence, durations_s) / 4
        nodes = integrate(problem.world, sequence, controls, intervals, steps_s)[0][-_SAMPLES - 1 :]
        near = min(max(int(_SAMPLES * spent) - 1, 0), _SAMPLES - 3) + np.arange(4)
        cubic = interpolation_matrix(near.astype(float), np.array([_SAMPLES * spent]))[0]

        fractions = np.clip(ahead + spent - np.arange(len(durations_s)), 0.0, 1.0)
        levels, middles = sequence.burning * sequence.levels, (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        for (phase, stage), profile in profiles_of(sequence, controls).items():
            levels[phase, stage] = profile.at(fractions[phase] * middles).levels.mean()
        motors = then.motors.copy()
        motors[:, PROGRESS] += motors[:, BURN_RATE] * (fractions * durations_s @ levels)
        return replace(then, state=cubic @ nodes[near, :STATE], motors=motors)
