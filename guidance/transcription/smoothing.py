"""Smoothing of measured thrust curves, which collocation cannot follow.

A segment samples the thrust at four points. On a noisy trace those samples misstate the impulse, and the
slopes between the rows, which give the derivatives by the durations, are all noise.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_lsq_spline

from guidance.transcription.mesh import SETTINGS
from interfaces.fields import Floats
from interfaces.mission import Mission, Stage
from interfaces.motors import motor_curve

_MOST_TURNS = 20
"""A curve whose slope changes sign more often than this is taken to be noisy."""
_MOST_CORNERS = 24
_IMPULSE_TOLERANCE = 5e-5
"""Corners are added until the impulse so far is always right to this share of the whole."""
_EARLY_SHARE = 0.1
"""An error matters most in this first share of the burn that lifts off."""
_SAMPLES_A_ROW = 4


def with_smooth_curves(mission: Mission) -> Mission:
    """Replace each noisy curve with a few straight lines of the same impulse. Return `mission` if none is."""
    smooth = {
        name: _smoothed(stage, lifts_off=name in mission.phases[0].burn)
        for name, stage in mission.stages.items()
        if _is_noisy(stage)
    }
    return mission.model_copy(update={"stages": mission.stages | smooth}) if smooth else mission


def _is_noisy(stage: Stage) -> bool:
    tables = [table for table in (stage.vacuum_thrust_kN, stage.mass_flow_kg_s) if isinstance(table, tuple)]
    return any(np.count_nonzero(np.diff(np.sign(np.diff(table)))) > _MOST_TURNS for table in tables)


def _smoothed(stage: Stage, lifts_off: bool) -> Stage:
    """Fit the thrust and the flow by least squares, adding each corner where the impulse is most wrong.

    A gravity turn magnifies any error made soon after lift-off. So a stage that lifts off gets as many
    corners as the mesh will follow, and most of them early.
    """
    curve, most_corners = motor_curve(stage), SETTINGS.most_corners if lifts_off else _MOST_CORNERS
    if (rows := len(curve.time_s)) <= most_corners:
        return stage
    importance = (curve.time_s / stage.burn_time_s + _EARLY_SHARE) ** -2 if lifts_off else 1.0
    time_s = np.interp(np.linspace(0, rows - 1, _SAMPLES_A_ROW * (rows - 1) + 1), range(rows), curve.time_s)
    columns = curve.vacuum_thrust_N / 1e3 / stage.count, curve.flow_kg_s / stage.count
    values = np.column_stack([np.interp(time_s, curve.time_s, column) for column in columns])
    weights = np.sqrt(np.diff(time_s, prepend=time_s[0]) + np.diff(time_s, append=time_s[-1]))
    totals = np.trapezoid(values, time_s, axis=0)
    corners_s: Floats = time_s[[0, -1]]
    while True:
        fit = make_lsq_spline(time_s, values, np.pad(corners_s, 1, mode="edge"), k=1, w=weights)
        errors = np.abs(cumulative_trapezoid(fit(time_s) - values, time_s, axis=0, initial=0) / totals)
        errors = np.where(
            np.isin(curve.time_s, corners_s), 0.0, importance * errors.max(axis=1)[::_SAMPLES_A_ROW]
        )
        if errors.max() < _IMPULSE_TOLERANCE or len(corners_s) == most_corners:
            break
        corners_s = np.union1d(corners_s, curve.time_s[errors.argmax()])
    fitted = np.maximum(fit(corners_s), 0.0)
    thrust_kN, flow_kg_s = (fitted * totals / np.trapezoid(fitted, corners_s, axis=0)).T.tolist()
    tables = {"time_s": corners_s.tolist(), "vacuum_thrust_kN": thrust_kN, "mass_flow_kg_s": flow_kg_s}
    return stage.model_copy(update={key: tuple(table) for key, table in tables.items()})
