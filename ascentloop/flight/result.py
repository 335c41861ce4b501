"""What a flight returns."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ascentloop.flight.prediction import PredictedFootprint, last_footprint
from ascentloop.geography import land_warnings
from ascentloop.output.files import SUMMARY_FORMAT
from ascentloop.scenario import Scenario
from guidance.plan import Plan
from interfaces.constraints import Measurement
from interfaces.messages import FlightPlan
from interfaces.orbits import Orbit
from interfaces.trajectory import Fall, Impact, Trajectory
from simulator.conditions import FlightStatus, Truth
from simulator.record import Cycle, Event, LinkRecord


@dataclass(frozen=True)
class Errors:
    """Reached minus targeted. None where the scenario sets no target, or the stage never came down."""

    perigee_km: float
    apogee_km: float
    inclination_deg: float
    raan_deg: float | None
    argument_of_perigee_deg: float | None
    splashdown_km: float | None
    """Northward if only the latitude is set, eastward if only the longitude is, else the distance."""

    @property
    def apsis_km(self) -> float:
        return max(abs(self.perigee_km), abs(self.apogee_km))


@dataclass(frozen=True)
class Miss:
    requirement: str
    """As `[expect]` names it, or the name of a `PathLimit`."""
    message: str


@dataclass(frozen=True, eq=False, repr=False)
class Flight:
    """One flight as it truly went. If it was cut short, the figures describe its last instant."""

    scenario: Scenario
    seed: int | None
    law: str
    realtime: float | None
    """Simulated seconds to a wall-clock second; None is lockstep."""
    truth: Truth
    """Pasted into a scenario as `[truth]`, it gives the same vehicle and air."""
    nominal: FlightPlan
    plan: Plan | None
    """The plan behind `nominal`, unless a stored one was flown."""
    status: FlightStatus
    cause: str
    """Why it did not succeed, in words; empty if it did."""
    misses: tuple[Miss, ...]
    trajectory: Trajectory
    falls: dict[str, Fall]
    orbit: Orbit
    target: Orbit
    errors: Errors
    propellant_left_kg: float
    max_heat_flux_W_m2: float
    """From the fairing's drop to the end."""
    max_dynamic_pressure_Pa: float
    max_angle_of_attack_deg: float
    """In gravity turns."""
    cycles: tuple[Cycle, ...]
    events: tuple[Event, ...]
    link: LinkRecord
    wall_time_s: float
    limits: dict[str, Measurement] = field(default_factory=dict)
    """Every path constraint, the user's too, by name."""

    def __repr__(self) -> str:
        return f"<Flight of {self.scenario.name}, seed {self.seed}, {self.law}: {self.status}>"

    @property
    def succeeded(self) -> bool:
        return self.status is FlightStatus.SUCCESS

    @property
    def splashdown(self) -> Impact | None:
        """Of the stage that `[splashdown]` names."""
        wanted = self.scenario.splashdown
        return self.falls[wanted.stage].impact if wanted and wanted.stage in self.falls else None

    @property
    def predicted_footprint(self) -> PredictedFootprint | None:
        """The last that guidance reported, if it reports any."""
        return last_footprint(self.cycles, self.splashdown, self.scenario.earth.radius_m / 1e3)

    @property
    def solves(self) -> tuple[Cycle, ...]:
        """The cycles in which guidance re-planned."""
        return tuple(cycle for cycle in self.cycles if cycle.report and cycle.report.solve)

    @property
    def notices(self) -> dict[str, float]:
        """What guidance said it gave up, each with the time when it first did."""
        first_said: dict[str, float] = {}
        for cycle in self.cycles:
            for notice in cycle.report.notices if cycle.report else ():
                first_said.setdefault(notice, cycle.time_s)
        return first_said

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds. A figure that does not exist, like an escape's apogee, is None."""
        solves, footprint = self.solves, self.predicted_footprint
        solve_ms = [cycle.compute_ms for cycle in solves]
        round_trip_ms = [cycle.round_trip_ms for cycle in self.cycles]
        impacts = {body: fall.impact and asdict(fall.impact) for body, fall in self.falls.items()}
        no_impact = dict.fromkeys(("latitude_deg", "longitude_deg", "time_s"))
        return {
            "format": SUMMARY_FORMAT,
            "status": self.status.value,
            "cause": self.cause,
            "missed": [asdict(miss) for miss in self.misses],
            "scenario": self.scenario.name,
            "seed": self.seed,
            "realtime": self.realtime,
            "truth": self.truth.model_dump(mode="json", exclude_none=True),
            "orbit": _finite(asdict(self.orbit)),
            "errors": _finite(asdict(self.errors)),
            "final_time_s": float(self.trajectory.time_s[-1]),
            "final_mass_kg": float(self.trajectory.mass_kg[-1]),
            "propellant_left_kg": self.propellant_left_kg,
            **{limit.figure: limit.worst for limit in self.limits.values()},
            # These three are numbers even where their limit never applied.
            "max_heat_flux_W_m2": self.max_heat_flux_W_m2,
            "max_dynamic_pressure_Pa": self.max_dynamic_pressure_Pa,
            "max_angle_of_attack_deg": self.max_angle_of_attack_deg,
            "limits": {name: asdict(limit) for name, limit in self.limits.items()},
            "splashdown": asdict(self.splashdown) if self.splashdown else no_impact,
            "predicted_footprint": footprint and asdict(footprint),
            "impacts": impacts,
            "warnings": land_warnings(self.falls, self.scenario.earth),
            "guidance": {
                "law": self.law,
                "cycles": len(self.cycles),
                "solves": len(solves),
                "rejected": sum(cycle.report.solve == "rejected" for cycle in solves if cycle.report),
                "median_solve_ms": _percentile(solve_ms, 50),
                "p99_solve_ms": _percentile(solve_ms, 99),
                "notices": [{"time_s": time_s, "text": text} for text, time_s in self.notices.items()],
            },
            "link": {
                **asdict(self.link),
                "median_round_trip_ms": _percentile(round_trip_ms, 50),
                "p99_round_trip_ms": _percentile(round_trip_ms, 99),
            },
            "events": [asdict(event) for event in self.events],
            "wall_time_s": self.wall_time_s,
        }


def _percentile(values: list[float], percent: float) -> float | None:
    """As NumPy's, which is slow to load."""
    return float(np.interp(percent, np.linspace(0, 100, len(values)), np.sort(values))) if values else None


def _finite(figures: dict[str, float | None]) -> dict[str, float | None]:
    return {key: None if value is None or math.isinf(value) else value for key, value in figures.items()}
