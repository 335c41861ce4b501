"""A plan in flight: the durations, the steering and the throttles of every phase of the mission."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from guidance.dynamics.steering import phase_knots, resample
from guidance.dynamics.throttle import Profile, Profiles, profiles_of
from guidance.dynamics.vehicle import LOCAL
from guidance.navigation.estimate import StateEstimate
from guidance.onboard.flight_knots import END, START, FlightKnots
from guidance.problem import Problem
from guidance.transcription.variables import Point
from interfaces.fields import Floats


@dataclass(eq=False, slots=True)
class ReferenceTrajectory:
    """The present phase's duration, knots and throttles cover only what is left of it."""

    basis: FlightKnots
    time_s: float
    phase: int
    durations_s: Floats
    knots: Floats
    final_turns: Floats
    """As in `PhaseSequence`."""
    profiles: Profiles
    anomalies_rad: Mapping[int, float]

    def _spent_s(self, now: StateEstimate) -> float:
        return now.time_s - self.time_s if now.phase == self.phase else now.elapsed_s

    def left_s(self, now: StateEstimate) -> float:
        """Of the present phase."""
        return max(self.durations_s.item(now.phase) - self._spent_s(now), 0.0)

    def advanced(self, now: StateEstimate) -> "ReferenceTrajectory":
        """The same steering and events, counted from now."""
        spent_s, whole_s = self._spent_s(now), self.durations_s.item(now.phase)
        durations_s, knots, final_turns = self.durations_s.copy(), self.knots.copy(), self.final_turns
        spent = spent_s / max(whole_s, spent_s, 1e-9)
        mine = knots[phase_knots(self.basis.ranges, now.phase)]
        if spent > 0 and final_turns.item(now.phase, END) > 0:
            final_turns = final_turns.copy()
            _advance_with_final_turn(mine, final_turns[now.phase], spent)
        elif spent > 0 and len(mine):
            mine[:] = resample(mine, len(mine), spent, to_unit=self.basis.modes.item(now.phase) == LOCAL)
        durations_s[now.phase] = max(whole_s - spent_s, 0.0)
        profiles = {
            (phase, stage): profile.after(spent) if phase == now.phase else profile
            for (phase, stage), profile in self.profiles.items()
            if phase >= now.phase
        }
        return ReferenceTrajectory(
            self.basis, now.time_s, now.phase, durations_s, knots, final_turns, profiles, self.anomalies_rad
        )

    def adopted(self, problem: Problem, point: Point) -> "ReferenceTrajectory":
        """With its remainder replaced by a point of the problem posed from it."""
        controls, phase = point.controls, self.phase
        durations_s = np.concatenate([self.durations_s[:phase], controls.durations_s])
        knots = np.concatenate([self.knots[: self.basis.ranges.item(phase, 0)], controls.knots])
        profiles = {}
        if problem.schedule.is_throttled:
            profiles = {
                (phase + i, stage): each
                for (i, stage), each in profiles_of(problem.sequence, controls).items()
            }
        return ReferenceTrajectory(
            self.basis,
            self.time_s,
            phase,
            durations_s,
            knots,
            self.final_turns,
            profiles,
            point.anomalies_rad,
        )

    def with_final_turn(self, phase: int, start: float, end: float) -> "ReferenceTrajectory":
        """The steering before the turn stays as it is."""
        knots, final_turns = self.knots.copy(), self.final_turns.copy()
        polynomial = knots[phase_knots(self.basis.ranges, phase)][:-1]
        reach = start / (final_turns[phase, START] or 1.0)
        polynomial[:] = resample(polynomial, len(polynomial), to_fraction=min(reach, 1.0))
        final_turns[phase] = start, end
        return replace(self, knots=knots, final_turns=final_turns)

    def extrapolated(self, before: "ReferenceTrajectory", reach: float) -> "ReferenceTrajectory":
        """Onwards by `reach` times the way here from another of the same instant."""

        def onwards(here: Floats, there: Floats) -> Floats:
            return here + reach * (here - there)

        return replace(
            self,
            durations_s=onwards(self.durations_s, before.durations_s),
            knots=self.basis.projected(onwards(self.knots, before.knots)),
            profiles={
                place: Profile(profile.fractions, onwards(profile.levels, before.profiles[place].levels))
                for place, profile in self.profiles.items()
            },
        )


def _advance_with_final_turn(knots: Floats, turn: Floats, spent: float) -> None:
    """In place. Once the turn has begun, the polynomial's knots all stand where it has got to."""
    start, end = turn
    if spent < start:
        knots[:-1] = resample(knots[:-1], len(knots) - 1, spent / start)
    else:
        knots[:-1] = knots[-2] + min((spent - start) / (end - start), 1.0) * (knots[-1] - knots[-2])
    turn[:] = np.maximum((turn - spent) / max(1 - spent, 1e-9), (0.0, 1e-9))
