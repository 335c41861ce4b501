"""Columns against altitude, in the form that a scenario holds them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ascentloop.errors import InputError
from ascentloop.scenario.formats.columns import (
    ALTITUDE,
    DENSITY,
    DIRECTION,
    EAST,
    FACTOR,
    KNOTS,
    NORTH,
    SPEED,
    Column,
)
from ascentloop.scenario.formats.tables import Sheet
from ascentloop.scenario.keys import Table
from interfaces.atmosphere import Atmosphere
from interfaces.fields import Floats

_DECIMALS = 9  # drops the rounding error of a sine, and keeps a stored scenario short


class NoLevels(InputError):
    """A sound file that did not measure what is asked of it."""


def check_range(
    path: Path, lines: Sequence[int], name: str, values: Floats, bounds: tuple[float, float], unit: str
) -> None:
    """A value out of range is usually some other tool's mark for a missing one, and must not be flown."""
    low, high = bounds
    for index in np.flatnonzero((values < low) | (values > high))[:1]:
        raise InputError(
            f"{path}: line {lines[index]}: a {name} of {values[index]:g} {unit} is not between {low:g} and "
            f"{high:g}. Check the unit, or take the row out if the value is missing."
        )


def check_wind(path: Path, lines: Sequence[int], speed_m_s: Floats, from_deg: Floats) -> None:
    check_range(path, lines, "wind speed", speed_m_s, (0, 500), "m/s")
    check_range(path, lines, "wind direction", from_deg, (-180, 360.01), "degrees")


def components(speed_m_s: Floats, from_deg: Floats) -> tuple[Floats, Floats]:
    """Toward the east and the north. A direction is where the wind blows from, clockwise from north."""
    bearing = np.radians(from_deg)
    return -speed_m_s * np.sin(bearing), -speed_m_s * np.cos(bearing)


def tidy(values: Floats) -> list[float]:
    return [round(value, _DECIMALS) + 0.0 for value in values.tolist()]  # adding zero turns -0.0 into 0.0


def density_factors(
    path: Path, altitudes_km: list[float], densities: list[float], air: Atmosphere
) -> list[float]:
    try:
        nominal = [air(1e3 * altitude_km).density_kg_m3 for altitude_km in altitudes_km]
        return [density / standard for density, standard in zip(densities, nominal, strict=True)]
    except (ZeroDivisionError, OverflowError):
        raise InputError(f"{path}: [earth] gives no air to compare these densities with") from None


