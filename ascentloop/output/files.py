"""Atomic writes of text, JSON and CSV."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pydantic_core import to_json

from interfaces.fields import Floats
from interfaces.trajectory import Trajectory

SUMMARY_FORMAT = 1
TRAJECTORY_COLUMNS = (
    *("time_s", "phase", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s", "mass_kg", "ux", "uy", "uz"),
    *("dynamic_pressure_Pa", "heat_flux_W_m2"),
)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A reader, or a crash, sees the old file or the new one and never a part. An error names the file."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as file:
        file.write(text.encode("utf-8"))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(data: Mapping[str, Any]) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False, default=str)


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    write_text(folder / "summary.json", json_text({"format": SUMMARY_FORMAT, **summary}) + "\n")


def _cell(value: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads it."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers keep full precision, and None is an empty cell."""
    write_text(path, _csv_text((header, *rows)))


def _csv_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def further_columns(path: Trajectory) -> dict[str, Floats]:
    """What follows `TRAJECTORY_COLUMNS`: the other constraints' quantities, then the throttles."""
    quantities = {key: values for key, values in path.quantities.items() if key not in TRAJECTORY_COLUMNS}
    return quantities | {f"throttle.{stage}": levels for stage, levels in path.throttle.items()}


def write_trajectory(folder: Path, path: Trajectory) -> None:
    further = further_columns(path)
    vectors = (path.position_m, path.velocity_m_s, path.mass_kg, path.direction)
    loads = (path.dynamic_pressure_Pa, path.heat_flux_W_m2)
    numbers = np.column_stack((path.time_s, *vectors, *loads, *further.values()))
    # Python takes ten times as long to find each number's shortest digits.
    lines = to_json(numbers.tolist()).decode().replace("NaN", "nan").replace("Infinity", "inf")[2:-2]
    cells = {phase: f",{_csv_text([(phase,)])[:-1]}," for phase in set(path.phase)}
    rows = zip(path.phase, lines.split("],["), strict=True)
    text = "".join(f"{line.replace(',', cells[phase], 1)}\n" for phase, line in rows)
    write_text(folder / "trajectory.csv", _csv_text([(*TRAJECTORY_COLUMNS, *further)]) + text)
