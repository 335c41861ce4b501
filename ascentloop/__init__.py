"""A closed-loop testbed for satellite launcher guidance."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ascentloop.version import __version__ as __version__

if TYPE_CHECKING:
    from ascentloop import laws as laws
    from ascentloop.campaigns import Campaign as Campaign
    from ascentloop.campaigns import Comparison as Comparison
    from ascentloop.campaigns import campaign as campaign
    from ascentloop.campaigns import compare as compare
    from ascentloop.dataframes import to_pandas as to_pandas
    from ascentloop.errors import InputError as InputError
    from ascentloop.flight import Flight as Flight
    from ascentloop.flight import PlanFailed as PlanFailed
    from ascentloop.flight import Simulation as Simulation
    from ascentloop.flight import fly as fly
    from ascentloop.flight import fly_in_process as fly_in_process
    from ascentloop.flight import simulate as simulate
    from ascentloop.flight.hosting import make_keys as make_keys
    from ascentloop.flight.log import read_log as read_log
    from ascentloop.flight.replaying import replay as replay
    from ascentloop.flight.suites import suite as suite
    from ascentloop.flight.welcoming import welcome as welcome
    from ascentloop.guiding import guide as guide
    from ascentloop.planning import plan as plan
    from ascentloop.reading import read as read
    from ascentloop.reporting import report as report
    from ascentloop.reports import Report as Report
    from ascentloop.scenario import Scenario as Scenario
    from ascentloop.scenario import load as load
    from ascentloop.scenario import shipped_scenarios as shipped_scenarios
    from ascentloop.scenario.authoring import json_schema as json_schema
    from ascentloop.scenario.authoring import write_starter as write_starter
    from ascentloop.sizing import Sizing as Sizing
    from ascentloop.sizing import size as size
    from ascentloop.sweeps import Sweep as Sweep
    from ascentloop.sweeps import sweep as sweep
    from ascentloop.windows import Windows as Windows
    from ascentloop.windows import window as window
    from guidance.plan import Plan as Plan
    from interfaces.limits import PathLimit as PathLimit
    from interfaces.transport import Network as Network

# Each name is imported on first use, so that `ascentloop --help` loads no numerical library.
# No submodule may share a name with one of these: importing it would replace the function.
_NAMES_BY_MODULE = {
    "ascentloop.campaigns": ("Campaign", "campaign", "Comparison", "compare"),
    "ascentloop.dataframes": ("to_pandas",),
    "ascentloop.errors": ("InputError",),
    "ascentloop.flight": ("Flight", "PlanFailed", "fly", "fly_in_process", "simulate", "Simulation"),
    "ascentloop.guiding": ("guide",),
    "ascentloop.flight.hosting": ("make_keys",),
    "ascentloop.flight.log": ("read_log",),
    "ascentloop.flight.replaying": ("replay",),
    "ascentloop.flight.suites": ("suite",),
    "ascentloop.flight.welcoming": ("welcome",),
    "ascentloop.planning": ("plan",),
    "ascentloop.reading": ("read",),
    "ascentloop.reporting": ("report",),
    "ascentloop.reports": ("Report",),
    "ascentloop.scenario": ("Scenario", "load", "shipped_scenarios"),
    "ascentloop.scenario.authoring": ("json_schema", "write_starter"),
    "ascentloop.sizing": ("Sizing", "size"),
    "ascentloop.sweeps": ("Sweep", "sweep"),
    "ascentloop.windows": ("Windows", "window"),
    "guidance.plan": ("Plan",),
    "interfaces.limits": ("PathLimit",),
    "interfaces.transport": ("Network",),
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = [*_HOMES, "laws"]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name == "laws":
            return import_module("ascentloop.laws")
        if name not in _HOMES:
            raise AttributeError(f"module 'ascentloop' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
