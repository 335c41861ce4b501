"""The result of a flight."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from ascentloop.flight.checks import Check, Errors, checks_of
from ascentloop.geography import land_warnings, local_axes, unit_vectors
from ascentloop.output.files import SUMMARY_FORMAT
from ascentloop.output.orbits import orbits_summary, payload_figures
from ascentloop.planning import splashdown_of
from ascentloop.scenario import Scenario
from guidance.plan import Plan
from interfaces.constraints import Measurement
from interfaces.messages import FlightPlan
from interfaces.mission import PAYLOAD, Mission
from interfaces.orbits import Arrival, Elements, Orbit
from interfaces.trajectory import Fall, Impact, Trajectory
from simulator.conditions import FlightStatus, Truth
from simulator.record import Cycle, Event, LinkRecord


@dataclass(frozen=True)
class PredictedFootprint:
    """The 95% ellipse predicted for the `[splashdown]` stage, on an equidistant map about its centre."""

    latitude_deg: float
    longitude_deg: float
    semi_major_km: float
    semi_minor_km: float
    azimuth_deg: float
    """The direction of the major axis, from north toward east."""
    time_s: float
    """The time of the prediction."""
    inside: bool
    """True if the stage came down inside the ellipse."""


_FOOTPRINT_KEYS = [f"splashdown.{field.name}" for field in fields(PredictedFootprint)[:5]]


@dataclass(frozen=True)
class Miss:
    requirement: str
    """The requirement's name in `[expect]`, or the name of a `PathLimit`."""
    message: str


def ends_in_orbit(mission: Mission, status: str, perigee_km: float, is_released: bool = False) -> bool:
    """Return whether a flight succeeded, or else left its payload with a safe perigee.

    A flight that was cut short has lost its payload, unless that was released before.
    """
    if status == FlightStatus.SUCCESS or not (status == FlightStatus.MISSED or is_released):
        return status == FlightStatus.SUCCESS
    from guidance.dynamics.scales import safe_perigee_km  # This import loads kernels, which few callers need.

    return bool(perigee_km >= safe_perigee_km(mission))


