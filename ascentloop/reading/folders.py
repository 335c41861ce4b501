"""Recognising the kind of result that a folder holds, and reading it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ascentloop.campaigns import Campaign, Comparison
from ascentloop.campaigns.gathering import gather
from ascentloop.campaigns.series import SERIES_FILE, campaign_folder
from ascentloop.campaigns.store import law_folder, stored_campaign
from ascentloop.errors import InputError
from ascentloop.flight.log import LOG_NAME
from ascentloop.flight.result import Flight
from ascentloop.flight.suites import Case, Suite
from ascentloop.output.files import SUMMARY_FORMAT, whole_file
from ascentloop.output.stored import RESULT_FILE, read_json, restore
from ascentloop.reading.older_releases import read_first_release, restore_point
from ascentloop.reading.older_releases.files import FIRST_REPORT, REPORT
from ascentloop.reporting import Result, report
from ascentloop.reports import Report
from ascentloop.sizing import Sizing
from ascentloop.sweeps import Sweep
from ascentloop.sweeps.files import plan_file
from ascentloop.windows import Windows
from guidance.client.session import Outcome
from guidance.plan import Plan

_STORED_WHOLE: dict[str, type[Result]] = {
    kind.__name__: kind for kind in (Plan, Flight, Outcome, Sweep, Sizing, Windows)
}
_CARRY_ON = "The command that began it carries on from there."


def read(folder: str | os.PathLike[str]) -> Result:
    """Return the result in an output folder, as the type that its function returned.

    A folder of ascentloop 0.1 gives all that it stored. The manual lists what is missing.
    """
    folder = Path(folder)
    if not folder.is_dir():
        found = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder}: {found}. Give the folder that a command wrote, its --out.")
    if not (folder / "summary.json").exists() and not (folder / RESULT_FILE).exists():
        log = " `read_log` and `replay` open its log." if (folder / LOG_NAME).exists() else ""
        raise InputError(f"{folder}: holds no finished result of ascentloop: it has no summary.json.{log}")
    summary = read_json(folder / "summary.json", SUMMARY_FORMAT) if (folder / "summary.json").exists() else {}
    try:
        with _reporting_damage(folder):
            return _read(folder, summary)
    except InputError as error:
        if isinstance(unwritten := summary.get("unwritten"), dict):
            causes = ", ".join(f"{name} ({cause})" for name, cause in unwritten.items())
            raise InputError(
                f"{error}\nThe command that made this folder could not write {causes}."
            ) from None
        raise


def rewrite_report(folder: str | os.PathLike[str]) -> Report:
    """Write a folder's report.html again. A page of release 0.1 is kept, as some plots exist only there."""
    folder, result = Path(folder), read(folder)
    with _reporting_damage(folder):
        page = report(result)
    is_first_release = isinstance(result, Plan | Sweep | Flight) and not (folder / RESULT_FILE).exists()
    if is_first_release and not (folder / FIRST_REPORT).exists() and (folder / REPORT).exists():
        with whole_file(folder / FIRST_REPORT) as kept:
            kept.write((folder / REPORT).read_bytes())
    page.write(folder / REPORT)
    return page


@contextmanager
def _reporting_damage(place: Path) -> Iterator[None]:
    """Turn any error from reading a cut or edited file into one `InputError` that names the place."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename or place}: {error.strerror}") from None
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        SyntaxError,
        RecursionError,
    ) as error:
        cause = (
            f"{error} is missing" if isinstance(error, KeyError) else " ".join(str(error).splitlines()[:3])
        )
        raise InputError(f"{place}: is damaged, or was not written by ascentloop: {cause[:300]}") from error


def _read(folder: Path, summary: dict[str, Any]) -> Result:
    if (folder / RESULT_FILE).exists():
        result = _read_result_file(folder / RESULT_FILE)
        if isinstance(result, Sweep):
            return _with_points(folder, result, summary)
        if isinstance(result, Sizing) and result.payload_kg is not None:
            return replace(
                result, campaign=_read_campaign(campaign_folder(folder, result.payload_kg), result.runs)
            )
        return result
    if "laws" in summary:
        folders = {law: folder / law_folder(law) for law in summary["laws"]}
        return Comparison(
            {law: _read_campaign(inner, summary["runs"]) for law, inner in folders.items()}, folder
        )
    if summary.get("status") == "incomplete":
        stored = sum(1 for _ in folder.glob("**/runs/run-*.json"))
        raise InputError(f"{folder}: is unfinished, with {stored} runs stored. {_CARRY_ON}")
    if (folder / "campaign.json").exists():
        return _read_campaign(folder, summary["runs"])
    if "cases" in summary:
        return Suite(_suite_name(folder), tuple(restore(Case, case) for case in summary["cases"]))
    if (folder / SERIES_FILE).exists() or {"fallback_steps", "windows"} & {*summary}:
        raise InputError(f"{folder / RESULT_FILE}: is missing, and the result cannot be read back without it")
    return read_first_release(folder, summary)


def _read_result_file(file: Path) -> Result:
    data = read_json(file)
    with _reporting_damage(file):
        if (kind := _STORED_WHOLE.get(data["kind"])) is None:
            raise InputError(
                f"{file}: holds a kind of result that only a newer ascentloop knows: {data['kind']!r:.50}"
            )
        return restore(kind, data["result"])


def _with_points(folder: Path, sweep: Sweep, summary: dict[str, Any]) -> Sweep:
    points = []
    for index, row in enumerate(summary["points"]):
        point = restore_point(row)
        if row["iterations"] is not None:
            if not isinstance(plan := _read_result_file(plan_file(folder, index)), Plan):
                raise InputError(f"{plan_file(folder, index)}: is not a plan")
            point = replace(point, plan=plan)
        if row.get("runs"):
            inner = campaign_folder(folder, sweep.place(point))
            point = replace(point, campaign=_read_campaign(inner, row["runs"]))
        points.append(point)
    return replace(sweep, points=tuple(points))


def _read_campaign(folder: Path, count: int) -> Campaign:
    """Read a campaign's first `count` runs. A campaign within a sweep may since have been given more."""
    job, _, stored = stored_campaign(folder)
    runs = [run for run in stored if run.index < count]
    if len(runs) < count:
        raise InputError(
            f"{folder / 'runs'}: only {len(runs)} of its {count} runs are there and whole. "
            "The command that wrote them flies the others again."
        )
    return gather(job, folder, count, runs, count)


def _suite_name(folder: Path) -> str:
    """Read the suite's name from junit.xml, the only file that has it."""
    junit = folder / "junit.xml"
    return ElementTree.parse(junit).getroot().get("name", folder.name) if junit.exists() else folder.name
