"""Readers of the folders that older releases wrote.

Release 0.1 stored no result.json, so its results are rebuilt from the files that it wrote for people. The
folders of every later release have today's form, and need nothing from here.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ascentloop.errors import InputError
from ascentloop.reading.older_releases import flights, plans
from ascentloop.reporting import Result
from ascentloop.sweeps import Sweep, SweepPoint
from guidance.plan import PlanStatus


def read_first_release(folder: Path, summary: dict[str, Any]) -> Result:
    """Tell the kind of result from the keys of its summary, and rebuild it."""
    if "points" in summary:
        sweep = Sweep(plans.unstored_scenario(summary["scenario"]), summary["key"], summary["method"], ())
        return replace(sweep, points=tuple(map(restore_point, summary["points"])))
    if summary.get("written_by") == "guidance":
        return flights.read_outcome(folder, summary)
    if "truth" in summary:
        return flights.read_flight(folder, summary)
    if "durations_s" in summary:
        return plans.read_plan(folder, summary)
    if summary.get("status") in tuple(PlanStatus) and "cause" in summary:
        return plans.read_failed_plan(summary)
    raise InputError(
        f"{folder / 'summary.json'}: is not the summary of any result that this ascentloop knows"
    )


def restore_point(row: dict[str, Any]) -> SweepPoint:
    """Return a sweep's point from its row in the summary, with no plan and no campaign."""
    figures = {name: value for name, value in row.items() if name not in ("runs", "successes", "in_orbit")}
    point = SweepPoint(row["value"], row["status"], row["message"], None, row["started_from"])
    return replace(point, stored_row=figures, by_value=row.get("by_value"))
