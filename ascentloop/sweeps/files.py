"""The files of a sweep, which are brought up to date after every point."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ascentloop.output.files import table_of, write_csv
from ascentloop.output.salvage import Writer, room_for_summary, write_result
from ascentloop.output.stored import store
from ascentloop.sweeps.report import sweep_report
from ascentloop.sweeps.result import Sweep

_TABLE_BYTES, _ROW_BYTES = 64 * 1024, 4 * 1024  # This much disk is held for sweep.csv and the summary.


def plan_file(folder: Path, index: int) -> Path:
    return folder / "plans" / f"plan-{index:06d}.json"


def begin_sweep(folder: Path, result: Sweep) -> None:
    """Write result.json, which never changes. Each point is a row of the summary and a file in `plans/`."""
    plan_file(folder, 0).parent.mkdir(exist_ok=True)
    for earlier in plan_file(folder, 0).parent.glob("plan-[0-9]*.json"):
        earlier.unlink()
    _write(folder, result, partial(store, folder, replace(result, points=())))


def update_sweep(folder: Path, result: Sweep, changed: int) -> None:
    """Store one point. If its plan does not fit on the disk, the sweep goes on and tries again at the end."""
    plan_file(folder, changed).unlink(missing_ok=True)
    with suppress(OSError), room_for_summary(folder, _TABLE_BYTES + _ROW_BYTES * len(result.points)):
        _store_plan(folder, result, changed)
    _write(folder, result)


def finish_sweep(folder: Path, result: Sweep) -> None:
    unstored = [index for index in range(len(result.points)) if not plan_file(folder, index).exists()]
    plans = [partial(_store_plan, folder, result, index) for index in unstored]
    _write(folder, result, *plans, lambda: sweep_report(result).write(folder / "report.html"))


def _store_plan(folder: Path, result: Sweep, index: int) -> None:
    if (plan := result.points[index].plan) is not None:
        file = plan_file(folder, index)
        store(file.parent, plan, file.name)


def _write(folder: Path, result: Sweep, *more: Writer) -> None:
    summary = result.summary()
    table = partial(write_csv, folder / "sweep.csv", *table_of(summary["points"]))
    write_result(folder, summary, table, *more)
