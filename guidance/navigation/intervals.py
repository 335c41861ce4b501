"""What the vehicle did between two states, by its sequencer's word, and how well that is known."""

import math

import numpy as np

from guidance.navigation.filter_layout import ABOARD, DUTY, LEVEL, LEVEL_PER_S, Interval
from guidance.navigation.priors import Priors
from guidance.navigation.settings import FILTER
from guidance.numerics.vectors import ZERO, Vec
from interfaces.messages import State
from interfaces.mission import sigma

_NO_TIME_S = 1e-9


class Intervals:
    """It remembers how the vehicle has been turning, so it must be shown the states in order."""

    def __init__(self, priors: Priors) -> None:
        mission = self._mission = priors.mission
        self._names = list(mission.stages)
        self.phases = {phase.name: index for index, phase in enumerate(mission.phases)}
        unlit = priors.nominal.aboard[:, :, None] * np.eye(1, LEVEL_PER_S + 1, ABOARD)
        self._unlit = dict(zip(self.phases, unlit, strict=True))
        """By phase: `Interval.stages` while none burns."""
        payload_kg = float(mission.vehicle.payload_kg or 0.0)
        self._cargo_kg = {False: payload_kg, True: payload_kg + mission.vehicle.fairing_kg}
        """By whether the fairing is on."""
        self._misalignments_rad = {
            name: max(math.radians(sigma(spread.misalignment_deg)), FILTER.least_misalignment_rad)
            for name, spread in zip(mission.stages, priors.spreads, strict=True)
        }
        self._side: Vec = ZERO
        self._turn_per_s: Vec = ZERO
        self._bend_rad = self._misalignment_rad = 0.0

    def restart_misalignment(self, state: State) -> float:
        """For the stages that burn now: takes new axes for their misalignment, and returns its sigma."""
        least = min(range(3), key=lambda x: abs(state.attitude[x]))
        side = np.cross(state.attitude, np.eye(3)[least])
        x, y, z = (side / max(math.hypot(*side), 1e-9)).tolist()
        self._side = x, y, z
        self._misalignment_rad = max(self._misalignments_rad.get(name, 0.0) for name in state.burning)
        return self._misalignment_rad

    def instant(self, state: State) -> Interval:
        stages = self._unlit[state.phase].copy()
        for stage, name in enumerate(self._names):
            if name in state.burning:
                stages[stage, DUTY], stages[stage, LEVEL] = 1.0, state.throttle.get(name, 1.0)
        cargo_kg = self._cargo_kg[state.fairing_on]
        return Interval(state.time_s, 0.0, cargo_kg, stages, state.attitude, ZERO, self._side, 0.0, 0.0, 0.0)

    def is_tailing_off(self, state: State) -> bool:
        """Then the thrust at this instant is not known."""
        burn = self._mission.phases[self.phases[state.phase]].burn
        return any(name not in burn for name in state.burning)

    def between(self, last: State, state: State) -> list[Interval]:
        """One, or if the first state of a phase was missed, one on each side of that phase's start."""
        gap_s = max(state.time_s - last.time_s, 0.0)
        now_s, then_s = state.burned_s, last.burned_s
        burned_s = [now_s.get(name, 0.0) - then_s.get(name, 0.0) for name in self._names]
        if state.phase == last.phase:
            return [self._interval(last, state, last, last.time_s, gap_s, burned_s, 0.0)]
        late_s = min(max(state.time_s - state.phase_start_s, 0.0), gap_s)
        burn = self._mission.phases[self.phases[state.phase]].burn
        late_burns_s = [
            min(s, late_s) * (name in burn) for name, s in zip(self._names, burned_s, strict=True)
        ]
        early_burns_s = [whole - late for whole, late in zip(burned_s, late_burns_s, strict=True)]
        skipped = self.phases[state.phase] - self.phases[last.phase] > 1
        unknown_rad = 1.0 if skipped else FILTER.boundary_rad
        early = self._interval(last, state, last, last.time_s, gap_s - late_s, early_burns_s, unknown_rad)
        if late_s < _NO_TIME_S:
            return [early]
        start_s = state.time_s - late_s
        return [early, self._interval(last, state, state, start_s, late_s, late_burns_s, FILTER.boundary_rad)]

    def _interval(
        self,
        last: State,
        state: State,
        like: State,
        start_s: float,
        duration_s: float,
        burned_s: list[float],
        unknown_rad: float,
    ) -> Interval:
        """Part of the gap from `last` to `state`, in the phase of `like`, which is one of the two."""
        span_s, stages, uneven = max(duration_s, _NO_TIME_S), self._unlit[like.phase].copy(), 0.0
        for stage, own_s in enumerate(burned_s):
            if own_s > 0:
                duty, (level, change, jumpy) = (
                    min(own_s / span_s, 1.0),
                    _throttle(last, state, self._names[stage]),
                )
                stages[stage, DUTY], stages[stage, LEVEL], stages[stage, LEVEL_PER_S] = (
                    duty,
                    level,
                    change / span_s,
                )
                uneven = max(uneven, duty * (1 - duty) + jumpy)

        side, end = self._side, state.attitude if state.phase == last.phase else like.attitude
        turned_rad = math.dist(like.attitude, end)
        self._follow_turn(like.attitude, end, span_s)
        across = self._bend_rad + FILTER.turn_share * turned_rad + unknown_rad * math.sqrt(span_s)
        across = min(across + FILTER.least_across_noise, 1.0)
        # Pointing off by an angle costs its square, and a straight line cuts the corner of a turn.
        along = FILTER.least_along_noise + uneven + across**2 + turned_rad**2 / 10
        walk = FILTER.misalignment_walk * self._misalignment_rad**2 * turned_rad
        return Interval(
            start_s=start_s,
            duration_s=duration_s,
            cargo_kg=self._cargo_kg[like.fairing_on],
            stages=stages,
            attitude=like.attitude,
            turn_per_s=self._turn_per_s,
            side=side,
            along_noise=along,
            across_noise=across,
            misalignment_walk=walk,
        )

    def _follow_turn(self, start: Vec, end: Vec, span_s: float) -> None:
        """The attitude is known only at the ends. How its rate has changed says how it may have bent."""
        (ax, ay, az), (bx, by, bz), (sx, sy, sz) = start, end, self._side
        turn_per_s = (bx - ax) / span_s, (by - ay) / span_s, (bz - az) / span_s
        bend_rad = FILTER.bend_share * span_s * math.dist(turn_per_s, self._turn_per_s)
        self._turn_per_s, self._bend_rad = turn_per_s, max(bend_rad, FILTER.bend_memory * self._bend_rad)
        # The side turns with the vehicle, by the least rotation that takes `start` to `end`.
        lean = (sx * bx + sy * by + sz * bz) / max(1 + ax * bx + ay * by + az * bz, 1e-9)
        sx, sy, sz = sx - lean * (ax + bx), sy - lean * (ay + by), sz - lean * (az + bz)
        length = max(math.hypot(sx, sy, sz), 1e-9)
        self._side = sx / length, sy / length, sz / length


def _throttle(last: State, state: State, name: str) -> tuple[float, float, float]:
    """A ramp with the true mean level: its start and its change. Then how far the truth may be from a ramp,
    as a share of the mean."""
    if name not in state.full_throttle_s:
        return 1.0, 0.0, 0.0
    burned_s = state.burned_s.get(name, 0.0) - last.burned_s.get(name, 0.0)
    mean = (state.full_throttle_s[name] - last.full_throttle_s.get(name, 0.0)) / max(burned_s, _NO_TIME_S)
    mean = min(max(mean, 1e-3), 1.0)
    before, after = last.throttle.get(name, 0.0), state.throttle.get(name, 0.0)
    if not (state.phase == last.phase and before and after):
        return mean, 0.0, abs(mean - (before or after or mean)) / mean
    change = after - before
    jumpy = abs(mean - (before + after) / 2) + FILTER.ramp_share * abs(change)
    return mean - change / 2, change, jumpy / mean
