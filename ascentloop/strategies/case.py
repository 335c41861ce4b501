"""One generated example, held as the contents of a scenario file."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from unittest import SkipTest

import tomli_w
from hypothesis import reject
from hypothesis.errors import UnsatisfiedAssumption

from ascentloop.flight import Flight, fly_in_process
from ascentloop.flight.preparation import PlanFailed, nominal_plan
from ascentloop.output import write_text
from ascentloop.scenario import Scenario, ScenarioLike, load, shipped_scenarios
from ascentloop.scenario.keys import Table, merged, plain
from guidance.laws import LawFactory
from guidance.plan import Plan, PlanStatus


@dataclass(frozen=True, repr=False)
class Case:
    tables: Table
    """The file's contents: `extends` and what was changed, or a whole scenario."""

    @staticmethod
    def of(base: "ScenarioLike | Case") -> "Case":
        if isinstance(base, Case):
            return base
        if isinstance(base, Scenario):
            tables = plain(base.model_dump(exclude_defaults=True, exclude_none=True))
            if base.earth.shape != "sphere":  # On an ellipsoid, a j2 of zero is not the default.
                tables["earth"]["j2"] = base.earth.j2
            return Case(tables)
        name = os.fspath(base)
        return _shipped(name) if name in shipped_scenarios() else Case({"extends": str(Path(name).resolve())})

    def changed(self, tables: Table) -> "Case":
        """Return a copy with these tables merged in, as `extends` merges them."""
        return Case(merged(self.tables, _without_empty_tables(plain(tables))))

    def to_toml(self) -> str:
        return tomli_w.dumps({"format": 1} | self.tables)

    def __repr__(self) -> str:
        return f"Case({self.tables})"

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario, loaded from the file's text, so that a saved failure is exactly what was flown."""
        with tempfile.TemporaryDirectory() as folder:
            write_text(path := Path(folder, "case.toml"), self.to_toml())
            return load(path)

    @cached_property
    def plan(self) -> Plan:
        """The nominal plan. An example whose orbit is out of the vehicle's reach is discarded."""
        try:
            return nominal_plan(self.scenario)
        except PlanFailed as failure:
            if failure.plan.status is PlanStatus.UNREACHABLE:
                reject()
            raise

    def fly(self, guidance: str | LawFactory = "convex") -> Flight:
        """Return the flight that `ascentloop fly` gives for this file with no seed."""
        return fly_in_process(self.scenario, self.plan.flight_plan, guidance=guidance)

    @contextmanager
    def saved_on_failure(self, path: str | os.PathLike[str]) -> Iterator[None]:
        """Save the case if the block fails.

        Hypothesis runs the smallest failure last, so that one remains.
        """
        # `pytest.fail` raises a BaseException. Only a test that has imported pytest can call it.
        pytest = sys.modules.get("pytest")
        failures = (Exception, SystemExit, *([pytest.fail.Exception] if pytest else []))
        try:
            yield
        except (UnsatisfiedAssumption, SkipTest):
            raise
        except failures as error:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            write_text(Path(path), self.to_toml())
            error.add_note(f"Fly it again: ascentloop fly {os.fspath(path)}")
            raise


@cache
def _shipped(name: str) -> Case:
    """Return one shared case for a shipped scenario, so that a search loads it only once."""
    return Case({"extends": name})


def _without_empty_tables(tables: Table) -> Table:
    pruned = {key: _without_empty_tables(it) if isinstance(it, dict) else it for key, it in tables.items()}
    return {key: value for key, value in pruned.items() if value != {}}
