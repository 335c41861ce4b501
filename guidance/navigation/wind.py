"""The wind that guidance assumes: the forecast, plus the filter's estimate of its error at each level."""

import math

import numpy as np

from guidance.dynamics.environment import wind_table
from guidance.navigation.state_vector import (
    GUST_DEPTH_M,
    LEVEL_SPACING_M,
    WIND_LEVELS,
    Priors,
    level_weight,
    winds_in,
)
from guidance.numerics.vectors import Vec
from interfaces.fields import Floats
from interfaces.profiles import WindProfile

# A gravity turn that follows the true airflow is flattened by a headwind and lofted by a tailwind, before
# either can be measured. Too flat a turn costs far more, so the plan assumes this many sigmas of headwind.
_HEADWIND_SIGMAS = 0.7
_HEADWIND_ONSET = 0.025  # The headwind grows over this share of `Scales.lower_air_s`, so re-plans can follow.

# A new estimate turns the assumed airflow no faster than this, so that a lagging vehicle stays near it.
_MAX_AIRFLOW_TURN_RAD_S = math.radians(0.2)

# A forecast is thinned for sending to this many points, or to fewer if they follow it within the tolerance.
_MAX_POINTS, _TOLERANCE_M_S = 64, 0.2
_MAX_WIND_M_S = 1000.0  # A `WindProfile` refuses a faster wind.

_LEVELS = np.arange(1, WIND_LEVELS + 1)


class AssumedWind:
    """The wind for a re-plan's gravity turn. An autopilot that senses no wind is sent the same table."""

    def __init__(self, priors: Priors) -> None:
        mission, is_estimated = priors.mission, bool(winds_in(priors.sigmas).any())
        self._is_sent = is_estimated and not mission.autopilot.senses_wind
        self._is_hedged = is_estimated and mission.autopilot.senses_wind
        self._onset_s = max(_HEADWIND_ONSET * priors.scales.lower_air_s, 1e-9)
        forecast = wind_table(mission.earth.wind_m_s)
        self._forecast = with_levels(_thin(forecast) if self._is_sent and forecast.size else forecast)
        self._weights = level_weight(self._forecast[0], _LEVELS[:, None])
        self._errors_m_s = np.zeros((WIND_LEVELS, 2))
        self.table = self._forecast if is_estimated else None
        """The wind, laid out as `World.wind`, or None if the scenario declares no error in the forecast."""

    def update(self, mean: Floats, altitude_m: float, airspeed_m_s: float, gap_s: float) -> None:
        """Move the table to the filter's estimate, or toward it if the airflow would turn too fast."""
        if self.table is None or not (change := winds_in(mean) - self._errors_m_s).any():
            return
        change_m_s = math.hypot(*level_weight(altitude_m, _LEVELS) @ change)
        allowed_m_s = _MAX_AIRFLOW_TURN_RAD_S * gap_s * airspeed_m_s
        if self._is_sent and change_m_s > allowed_m_s:
            self._errors_m_s = self._errors_m_s + allowed_m_s / change_m_s * change
        else:
            self._errors_m_s = winds_in(mean).copy()
        wind_m_s = self._forecast[1:] + self._errors_m_s.T @ self._weights
        self.table = np.vstack([self._forecast[0], wind_m_s.clip(-_MAX_WIND_M_S, _MAX_WIND_M_S)])

    def headwind_m_s(self, covariance: Floats, altitude_m: float, time_s: float) -> float:
        """Return the headwind to plan for at the lowest level. It fades as that wind is learnt and passed."""
        if not self._is_hedged or altitude_m >= LEVEL_SPACING_M:
            return 0.0
        sigma_m_s = math.sqrt(max(winds_in(covariance.diagonal())[0].mean(), 0.0))
        share = min(time_s / self._onset_s, 1.0) * (1 - (altitude_m / LEVEL_SPACING_M) ** 2)
        return _HEADWIND_SIGMAS * sigma_m_s * share

    def profile(self) -> WindProfile | None:
        """Return the table for the autopilot, or None if it senses the wind or needs only the forecast."""
        if not self._is_sent or self.table is None:
            return None
        altitudes_m, east, north = self.table
        return WindProfile(altitude_km=(altitudes_m / 1e3).tolist(), east=east.tolist(), north=north.tolist())


def with_levels(table: Floats) -> Floats:
    """Return the same wind with added points at the ground, at each level and one level above the highest."""
    table = table if table.size else np.zeros((3, 1))
    # The rounding keeps two close altitudes from becoming equal when they are sent in kilometres.
    altitudes_m = np.union1d(table[0].round(3), LEVEL_SPACING_M * np.arange(WIND_LEVELS + 2))
    return np.array([altitudes_m, *(np.interp(altitudes_m, table[0], part) for part in table[1:])])


def with_headwind(table: Floats, speed_m_s: float, position_m: Floats, normal: Vec) -> Floats:
    """Add a headwind at the lowest level, for an ascent from this position in the plane with this normal."""
    (x, y, z), (nx, ny, nz) = position_m.tolist(), normal
    # The track is normal ⨯ up. It goes east as far as the normal points north, and north as that points west.
    east, north = nz * (x * x + y * y) - z * (nx * x + ny * y), (nx * y - ny * x) * math.hypot(x, y, z)
    headwind = -speed_m_s / max(math.hypot(east, north), 1e-9) * np.array([0.0, east, north])
    return np.asarray(table + np.outer(headwind, level_weight(table[0], 1)))


def with_gust(table: Floats, gust_m_s: Floats, altitude_m: float) -> Floats:
    """Add a gust at this altitude. It fades in a straight line, with the area of the filter's exponential."""
    ends_m = altitude_m + np.array([0.0, 2 * GUST_DEPTH_M])
    altitudes_m = np.union1d(table[0], ends_m)
    steady_m_s = [np.interp(altitudes_m, table[0], part) for part in table[1:]]
    return np.vstack([altitudes_m, steady_m_s + np.outer(gust_m_s, np.interp(altitudes_m, ends_m, (1, 0)))])


def _thin(table: Floats) -> Floats:
    """Keep the ends of a wind table, and add the worst-fitted point until the kept ones follow it."""
    kept = np.zeros(table.shape[1], dtype=bool)
    kept[[0, -1]] = True
    for _ in range(_MAX_POINTS - 2):
        east, north = (np.interp(table[0], table[0, kept], part[kept]) - part for part in table[1:])
        misfit_m_s = np.hypot(east, north)
        if misfit_m_s.max() <= _TOLERANCE_M_S:
            break
        kept[misfit_m_s.argmax()] = True
    return table[:, kept]