def thinned(profile: Table, most: int) -> Table:
    """At most so many levels. Each pass adds the level that each straight line misses by most."""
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
        # Adding only some on each pass leaves levels for the places where the profile turns most.
        added = worst_first[np.sort(first_of_each_line)][: min(most - len(kept), len(kept) // 2)]
        if len(more := np.union1d(kept, added)) == len(kept):
            break
        kept = more
    return {key: [values[index] for index in kept] for key, values in profile.items()}


_FAR_KM = 1e4  # some tools mark the ends of a table by rows far beyond any air


@dataclass(frozen=True)
class PlainTable:
    sheet: Sheet

    def wind(self) -> Table:
        columns = wind_columns(self.sheet)
        altitude_km, east, north = self.sheet.curves((ALTITUDE, *columns))
        if columns[1] is DIRECTION:
            check_speed_and_direction(self.sheet, *np.array(self.sheet.read((ALTITUDE, *columns)))[1:])
            east, north = map(tidy, components(np.array(east), np.array(north)))
            for end, beside in ((0, 1), (-1, -2)):
                is_a_mark = len(altitude_km) > 1 and abs(altitude_km[end]) >= _FAR_KM
                if is_a_mark and (east[end], north[end]) == (east[beside], north[beside]):
                    del altitude_km[end], east[end], north[end]  # the ends are held without it
        return {"altitude_km": altitude_km, "east": east, "north": north}

    def density(self, air: Atmosphere) -> Table:
        sheet = self.sheet
        if sheet.has(FACTOR) == sheet.has(DENSITY):
            raise InputError(
                f"{sheet.path}: needs one column headed {FACTOR.example!r} or {DENSITY.example!r}"
            )
        altitudes_km, values = sheet.curves((ALTITUDE, FACTOR if sheet.has(FACTOR) else DENSITY))
        factors = values if sheet.has(FACTOR) else density_factors(sheet.path, altitudes_km, values, air)
        return {"altitude_km": altitudes_km, "factor": factors}


def wind_columns(sheet: Sheet) -> tuple[Column, Column]:
    """The components if it has both, and otherwise the speed and the direction."""
    polar = any(map(sheet.has, (SPEED, KNOTS, DIRECTION)))
    if (sheet.has(EAST) and sheet.has(NORTH)) or (not polar and (sheet.has(EAST) or sheet.has(NORTH))):
        return EAST, NORTH
    if not polar:
        raise InputError(
            f"{sheet.path}: line {sheet.header_line}: no column is headed like {EAST.example!r} and "
            f"{NORTH.example!r}, or {SPEED.example!r} and {DIRECTION.example!r}"
        )
    return KNOTS if sheet.has(KNOTS) else SPEED, DIRECTION


def check_speed_and_direction(sheet: Sheet, speed_m_s: Floats, from_deg: Floats) -> None:
    check_wind(sheet.path, [line for line, _ in sheet.rows], speed_m_s, from_deg)
    heading, known = sheet.heading(DIRECTION), from_deg[np.isfinite(from_deg)]
    has_no_unit = DIRECTION.factor(f"{heading} deg") is not None and "°" not in heading
    if has_no_unit and np.all(np.abs(known) <= math.tau + 0.01) and np.any(known % 1):
        raise InputError(
            f"{sheet.path}: line {sheet.header_line}: {heading!r} could be in degrees or in radians. "
            f"Write it like {DIRECTION.example!r}, or with (rad)."
        )


# The constants of the U.S. Standard Atmosphere 1976, which also defines the geopotential metre.
_GRAVITY_M_S2 = 9.80665
_GEOPOTENTIAL_RADIUS_M = 6356766.0
_GAS_CONSTANT_J_KG_K = 8314.32 / 28.9644
_VAPOUR_LIGHTNESS = 1 - 18.015 / 28.9644
FREEZING_K = 273.15


@dataclass(frozen=True, eq=False)
class Sounding:
    """One balloon's levels, in any order. NaN is a value that was not measured."""

    path: Path
    lines: list[int]
    geopotential_m: Floats
    pressure_Pa: Floats
    temperature_C: Floats
    dew_point_C: Floats
    relative_humidity: Floats
    east_m_s: Floats
    north_m_s: Floats

    def __post_init__(self) -> None:
        check_range(self.path, self.lines, "height", self.geopotential_m, (-2000, 2e5), "m")
        check_range(self.path, self.lines, "pressure", self.pressure_Pa, (1e-3, 1.2e5), "Pa")
        check_range(self.path, self.lines, "temperature", self.temperature_C, (-150, 70), "°C")
        check_range(self.path, self.lines, "dew point", self.dew_point_C, (-200, 70), "°C")
        check_range(self.path, self.lines, "humidity", 100 * self.relative_humidity, (0, 200), "%")

    def wind(self) -> Table:
        altitudes_km, levels = self._levels_with(self.east_m_s + self.north_m_s, "a wind")
        east, north = tidy(self.east_m_s[levels]), tidy(self.north_m_s[levels])
        return {"altitude_km": altitudes_km, "east": east, "north": north}

    def density(self, air: Atmosphere) -> Table:
        densities = self.pressure_Pa / (_GAS_CONSTANT_J_KG_K * self._virtual_temperature_K())
        altitudes_km, levels = self._levels_with(densities, "a pressure and a temperature")
        factors = density_factors(self.path, altitudes_km, densities[levels].tolist(), air)
        return {"altitude_km": altitudes_km, "factor": tidy(np.array(factors))}

    def _levels_with(self, values: Floats, what: str) -> tuple[list[float], list[int]]:
        """The altitudes at which `values` are known, rising, and the first level at each."""
        heights_m = self._heights_m()
        known = np.flatnonzero(np.isfinite(values + heights_m))
        altitudes_m = _GEOPOTENTIAL_RADIUS_M * heights_m[known] / (_GEOPOTENTIAL_RADIUS_M - heights_m[known])
        altitudes_km, first = np.unique(tidy(altitudes_m / 1e3), return_index=True)
        if len(first) < 2:
            where = f"line {self.lines[0]}: " if self.lines else ""
            raise NoLevels(
                f"{self.path}: {where}the sounding has fewer than two levels with a height and {what}"
            )
        return altitudes_km.tolist(), known[first].tolist()

    def _heights_m(self) -> Floats:
        """A level with only a pressure gets its height from the hypsometric equation, tied to those given."""
        heights_m = self.geopotential_m.copy()
        upward = np.argsort(-self.pressure_Pa, kind="stable")[: np.isfinite(self.pressure_Pa).sum()]
        given_m, pressure_Pa = heights_m[upward], self.pressure_Pa[upward]
        if np.isfinite(given_m).all() or np.isnan(given_m).all():
            return heights_m
        climb = -np.log(pressure_Pa)
        # The standard's temperature stands in for none at all, and carries the trend beyond those measured.
        standard_K = np.maximum(288.15 * (pressure_Pa / 101325) ** 0.1903, 216.65)
        temperature_K = standard_K + _filled(climb, self._virtual_temperature_K()[upward] - standard_K)
        scale_heights_m = _GAS_CONSTANT_J_KG_K / _GRAVITY_M_S2 * (temperature_K[1:] + temperature_K[:-1]) / 2
        integrated_m = np.append(0.0, np.cumsum(scale_heights_m * np.diff(climb)))
        tied_m = integrated_m + _filled(climb, given_m - integrated_m)
        heights_m[upward] = np.where(np.isnan(given_m), tied_m, given_m)
        return heights_m

    def _virtual_temperature_K(self) -> Floats:
        """Of the dry air that is as light as the moist air. With no humidity given, it is taken as dry."""
        from_humidity_Pa = self.relative_humidity * _saturation_Pa(self.temperature_C)
        vapour_Pa = np.where(np.isnan(self.dew_point_C), from_humidity_Pa, _saturation_Pa(self.dew_point_C))
        share = np.clip(np.nan_to_num(vapour_Pa / self.pressure_Pa), 0.0, 1.0)
        return np.asarray((self.temperature_C + FREEZING_K) / (1 - _VAPOUR_LIGHTNESS * share))


def _saturation_Pa(temperature_C: Floats) -> Floats:
    """Over water, by the Magnus formula."""
    return np.asarray(611.2 * np.exp(17.67 * temperature_C / (temperature_C + 243.5)))


def _filled(axis: Floats, values: Floats) -> Floats:
    """Gaps joined by straight lines, and held beyond the ends. Zero if nothing is known."""
    known = np.isfinite(values)
    return np.interp(axis, axis[known], values[known]) if known.any() else np.zeros(len(axis))
