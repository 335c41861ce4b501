"""Forecasts and reanalyses on pressure levels in netCDF, such as ERA5 and GFS, read at the launch site."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ascentloop.errors import InputError, require_extra
from ascentloop.scenario.formats.columns import squashed
from ascentloop.scenario.formats.profiles import FREEZING_K, STANDARD_GRAVITY_M_S2, Sounding, check_range
from ascentloop.scenario.text import read_bytes
from interfaces.fields import Floats
from interfaces.mission import Site

MAX_VARIABLE_VALUES = 100_000_000
MAX_SITE_VALUES = 5_000_000
"""The limit on a variable's times, members and levels, multiplied together."""
MAX_AXIS_VALUES = 100_000

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_LONGEST_GAP_H = 24
_ROUNDING_DEG = 1e-4  # a grid is often stored in single precision
_POINT_REACH_DEG = 0.25  # a file cut to one grid point serves a site within one of ERA5's cells

_PRESSURES = {"pa": 1.0} | dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), 100.0)
_SPEEDS = {"ms": 1.0, "ms1": 1.0, "": 1.0}
_QUANTITIES: dict[str, tuple[str, dict[str, float]]] = {
    "eastward_wind": ("u|ugrd|ugrdprs|uwnd|u-component_of_wind_isobaric(_ens)?", _SPEEDS),
    "northward_wind": ("v|vgrd|vgrdprs|vwnd|v-component_of_wind_isobaric(_ens)?", _SPEEDS),
    "geopotential": ("z", {"m2s2": 1.0, "": 1.0}),
    "geopotential_height": ("gh|hgt|hgtprs|geopotential_height_isobaric(_ens)?", {"m": 1, "gpm": 1, "": 1}),
    "air_temperature": ("t|tmp|tmpprs|air|temperature_isobaric(_ens)?", {"k": 1.0, "degk": 1.0, "": 1.0}),
    "relative_humidity": ("r|rh|rhprs|relative_humidity_isobaric(_ens)?", {"%": 0.01, "": 0.01, "1": 1.0}),
}
"""Each quantity's CF standard name, the names that weather centres give it, and its units' factors to SI."""
_AXES = {
    "time": r".* since .*",
    "pressure": "|".join(_PRESSURES),
    "latitude": r"degrees?_?n(orth)?",
    "longitude": r"degrees?_?e(ast)?",
}
"""CF tells an axis by its units."""
_MEMBERS = re.compile(r"number|ens\w*|member\w*|realization", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The air above one site."""

    path: Path
    times: list[datetime]
    """The instants in UTC. The list is empty if the file has one instant and does not state it."""
    pressure_Pa: Floats
    quantities: Mapping[str, Floats]
    """SI values by standard name, indexed by time, member and level. NaN is a missing value."""

    @property
    def members(self) -> int:
        return int(self.quantities["geopotential_height"].shape[1])

    @cached_property
    def labels(self) -> list[str]:
        """Each instant as text, such as 2026-07-21T12, with its minutes unless they are zero."""
        return [f"{time:%Y-%m-%dT%H:%M}".removesuffix(":00") for time in self.times] or [""]

    def at(self, launch_time: datetime) -> "Forecast":
        """Interpolate linearly in time."""
        if not self.times:
            return self
        hours = np.array([(time - launch_time) / timedelta(hours=1) for time in self.times])
        weights = _weights(hours, 0.0)
        if not hours.min() <= 0 <= hours.max() or np.ptp(hours[list(weights)]) > _LONGEST_GAP_H:
            nearest = self.labels[int(np.abs(hours).argmin())]
            raise InputError(
                f"{self.path}: site.launch_time, {launch_time.astimezone(UTC):%Y-%m-%dT%H:%M}Z, is outside "
                f"the file's times, which run from {min(self.labels)} to {max(self.labels)}"
                + f" with a gap of over {_LONGEST_GAP_H} h there" * bool(hours.min() <= 0 <= hours.max())
                + f'. To use the nearest, write {{ file = "{self.path.name}", sounding = "{nearest}" }}'
            )
        quantities = {
            name: np.sum([weight * values[[index]] for index, weight in weights.items()], axis=0)
            for name, values in self.quantities.items()
        }
        return replace(self, times=[launch_time.astimezone(UTC)], quantities=quantities)

    def sounding(self, time: int, member: int) -> Sounding:
        unknown = np.full(len(self.pressure_Pa), np.nan)
        values = dict.fromkeys(_QUANTITIES, unknown)
        values |= {name: array[time, member] for name, array in self.quantities.items()}
        places = [f"{self.labels[time]} {pressure / 100:g} hPa".lstrip() for pressure in self.pressure_Pa]
        east, north = values["eastward_wind"], values["northward_wind"]
        check_range(self.path, places, "wind speed", np.hypot(east, north), (0, 500), "m/s")
        return Sounding(
            self.path,
            places,
            geopotential_m=values["geopotential_height"],
            pressure_Pa=self.pressure_Pa,
            temperature_C=values["air_temperature"] - FREEZING_K,
            dew_point_C=unknown,
            relative_humidity=values["relative_humidity"].clip(0, 1),  # a model's can stray beyond both
            east_m_s=east,
            north_m_s=north,
        )


def is_netcdf(path: Path) -> bool:
    start = read_bytes(path, 8) if path.is_file() else b""  # a pipe can be read only once
    if start.startswith(b"GRIB") and not start.decode("latin-1").isprintable():
        raise InputError(f"{path}: is GRIB. Download it as netCDF, or convert it.")
    return start.startswith(_SIGNATURES)


def read_forecast(path: Path, content: bytes, site: Site, needed: tuple[str, ...]) -> Forecast:
    """Read the file's `content` at the site. `needed` names the quantities besides the height."""
    require_extra("netCDF4", "weather", f"{path}: reading netCDF")
    import netCDF4

    try:
        with netCDF4.Dataset("forecast.nc", memory=content) as dataset:
            return _read_dataset(path, dataset, site, needed)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, ArithmeticError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: is cut short or damaged, and cannot be read as netCDF ({cause})") from None


def _read_dataset(path: Path, dataset: Any, site: Site, needed: tuple[str, ...]) -> Forecast:
    variables = {name: found for name in _QUANTITIES if (found := _variable(dataset, name)) is not None}
    for name in (*needed, "geopotential" if "geopotential" in variables else "geopotential_height"):
        if name not in variables:
            held = ", ".join(list(dataset.variables)[:20])
            raise InputError(f"{path}: has no {name.replace('_', ' ')} on pressure levels. It holds: {held}")

    profiles = {name: _at_site(path, dataset, variable, name, site) for name, variable in variables.items()}
    times, _, first = next(iter(profiles.values()))
    # GFS gives some quantities on fewer levels than others.
    pressure_Pa = np.unique(np.concatenate([levels for _, levels, _ in profiles.values()]))
    quantities = {}
    for name, (own_times, levels, values) in profiles.items():
        if own_times != times or values.shape[:2] != first.shape[:2]:
            raise InputError(f"{path}: {variables[name].name} has other times or members than the rest")
        quantities[name] = np.full((*values.shape[:2], len(pressure_Pa)), np.nan)
        quantities[name][..., np.searchsorted(pressure_Pa, levels)] = values
    if "geopotential" in quantities:
        quantities["geopotential_height"] = quantities.pop("geopotential") / STANDARD_GRAVITY_M_S2
    return Forecast(path, times, pressure_Pa, quantities)


def _variable(dataset: Any, quantity: str) -> Any:
    """Return the variable that gives the quantity on several pressure levels, or None."""
    for name, variable in dataset.variables.items():
        is_named = re.fullmatch(_QUANTITIES[quantity][0], name, re.IGNORECASE)
        if is_named or str(getattr(variable, "standard_name", "")) == quantity:
            levels = _axis(dataset, variable, "pressure")
            if levels is not None and levels.size > 1:
                return variable
    return None


def _axis(dataset: Any, variable: Any, kind: str) -> Any:
    """Return the coordinate that is the variable's axis of this kind, or None. It may be a scalar."""
    candidates = [
        axis
        for axis in dataset.variables.values()
        if re.fullmatch(_AXES[kind], _units(axis), re.IGNORECASE)
        and {*axis.dimensions} <= {*variable.dimensions}
        and len(_long_dimensions(axis)) <= 1
    ]
    # A forecast also holds the time at which it was started, which is not the one wanted.
    return max(
        candidates, key=lambda it: (it.name == "valid_time", it.name in variable.dimensions), default=None
    )


def _units(variable: Any) -> str:
    return str(getattr(variable, "units", "")).strip()


def _long_dimensions(variable: Any) -> list[str]:
    return [name for name, size in zip(variable.dimensions, variable.shape, strict=True) if size != 1]


def _floats(values: Any) -> Floats:
    return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))


