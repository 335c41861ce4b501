"""Columns against altitude, in the form that a scenario holds them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ascentloop.errors import InputError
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
