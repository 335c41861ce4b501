"""A stage's thrust and flow keys, read as curves against time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from interfaces.fields import Floats
from interfaces.mission import Stage


@dataclass(frozen=True)
class MotorCurve:
    """The curves of all `count` motors together. Thrust and flow are linear between the times."""

    time_s: Floats
    vacuum_thrust_N: Floats
    flow_kg_s: Floats
    burned_kg: Floats


def motor_curve(stage: Stage) -> MotorCurve:
    def tabulated(values: float | tuple[float, ...]) -> tuple[Floats, Floats]:
        points = np.atleast_1d(np.asarray(values, dtype=float))
        if len(points) == 1:
            return np.array([0.0, stage.burn_time_s]), np.repeat(points, 2)
        if stage.time_s is not None:
            return np.array(stage.time_s, dtype=float), points
        return np.linspace(0.0, stage.burn_time_s, len(points)), points

    thrust = tabulated(stage.vacuum_thrust_kN)
    shape = thrust if stage.mass_flow_kg_s is None else tabulated(stage.mass_flow_kg_s)
    time_s = np.union1d(thrust[0], shape[0])
    time_s = time_s[np.append(np.diff(time_s) > 1e-9, True)]
    flow = np.interp(time_s, *shape)
    burned = cumulative_trapezoid(flow, time_s, initial=0)
    scale = stage.count * stage.propellant_kg / burned[-1]
    return MotorCurve(time_s, stage.count * 1e3 * np.interp(time_s, *thrust), scale * flow, scale * burned)


def time_leaving_s(curve: MotorCurve, left_kg: float) -> float:
    """Return how far along its curves a stage is when this much of its propellant is left."""
    wanted_kg = max(curve.burned_kg[-1] - left_kg, 0.0)
    piece = min(max(int(curve.burned_kg.searchsorted(wanted_kg)) - 1, 0), len(curve.time_s) - 2)
    (start_s, end_s), (flow, end_flow) = curve.time_s[piece : piece + 2], curve.flow_kg_s[piece : piece + 2]
    more_kg, slope = wanted_kg - curve.burned_kg[piece], (end_flow - flow) / (end_s - start_s)
    flow_then = math.sqrt(max(flow**2 + 2 * slope * more_kg, 0.0))
    return float(start_s + 2 * more_kg / (flow + flow_then)) if more_kg > 0 else float(start_s)


def usable_burn_s(stage: Stage) -> float:
    """Return how long a stage can burn at full throttle before it comes to its reserve."""
    if not stage.reserve_kg:
        return stage.burn_time_s
    return time_leaving_s(motor_curve(stage), stage.count * stage.reserve_kg)
