"""Files that a scenario names in place of a table, read into the table."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ascentloop.errors import InputError
from ascentloop.scenario.keys import Table
from ascentloop.scenario.rasp import read_eng
from ascentloop.scenario.tables import Column, read_table
from ascentloop.scenario.text import named_file
from interfaces.checks import Problem
from interfaces.mission import Earth

FILE_NAME = r"\.[A-Za-z]\w*$"
"""Text names a file if it ends in an extension."""

_POUND_KN = 4.4482216152605e-3
_SPEEDS = {"m/s": 1.0, "mps": 1.0, "km/h": 1 / 3.6, "kt": 1852 / 3600, "knots": 1852 / 3600, "ft/s": 0.3048}

TIME = Column(("time", "t"), {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3})
THRUST = Column(
    ("thrust", "vacuum thrust", "force"),
    {"kN": 1.0, "N": 1e-3, "newtons": 1e-3, "MN": 1e3, "lbf": _POUND_KN, "klbf": 1e3 * _POUND_KN},
)
FLOW = Column(
    ("mass flow", "mass flow rate", "flow", "flow rate", "mdot"),
    {"kg/s": 1.0, "t/s": 1e3, "g/s": 1e-3, "lb/s": 0.45359237, "lbm/s": 0.45359237},
    required=False,
)
MACH = Column(("Mach", "Mach number"), {"": 1.0})
DRAG = Column(("Cd", "drag coefficient", "coefficient"), {"": 1.0})
ALTITUDE = Column(("altitude", "alt", "height"), {"km": 1.0, "m": 1e-3, "ft": 0.3048e-3})
EAST = Column(("east", "eastward", "wind east", "east wind", "u"), _SPEEDS)
NORTH = Column(("north", "northward", "wind north", "north wind", "v"), _SPEEDS)
FACTOR = Column(("factor", "density factor", "density ratio"), {"": 1.0}, required=False)
DENSITY = Column(("density", "rho"), {"kg/m3": 1.0, "g/cm3": 1e3, "g/m3": 1e-3}, required=False)


def read_attachments(data: Table, folder: Path, is_new: Callable[[str], bool]) -> Iterator[Problem]:
    """Replace each file name in `data` by its contents, and yield what is wrong with the files.

    `is_new` tells whether a dotted key was given beside the file's name, rather than inherited.
    """
    stages = data.get("stages")
    owners = {f"stages.{name}": stage for name, stage in stages.items()} if isinstance(stages, dict) else {}
    places = [(section, stage, "vacuum_thrust_kN") for section, stage in owners.items()]
    places += [(section, data.get(section), key) for section, key in _TABLE_READERS]
    for section, owner, key in places:
        name = owner.get(key) if isinstance(owner, dict) else None
        if not (isinstance(name, str) and re.search(FILE_NAME, name)):
            continue
        path = named_file(name, folder)
        try:
            if section in owners:
                _attach_motor(owner, path, {given for given in owner if is_new(f"{section}.{given}")})
            else:
                owner[key] = _TABLE_READERS[section, key](path, data)
        except InputError as error:
            owner[key] = None  # so that no later layer looks for the file again
            yield Problem(f"{section}.{key}", str(error))


def _attach_motor(stage: Table, path: Path, given: set[str]) -> None:
    """The file replaces the whole inherited curve. A key given beside it wins over the file."""
    supplied: Table = {}
    if path.suffix.lower() == ".eng":
        motor = read_eng(path)
        times, thrust, flow = motor.time_s, motor.thrust_kN, None
        supplied["propellant_kg"] = motor.propellant_kg
        stage.setdefault("dry_kg", motor.casing_kg)  # a stage weighs more than its motor's casing
    else:
        read_times, read_thrust, flow = read_table(path, (TIME, THRUST, FLOW))
        times, thrust = read_times or [], read_thrust or []
        if times[0] != 0 or len(times) < 2:
            raise InputError(f"{path}: the curve must run from ignition at 0 s, but starts at {times[0]:g} s")
        if min(thrust + (flow or [])) < 0:
            raise InputError(f"{path}: holds a negative thrust or flow, {min(thrust + (flow or [])):g}")
    supplied |= {"burn_time_s": times[-1], "mass_flow_kg_s": flow}
    stage |= {key: value for key, value in supplied.items() if key not in given}

    shape = stage["mass_flow_kg_s"]
    if "mass_flow_kg_s" in given and _is_a_list_of_numbers(shape):  # evenly spaced: share the instants
        even = np.linspace(0.0, times[-1], len(shape))
        both = np.union1d(times, even)
        both = both[np.append(True, np.diff(both) > 1e-9)]
        stage["mass_flow_kg_s"] = np.interp(both, even, shape).tolist()
        times, thrust = both.tolist(), np.interp(both, times, thrust).tolist()
    stage |= {"time_s": times, "vacuum_thrust_kN": thrust}


def _is_a_list_of_numbers(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and all(type(item) in (int, float) for item in value)


def _drag(path: Path, _: Table) -> Table:
    return dict(zip(("mach", "coefficient"), read_table(path, (MACH, DRAG)), strict=True))


def _wind(path: Path, _: Table) -> Table:
    return dict(zip(("altitude_km", "east", "north"), read_table(path, (ALTITUDE, EAST, NORTH)), strict=True))


def _density(path: Path, data: Table) -> Table:
    altitudes_km, factors, densities = read_table(path, (ALTITUDE, FACTOR, DENSITY))
    if (factors is None) == (densities is None):
        raise InputError(f"{path}: needs one column headed {FACTOR.example!r} or {DENSITY.example!r}")
    if altitudes_km and densities:
        from interfaces.atmosphere import atmosphere_of  # SciPy is slow to import, and seldom needed here

        try:
            air = atmosphere_of(Earth.model_validate(data.get("earth", {})))
            nominal = [air(1e3 * altitude_km).density_kg_m3 for altitude_km in altitudes_km]
            factors = [density / standard for density, standard in zip(densities, nominal, strict=True)]
        except (ValidationError, ZeroDivisionError):
            raise InputError(f"{path}: [earth] gives no air to compare these densities with") from None
    return {"altitude_km": altitudes_km, "factor": factors}


_TABLE_READERS: dict[tuple[str, str], Callable[[Path, Table], Table]] = {
    ("vehicle", "drag_coefficient"): _drag,
    ("splashdown", "drag_coefficient"): _drag,
    ("truth", "wind_m_s"): _wind,
    ("truth", "density_profile"): _density,
}
