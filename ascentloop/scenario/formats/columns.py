"""The quantities that a table's header may name, and their units."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

_USUAL_UNITS = {"km": "m", "kN": "N"}


@dataclass(frozen=True, eq=False)
class Column:
    """A quantity that a header may name. Case, spaces and punctuation in the header do not count."""

    names: tuple[str, ...]
    units: Mapping[str, float]
    """The factor from each unit to the scenario's. The unit "" lets a header go without one."""
    other_names: tuple[str, ...] = ()
    """Names that count only if the header has none of `names`."""

    @property
    def example(self) -> str:
        unit = next(iter(self.units))
        return f"{self.names[0]} ({unit})" if unit else self.names[0]

    @property
    def key(self) -> str:
        """A key for the scenario's `columns`, in the unit that a file with no units most often has."""
        unit = next(iter(self.units))
        return re.sub("[ /]", "_", f"{self.names[0].lower()} {_USUAL_UNITS.get(unit, unit)}".strip())

    def rank(self, heading: str) -> int:
        """Return 2 if the heading is one of `names`, 1 if one of `other_names`, and else 0, in any unit."""
        name, whole = _name_and_whole(heading)
        return max(self._ranks.get(name, 0), self._spellings.get(whole, (0, 0.0))[0])

    def factor(self, heading: str) -> float | None:
        """Return the factor of the heading's unit, or None if the name or the unit is unknown."""
        return self._spellings.get(_name_and_whole(heading)[1], (0, None))[1]

    @cached_property
    def _ranks(self) -> dict[str, int]:
        return {squashed(name): 1 + (name in self.names) for name in (*self.other_names, *self.names)}

    @cached_property
    def _spellings(self) -> dict[str, tuple[int, float]]:
        return {
            name + squashed(unit): (rank, factor)
            for name, rank in self._ranks.items()
            for unit, factor in self.units.items()
        }


def squashed(text: str) -> str:
    """Reduce text to lower-case letters, digits and %, so that spellings can be compared."""
    return re.sub(r"[^a-z0-9%]", "", unicodedata.normalize("NFKC", text).lower().replace("percent", "%"))


@lru_cache(maxsize=4096)
def _name_and_whole(heading: str) -> tuple[str, str]:
    """Return the heading without its unit and with it, both squashed."""
    return squashed(re.split(r"[(\[]|\sin\s", heading)[0]), squashed(heading.replace(" in ", " "))


_POUND_KN = 4.4482216152605e-3
_KNOTS = dict.fromkeys(("kt", "knots", "knot", "kts", "kn"), 1852 / 3600)
_SPEEDS = {"m/s": 1.0, "mps": 1.0, "m s-1": 1.0, "km/h": 1 / 3.6, **_KNOTS, "ft/s": 0.3048, "mph": 0.44704}
_HEIGHTS = {"km": 1.0, "m": 1e-3, "ft": 0.3048e-3}
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "in": 0.0254, "inches": 0.0254, "ft": 0.3048}
_PERCENT = {"percent": 0.01, "%": 0.01}
_TEMPERATURES = dict.fromkeys(("C", "deg C", "K"), 1.0)  # the reader applies the offset of kelvins

TIME = Column(("time", "t"), {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3})
THRUST = Column(
    ("thrust", "vacuum thrust", "force"),
    {"kN": 1.0, "N": 1e-3, "newtons": 1e-3, "MN": 1e3, "klbf": 1e3 * _POUND_KN}
    | dict.fromkeys(("lbf", "lb", "lbs"), _POUND_KN),
    ("thrust vac", "thrust vacuum", "vac thrust"),
)
FLOW = Column(
    ("mass flow", "mass flow rate", "flow", "flow rate", "mdot"),
    {"kg/s": 1.0, "t/s": 1e3, "g/s": 1e-3, "lb/s": 0.45359237, "lbm/s": 0.45359237},
)

MACH = Column(("Mach", "Mach number"), {"": 1.0}, ("Ma", "Mach no"))
DRAG = Column(
    ("Cd", "drag coefficient", "coefficient"),
    {"": 1.0},
    ("CA", "axial force coefficient", "axial coefficient"),
)
DRAG_POWER_ON = Column(("CD Power-On",), {"": 1.0}, ("CA Power-On",))
DRAG_POWER_OFF = Column(("CD Power-Off",), {"": 1.0}, ("CA Power-Off",))
COEFFICIENT = Column(("coefficient",), {"": 1.0})
NORMAL_FORCE = Column(("CN", "normal force coefficient"), {"": 1.0})
NORMAL_SLOPE = Column(
    ("normal force", "normal force slope", "CN alpha", "CNa", "CNalpha (0 to 4 deg)"),
    dict.fromkeys(("per rad", "1/rad", "/rad"), 1.0)
    | dict.fromkeys(("per deg", "1/deg", "/deg"), math.degrees(1)),
)
STATION = Column(("station", "centre of pressure"), _LENGTHS, ("CP station",))
FROM_NOSE = Column(("CP from nose", "CP", "XCP", "CP location"), {"in": _LENGTHS["in"]} | _LENGTHS)
RASAERO_FROM_NOSE = Column(("CP (0 to 4 deg)",), {"": _LENGTHS["in"]} | _LENGTHS, ("CP",))
"""RASAero II states no unit. Its mean over 4° is preferred, because its CNalpha is over the same 4°."""
ALPHA = Column(("alpha", "angle of attack", "AoA"), {"": 1.0, "deg": 1.0, "rad": math.degrees(1)})

ALTITUDE = Column(("altitude", "alt", "height"), _HEIGHTS)
EAST = Column(("east", "eastward", "wind east", "east wind", "u"), _SPEEDS, ("wind u", "u wind"))
NORTH = Column(("north", "northward", "wind north", "north wind", "v"), _SPEEDS, ("wind v", "v wind"))
SPEED = Column(("wind speed", "wspd", "sped"), _SPEEDS, ("speed", "spd", "wind velocity"))
KNOTS = Column(("SKNT",), {"": _KNOTS["kt"], **_KNOTS})
DIRECTION = Column(
    ("wind direction", "wind dir", "wind from direction", "direction from", "wind from", "wdir", "drct"),
    {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "deg true": 1.0, "": 1.0, "rad": math.degrees(1)},
    ("direction", "dir"),
)
FACTOR = Column(("factor", "density factor", "density ratio"), {"": 1.0})
DENSITY = Column(("density", "rho"), {"kg/m3": 1.0, "g/cm3": 1e3, "g/m3": 1e-3}, ("air density",))
DENSITY_CHANGE = Column(
    ("density change", "density variation", "density deviation", "air density variation"), _PERCENT
)

GEOPOTENTIAL = Column(
    ("geopotential height", "geopotential altitude", "hght", "gph"), _HEIGHTS | {"gpm": 1e-3}
)
PRESSURE = Column(("pressure", "pres"), {"hPa": 100.0, "mb": 100.0, "mbar": 100.0, "kPa": 1e3, "Pa": 1.0})
TEMPERATURE = Column(("temperature", "temp"), _TEMPERATURES)
DEW_POINT = Column(("dew point temperature", "dew point", "dwpt"), _TEMPERATURES)
HUMIDITY = Column(("relative humidity", "relh"), _PERCENT)
SOUNDING = (GEOPOTENTIAL, PRESSURE, TEMPERATURE, DEW_POINT, HUMIDITY)