def _at_site(
    path: Path, dataset: Any, variable: Any, quantity: str, site: Site
) -> tuple[list[datetime], Floats, Floats]:
    """Return a variable's times and pressures, and its values by time, member and level, interpolated."""
    where, axes = f"{path}: {variable.name}", {kind: _axis(dataset, variable, kind) for kind in _AXES}
    if (factor := _QUANTITIES[quantity][1].get(squashed(_units(variable)))) is None:
        raise InputError(f"{where}: {_units(variable)!r:.40} is not an SI unit of {quantity}")
    if axes["latitude"] is None or axes["longitude"] is None:
        raise InputError(f"{where}: is not on a grid of latitude and longitude")
    kinds = {name: "member" for name in variable.dimensions if _MEMBERS.fullmatch(name)}
    kinds |= {
        name: kind for kind, axis in axes.items() if axis is not None for name in _long_dimensions(axis)
    }
    if unknown := [name for name in _long_dimensions(variable) if name not in kinds]:
        raise InputError(f"{where}: {unknown[0]} is not a known axis. Cut the file down to one value of it.")
    sizes = {kinds[name]: len(dataset.dimensions[name]) for name in _long_dimensions(variable)}
    shape = [sizes.get(kind, 1) for kind in ("time", "member", "pressure")]
    _check_size(where, variable, shape)

    rows = _grid_weights(path, "latitude", _floats(axes["latitude"][...]).ravel(), site.latitude_deg)
    columns = _grid_weights(path, "longitude", _floats(axes["longitude"][...]).ravel(), site.longitude_deg)
    order = [kind for kind in sizes if kind in ("time", "member", "pressure")]
    values = np.zeros([sizes[kind] for kind in order])
    for row, column in product(rows, columns):
        index = dict.fromkeys(order, slice(None)) | {"latitude": row, "longitude": column}
        corner = variable[tuple(index.get(kinds.get(name, ""), 0) for name in variable.dimensions)]
        values += rows[row] * columns[column] * factor * _floats(corner)
    values = values.transpose([order.index(kind) for kind in ("time", "member", "pressure") if kind in order])
    pressure_Pa = _floats(axes["pressure"][...]).ravel() * _PRESSURES[_units(axes["pressure"]).lower()]
    return _times(axes["time"]), pressure_Pa, values.reshape(shape)


