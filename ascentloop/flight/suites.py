"""Flying a folder of scenarios as a test suite, with each flight checked against its `[expect]`."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, Literal
from xml.etree import ElementTree

from ascentloop.errors import InputError
from ascentloop.flight.hosting import checked_network, fly
from ascentloop.flight.preparation import PlanFailed
from ascentloop.flight.result import Flight
from ascentloop.output import claim_folder, write_summary, write_text
from ascentloop.output.files import SUMMARY_FORMAT
from ascentloop.parts import TIMEOUT_S, ClassLike, LimitsLike, checked_parts
from ascentloop.reports.outcomes import suite_report
from ascentloop.scenario import SHIPPED, load
from interfaces.wire import printable


@dataclass(frozen=True)
class Case:
    name: str
    outcome: Literal["passed", "failed", "invalid"]
    """The outcome is `invalid` if the file is not a valid scenario."""
    status: str
    """The flight's status, or the plan's if there was no plan to fly."""
    message: str
    wall_time_s: float


@dataclass(frozen=True)
class Suite:
    name: str
    cases: tuple[Case, ...]

    @property
    def passed(self) -> bool:
        return all(case.outcome == "passed" for case in self.cases)

    def summary(self) -> dict[str, object]:
        cases = [vars(case) for case in self.cases]
        return {"format": SUMMARY_FORMAT, "status": "passed" if self.passed else "failed", "cases": cases}

    def junit_xml(self) -> str:
        outcomes = [case.outcome for case in self.cases]
        totals = {
            "name": printable(self.name),
            "tests": str(len(outcomes)),
            "failures": str(outcomes.count("failed")),
            "errors": str(outcomes.count("invalid")),
            "time": f"{sum(case.wall_time_s for case in self.cases):.3f}",
        }
        root = ElementTree.Element("testsuites", totals)
        suite = ElementTree.SubElement(root, "testsuite", totals)
        for case in self.cases:
            about = {
                "classname": totals["name"],
                "name": printable(case.name),
                "time": f"{case.wall_time_s:.3f}",
            }
            element = ElementTree.SubElement(suite, "testcase", about)
            if case.outcome != "passed":
                tag = "failure" if case.outcome == "failed" else "error"
                failure = ElementTree.SubElement(
                    element, tag, message=printable(case.message), type=case.status
                )
                # Some viewers show only the element's text.
                failure.text = "\n".join(map(printable, case.message.splitlines()))
        ElementTree.indent(root)
        return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def unmet_expectations(flight: Flight) -> Iterator[str]:
    """Describe each way in which a flight differs from its scenario's `[expect]`."""
    expect, missed = flight.scenario.expect, {miss.requirement for miss in flight.misses}
    if flight.status is not expect.status:
        yield f"expected {expect.status}, got {flight.status}" + (f": {flight.cause}" if flight.cause else "")
    yield from (f"expected to miss {name}, and kept it" for name in expect.missed if name not in missed)
    yield from (
        f"expected to keep {miss.requirement}, but {miss.message}"
        for miss in flight.misses
        if miss.requirement in expect.kept
    )
    period_s = flight.scenario.guidance.period_s
    yield from expect.unmet_timing(flight.cycles, flight.link.missed_deadlines, period_s)


def suite(
    folder: str | os.PathLike[str],
    *,
    seed: int | None = None,
    guidance: str = "convex",
    limits: LimitsLike = (),
    environment: ClassLike = None,
    plant: ClassLike = None,
    timeout_s: float = TIMEOUT_S,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    on_case: Callable[[Case], None] | None = None,
) -> Suite:
    """Fly each .toml file in `folder`, or in the shipped folder of that name. `out` gets junit.xml."""
    home = Path(folder) if Path(folder).is_dir() else SHIPPED / folder
    paths = sorted(home.glob("*.toml"))
    if not paths:
        raise InputError(
            f"{folder}: is not a folder with .toml scenarios in it. The shipped one is `faults`."
        )
    network = checked_network(timeout_s)
    parts = checked_parts(None, limits, environment, plant)
    parts.load_law(guidance)
    options: dict[str, Any] = {"limits": parts.limits, "environment": environment, "plant": plant}
    fly_one = partial(fly, seed=seed, guidance=guidance, network=network, **options)
    results = None if out is None else claim_folder(out, overwrite=overwrite)
    if results:  # Claim every folder now, so that no case is refused after others have flown.
        for path in paths:
            claim_folder(results / path.stem, overwrite=overwrite)
    cases = []
    for path in paths:
        cases.append(_fly_case(path, partial(fly_one, out=results and results / path.stem)))
        if on_case:
            on_case(cases[-1])
    result = Suite(home.resolve().name, tuple(cases))
    if results:
        write_text(results / "junit.xml", result.junit_xml())
        suite_report(result.name, result.summary()).write(results / "report.html")
        write_summary(results, result.summary())
    return result


def _fly_case(path: Path, fly_one: Callable[..., Flight]) -> Case:
    started_s = perf_counter()
    try:
        scenario = load(path)
        flight = fly_one(scenario, realtime=scenario.expect.realtime, coast_speed=scenario.expect.coast_speed)
    except InputError as error:
        return Case(path.stem, "invalid", "invalid", str(error), perf_counter() - started_s)
    except PlanFailed as failure:
        status, message = failure.plan.status.value, str(failure)
    else:
        status, message = flight.status.value, "; ".join(unmet_expectations(flight))
    return Case(path.stem, "failed" if message else "passed", status, message, perf_counter() - started_s)