@dataclass(frozen=True, eq=False, repr=False)
class Flight:
    """One flight as it truly went. If it was cut short, the figures describe its last instant."""

    scenario: Scenario
    seed: int | None
    law: str
    realtime: float | None
    """The simulated seconds per wall-clock second, or None in lockstep."""
    truth: Truth
    """The drawn errors. Pasted into a scenario as `[truth]`, they give the same vehicle and air."""
    nominal: FlightPlan
    plan: Plan | None
    """The plan behind `nominal`, unless a stored one was flown."""
    status: FlightStatus
    cause: str
    """Why the flight failed, in words. It is empty after a success."""
    misses: tuple[Miss, ...]
    trajectory: Trajectory
    falls: dict[str, Fall]
    orbit: Orbit
    """The payload's orbit, at its release."""
    target: Elements
    errors: Errors
    propellant_left_kg: float
    max_heat_flux_W_m2: float
    """The peak from the fairing's drop to the end of the flight."""
    max_dynamic_pressure_Pa: float
    max_angle_of_attack_deg: float
    """The peak during gravity turns."""
    cycles: tuple[Cycle, ...]
    events: tuple[Event, ...]
    link: LinkRecord
    wall_time_s: float
    limits: dict[str, Measurement] = field(default_factory=dict)
    """Every path constraint by name, including the user's."""
    targets: dict[str, Arrival] = field(default_factory=dict)
    """The arrival at every target, the payload's included, by the name of its phase."""
    models: dict[str, str] = field(default_factory=dict)
    """What the user's own `environment` and `plant` were called, if the flight had them."""

    def __repr__(self) -> str:
        return f"<Flight of {self.scenario.name}, seed {self.seed}, {self.law}: {self.status}>"

    @property
    def succeeded(self) -> bool:
        return self.status is FlightStatus.SUCCESS

    @property
    def in_orbit(self) -> bool:
        """Whether the flight succeeded, or left its payload with a safe perigee. Any other flight is lost."""
        is_released = any(event.kind == "drop" and event.subject == PAYLOAD for event in self.events)
        return ends_in_orbit(self.scenario, self.status, self.orbit.perigee_km, is_released)

    @property
    def checks(self) -> tuple[Check, ...]:
        """Every error in an orbit or in the splash-down by which the flight is judged."""
        return tuple(checks_of(self.scenario, self.targets, self.errors))

    @property
    def splashdown(self) -> Impact | None:
        """The impact of the stage that `[splashdown]` names."""
        return splashdown_of(self.scenario, self.falls)

    @property
    def predicted_footprint(self) -> PredictedFootprint | None:
        """The last footprint that guidance predicted, if it predicted any."""
        return _last_footprint(self.cycles, self.splashdown, self.scenario.earth.radius_m / 1e3)

    @property
    def solves(self) -> tuple[Cycle, ...]:
        """The cycles in which guidance re-planned."""
        return tuple(cycle for cycle in self.cycles if cycle.report and cycle.report.solve)

    @property
    def rejected_solves(self) -> int:
        return sum(cycle.report.solve == "rejected" for cycle in self.cycles if cycle.report)

    @property
    def notices(self) -> dict[str, float]:
        """The notices that guidance gave, each with the time when it first gave it."""
        first_said: dict[str, float] = {}
        for cycle in self.cycles:
            for notice in cycle.report.notices if cycle.report else ():
                first_said.setdefault(notice, cycle.time_s)
        return first_said

    def summary(self) -> dict[str, Any]:
        """Return the contents of `summary.json`.

        A figure that does not exist, like an escape's apogee, is None.
        """
        solves, footprint = self.solves, self.predicted_footprint
        solve_ms = [cycle.compute_ms for cycle in solves]
        round_trip_ms = [cycle.round_trip_ms for cycle in self.cycles]
        impacts = {body: fall.impact and asdict(fall.impact) for body, fall in self.falls.items()}
        errors = payload_figures(self.scenario, self.errors)
        no_impact = dict.fromkeys(("latitude_deg", "longitude_deg", "time_s"))
        return {
            "format": SUMMARY_FORMAT,
            "status": self.status.value,
            "in_orbit": self.in_orbit,
            "cause": self.cause,
            "missed": [asdict(miss) for miss in self.misses],
            "scenario": self.scenario.name,
            "seed": self.seed,
            "realtime": self.realtime,
            **({"models": self.models} if self.models else {}),
            "truth": self.truth.model_dump(mode="json", exclude_none=True),
            **orbits_summary(self.scenario, self.orbit, self.targets),
            "errors": errors | {"splashdown_km": self.errors.splashdown_km},
            "final_time_s": float(self.trajectory.time_s[-1]),
            "final_mass_kg": float(self.trajectory.mass_kg[-1]),
            "propellant_left_kg": self.propellant_left_kg,
            **{limit.figure: limit.worst for limit in self.limits.values()},
            # These three are numbers even where their limit never applied.
            "max_heat_flux_W_m2": self.max_heat_flux_W_m2,
            "max_dynamic_pressure_Pa": self.max_dynamic_pressure_Pa,
            "max_angle_of_attack_deg": self.max_angle_of_attack_deg,
            **(self.trajectory.attitude.peaks() if self.trajectory.attitude else {}),
            "limits": {name: asdict(limit) for name, limit in self.limits.items()},
            "splashdown": asdict(self.splashdown) if self.splashdown else no_impact,
            "predicted_footprint": footprint and asdict(footprint),
            "impacts": impacts,
            "warnings": land_warnings(self.falls, self.scenario.earth),
            "guidance": {
                "law": self.law,
                "cycles": len(self.cycles),
                "solves": len(solves),
                "rejected": self.rejected_solves,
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
    return float(np.percentile(values, percent)) if values else None


def _last_footprint(
    cycles: Sequence[Cycle], impact: Impact | None, radius_km: float
) -> PredictedFootprint | None:
    for cycle in reversed(cycles):
        predictions = cycle.report.predictions if cycle.report else {}
        if all(key in predictions for key in _FOOTPRINT_KEYS):
            latitude, longitude, major_km, minor_km, azimuth = (predictions[key] for key in _FOOTPRINT_KEYS)
            inside = False
            if impact is not None and min(major_km, minor_km) > 0:
                along, across = _offset_rad(latitude, longitude, azimuth, impact)
                inside = radius_km * math.hypot(along / major_km, across / minor_km) <= 1
            return PredictedFootprint(latitude, longitude, major_km, minor_km, azimuth, cycle.time_s, inside)
    return None


def _offset_rad(
    latitude_deg: float, longitude_deg: float, azimuth_deg: float, impact: Impact
) -> tuple[float, float]:
    """Return the arc from a centre to an impact, resolved along a bearing and across it."""
    point = unit_vectors(np.array([impact.latitude_deg]), np.array([impact.longitude_deg]))[0]
    up, east, north = (local_axes(latitude_deg, longitude_deg) @ point).tolist()
    arc = math.atan2(math.hypot(east, north), up)
    bearing = math.atan2(east, north) - math.radians(azimuth_deg)
    return arc * math.cos(bearing), arc * math.sin(bearing)