def _check_size(where: str, variable: Any, shape_at_site: list[int]) -> None:
    """Refuse a huge variable before it is read, since a small file can unpack to any size."""
    chunk = variable.chunking()
    for count, limit, what in (
        (math.prod(variable.shape), MAX_VARIABLE_VALUES, "in all"),
        (math.prod(chunk) if isinstance(chunk, list) else 0, MAX_VARIABLE_VALUES, "in a chunk"),
        (math.prod(shape_at_site), MAX_SITE_VALUES, "at the site"),
        (max(variable.shape), MAX_AXIS_VALUES, "along an axis"),
    ):
        if count > limit:
            raise InputError(f"{where}: has more values {what} than the limit of {limit}. Cut the file down.")
    if 0 in variable.shape:
        raise InputError(f"{where}: holds no values")


def _times(axis: Any) -> list[datetime]:
    """Decode a time axis to the nearest minute, as fractions of a day are seldom exact."""
    from netCDF4 import num2date

    if axis is None:
        return []
    dates: Any = num2date(_floats(axis[...]).ravel(), _units(axis), getattr(axis, "calendar", "standard"))
    return [
        datetime(it.year, it.month, it.day, it.hour, it.minute, tzinfo=UTC)
        + timedelta(minutes=it.second // 30)
        for it in dates
    ]


def _grid_weights(path: Path, kind: str, grid_deg: Floats, site_deg: float) -> dict[int, float]:
    """Return the weights of the grid lines on either side of the site, which must be within the grid."""
    count, reach_deg = len(grid_deg), _ROUNDING_DEG if len(grid_deg) > 1 else _POINT_REACH_DEG
    span, at_deg = f"from {grid_deg[0]:g} to {grid_deg[-1]:g}", site_deg
    if kind == "longitude":
        grid_deg = np.unwrap(grid_deg, period=360)
        west_deg = grid_deg.min() - reach_deg
        at_deg = west_deg + (site_deg - west_deg) % 360
        if count > 1 and np.ptp(grid_deg) * count / (count - 1) > 359.99:  # the grid circles the globe
            grid_deg = np.append(grid_deg, grid_deg.min() + 360)
    if not grid_deg.min() - reach_deg <= at_deg <= grid_deg.max() + reach_deg:
        raise InputError(f"{path}: site.{kind}_deg, {site_deg:g}, is outside the file's {kind}s, {span}")
    weights = _weights(grid_deg, at_deg)
    return {index if index < count else int(grid_deg.argmin()): weight for index, weight in weights.items()}


def _weights(axis: Floats, value: float) -> dict[int, float]:
    """Return the weights of linear interpolation by index: of two neighbours, or of one exact match."""
    order = np.argsort(axis).tolist()
    share, below = math.modf(np.interp(value, axis[order], np.arange(len(axis))))
    return {order[int(below)]: 1 - share} | ({order[int(below) + 1]: share} if share else {})
