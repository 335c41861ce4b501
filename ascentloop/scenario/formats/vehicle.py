"""The launcher's own tables: thrust curves and drag."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ascentloop.errors import InputError
from ascentloop.scenario.formats.columns import DRAG, FLOW, MACH, THRUST, TIME
from ascentloop.scenario.formats.tables import sheet_in
from ascentloop.scenario.keys import Table
from ascentloop.scenario.text import read_text
from interfaces.checks import MAX_TABLE_ROWS


def read_drag(path: Path) -> Table:
    mach, coefficient = sheet_in(path, read_text(path), (MACH, DRAG), bare=True).curves((MACH, DRAG))
    return {"mach": mach, "coefficient": coefficient}


def attach_motor(stage: Table, path: Path, given: set[str]) -> None:
    """The file replaces the whole inherited curve. A key given beside it wins over the file."""
    supplied: Table = {}
    if path.suffix.lower() == ".eng":
        motor = read_eng(path)
        times, thrust, flow = motor.time_s, motor.thrust_kN, None
        supplied["propellant_kg"] = motor.propellant_kg
        stage.setdefault("dry_kg", motor.casing_kg)  # a stage weighs more than its motor's casing
    else:
        sheet = sheet_in(path, read_text(path), (TIME, THRUST), (FLOW,))
        times, thrust, *flows = sheet.curves((TIME, THRUST, FLOW) if sheet.has(FLOW) else (TIME, THRUST))
        flow = flows[0] if flows else None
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


_HEADER = "name, diameter, length, delays, propellant mass, total mass and maker"


@dataclass(frozen=True)
class Motor:
    propellant_kg: float
    casing_kg: float
    time_s: list[float]
    thrust_kN: list[float]


def read_eng(path: Path) -> Motor:
    """The curve starts from zero thrust at time zero, which the format leaves unwritten."""
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [(number, words) for number, line in numbered if (words := line.partition(";")[0].split())]
    if len(lines) < 2:
        raise InputError(f"{path}: needs a line with the {_HEADER}, then lines of time and thrust")
    if len(lines) > MAX_TABLE_ROWS:
        raise InputError(f"{path}: has more rows than the limit of {MAX_TABLE_ROWS}")
    (number, header), *rows = lines
    masses_kg = _numbers(header[4:6])
    if len(masses_kg) != 2:
        raise InputError(f"{path}: line {number}: must give the {_HEADER}, parted by spaces")
    propellant_kg, total_kg = masses_kg
    if not 0 < propellant_kg <= total_kg:
        raise InputError(
            f"{path}: line {number}: the propellant mass must be above 0 and within the total mass"
        )

    points: list[tuple[float, float]] = []
    for number, words in rows:
        values = _numbers(words)
        if not values and len(words) >= 6:
            raise InputError(
                f"{path}: line {number}: a second motor starts here. Keep one motor in the file."
            )
        if not values or len(values) % 2:
            raise InputError(
                f"{path}: line {number}: must be a time in s and a thrust in N, neither negative"
            )
        for time_s, thrust_N in zip(values[::2], values[1::2], strict=True):
            if points and time_s <= points[-1][0]:
                raise InputError(f"{path}: line {number}: the time must rise, but {time_s:g} s does not")
            points.append((time_s, thrust_N / 1e3))
    if points[0][0] > 0:
        points.insert(0, (0.0, 0.0))
    return Motor(propellant_kg, total_kg - propellant_kg, [p[0] for p in points], [p[1] for p in points])


def _numbers(words: list[str]) -> list[float]:
    """Empty unless every word is a finite number that is not negative."""
    try:
        values = [float(word) for word in words]
    except ValueError:
        return []
    return values if all(0 <= value < math.inf for value in values) else []
