"""Ready-made environments, for `--environment` and `environment=`."""

import math
from datetime import UTC, datetime
from numbers import Real

import numpy as np

from ascentloop.errors import InputError, require_extra
from interfaces.atmosphere import atmosphere_of
from interfaces.fields import Floats
from interfaces.frames import ground_point
from interfaces.mission import Mission

require_extra("pymsis", "msis", "ascentloop.environments")

import pymsis  # noqa: E402

__all__ = ["Nrlmsis"]

_UNDATED_LAUNCH = datetime(2000, 3, 20, 12, tzinfo=UTC)  # An equinox, so that neither hemisphere is favoured.
_VERSIONS = (2.1, 2.0, 0)
_AP_TERMS = 7  # The model takes a history of ap, but reads only the daily value unless it is told otherwise.


class Nrlmsis:
    """The true density from NRLMSIS at the vehicle's place and time, in place of the scenario's.

    `f107` is the previous day's 10.7 cm solar flux and `f107_mean` its 81-day mean, in solar flux units. `ap`
    is the daily geomagnetic index. They are always given, so pymsis never downloads its record of them.
    `version` is 2.1, 2.0, or 0 for NRLMSISE-00. With no `site.launch_time`, lift-off is at noon UTC on
    20 March 2000.

    The scenario's errors in the density have no effect, unless `dispersed` is set. They then scale this air.
    """

    def __init__(
        self,
        mission: Mission,
        rng: np.random.Generator,
        *,
        f107: float = 150.0,
        f107_mean: float | None = None,
        ap: float = 4.0,
        version: float = 2.1,
        dispersed: bool = False,
    ) -> None:
        if not mission.earth.is_the_earth:
            raise InputError("NRLMSIS models only the Earth's air, and [earth] describes another body")
        f107_mean = f107 if f107_mean is None else f107_mean
        for name, index in {"f107": f107, "f107_mean": f107_mean, "ap": ap}.items():
            if not (isinstance(index, Real) and 0 <= index < math.inf):
                raise InputError(f"{name}: must be a number of 0 or more, not {index!r}")
        if version not in _VERSIONS:
            raise InputError(f"version: must be 2.1, 2.0 or 0, not {version!r}")
        self._mission, self._version = mission, version
        self._standard_air = atmosphere_of(mission.earth) if dispersed else None
        self._indices = f107, f107_mean, [[ap] * _AP_TERMS]
        lift_off = (mission.site.launch_time or _UNDATED_LAUNCH).astimezone(UTC)
        self._lift_off = np.datetime64(lift_off.replace(tzinfo=None))

    def density_kg_m3(
        self, time_s: float, position_m: Floats, altitude_m: float, density_kg_m3: float
    ) -> float:
        latitude_deg, longitude_deg = ground_point(self._mission, position_m, time_s)
        instant = self._lift_off + np.timedelta64(round(time_s), "s")
        altitude_km = max(altitude_m, 0.0) / 1e3  # The last step of a fall may end under the ground.
        air = pymsis.calculate(
            instant, longitude_deg, latitude_deg, altitude_km, *self._indices, version=self._version
        )
        standard_kg_m3 = self._standard_air(altitude_m).density_kg_m3 if self._standard_air else 0.0
        error_factor = density_kg_m3 / standard_kg_m3 if standard_kg_m3 else 1.0
        return error_factor * float(air[0, pymsis.Variable.MASS_DENSITY])
