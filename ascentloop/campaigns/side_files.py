"""What a campaign keeps beside its runs: the law's compute times, and the trajectories if they are wanted.

The times are kept apart so that a run's own file has the same bytes on any machine.
"""

import csv
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ascentloop.campaigns.runs import Run, Timing
from ascentloop.errors import InputError
from ascentloop.output import write_text
from interfaces.fields import Floats

Columns: TypeAlias = dict[str, NDArray[Any]]
"""The columns of a `trajectory.csv`, by name."""
_TIMINGS = "timings.csv"
_TRAJECTORIES = "trajectories"


def trajectory_path(folder: Path, index: int) -> Path:
    return folder / _TRAJECTORIES / f"run-{index:06d}.csv"


def write_side_files(folder: Path, run: Run) -> None:
    if run.trajectory_csv is None:  # The trajectory of an earlier attempt must not pass for this run's.
        trajectory_path(folder, run.index).unlink(missing_ok=True)
    else:
        (folder / _TRAJECTORIES).mkdir(exist_ok=True)
        write_text(trajectory_path(folder, run.index), run.trajectory_csv)
    if run.timing is not None:
        with (folder / _TIMINGS).open("a", encoding="ascii", newline="") as file:
            header = [] if file.tell() else [("run", *Timing._fields)]
            csv.writer(file, lineterminator="\n").writerows([*header, (run.index, *run.timing)])


def clear_side_files(folder: Path) -> None:
    for path in [folder / _TIMINGS, *(folder / _TRAJECTORIES).glob("run-[0-9]*.csv")]:
        path.unlink(missing_ok=True)


def read_timings(folder: Path, count: int) -> dict[str, Floats]:
    """Return each field of `Timing` for the first `count` runs, with NaN for a run that was not timed."""
    table = np.full((count, len(Timing._fields)), np.nan)
    with suppress(FileNotFoundError):
        *whole_lines, _ = (folder / _TIMINGS).read_bytes().split(b"\n")
        for line in whole_lines:
            with suppress(ValueError, TypeError, IndexError):  # The header, a torn line or a later run.
                index, *times = line.split(b",")
                table[int(index)] = Timing(*map(float, times))
    return dict(zip(Timing._fields, table.T, strict=True))


class StoredTrajectories(Mapping[int, Columns]):
    """The trajectories of a folder's first `count` runs, by run number. Each is read when it is asked for."""

    def __init__(self, folder: Path, count: int) -> None:
        indices = range(count) if (folder / _TRAJECTORIES).is_dir() else ()
        self._paths = {run: path for run in indices if (path := trajectory_path(folder, run)).is_file()}

    def __iter__(self) -> Iterator[int]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, run: int) -> Columns:
        path = self._paths[run]
        try:
            with path.open(encoding="utf-8", newline="") as file:
                columns = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
            if not columns.get("time_s"):
                raise ValueError("it has no times")
            return {name: np.array(it, str if name == "phase" else float) for name, it in columns.items()}
        except (ValueError, csv.Error):
            advice = "Delete it, and resume with --keep-trajectories to fly that run again."
            raise InputError(f"{path}: is damaged. {advice}") from None
