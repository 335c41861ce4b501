"""One run of a campaign: what decides it, and what is kept of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field

from ascentloop.campaigns.elements import element_figures
from ascentloop.flight.result import Flight
from ascentloop.output.files import csv_text, trajectory_table
from ascentloop.parts import NO_PARTS, Parts
from ascentloop.scenario import Scenario
from ascentloop.version import __version__
from interfaces.constraints import Measurement
from interfaces.fields import Model, added
from interfaces.limits import path_constraints
from interfaces.messages import FlightPlan
from interfaces.mission import PAYLOAD

WORKER_CRASHED = "worker-crashed"
HUNG = "hung"
"""`WORKER_CRASHED` and `HUNG` are the statuses of a run that gave no flight."""


def _apsis_error_km(flight: Flight) -> float | None:
    errors = flight.errors
    return None if errors.perigee_km is None and errors.apogee_km is None else errors.apsis_km


_FIGURE_SOURCES: dict[str, Callable[[Flight], float | None]] = {
    "perigee_km": attrgetter("orbit.perigee_km"),
    "apogee_km": attrgetter("orbit.apogee_km"),
    "inclination_deg": attrgetter("orbit.inclination_deg"),
    "propellant_left_kg": attrgetter("propellant_left_kg"),
    "max_heat_flux_W_m2": attrgetter("max_heat_flux_W_m2"),
    "perigee_error_km": attrgetter("errors.perigee_km"),
    "apogee_error_km": attrgetter("errors.apogee_km"),
    "apsis_error_km": _apsis_error_km,
    "inclination_error_deg": attrgetter("errors.inclination_deg"),
    "splashdown_error_km": attrgetter("errors.splashdown_km"),
    "max_dynamic_pressure_Pa": attrgetter("max_dynamic_pressure_Pa"),
    "max_angle_of_attack_deg": attrgetter("max_angle_of_attack_deg"),
    "solves": lambda flight: len(flight.solves),
    "rejected_solves": attrgetter("rejected_solves"),
}
FIGURES = tuple(_FIGURE_SOURCES)
"""The figures that every campaign has, in the order of the columns of `runs.csv`."""
IN_FOOTPRINT = "in_predicted_footprint"
"""An extra figure, if the law predicted a footprint: 1 if the stage came down inside it, or else 0."""
RELEASED = "payload_released"
"""An extra figure, if phases follow the payload's release: 1 if the flight got that far, or else 0."""


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs to fly any run of one campaign."""

    scenario: Scenario
    nominal: FlightPlan
    guidance: str
    seed: int
    timeout_s: float
    digests: dict[str, str] = field(default_factory=dict)
    """The digests of the code that a worker must have."""
    keep_trajectories: bool = False
    parts: Parts = NO_PARTS


def run_seed(campaign_seed: int, index: int) -> int:
    """Return the seed of one flight. It has 48 bits, so that a spreadsheet keeps every digit."""
    sequence = np.random.SeedSequence(campaign_seed, spawn_key=(index,))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 16


class Timing(NamedTuple):
    """The time that a law spent on one flight, by the wall clock."""

    compute_s: float
    median_cycle_ms: float
    slowest_cycle_ms: float


class Run(Model):
    """The stored result of one flight. It has no wall-clock time, so its bytes are the same on any worker."""

    index: int
    seed: int
    status: str
    cause: str
    missed: tuple[str, ...] = ()
    figures: dict[str, float] = Field(default_factory=dict)
    """The flight's finite figures, under the column names of `runs.csv`."""
    impacts: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """The latitude and longitude of each dropped body's impact, in degrees."""
    own_limits: tuple[Measurement, ...] = added(())
    """The user's limits. Their bounds are in no scenario, and their code is not there when a run is read."""
    version: str = __version__
    """The version of ascentloop that flew the run."""
    timing: Timing | None = Field(default=None, exclude=True)
    trajectory_csv: str | None = Field(default=None, exclude=True, repr=False)
    """The timing and the trajectory come from the worker with the run, and are stored in side files."""

    @classmethod
    def of_flight(cls, index: int, seed: int, flight: Flight, keep_trajectory: bool = False) -> Self:
        figures = {name: source(flight) for name, source in _FIGURE_SOURCES.items()}
        for limit in flight.limits.values():
            figures.setdefault(limit.figure, limit.worst)
        if (footprint := flight.predicted_footprint) is not None:
            figures[IN_FOOTPRINT] = float(footprint.inside)
        if flight.scenario.payload_phase < len(flight.scenario.phases) - 1:
            figures[RELEASED] = float(any(event.subject == PAYLOAD for event in flight.events))
        if (attitude := flight.trajectory.attitude) is not None:
            figures |= attitude.peaks()
        figures |= element_figures(flight)
        declared = {limit.name for limit in path_constraints(flight.scenario)}
        return cls(
            index=index,
            seed=seed,
            status=flight.status.value,
            cause=flight.cause,
            missed=tuple(dict.fromkeys(miss.requirement for miss in flight.misses)),
            figures={
                name: value for name, value in figures.items() if value is not None and math.isfinite(value)
            },
            impacts={
                body: (fall.impact.latitude_deg, fall.impact.longitude_deg)
                for body, fall in flight.falls.items()
                if fall.impact is not None
            },
            own_limits=tuple(
                replace(it, spans_s=()) for it in flight.limits.values() if it.name not in declared
            ),
            timing=_timing(flight),
            trajectory_csv=csv_text(*trajectory_table(flight.trajectory)) if keep_trajectory else None,
        )


def _timing(flight: Flight) -> Timing | None:
    if not (times_ms := [cycle.compute_ms for cycle in flight.cycles]):
        return None
    return Timing(sum(times_ms) / 1e3, float(np.median(times_ms)), max(times_ms))
