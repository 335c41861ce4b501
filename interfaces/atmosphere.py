"""The standard air: U.S. Standard Atmosphere 1976 to 1000 km, an exponential one, or none."""

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from interfaces.mission import Earth, ExponentialAtmosphere


class Air(NamedTuple):
    density_kg_m3: float
    pressure_Pa: float
    sound_speed_m_s: float


Atmosphere = Callable[[float], Air]
"""The air at a geometric altitude in metres."""

UPPER_AIR_FADE_M = (60e3, 100e3)
"""`upper_density` fades in between these altitudes, by smoothstep."""

_GEOPOTENTIAL_RADIUS_M = 6356766.0
_GAS_CONSTANT_J_KG_K = 8314.32 / 28.9644
_HYDROSTATIC_K_M = 9.80665 / _GAS_CONSTANT_J_KG_K
_LAYER_BASES_M = (0.0, 11e3, 20e3, 32e3, 47e3, 51e3, 71e3)
_LAPSE_RATES_K_M = (-6.5e-3, 0.0, 1e-3, 2.8e-3, 0.0, -2.8e-3, -2e-3)
_LAYERS_TOP_M = 86e3
_FLOOR_M = -5e3  # integrators probe below the sea on their way to an impact
_TOP_SOUND_SPEED_M_S = 274.096  # the standard defines none above 86 km, so it is held


def _climb(temperature_K: float, pressure_Pa: float, lapse_K_m: float, rise_m: float) -> tuple[float, float]:
    """Return the temperature and pressure after a rise through a layer of constant lapse rate."""
    if lapse_K_m == 0:
        return temperature_K, pressure_Pa * math.exp(-_HYDROSTATIC_K_M * rise_m / temperature_K)
    top_K = temperature_K + lapse_K_m * rise_m
    return top_K, pressure_Pa * math.pow(temperature_K / top_K, _HYDROSTATIC_K_M / lapse_K_m)


@cache
def _layer_bases() -> list[tuple[float, float]]:
    bases = [(288.15, 101325.0)]
    for lapse, bottom, top in zip(_LAPSE_RATES_K_M, _LAYER_BASES_M, _LAYER_BASES_M[1:], strict=False):
        bases.append(_climb(*bases[-1], lapse, top - bottom))
    return bases


@cache
def _upper_cubics() -> tuple[list[float], list[list[list[float]]]]:
    """Return the table's altitudes, and the cubics of log pressure and log density that start at each.

    They are plain lists, because calling the spline costs several times more for a single altitude.
    """
    with files("interfaces").joinpath("us76_upper.csv").open() as table:
        rows = np.loadtxt(table, delimiter=",", skiprows=2)
    altitudes_m = rows[:, 0] * 1e3
    spline = CubicSpline(altitudes_m, np.log(rows[:, 1:]))
    top_m = altitudes_m[-1]
    tangents = [
        [0.0, 0.0, float(slope), float(value)]
        for slope, value in zip(spline(top_m, 1), spline(top_m), strict=True)
    ]
    return altitudes_m.tolist(), [*spline.c.transpose(1, 2, 0).tolist(), tangents]  # straight above the table


def us76(altitude_m: float) -> Air:
    if altitude_m >= _LAYERS_TOP_M:
        breaks_m, cubics = _upper_cubics()
        piece = bisect_right(breaks_m, altitude_m) - 1
        rise_m = altitude_m - breaks_m[piece]
        (a, b, c, d), (e, f, g, h) = cubics[piece]
        pressure_Pa = math.exp(((a * rise_m + b) * rise_m + c) * rise_m + d)
        density = math.exp(((e * rise_m + f) * rise_m + g) * rise_m + h)
        return Air(density, pressure_Pa, _TOP_SOUND_SPEED_M_S)
    if altitude_m < _FLOOR_M:
        altitude_m = _FLOOR_M
    height_m = _GEOPOTENTIAL_RADIUS_M * altitude_m / (_GEOPOTENTIAL_RADIUS_M + altitude_m)
    layer = bisect_right(_LAYER_BASES_M, height_m, 1) - 1
    temperature_K, pressure_Pa = _climb(
        *_layer_bases()[layer], _LAPSE_RATES_K_M[layer], height_m - _LAYER_BASES_M[layer]
    )
    specific_energy = _GAS_CONSTANT_J_KG_K * temperature_K
    return Air(pressure_Pa / specific_energy, pressure_Pa, math.sqrt(1.4 * specific_energy))


def atmosphere_of(earth: Earth) -> Atmosphere:
    """Return the body's atmosphere. An exponential one takes US76's speed of sound, for the drag tables."""
    model = earth.atmosphere
    if isinstance(model, ExponentialAtmosphere):
        surface, scale_m = model.surface_density_kg_m3, model.scale_height_m
        return lambda altitude_m: Air(
            surface * math.exp(-max(altitude_m, _FLOOR_M) / scale_m), 0.0, us76(altitude_m).sound_speed_m_s
        )
    if model == "vacuum":
        return lambda altitude_m: Air(0.0, 0.0, _TOP_SOUND_SPEED_M_S)
    return us76
