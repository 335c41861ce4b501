"""One stage's motors as they truly burn."""

import math
from typing import NamedTuple

import numpy as np

from interfaces.mission import Stage
from interfaces.motors import motor_curve
from simulator.conditions import StageTruth

_SAME_INSTANT_S = 1e-9
_PIECES_PER_WANDER_POINT = 8  # wander bends the curves, which are flown as straight pieces


class Burn(NamedTuple):
    """Vacuum thrust and flow now, and their slopes until the motor's next corner."""

    thrust_N: float
    thrust_N_s: float
    flow_kg_s: float
    flow_kg_s2: float


def true_curves(stage: Stage, truth: StageTruth) -> tuple[list[float], list[float], list[float]]:
    """Instants, vacuum thrust and flow of a motor whose nominal clock runs at burn rate times wander."""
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
    """All `count` motors of a stage, burning as one."""

    def __init__(self, stage: Stage, truth: StageTruth) -> None:
        self.stage = stage
        self.dry_kg = stage.count * stage.dry_kg * (truth.dry_mass or 1.0)
        self.propellant_kg = stage.count * stage.propellant_kg * (truth.propellant_mass or 1.0)
        self.nozzle_area_m2 = stage.count * stage.nozzle_area_m2
        pitch_deg, yaw_deg = truth.misalignment_deg or (0.0, 0.0)
        self.tilt = math.tan(math.radians(pitch_deg)), math.tan(math.radians(yaw_deg))
        self.burned_s = 0.0
        self.throttle = 1.0
        """A fault's factor on thrust and flow."""
        self.efficiency = 1.0
        """A fault's factor on thrust alone."""
        self._time_s, self._thrust_N, self._flow_kg_s = true_curves(stage, truth)
        self._clock_s = 0.0
        self._piece = 0

    @property
    def empty(self) -> bool:
        return self._time_s[-1] - self._clock_s < _SAME_INSTANT_S

    @property
    def until_empty_s(self) -> float:
        return (self._time_s[-1] - self._clock_s) / self.throttle

    @property
    def until_corner_s(self) -> float:
        return (self._time_s[self._piece + 1] - self._clock_s) / self.throttle

    def burn(self) -> Burn:
        piece, throttle = self._piece, self.throttle
        into_s, span_s = self._clock_s - self._time_s[piece], self._time_s[piece + 1] - self._time_s[piece]
        thrust_slope = (self._thrust_N[piece + 1] - self._thrust_N[piece]) / span_s
        flow_slope = (self._flow_kg_s[piece + 1] - self._flow_kg_s[piece]) / span_s
        return Burn(
            self.efficiency * throttle * (self._thrust_N[piece] + thrust_slope * into_s),
            self.efficiency * throttle**2 * thrust_slope,
            throttle * (self._flow_kg_s[piece] + flow_slope * into_s),
            throttle**2 * flow_slope,
        )

    def run(self, step_s: float) -> None:
        """Burn for a step that passes no corner."""
        _, _, flow_kg_s, flow_kg_s2 = self.burn()
        self.burned_s += step_s
        self._clock_s += self.throttle * step_s
        self.propellant_kg -= (flow_kg_s + flow_kg_s2 * step_s / 2) * step_s
        if self.empty or self.propellant_kg < 0:
            self.propellant_kg = 0.0
        last_piece = len(self._time_s) - 2
        while self._piece < last_piece and self._time_s[self._piece + 1] - self._clock_s < _SAME_INSTANT_S:
            self._piece += 1
