"""The process model's inputs: what the vehicle reports that it did between two states, and how well."""

import math
from typing import NamedTuple

import numpy as np

from guidance.dynamics.gimbal import balance_of
from guidance.dynamics.vehicle import is_aboard
from guidance.navigation.state_vector import Priors
from guidance.numerics.vectors import ZERO, Vec, axis, cross, dot, norm, plus, times
from interfaces.fields import Floats
from interfaces.jit import Floats2, inner
from interfaces.messages import State
from interfaces.mission import sigma

# These are the columns of Interval.stages.
ABOARD = 0  # This is 1 until the stage is dropped, and then 0.
DUTY = 1  # The share of the interval for which the stage burns.
LEVEL, LEVEL_PER_S = 2, 3  # The throttle level at the interval's start, and its rate of change.

_INSTANT_S = 1e-9
_MIN_MISALIGNMENT_RAD = 1e-4
_MIN_ALONG_NOISE, _MIN_ACROSS_NOISE = 1e-5, 1e-4

# The vehicle may roll a little as it turns, so each radian adds this share of the misalignment's variance.
_MISALIGNMENT_WALK = 0.05

# The attitude is known only at an interval's ends. In between, it may leave the straight line by these shares
# of its second difference and of the angle turned.
_BEND_SHARE, _TURN_SHARE = 1 / 3, 0.02
_BEND_MEMORY = 0.5  # One second difference can be small by chance, so this share of the last bend is a floor.
_PHASE_JUMP_RAD = 0.05  # The attitude may jump between phases, so it has this sigma for a second either side.
_UNSEEN_RAD = 0.005  # While the attitude is frozen, the vehicle follows its steering with this sigma.
_STEP_SHARE = 0.1  # A change of throttle may have been a step, so this share of it counts as noise.

# A gimbal changes the rate of turn by about this multiple of the bend over the duration, plus a floor.
_SWING_SHARE, _MIN_SWING_RAD_S = 6.0, 3e-4


class Interval(NamedTuple):
    """A stretch of one phase, as the vehicle reports it. An instant is an interval with no duration."""

    start_s: float
    duration_s: float
    phase: int
    cargo_kg: float
    """The mass of the payload, the inert masses and the fairing, as far as they are aboard."""
    stages: Floats2
    """[stage, column]"""
    attitude: Vec
    attitude_per_s: Vec
    side: Vec
    """A direction at right angles to the vehicle's axis, which turns with the vehicle."""
    along_noise: float = 0.0
    """The relative sigma of the thrust's delta-v, along the axis."""
    across_noise: float = 0.0
    """The relative sigma of the thrust's delta-v, across the axis."""
    misalignment_walk: float = 0.0
    """The variance that the misalignment gains."""
    swing_m_s: float = 0.0
    """The sigma of the sideways delta-v with which a gimbal has changed the rate of turn."""


@inner
def unit(vector: Vec) -> Vec:
    """Scale a vector to length one. A zero vector stays zero."""
    return times(1 / max(norm(vector), 1e-9), vector)


@inner
def attitude_at(interval: Interval, into_s: float) -> Vec:
    return unit(plus(interval.attitude, into_s, interval.attitude_per_s))


@inner
def full_throttle_s(interval: Interval, stage: int, from_s: float, for_s: float) -> float:
    """Return the integral of a stage's throttle level over part of the interval."""
    burn = interval.stages[stage]
    return float(burn[DUTY] * for_s * (burn[LEVEL] + burn[LEVEL_PER_S] * (from_s + for_s / 2)))


