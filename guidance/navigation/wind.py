"""The wind that guidance believes: the forecast, plus the filter's estimate at each level."""

import math

import numpy as np

from guidance.dynamics.environment import wind_table
from guidance.navigation.filter_layout import WIND_LEVELS
from guidance.navigation.priors import LEVEL_SPACING_M, Priors
from guidance.navigation.settings import FILTER
from guidance.navigation.views import winds_in
from guidance.numerics.vectors import Vec
from interfaces.fields import Floats
from interfaces.profiles import WindProfile

_FASTEST_M_S = 1000.0  # that a profile may hold


class BelievedWind:
    """A re-plan's gravity turn follows `table`. An autopilot that senses no wind follows what it is sent, so
    it is sent this very table."""

    def __init__(self, priors: Priors) -> None:
        mission = priors.mission
        is_estimated = bool(winds_in(priors.sigmas).any())
        self._is_sent = is_estimated and not mission.autopilot.senses_wind
        self._is_hedged = is_estimated and mission.autopilot.senses_wind
        self._onset_s = max(FILTER.headwind_onset * priors.scales.lower_air_s, 1e-9)
        forecast = wind_table(mission.earth.wind_m_s)
        if self._is_sent and forecast.size:
            forecast = thinned(forecast, FILTER.wind_points, FILTER.wind_tolerance_m_s)
        self._forecast = with_levels(forecast)
        self._weights = level_weights(self._forecast[0])
        self._levels_m_s = np.zeros((WIND_LEVELS, 2))
        self._profile: WindProfile | None = None
        self.table = self._forecast if is_estimated else None
        """As `World.wind`. None if the scenario declares no error in the forecast."""

    def follow(self, mean: Floats, altitude_m: float, airspeed_m_s: float, gap_s: float) -> None:
        if self.table is None or not np.count_nonzero(change := winds_in(mean) - self._levels_m_s):
            return
        here_m_s = math.hypot(*level_weights(np.array([altitude_m]))[:, 0].dot(change).tolist())
        allowed_m_s = math.radians(FILTER.wind_turn_deg_s) * gap_s * airspeed_m_s
        if self._is_sent and here_m_s > allowed_m_s:
            self._levels_m_s = self._levels_m_s + allowed_m_s / here_m_s * change
        else:
            self._levels_m_s = winds_in(mean).copy()
        self.table, self._profile = self._forecast.copy(), None
        whole_m_s = self.table[1:] + self._levels_m_s.T.dot(self._weights)
        self.table[1:] = np.minimum(np.maximum(whole_m_s, -_FASTEST_M_S), _FASTEST_M_S)

    def hedge_m_s(self, covariance: Floats, altitude_m: float, time_s: float) -> float:
        """The headwind to plan for at the lowest level. It fades as that wind is learnt and flown through."""
        if not self._is_hedged or altitude_m >= LEVEL_SPACING_M:
            return 0.0
        unknown_m_s = math.sqrt(max(winds_in(covariance.diagonal())[0].mean(), 0.0))
        share = min(time_s / self._onset_s, 1.0) * (1 - (altitude_m / LEVEL_SPACING_M) ** 2)
        return FILTER.headwind_sigmas * unknown_m_s * share

    def profile(self) -> WindProfile | None:
        """For the autopilot. None if it senses the wind, or if there is only the forecast, which it has."""
        if self._is_sent and self._profile is None and self.table is not None:
            altitudes_m, east, north = self.table
            self._profile = WindProfile(
                altitude_km=(altitudes_m / 1e3).tolist(), east=east.tolist(), north=north.tolist()
            )
        return self._profile


def with_levels(table: Floats) -> Floats:
    """The same wind, with points at the levels, at the ground and where the highest level fades out."""
    known = table if table.size else np.zeros((3, 1))
    # Rounded, so that no two altitudes become one in kilometres.
    altitudes_m = np.union1d(known[0].round(3), LEVEL_SPACING_M * np.arange(WIND_LEVELS + 2))
    return np.array([altitudes_m, *(np.interp(altitudes_m, known[0], part) for part in known[1:])])


def with_headwind(table: Floats, speed_m_s: float, position_m: Floats, normal: Vec) -> Floats:
    """At the lowest level, for an ascent from this position in the plane with this normal."""
    (x, y, z), (nx, ny, nz) = position_m.tolist(), normal
    # The track is normal ⨯ up, so its eastward part is the normal's northward part, and so on.
    east, north = nz * (x * x + y * y) - z * (nx * x + ny * y), (nx * y - ny * x) * math.hypot(x, y, z)
    against = -speed_m_s / max(math.hypot(east, north), 1e-9) * np.array([0.0, east, north])
    return np.asarray(table + np.outer(against, level_weights(table[0])[0]))


def level_weights(altitudes_m: Floats) -> Floats:
    """[level, altitude]: straight lines join the levels, from zero at the ground."""
    levels = np.arange(1, WIND_LEVELS + 1)[:, None]
    return np.asarray(np.maximum(1 - np.abs(altitudes_m / LEVEL_SPACING_M - levels), 0.0))


def thinned(table: Floats, most: int, tolerance_m_s: float) -> Floats:
    """The points of a wind table that follow it best, taking the worst-fitted one each time."""
    kept = np.zeros(table.shape[1], dtype=bool)
    kept[[0, -1]] = True
    for _ in range(most - 2):
        east, north = (np.interp(table[0], table[0, kept], part[kept]) - part for part in table[1:])
        misfit_m_s = np.hypot(east, north)
        if misfit_m_s.max() <= tolerance_m_s:
            break
        kept[misfit_m_s.argmax()] = True
    return table[:, kept]
