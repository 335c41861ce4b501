"""The level that each stage is told to burn at: fixed by the phase, or read from guidance's tables."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from typing import NamedTuple

from interfaces.messages import Throttle
from interfaces.mission import Mission, Phase
from simulator.clock import SAME_INSTANT_S


class Ramp(NamedTuple):
    """A level now, and the straight line that it follows until its next corner."""

    level: float
    per_s: float = 0.0
    until_corner_s: float = math.inf

    def after(self, time_s: float) -> "Ramp":
        return Ramp(max(self.level + self.per_s * time_s, 0.0), self.per_s, self.until_corner_s - time_s)


class Throttles:
    def __init__(self, mission: Mission) -> None:
        self._stages = mission.stages
        self._tables: dict[str, dict[str, Throttle]] = {}

    def command(self, tables: Mapping[str, Mapping[str, Throttle]]) -> None:
        for phase, by_stage in tables.items():
            self._tables[phase] = {**self._tables.get(phase, {}), **by_stage}

    def of(self, phase: Phase) -> Mapping[str, Throttle]:
        """By stage. A later command does not change what this has returned."""
        return self._tables.get(phase.name, {})

    def ramp(self, phase: Phase, stage: str, phase_time_s: float) -> Ramp:
        table = self.of(phase).get(stage)
        if stage in phase.throttle or table is None:
            return Ramp(phase.throttle.get(stage, 1.0))
        ahead = bisect_right(table.time_s, phase_time_s + SAME_INSTANT_S)
        least = self._stages[stage].min_throttle
        before, after = (
            min(max(table.levels[knot], least), 1.0)
            for knot in (max(ahead - 1, 0), min(ahead, len(table.levels) - 1))
        )
        if ahead == len(table.time_s):
            return Ramp(after)
        until_s = table.time_s[ahead] - phase_time_s
        since_s = max(phase_time_s - table.time_s[max(ahead - 1, 0)], 0.0)
        level = before + (after - before) * since_s / (since_s + until_s)
        return Ramp(level, (after - level) / until_s, until_s)
