"""Thrust curves, and motors in RASP's and RockSim's formats."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ascentloop.errors import InputError
from ascentloop.scenario.formats.columns import (
    ALTITUDE,
    FLOW,
    THRUST,
    TIME,
)
from ascentloop.scenario.formats.tables import read_sheet
from ascentloop.scenario.keys import Table
from ascentloop.scenario.syntax import parse_xml
from ascentloop.scenario.text import read_text
from interfaces.checks import MAX_TABLE_ROWS

_RASP_HEADER = "name, diameter, length, delays, propellant mass, total mass and maker"
_ONE_MOTOR = "a second motor starts here. Keep one motor in the file."


def attach_motor(stage: Table, path: Path, options: Table, given: set[str]) -> None:
    """Replace the stage's whole inherited curve by the file's. The keys in `given` win over the file."""
    supplied: Table = {}
    read_motor = {".eng": _read_rasp, ".rse": _read_rocksim}.get(path.suffix.lower())
    if read_motor and "columns" not in options:
        motor = read_motor(path)
        times, thrust, flow = *motor.curve(), None
        supplied["propellant_kg"] = motor.propellant_kg
        # A stage weighs more than its motor's casing, so any dry mass that it has is kept.
        stage.setdefault("dry_kg", motor.total_kg - motor.propellant_kg)
    else:
        times, thrust, flow = _read_thrust_table(path, options)
    supplied |= {"burn_time_s": times[-1], "mass_flow_kg_s": flow}
    stage |= {key: value for key, value in supplied.items() if key not in given}

    shape = stage["mass_flow_kg_s"]
    if "mass_flow_kg_s" in given and _is_a_list_of_numbers(shape):
        # The flow is evenly spaced and the thrust is not, so both are put on the union of their instants.
        even = np.linspace(0.0, times[-1], len(shape))
        both = np.union1d(times, even)
        both = both[np.append(True, np.diff(both) > 1e-9)]
        stage["mass_flow_kg_s"] = np.interp(both, even, shape).tolist()
        times, thrust = both.tolist(), np.interp(both, times, thrust).tolist()
    stage |= {"time_s": times, "vacuum_thrust_kN": thrust}


def _is_a_list_of_numbers(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and all(type(item) in (int, float) for item in value)


def _read_thrust_table(path: Path, options: Table) -> tuple[list[float], list[float], list[float] | None]:
    """Return the times, the thrust and any mass flow. A whole flight's export is cut at the burn-out."""
    text = read_text(path)
    sheet = read_sheet(path, text, (TIME, THRUST), (FLOW,), options.get("columns"))
    columns = (TIME, THRUST, FLOW) if sheet.has(FLOW) else (TIME, THRUST)
    rows = list(zip(*sheet.read(columns), strict=True))
    if sheet.has(ALTITUDE) or re.search(r"# ?Event ", text) or len(set(rows)) < len(rows):
        last_thrust_s = max((row[0] for row in rows if row[1] > 0), default=math.inf)
        burn_out_s = min((row[0] for row in rows if row[0] > last_thrust_s), default=math.inf)
        # A simulator writes a row twice at an event.
        sheet = sheet.select({row: index for index, row in enumerate(rows) if row[0] <= burn_out_s}.values())
    times, thrust, *flows = sheet.curves(columns)
    flow = flows[0] if flows else None
    if times[0] != 0 or len(times) < 2:
        raise InputError(f"{path}: the curve must run from ignition at 0 s, but starts at {times[0]:g} s")
    if min(thrust + (flow or [])) < 0:
        raise InputError(f"{path}: holds a negative thrust or flow, {min(thrust + (flow or [])):g}")
    return times, thrust, flow


@dataclass(frozen=True)
class _Motor:
    """A motor as its file gives it."""

    path: Path
    line: int
    propellant_kg: float
    total_kg: float
    points: list[tuple[int, float, float]]
    """Each point's line in the file, its time in s and its thrust in N."""

    def curve(self) -> tuple[list[float], list[float]]:
        """Check the motor, and return its times and its thrust in kN, from an implied zero at time zero."""
        if not 0 < self.propellant_kg <= self.total_kg:
            cause = "the propellant mass must be above 0 and within the total mass"
            raise InputError(f"{self.path}: line {self.line}: {cause}")
        if len(self.points) > MAX_TABLE_ROWS:
            raise InputError(f"{self.path}: has more rows than the limit of {MAX_TABLE_ROWS}")
        times, thrust = ([0.0], [0.0]) if self.points[0][1] > 0 else ([], [])
        for line, time_s, thrust_N in self.points:
            if times and time_s <= times[-1]:
                raise InputError(f"{self.path}: line {line}: the time must rise, but {time_s:g} s does not")
            times.append(time_s)
            thrust.append(thrust_N / 1e3)
        return times, thrust


def _read_rasp(path: Path) -> _Motor:
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [(number, words) for number, line in numbered if (words := line.partition(";")[0].split())]
    if len(lines) < 2:
        raise InputError(f"{path}: needs a line with the {_RASP_HEADER}, then lines of time and thrust")
    (header_line, header), *rows = lines
    masses_kg = _numbers(header[4:6])
    if len(masses_kg) != 2:
        raise InputError(f"{path}: line {header_line}: must give the {_RASP_HEADER}, parted by spaces")
    points = []
    for line, words in rows[: MAX_TABLE_ROWS + 1]:
        values = _numbers(words)
        if not values and len(words) >= 6:
            raise InputError(f"{path}: line {line}: {_ONE_MOTOR}")
        if not values or len(values) % 2:
            raise InputError(f"{path}: line {line}: must be a time in s and a thrust in N, neither negative")
        points += [(line, *point) for point in zip(values[::2], values[1::2], strict=True)]
    return _Motor(path, header_line, masses_kg[0], masses_kg[1], points)


def _read_rocksim(path: Path) -> _Motor:
    found: dict[str, list[tuple[int, float, float]]] = {"engine": [], "eng-data": []}
    attributes = {"engine": ("propWt", "initWt", "in grams"), "eng-data": ("t", "f", "in s and N")}

    def start(tag: str, values: dict[str, str], line: int) -> None:
        if tag == "engine" and found[tag]:
            raise InputError(f"{path}: line {line}: {_ONE_MOTOR}")
        if tag in found:
            first, second, units = attributes[tag]
            if not (pair := _numbers([values.get(first, ""), values.get(second, "")])):
                raise InputError(
                    f"{path}: line {line}: <{tag}> needs {first} and {second}, {units}, neither negative"
                )
            found[tag].append((line, pair[0], pair[1]))

    parse_xml(path, read_text(path), start)
    if not all(found.values()):
        raise InputError(f"{path}: is not a RockSim motor, which is an <engine> with <eng-data> in it")
    line, propellant_g, total_g = found["engine"][0]
    return _Motor(path, line, propellant_g / 1e3, total_g / 1e3, found["eng-data"])


def _numbers(words: list[str]) -> list[float]:
    """Convert the words, or return none unless each is a finite number that is not negative."""
    try:
        values = [float(word) for word in words]
    except ValueError:
        return []
    return values if all(0 <= value < math.inf for value in values) else []
