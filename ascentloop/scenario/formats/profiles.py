"""Profiles of wind and density against altitude, from a plain table or from a sounding's measurements."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ascentloop.errors import InputError
from ascentloop.scenario.formats.columns import (
    ALTITUDE,
    DENSITY,
    DENSITY_CHANGE,
    DIRECTION,
    EAST,
    FACTOR,
    GEOPOTENTIAL,
    KNOTS,
    NORTH,
    SPEED,
    Column,
)
from ascentloop.scenario.formats.sheets import Sheet
from ascentloop.scenario.keys import Table
from interfaces.atmosphere import Atmosphere
from interfaces.fields import Floats

_DECIMALS = 9  # this keeps a stored scenario short
_FAR_KM = 1e4  # some tools mark the ends of a table by rows far beyond any air

# These constants are the U.S. Standard Atmosphere 1976's, which also defines the geopotential metre.
STANDARD_GRAVITY_M_S2 = 9.80665
_GEOPOTENTIAL_RADIUS_M = 6356766.0
_GAS_CONSTANT_J_KG_K = 8314.32 / 28.9644
_VAPOUR_LIGHTNESS = 1 - 18.015 / 28.9644
FREEZING_K = 273.15


class NoLevels(InputError):
    """A valid sounding did not measure what is asked of it."""


def check_range(
    path: Path, places: Sequence[str], name: str, values: Floats, bounds: tuple[float, float], unit: str
) -> None:
    """Refuse a value out of range, which is usually another tool's mark for a missing one."""
    low, high = bounds
    for index in np.flatnonzero((values < low) | (values > high))[:1]:
        raise InputError(
            f"{path}: {places[index]}: a {name} of {values[index]:g} {unit} is not between {low:g} and "
            f"{high:g}. Check the unit, or take the row out if the value is missing."
        )


def check_wind(path: Path, places: Sequence[str], speed_m_s: Floats, from_deg: Floats) -> None:
    check_range(path, places, "wind speed", speed_m_s, (0, 500), "m/s")
    check_range(path, places, "wind direction", from_deg, (-180, 360.01), "degrees")


def components(speed_m_s: Floats, from_deg: Floats) -> tuple[Floats, Floats]:
    """Return the wind toward the east and the north. A direction is where it blows from, from north."""
    bearing = np.radians(from_deg)
    return -speed_m_s * np.sin(bearing), -speed_m_s * np.cos(bearing)


def rounded(values: Floats) -> list[float]:
    """Round away the noise of sines and cosines."""
    return [round(value, _DECIMALS) + 0.0 for value in values.tolist()]  # adding zero turns -0.0 into 0.0


def density_factors(
    path: Path, altitudes_km: list[float], densities: list[float], air: Atmosphere
) -> list[float]:
    try:
        nominal = [air(1e3 * altitude_km).density_kg_m3 for altitude_km in altitudes_km]
        return [density / standard for density, standard in zip(densities, nominal, strict=True)]
    except (ZeroDivisionError, OverflowError):
        raise InputError(f"{path}: [earth] gives no air to compare these densities with") from None


