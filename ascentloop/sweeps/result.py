"""The result of a sweep."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ascentloop.campaigns import Campaign
from ascentloop.output.files import SUMMARY_FORMAT
from ascentloop.planning import splashdown_of
from ascentloop.scenario import Scenario
from guidance.plan import Plan
from interfaces.fields import Floats

_FIGURES = (
    *("payload_kg", "propellant_left_kg", "final_mass_kg", "final_time_s"),
    *("max_heat_flux_W_m2", "max_dynamic_pressure_Pa"),
)
COLUMNS = (
    *("value", "status", *_FIGURES, "splashdown_latitude_deg", "splashdown_longitude_deg"),
    *("iterations", "solve_time_s", "started_from", "message"),
)
"""The columns of every sweep. The figure of each other limit follows, and then the campaigns' counts."""


@dataclass(frozen=True, eq=False)
class SweepPoint:
    value: Any
    status: str
    """The plan's status.

    With no plan it is invalid (the value conflicts with other keys), error or pending.
    """
    message: str = ""
    plan: Plan | None = None
    started_from: Any = None
    """The value whose plan was the first guess, or None if the planner made its own guess."""
    campaign: Campaign | None = None
    stored_row: dict[str, Any] = field(default_factory=dict, repr=False)
    """The stored row of a point that was read back. The first release kept nothing else of a plan."""
    by_value: Any = None
    """The value of the second key, if the sweep has one."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def row(self) -> dict[str, Any]:
        """Return the plan's columns of sweep.csv.

        A failed plan's figures are None, so none passes for an answer.
        """
        row = dict.fromkeys(COLUMNS) | self.stored_row
        row |= {key: getattr(self, key) for key in ("value", "status", "started_from", "message")}
        if self.plan is None:
            return row
        row |= {"iterations": self.plan.iterations, "solve_time_s": self.plan.solve_time_s}
        bounded = [limit for limit in self.plan.limits.values() if limit.bound is not None]
        row |= {limit.figure: limit.worst if self.converged else None for limit in bounded}
        if self.converged:
            row |= {key: getattr(self.plan, key) for key in _FIGURES}
            if impact := splashdown_of(self.plan.mission, self.plan.falls):
                row["splashdown_latitude_deg"] = impact.latitude_deg
                row["splashdown_longitude_deg"] = impact.longitude_deg
        return row


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A sweep, with its points in the order in which their values were given."""

    scenario: Scenario
    key: str
    method: str
    points: tuple[SweepPoint, ...]
    runs: int | None = None
    """The size of each campaign. It is None, like the seed and the law, if the sweep only plans."""
    seed: int | None = None
    guidance: str | None = None
    by_key: str | None = None
    """The second key, if there is one. The points then run through every value of `key` for each of its."""

    def __repr__(self) -> str:
        return f"<Sweep of {self.scenario.name} over {len(self.points)} values of {self.keys}: {self.status}>"

    @property
    def keys(self) -> str:
        return self.key if self.by_key is None else f"{self.key} and {self.by_key}"

    def place(self, point: SweepPoint) -> Any:
        """Return what tells a point from the others: its value, or a list of both its values."""
        return point.value if self.by_key is None else [point.value, point.by_value]

    def label(self, point: SweepPoint) -> str:
        return str(point.value) if self.by_key is None else f"({point.value}, {point.by_value})"

    @property
    def converged(self) -> bool:
        return all(point.converged for point in self.points)

    @property
    def status(self) -> str:
        if any(map(self._is_pending, self.points)):
            return "unfinished"
        if self.converged:
            return "converged"
        return "partial" if any(point.converged for point in self.points) else "failed"

    def _is_pending(self, point: SweepPoint) -> bool:
        is_unflown = self.runs is not None and point.converged and point.campaign is None
        return point.status == "pending" or is_unflown

    def rows(self) -> list[dict[str, Any]]:
        """Return the rows of sweep.csv, all with the same columns. A point with no plan to fly has 0 runs."""
        rows = [point.row() for point in self.points]
        if self.by_key is not None:
            rows = [
                {"value": point.value, "by_value": point.by_value} | row
                for row, point in zip(rows, self.points, strict=True)
            ]
        columns = dict.fromkeys(name for row in rows for name in row)
        rows = [columns | row for row in rows]
        if self.runs is not None:
            for row, point in zip(rows, self.points, strict=True):
                unflown = None if self._is_pending(point) else 0
                row["runs"] = point.campaign.runs if point.campaign else unflown
                row["successes"] = point.campaign.successes if point.campaign else unflown
                row["in_orbit"] = point.campaign.in_orbit if point.campaign else unflown
        return rows

    def column(self, name: str) -> Floats:
        """Return a numeric column of sweep.csv, with NaN where a point has no figure."""
        return np.array([row[name] for row in self.rows()], dtype=float)

    @property
    def payload_kg(self) -> Floats:
        return self.column("payload_kg")

    def summary(self) -> dict[str, Any]:
        """Return the contents of `summary.json`."""
        flown = {"runs": self.runs, "seed": self.seed, "guidance": self.guidance}
        return {
            "format": SUMMARY_FORMAT,
            "status": self.status,
            "scenario": self.scenario.name,
            "key": self.key,
            **({} if self.by_key is None else {"by_key": self.by_key}),
            "method": self.method,
            **({} if self.runs is None else flown),
            "points": self.rows(),
        }