class Intervals:
    """Turns states into intervals. It tracks the vehicle's turning, so the states must come in order."""

    def __init__(self, priors: Priors) -> None:
        mission = self._mission = priors.mission
        self._aboard = priors.nominal.aboard
        self._carried_kg = (mission.vehicle.payload_kg or 0.0) * priors.nominal.payload_aboard
        for name, inert in mission.masses.items():
            self._carried_kg += inert.mass_kg * is_aboard(mission, name)
        balances = (balance_of(mission, phase) for phase in range(len(mission.phases)))
        self._swings_m = [balance.swing_m if balance else 0.0 for balance in balances]
        self.phase_index = {phase.name: index for index, phase in enumerate(mission.phases)}
        self._misalignments_rad = {
            name: max(math.radians(sigma(stage.misalignment_deg)), _MIN_MISALIGNMENT_RAD)
            for name, stage in zip(mission.stages, priors.stage_dispersions, strict=True)
        }
        self._side: Vec = ZERO
        self._attitude_per_s: Vec = ZERO
        self._bend_rad = self._unseen_rad = self._misalignment_rad = 0.0

    def restart_misalignment(self, state: State) -> float:
        """Choose new axes for the misalignment of the stages that burn now, and return its sigma."""
        least = min(range(3), key=lambda x: abs(state.attitude[x]))
        self._side = unit(cross(state.attitude, axis(least)))
        self._misalignment_rad = max(self._misalignments_rad.get(name, 0.0) for name in state.burning)
        return self._misalignment_rad

    def tilt(self, misalignment: Floats, attitude: Vec) -> Floats:
        """Return the filter's two states of misalignment as an inertial vector across this attitude."""
        return np.asarray(misalignment @ np.array([self._side, cross(attitude, self._side)]))

    def is_tailing_off(self, state: State) -> bool:
        """Return whether a stage still burns after its cut-off, which leaves the thrust unknown."""
        burn = self._mission.phases[self.phase_index[state.phase]].burn
        return any(name not in burn for name in state.burning)

    def is_gimballed(self, state: State) -> bool:
        """Return whether a gimbal may hold the thrust off the axis, by an angle that no state reports."""
        return self._swings_m[self.phase_index[state.phase]] > 0

    def instant(self, state: State) -> Interval:
        stages = self._unlit_stages(state)
        for stage, name in enumerate(self._mission.stages):
            if name in state.burning:
                stages[stage, DUTY], stages[stage, LEVEL] = 1.0, state.throttle.get(name, 1.0)
        phase, cargo_kg = self.phase_index[state.phase], self._cargo_kg(state)
        return Interval(state.time_s, 0.0, phase, cargo_kg, stages, state.attitude, ZERO, self._side)

    def between(self, last: State, state: State, unseen_s: float) -> list[Interval]:
        """Return one interval, or two if a phase began between the states: one on each side of its start.

        `unseen_s` is how long the attitude has been frozen, or zero if both states measured it.
        """
        gap_s = max(state.time_s - last.time_s, 0.0)
        burned_s = {
            name: state.burned_s.get(name, 0.0) - last.burned_s.get(name, 0.0)
            for name in self._mission.stages
        }
        # A lasting pointing error adds a variance that grows as the time squared. This noise does the same.
        self._unseen_rad = _UNSEEN_RAD * math.sqrt(2 * unseen_s / max(gap_s, _INSTANT_S))
        if state.phase == last.phase:
            return [self._interval(last, state, last, last.time_s, gap_s, burned_s, 0.0)]
        phase = self.phase_index[state.phase]
        late_s, burn = (
            min(max(state.time_s - state.phase_start_s, 0.0), gap_s),
            self._mission.phases[phase].burn,
        )
        late_burns_s = {name: min(whole_s, late_s) * (name in burn) for name, whole_s in burned_s.items()}
        early_burns_s = {name: whole_s - late_burns_s[name] for name, whole_s in burned_s.items()}
        missed_a_phase = phase - self.phase_index[last.phase] > 1
        jump_rad = 1.0 if missed_a_phase else _PHASE_JUMP_RAD
        early = self._interval(last, state, last, last.time_s, gap_s - late_s, early_burns_s, jump_rad)
        if late_s < _INSTANT_S:
            return [early]
        start_s = state.time_s - late_s
        return [early, self._interval(last, state, state, start_s, late_s, late_burns_s, _PHASE_JUMP_RAD)]

    def _interval(
        self,
        last: State,
        state: State,
        sample: State,
        start_s: float,
        duration_s: float,
        burned_s: dict[str, float],
        jump_rad: float,
    ) -> Interval:
        """Describe the part of the gap that is in the phase of `sample`, which is `last` or `state`."""
        span_s, stages, throttle_noise = max(duration_s, _INSTANT_S), self._unlit_stages(sample), 0.0
        for stage, (name, burn_s) in enumerate(burned_s.items()):
            if burn_s > 0:
                duty = min(burn_s / span_s, 1.0)
                level, change, ramp_noise = _throttle_ramp(last, state, name)
                stages[stage, DUTY:] = duty, level, change / span_s
                throttle_noise = max(throttle_noise, duty * (1 - duty) + ramp_noise)

        side, end = self._side, state.attitude if state.phase == last.phase else sample.attitude
        turned_rad = math.dist(sample.attitude, end)
        self._track_turn(sample.attitude, end, span_s)
        across = self._bend_rad + _TURN_SHARE * turned_rad + jump_rad * math.sqrt(span_s)
        across = min(across + self._unseen_rad + _MIN_ACROSS_NOISE, 1.0)
        phase, rate_change_rad_s = (
            self.phase_index[sample.phase],
            _SWING_SHARE * self._bend_rad / span_s + _MIN_SWING_RAD_S,
        )
        return Interval(
            start_s=start_s,
            duration_s=duration_s,
            phase=phase,
            cargo_kg=self._cargo_kg(sample),
            stages=stages,
            attitude=sample.attitude,
            attitude_per_s=self._attitude_per_s,
            side=side,
            # A pointing error loses its square in delta-v, and a straight line cuts the corner of a turn.
            along_noise=_MIN_ALONG_NOISE + throttle_noise + across**2 + turned_rad**2 / 10,
            across_noise=across,
            misalignment_walk=_MISALIGNMENT_WALK * self._misalignment_rad**2 * turned_rad,
            swing_m_s=self._swings_m[phase] * rate_change_rad_s,
        )

    def _unlit_stages(self, state: State) -> Floats2:
        stages = np.zeros((self._aboard.shape[1], LEVEL_PER_S + 1))
        stages[:, ABOARD] = self._aboard[self.phase_index[state.phase]]
        return stages

    def _cargo_kg(self, state: State) -> float:
        fairing_kg = self._mission.vehicle.fairing_kg * state.fairing_on
        return self._carried_kg.item(self.phase_index[state.phase]) + fairing_kg

    def _track_turn(self, start: Vec, end: Vec, span_s: float) -> None:
        """Update the attitude's rate, its possible bend away from a straight line, and the side direction."""
        rate = times(1 / span_s, plus(end, -1.0, start))
        bend_rad = _BEND_SHARE * span_s * math.dist(rate, self._attitude_per_s)
        self._attitude_per_s, self._bend_rad = rate, max(bend_rad, _BEND_MEMORY * self._bend_rad)
        # The side direction turns by the least rotation that takes `start` to `end`.
        lean = dot(self._side, end) / max(1 + dot(start, end), 1e-9)
        self._side = unit(plus(self._side, -lean, plus(start, 1.0, end)))


def _throttle_ramp(last: State, state: State, name: str) -> tuple[float, float, float]:
    """Fit a ramp with the reported mean level. Return its first level, its change and its relative sigma."""
    if name not in state.full_throttle_s:
        return 1.0, 0.0, 0.0
    burned_s = state.burned_s.get(name, 0.0) - last.burned_s.get(name, 0.0)
    mean = (state.full_throttle_s[name] - last.full_throttle_s.get(name, 0.0)) / max(burned_s, _INSTANT_S)
    mean = min(max(mean, 1e-3), 1.0)
    before, after = last.throttle.get(name, 0.0), state.throttle.get(name, 0.0)
    if not (state.phase == last.phase and before and after):
        return mean, 0.0, abs(mean - (before or after or mean)) / mean
    change = after - before
    misfit = abs(mean - (before + after) / 2) + _STEP_SHARE * abs(change)
    return mean - change / 2, change, misfit / mean
