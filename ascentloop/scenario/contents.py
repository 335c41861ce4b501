"""The keys of a scenario, and the rules that tie the test's keys to the mission."""

from collections import Counter
from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from ascentloop.scenario.expectations import Expect
from interfaces.checks import Problem, Problems, mission_rules, suggestion, unknown
from interfaces.checks.shape import rigid_body_rules
from interfaces.fields import added
from interfaces.mission import FAIRING, Mission
from simulator.conditions import Fault, Link, SimulatorSettings, Truth


class Contents(Mission):
    """The mission, and the conditions that only the simulator may know."""

    format: Literal[1] = 1
    simulator: SimulatorSettings = added(SimulatorSettings())
    truth: Truth = Field(default_factory=Truth)
    link: Link = Field(default_factory=Link)
    faults: tuple[Fault, ...] = ()
    expect: Expect = Field(default_factory=Expect)


def scenario_rules(scenario: Contents) -> Iterator[Problems]:
    """Yield each rule as a lazy iterator of problems, so that the caller can run them one at a time."""
    yield from mission_rules(scenario)
    yield from (
        _truth_stage_problems(scenario),
        _inertial_problems(scenario),
        _sounding_problems(scenario),
        _expect_problems(scenario),
    )
    yield _rigid_body_problems(scenario)
    for index in range(len(scenario.faults)):
        yield _fault_problems(scenario, index)


def _rigid_body_problems(scenario: Contents) -> Problems:
    if scenario.simulator.plant == "rigid-body":
        for rule in rigid_body_rules(scenario):
            yield from rule


def _truth_stage_problems(scenario: Contents) -> Problems:
    for name in scenario.truth.stages:
        yield from unknown(f"truth.stages.{name}", name, scenario.stages, "stage")


def _inertial_problems(scenario: Contents) -> Problems:
    if scenario.truth.inertial is not None and scenario.sensors.inertial is None:
        cause = "gives the errors of a unit that the vehicle lacks. Add [sensors.inertial]."
        yield Problem("truth.inertial", cause)


def _sounding_problems(scenario: Contents) -> Problems:
    names = [sounding.name for sounding in scenario.truth.soundings]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        yield Problem("truth.soundings", f"two are named {repeated[0]!r}. Names must differ.")
    name = scenario.truth.sounding
    if name is not None and not names:
        way = 'To choose in a file, write wind_m_s = { file = "soundings.txt", sounding = 2 }'
        yield Problem("truth.sounding", f"chooses among truth.soundings, which is not set. {way}")
    elif name is not None and name not in names:
        advice = suggestion(name, names) or f" The first is {names[0]!r}."
        yield Problem("truth.sounding", f"there is no sounding named {name!r}.{advice}")


def _expect_problems(scenario: Contents) -> Problems:
    if both := sorted({*scenario.expect.missed} & {*scenario.expect.kept}):
        yield Problem("expect.kept", f"{both[0]} is in expect.missed too, so no flight could pass")


def _fault_problems(scenario: Contents, index: int) -> Problems:
    fault, key = scenario.faults[index], f"faults[{index}]"
    names = [phase.name for phase in scenario.phases]
    if fault.stage is not None:
        yield from unknown(f"{key}.stage", fault.stage, scenario.stages, "stage")
    if fault.kind == "stuck-fairing" and not any(FAIRING in phase.drop for phase in scenario.phases):
        yield Problem(f"{key}.kind", "no phase drops the fairing, so it cannot stick")
    if fault.kind == "stuck-gimbal" and scenario.simulator.plant != "rigid-body":
        yield Problem(f"{key}.kind", 'a point mass has no gimbal. Set simulator.plant = "rigid-body".')
    elif (
        fault.kind == "stuck-gimbal"
        and (stage := scenario.stages.get(fault.stage or ""))
        and not stage.gimbal
    ):
        yield Problem(f"{key}.stage", f"{fault.stage} has no gimbal, so it cannot stick")
    unit = scenario.sensors.inertial
    if fault.kind == "gnss-outage" and not (unit and unit.gnss_period_s):
        yield Problem(
            f"{key}.kind", "there are no satellite fixes to lose. Set sensors.inertial.gnss_period_s."
        )
    if fault.phase is not None:
        yield from unknown(f"{key}.phase", fault.phase, names, "phase")
    if fault.kind in ("late-ignition", "failed-relight") and fault.phase in names:
        place = names.index(fault.phase)
        already_lit = scenario.phases[place - 1].burn if place else ()
        if not {*scenario.phases[place].burn} - {*already_lit}:
            yield Problem(f"{key}.phase", f"no stage lights at the start of {fault.phase}")
