"""Result folders, and atomic writes of text, JSON and CSV into them."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from ascentloop.errors import InputError
from interfaces.fields import Floats
from interfaces.trajectory import Trajectory

CsvTable: TypeAlias = tuple[Sequence[str], Iterable[Sequence[object]]]
"""The header and the rows of a CSV file."""

SUMMARY_FORMAT = 1
TRAJECTORY_COLUMNS = (
    *("time_s", "phase", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s", "mass_kg", "ux", "uy", "uz"),
    *("dynamic_pressure_Pa", "heat_flux_W_m2"),
)
RESULT_FILES = (
    "summary.json",
    "trajectory.csv",
    "report.html",
    "plan.json",
    "flight.mcap",
    "junit.xml",
    "trajectory.oem",
    "tracks.kml",
    "footprints.kml",
    "sweep.csv",
    "runs.csv",
    "compare.csv",
    "campaign.json",
    "as-flown.toml",
    "result.json",
    "series.json",
    "size.csv",
    "window.csv",
    "timings.csv",
    "report-0.1.html",
)
"""A folder holds a result if it holds any of these."""


def fresh_folder(command: str, name: str) -> Path:
    """Make a new, empty folder such as out/plan-vega-polar-2."""
    label = re.sub(r"[^\w.-]+", "-", f"{command}-{name}")[:60].rstrip(".-")
    _make_folder(Path("out"))
    folder, number = Path("out", label), 1
    while True:
        try:
            folder.mkdir()  # this fails if another process took the name first
        except FileExistsError:
            number += 1
            folder = Path("out", f"{label}-{number}")
        else:
            return folder


def claim_folder(out: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Make `out` ready for a result. Call it once the input is known to be good, and before the work."""
    folder = Path(out)
    _make_folder(folder)
    earlier = [folder / name for name in RESULT_FILES if (folder / name).exists()]
    if earlier and not overwrite:
        raise InputError(
            f"{folder}: already holds a result ({earlier[0].name}). Choose another --out, or add --overwrite."
        )
    for path in earlier:  # no old file may pass for part of the new result
        path.unlink()
    return folder


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{folder}: is a file, and results need a folder. Choose another --out.") from None
    except OSError as error:
        cause = f"cannot make this folder: {error.strerror}"
        raise InputError(f"{folder}: {cause}. Choose another --out.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: this folder is read-only. Choose another --out.")


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write a file atomically, so that no reader or crash sees a part of it. An error names the file."""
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
    """Return strict JSON, in which a number that is not finite becomes null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False, default=str)


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    write_text(folder / "summary.json", json_text({"format": SUMMARY_FORMAT, **summary}) + "\n")


def _cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format a table. Numbers keep their full precision, and None becomes an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (header, *rows))
    return text.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    write_text(path, csv_text(header, rows))


def table_of(rows: Sequence[Mapping[str, object]]) -> CsvTable:
    """Turn rows that all have the same keys into a header and rows of values."""
    return list(rows[0]), [list(row.values()) for row in rows]


def further_columns(path: Trajectory) -> dict[str, Floats]:
    """Return the columns after `TRAJECTORY_COLUMNS`: the other limits' quantities, then the throttles."""
    quantities = {key: values for key, values in path.quantities.items() if key not in TRAJECTORY_COLUMNS}
    return quantities | {f"throttle.{stage}": levels for stage, levels in path.throttle.items()}


def trajectory_table(path: Trajectory) -> CsvTable:
    """Return the header and the rows of `trajectory.csv`."""
    further = further_columns(path) | ({} if path.attitude is None else path.attitude.columns())
    vectors = (path.position_m, path.velocity_m_s, path.mass_kg, path.direction)
    loads = (path.dynamic_pressure_Pa, path.heat_flux_W_m2)
    numbers = np.column_stack((path.time_s, *vectors, *loads, *further.values()))
    rows = (
        (time_s, phase, *rest) for phase, (time_s, *rest) in zip(path.phase, numbers.tolist(), strict=True)
    )
    return (*TRAJECTORY_COLUMNS, *further), rows


def write_trajectory(folder: Path, path: Trajectory) -> None:
    write_csv(folder / "trajectory.csv", *trajectory_table(path))