def thin(profile: Table, most: int) -> Table:
    """Keep at most `most` levels. Each pass adds the level that each straight piece misses by most."""
    altitudes, *columns = map(np.array, profile.values())
    if len(altitudes) <= most:
        return profile
    kept = np.array([0, len(altitudes) - 1])
    while len(kept) < most:
        misses = sum(
            (column - np.interp(altitudes, altitudes[kept], column[kept])) ** 2 for column in columns
        )
        worst_first = np.argsort(-np.asarray(misses), kind="stable")[: np.count_nonzero(misses)]
        _, first_of_each_line = np.unique(np.searchsorted(kept, worst_first), return_index=True)
        # Each pass adds only a few levels, which saves the rest for where the profile bends most.
        added = worst_first[np.sort(first_of_each_line)][: min(most - len(kept), len(kept) // 2)]
        if len(more := np.union1d(kept, added)) == len(kept):
            break
        kept = more
    return {key: [values[index] for index in kept] for key, values in profile.items()}


@dataclass(frozen=True)
class PlainTable:
    """A table of wind or density against geometric altitude."""

    sheet: Sheet

    def wind(self) -> Table:
        columns = wind_columns(self.sheet)
        altitude_km, east, north = self.sheet.curves((ALTITUDE, *columns))
        if columns[1] is DIRECTION:
            check_speed_and_direction(self.sheet, *np.array(self.sheet.read((ALTITUDE, *columns)))[1:])
            east, north = map(rounded, components(np.array(east), np.array(north)))
            for end, beside in ((0, 1), (-1, -2)):
                is_a_mark = len(altitude_km) > 1 and abs(altitude_km[end]) >= _FAR_KM
                if is_a_mark and (east[end], north[end]) == (east[beside], north[beside]):
                    del altitude_km[end], east[end], north[end]  # the end values are held anyway
        return {"altitude_km": altitude_km, "east": east, "north": north}

    def density(self, air: Atmosphere) -> Table:
        sheet, kinds = self.sheet, (FACTOR, DENSITY, DENSITY_CHANGE)
        column = sheet.best_of(*kinds)
        if column is None:
            examples = " or ".join(repr(kind.example) for kind in kinds)
            raise sheet.refuse(f"needs one column headed {examples}. {sheet.listing()}", (ALTITUDE, FACTOR))
        if sheet.has(FACTOR) and sheet.has(DENSITY) and not sheet.states(column):
            both = f"{sheet.label(FACTOR)!r} and {sheet.label(DENSITY)!r}"
            raise InputError(
                f"{sheet.path}: {both} both give the density. Keep one, or name one in `columns`."
            )
        altitudes_km, values = sheet.curves((ALTITUDE, column))
        if column is DENSITY:
            values = density_factors(sheet.path, altitudes_km, values, air)
        elif column is DENSITY_CHANGE:
            values = [1 + change for change in values]
        return {"altitude_km": altitudes_km, "factor": values}


def wind_columns(sheet: Sheet) -> tuple[Column, Column]:
    """Choose the components if the table has both, unless the scenario states a speed or a direction."""
    polar, components = (SPEED, KNOTS, DIRECTION), (EAST, NORTH)
    if not any(map(sheet.has, (*polar, *components))):
        raise sheet.refuse(
            f"no column is headed like {EAST.example!r} and {NORTH.example!r}, or {SPEED.example!r} and "
            f"{DIRECTION.example!r}. {sheet.listing()}",
            (sheet.best_of(GEOPOTENTIAL) or ALTITUDE, *components),
        )
    has_components = all(map(sheet.has, components)) and not any(map(sheet.states, polar))
    if has_components or not any(map(sheet.has, polar)):
        return components
    return KNOTS if sheet.has(KNOTS) and not sheet.states(SPEED) else SPEED, DIRECTION


def check_speed_and_direction(sheet: Sheet, speed_m_s: Floats, from_deg: Floats) -> None:
    check_wind(sheet.path, sheet.places, speed_m_s, from_deg)
    heading, known = sheet.heading(DIRECTION), from_deg[np.isfinite(from_deg)]
    has_no_unit = DIRECTION.factor(f"{heading} deg") is not None and "°" not in heading
    if has_no_unit and np.all(np.abs(known) <= math.tau + 0.01) and np.any(known % 1):
        raise InputError(
            f"{sheet.path}: line {sheet.header_line}: {sheet.label(DIRECTION)!r} could be in degrees or in "
            f"radians. Write it like {DIRECTION.example!r}, or with (rad)."
        )


@dataclass(frozen=True, eq=False)
class Sounding:
    """The levels of one balloon or one forecast, in any order. NaN is a value that was not measured."""

    path: Path
    places: list[str]
    """Where each level is in the file, for messages."""
    geopotential_m: Floats
    pressure_Pa: Floats
    temperature_C: Floats
    dew_point_C: Floats
    relative_humidity: Floats
    east_m_s: Floats
    north_m_s: Floats

    def __post_init__(self) -> None:
        check_range(self.path, self.places, "height", self.geopotential_m, (-2000, 2e5), "m")
        check_range(self.path, self.places, "pressure", self.pressure_Pa, (1e-3, 1.2e5), "Pa")
        check_range(self.path, self.places, "temperature", self.temperature_C, (-150, 70), "°C")
        check_range(self.path, self.places, "dew point", self.dew_point_C, (-200, 70), "°C")
        check_range(self.path, self.places, "humidity", 100 * self.relative_humidity, (0, 200), "%")

    def wind(self) -> Table:
        altitudes_km, levels = self._levels_with(self.east_m_s + self.north_m_s, "a wind")
        east, north = rounded(self.east_m_s[levels]), rounded(self.north_m_s[levels])
        return {"altitude_km": altitudes_km, "east": east, "north": north}

    def density(self, air: Atmosphere) -> Table:
        densities = self.pressure_Pa / (_GAS_CONSTANT_J_KG_K * self._virtual_temperature_K())
        altitudes_km, levels = self._levels_with(densities, "a pressure and a temperature")
        factors = density_factors(self.path, altitudes_km, densities[levels].tolist(), air)
        return {"altitude_km": altitudes_km, "factor": rounded(np.array(factors))}

    def _levels_with(self, values: Floats, what: str) -> tuple[list[float], list[int]]:
        """Return the rising altitudes at which `values` are known, and the first level at each."""
        heights_m = self._heights_m()
        known = np.flatnonzero(np.isfinite(values + heights_m))
        altitudes_m = _GEOPOTENTIAL_RADIUS_M * heights_m[known] / (_GEOPOTENTIAL_RADIUS_M - heights_m[known])
        altitudes_km, first = np.unique(rounded(altitudes_m / 1e3), return_index=True)
        if len(first) < 2:
            where = f"{self.places[0]}: " if self.places else ""
            raise NoLevels(
                f"{self.path}: {where}the sounding has fewer than two levels with a height and {what}"
            )
        return altitudes_km.tolist(), known[first].tolist()

    def _heights_m(self) -> Floats:
        """Return the heights. A missing one comes from the hypsometric equation, tied to those given."""
        heights_m = self.geopotential_m.copy()
        upward = np.argsort(-self.pressure_Pa, kind="stable")[: np.isfinite(self.pressure_Pa).sum()]
        given_m, pressure_Pa = heights_m[upward], self.pressure_Pa[upward]
        if np.isfinite(given_m).all() or np.isnan(given_m).all():
            return heights_m
        minus_log_pressure = -np.log(pressure_Pa)
        # The standard atmosphere gives the trend of the temperature where none was measured.
        standard_K = np.maximum(288.15 * (pressure_Pa / 101325) ** 0.1903, 216.65)
        temperature_K = standard_K + _fill_gaps(
            minus_log_pressure, self._virtual_temperature_K()[upward] - standard_K
        )
        scale_heights_m = (
            _GAS_CONSTANT_J_KG_K / STANDARD_GRAVITY_M_S2 * (temperature_K[1:] + temperature_K[:-1]) / 2
        )
        integrated_m = np.append(0.0, np.cumsum(scale_heights_m * np.diff(minus_log_pressure)))
        tied_m = integrated_m + _fill_gaps(minus_log_pressure, given_m - integrated_m)
        heights_m[upward] = np.where(np.isnan(given_m), tied_m, given_m)
        return heights_m

    def _virtual_temperature_K(self) -> Floats:
        """Return the temperature of dry air of the same density. Air with no stated humidity is dry."""
        from_humidity_Pa = self.relative_humidity * _saturation_Pa(self.temperature_C)
        vapour_Pa = np.where(np.isnan(self.dew_point_C), from_humidity_Pa, _saturation_Pa(self.dew_point_C))
        share = np.clip(np.nan_to_num(vapour_Pa / self.pressure_Pa), 0.0, 1.0)
        return np.asarray((self.temperature_C + FREEZING_K) / (1 - _VAPOUR_LIGHTNESS * share))


def _saturation_Pa(temperature_C: Floats) -> Floats:
    """Return the saturation vapour pressure over water, by the Magnus formula."""
    return np.asarray(611.2 * np.exp(17.67 * temperature_C / (temperature_C + 243.5)))


def _fill_gaps(axis: Floats, values: Floats) -> Floats:
    """Fill gaps by linear interpolation, holding the ends. Return zeros if nothing is known."""
    known = np.isfinite(values)
    return np.interp(axis, axis[known], values[known]) if known.any() else np.zeros(len(axis))
