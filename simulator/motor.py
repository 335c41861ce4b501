"""One stage's motors as they truly burn."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from interfaces.mission import Stage
from interfaces.motors import motor_curve
from simulator.clock import SAME_INSTANT_S, seconds, ticks
from simulator.conditions import StageTruth

_PIECES_PER_WANDER_POINT = 8  # wander bends the curves, which are approximated by straight pieces

Cubic = tuple[float, float, float, float]
"""The coefficients of a cubic in the seconds from now, lowest power first."""


class Ramp(NamedTuple):
    """A throttle level now, and the straight line that it follows until its next corner."""

    level: float
    per_s: float = 0.0
    until_corner_s: float = math.inf

    def after(self, time_s: float) -> "Ramp":
        return Ramp(max(self.level + self.per_s * time_s, 0.0), self.per_s, self.until_corner_s - time_s)


@dataclass(slots=True)
class Burn:
    """A motor's thrust and flow from now until the next corner of its curves or of its throttle.

    Both the curves and the throttle are linear between corners, which makes the thrust and flow cubics.
    """

    vacuum_thrust_N: Cubic
    flow_kg_s: Cubic
    nozzle_area_m2: float
    nozzle_area_m2_s: float
    """The rate of change of the area. Throttling leaves the pressure term whole, but a tail-off fades it."""

    def thrust_N(self, time_s: float, pressure_Pa: float) -> float:
        a, b, c, d = self.vacuum_thrust_N
        area_m2 = self.nozzle_area_m2 + self.nozzle_area_m2_s * time_s
        thrust_N = a + (b + (c + d * time_s) * time_s) * time_s - pressure_Pa * area_m2
        return thrust_N if thrust_N > 0 else 0.0

    def burnt_kg(self, time_s: float) -> float:
        a, b, c, d = self.flow_kg_s
        return (a + (b / 2 + (c / 3 + d / 4 * time_s) * time_s) * time_s) * time_s


def _true_curves(stage: Stage, truth: StageTruth) -> tuple[list[float], list[float], list[float]]:
    """Return the times, vacuum thrust and flow of a motor that burns at its burn rate times its wander."""
    nominal, wander = motor_curve(stage), truth.thrust_wander or (1.0, 1.0)
    clock_s = nominal.time_s
    if truth.thrust_wander:
        pieces = _PIECES_PER_WANDER_POINT * (len(wander) - 1)
        clock_s = np.union1d(clock_s, np.linspace(0.0, stage.burn_time_s, pieces + 1))
        clock_s = clock_s[np.append(np.diff(clock_s) > 1e-6, True)]
    wander_s = np.linspace(0.0, stage.burn_time_s, len(wander))
    rate = (truth.burn_rate or 1.0) * np.interp(clock_s, wander_s, wander)
    time_s = np.append(0.0, np.cumsum(np.diff(clock_s) * 2 / (rate[1:] + rate[:-1])))
    flow = rate * np.interp(clock_s, nominal.time_s, nominal.flow_kg_s)
    thrust = rate * np.interp(clock_s, nominal.time_s, nominal.vacuum_thrust_N) * (truth.isp or 1.0)
    load = (truth.propellant_mass or 1.0) * nominal.burned_kg[-1] / np.trapezoid(flow, time_s)
    return time_s.tolist(), (load * thrust).tolist(), (load * flow).tolist()


class Motor:
    """All `count` motors of a stage, burning as one.

    The curves are functions of the motor's clock, which runs at the throttle's level.
    """

    def __init__(self, stage: Stage, truth: StageTruth) -> None:
        self.stage = stage
        self.dry_kg = stage.count * stage.dry_kg * (truth.dry_mass or 1.0)
        self.propellant_kg = stage.count * stage.propellant_kg * (truth.propellant_mass or 1.0)
        self._nozzle_area_m2 = stage.count * stage.nozzle_area_m2
        self.tail_off_s = seconds(ticks(stage.tail_off_s * (truth.tail_off or 1.0)))
        self.burned_s = 0.0
        """The time that it has burned. A tail-off counts for half its length, which is what it burns."""
        self.full_throttle_s = 0.0
        self.throttle = Ramp(1.0)
        self._fade = Ramp(1.0)
        """A factor that falls from 1 to 0 through a tail-off."""
        self.health = 1.0
        """A fault's factor on thrust and flow."""
        self.efficiency = 1.0
        """A fault's factor on thrust alone."""
        self._time_s, self._thrust_N, self._flow_kg_s = _true_curves(stage, truth)
        self._clock_s = 0.0
        self._piece = 0

    @property
    def empty(self) -> bool:
        return self._time_s[-1] - self._clock_s < SAME_INSTANT_S

    @property
    def tailing_off(self) -> bool:
        return self._fade.per_s != 0

    @property
    def until_empty_s(self) -> float:
        """The time to burn-out if that comes before the throttle's next corner, or else a lower bound."""
        left_s, corner_s = self._time_s[-1] - self._clock_s, self.throttle.until_corner_s
        until_s = self._time_to_burn(left_s)
        return until_s if until_s <= corner_s else max(corner_s, left_s / self.health)

    @property
    def until_corner_s(self) -> float:
        return min(
            self._time_to_burn(self._time_s[self._piece + 1] - self._clock_s), self.throttle.until_corner_s
        )

    def _time_to_burn(self, clock_s: float) -> float:
        """Return how long the motor's clock takes to advance this far, if the throttle keeps its ramp."""
        rate, ramp = self.health * self.throttle.level, self.health * self.throttle.per_s
        if not ramp:
            return clock_s / rate if rate else math.inf
        discriminant = rate * rate + 2 * ramp * clock_s
        return 2 * clock_s / (rate + math.sqrt(discriminant)) if discriminant > 0 else math.inf

    def begin_tail_off(self) -> None:
        level, length_s = self.throttle.level, self.tail_off_s
        self._fade, self.throttle = Ramp(1.0, -1.0 / length_s), Ramp(level, -level / length_s, length_s)

    def end_tail_off(self) -> None:
        self._fade = self.throttle = Ramp(1.0)

    def burn(self) -> Burn:
        return Burn(
            vacuum_thrust_N=self._cubic(self._thrust_N, self.efficiency),
            flow_kg_s=self._cubic(self._flow_kg_s, 1.0),
            nozzle_area_m2=self._nozzle_area_m2 * self._fade.level,
            nozzle_area_m2_s=self._nozzle_area_m2 * self._fade.per_s,
        )

    def _cubic(self, curve: list[float], factor: float) -> Cubic:
        """Multiply out (rate + ramp t) (value + slope (rate t + ramp t² / 2))."""
        piece, rate, ramp = self._piece, self.health * self.throttle.level, self.health * self.throttle.per_s
        slope = (curve[piece + 1] - curve[piece]) / (self._time_s[piece + 1] - self._time_s[piece])
        value = curve[piece] + slope * (self._clock_s - self._time_s[piece])
        return (
            factor * rate * value,
            factor * rate**2 * slope + factor * ramp * value,
            factor * 1.5 * rate * ramp * slope,
            factor * 0.5 * ramp**2 * slope,
        )

    def run(self, step_s: float) -> None:
        """Burn for a step that passes no corner."""
        self.propellant_kg -= self.burn().burnt_kg(step_s)
        level = self.throttle.level + self.throttle.per_s * step_s / 2
        self.burned_s += (self._fade.level + self._fade.per_s * step_s / 2) * step_s
        self.full_throttle_s += level * step_s
        self._clock_s += self.health * level * step_s
        if self.tailing_off:
            self._fade, self.throttle = self._fade.after(step_s), self.throttle.after(step_s)
        if self.empty or self.propellant_kg < 0:
            self.propellant_kg = 0.0
        last_piece = len(self._time_s) - 2
        while self._piece < last_piece and self._time_s[self._piece + 1] - self._clock_s < SAME_INSTANT_S:
            self._piece += 1
