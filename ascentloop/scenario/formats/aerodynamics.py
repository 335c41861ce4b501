"""Aerodynamic tables against Mach number: the drag, the normal force and the centre of pressure."""

import logging
import math
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from ascentloop.errors import InputError
from ascentloop.scenario.formats.columns import (
    ALPHA,
    COEFFICIENT,
    DRAG,
    DRAG_POWER_OFF,
    DRAG_POWER_ON,
    FROM_NOSE,
    MACH,
    NORMAL_FORCE,
    NORMAL_SLOPE,
    RASAERO_FROM_NOSE,
    STATION,
    TIME,
    Column,
)
from ascentloop.scenario.formats.sheets import GAPS, Sheet
from ascentloop.scenario.formats.tables import read_sheet
from ascentloop.scenario.keys import Table
from ascentloop.scenario.text import read_text
from interfaces.mission import Cylinder


def read_drag(path: Path, options: Table, data: Table, *, powered: bool) -> Table:
    """Read a drag table for the vehicle under power, or for a dropped body."""
    kinds = (DRAG_POWER_ON, DRAG, DRAG_POWER_OFF) if powered else (DRAG_POWER_OFF, DRAG, DRAG_POWER_ON)
    sheet = _mach_sheet(path, options, DRAG, DRAG_POWER_ON, DRAG_POWER_OFF)
    mach, coefficient = _against_mach(sheet, sheet.best_of(*kinds) or DRAG)
    return {"mach": mach, "coefficient": coefficient}


def read_normal_force(path: Path, options: Table, data: Table) -> Table:
    """Read the normal force's slope, or find it from the coefficient at the table's smallest angle."""
    sheet = _mach_sheet(path, options, NORMAL_SLOPE, COEFFICIENT, NORMAL_FORCE)
    column = sheet.best_of(NORMAL_SLOPE, COEFFICIENT, NORMAL_FORCE) or NORMAL_SLOPE
    if column is not NORMAL_FORCE:
        mach, slopes = _against_mach(sheet, column)
        return {"mach": mach, "coefficient": slopes}
    angles_deg = sheet.read([ALPHA])[0]
    if not any(angles_deg):
        cause = f"every row has {sheet.label(ALPHA)!r} at 0, where {sheet.label(column)!r} shows no slope"
        raise InputError(f"{path}: {cause}. Export the table with a small angle too, such as 2°.")
    angle_deg = min(filter(None, angles_deg), key=abs)
    mach, coefficients = _at_angle(sheet, angles_deg, angle_deg).curves((MACH, column))
    return {"mach": mach, "coefficient": [it / math.radians(angle_deg) for it in coefficients]}


def read_centre_of_pressure(path: Path, options: Table, data: Table, after: str | None = None) -> Table:
    """Read the centre of pressure as stations, for the vehicle at lift-off or `after` a body's drop."""
    sheet = _mach_sheet(path, options, STATION, FROM_NOSE)
    column = sheet.best_of(STATION, FROM_NOSE) or STATION
    if sheet.has(DRAG_POWER_OFF) and sheet.has(RASAERO_FROM_NOSE) and not sheet.states(column):
        column = RASAERO_FROM_NOSE
    mach, lengths_m = _against_mach(sheet, column)
    if column is STATION:
        if "nose_m" in options:
            raise InputError(
                f"{path}: nose_m is given, but {sheet.label(column)!r} holds stations from the base. "
                f"If it is measured from the nose, state it in columns with a key like {FROM_NOSE.key}."
            )
        return {"mach": mach, "station_m": lengths_m}
    nose_m = options.get("nose_m", _top_m(data, after))
    if nose_m is None:
        raise InputError(
            f"{path}: {sheet.label(column)!r} is measured from the nose, and stations run up from the base. "
            f'Give [shapes], or the station of the nose\'s tip: {{ file = "{path.name}", nose_m = ... }}'
        )
    if type(nose_m) not in (int, float):
        raise InputError(f"nose_m: must be a station in metres, not {nose_m!r:.60}")
    return {"mach": mach, "station_m": [nose_m - length_m for length_m in lengths_m]}


def _top_m(data: Table, after: str | None) -> float | None:
    """Return the top of the shapes that are still attached, or None if the scenario does not show it."""
    try:  # The scenario has not been checked yet.
        drops = [list(phase.get("drop", ())) for phase in data["phases"]]
        last = next((index for index, drop in enumerate(drops) if after in drop), -1)
        gone = [body for drop in drops[: last + 1] for body in drop]
        shapes = [Cylinder.model_validate(it) for body, it in data["shapes"].items() if body not in gone]
    except (KeyError, TypeError, AttributeError, ValidationError):
        return None
    return max((shape.base_m + shape.length_m for shape in shapes), default=None)


def _mach_sheet(path: Path, options: Table, usual: Column, *others: Column) -> Sheet:
    known = (*others, *((ALPHA, TIME) if "columns" in options else ()))
    return read_sheet(path, read_text(path), (MACH, usual), known, options.get("columns"), bare=True)


def _against_mach(sheet: Sheet, column: Column) -> list[list[float]]:
    """Return the Mach numbers and a column, with one row for each Mach number."""
    if sheet.has(TIME):
        sheet = _while_speeding_up(sheet, column)
    elif sheet.has(ALPHA):
        sheet = _at_zero_angle(sheet, column)
    return sheet.curves((MACH, column))


def _at_angle(sheet: Sheet, angles_deg: list[float], wanted_deg: float) -> Sheet:
    return sheet.select(row for row, angle_deg in enumerate(angles_deg) if angle_deg == wanted_deg)


def _while_speeding_up(sheet: Sheet, column: Column) -> Sheet:
    """Keep the rows of a flight's export at which the Mach number is the highest so far."""
    mach, coefficient = np.array(sheet.read((MACH, column), GAPS))
    if (np.diff(mach) > 0).all() or (np.diff(mach) < 0).all():  # a fall's table only slows down
        return sheet.select(np.flatnonzero(np.isfinite(coefficient)))
    order = np.argsort(sheet.read([TIME])[0], kind="stable")
    order = order[np.isfinite(mach + coefficient)[order]]
    rising = order[np.diff(np.maximum.accumulate(mach[order]), prepend=-np.inf) > 0]
    return sheet.select(rising) if len(rising) > 1 else sheet


def _at_zero_angle(sheet: Sheet, column: Column) -> Sheet:
    (angles,) = sheet.read([ALPHA])
    if 0 in angles:
        return _at_angle(sheet, angles, 0.0)
    cause = f"{sheet.path}: no row has {sheet.label(ALPHA)!r} at 0"
    name = sheet.label(column) if sheet.has(column) else "the table"
    if len(set(angles)) > 1:
        raise InputError(f"{cause}, where {name} is read. Export the table with that angle.")
    logging.getLogger(__name__).warning("%s, so %s is read at %g°", cause, name, angles[0])
    return sheet
