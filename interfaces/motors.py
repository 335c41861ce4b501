"""A stage's thrust and flow keys, read as curves against time."""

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
