"""A flight of release 0.1, rebuilt from its summary, its trajectory and its log."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ascentloop.errors import InputError
from ascentloop.flight.checks import Errors
from ascentloop.flight.log import LOG_NAME, Log, read_log
from ascentloop.flight.result import Flight, Miss
from ascentloop.output.stored import InPart, restore
from ascentloop.reading.older_releases.files import (
    PlanOutline,
    columns,
    fall_between,
    in_part,
    measured,
    number,
    orbit_in,
    read_rows,
    read_trajectory,
    span_of,
)
from ascentloop.scenario import Scenario
from ascentloop.scenario.syntax import parse_toml
from guidance.client.session import Outcome
from interfaces.constraints import Measurement
from interfaces.limits import path_constraints
from interfaces.messages import State
from interfaces.orbits import target_orbit
from interfaces.trajectory import Trajectory
from interfaces.wire import Answer, Observation, Welcome
from simulator.conditions import FlightStatus, Truth
from simulator.record import Cycle, Event, LinkRecord

_ROUND_TRIPS = ("median_round_trip_ms", "p99_round_trip_ms")


@dataclass(frozen=True, eq=False, repr=False)
class RecoveredFlight(Flight):
    """A flight whose round trips were stored only as percentiles. Each cycle's own is NaN."""

    round_trips_ms: dict[str, float | None] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        summary = super().summary()
        return summary | {"link": summary["link"] | self.round_trips_ms}


class MeasuredState(InPart, State):
    """A state that has only the columns of the trajectory that `guide` wrote."""


def read_flight(folder: Path, summary: dict[str, Any]) -> Flight:
    log, path = read_log(folder), read_trajectory(folder, summary["final_time_s"])
    scenario = _scenario(folder, log)
    cycles = _cycles(log)
    if len(cycles) < summary["guidance"]["cycles"]:
        wanted = summary["guidance"]["cycles"]
        raise InputError(
            f"{folder / LOG_NAME}: is cut short, with {len(cycles)} of the flight's {wanted} commands"
        )
    welcome = next((message for message in log.messages if isinstance(message, Welcome)), None)
    events = tuple(restore(Event, event) for event in summary["events"])
    misses = tuple(restore(Miss, miss) for miss in summary["missed"])
    dropped_s = {event.subject: event.time_s for event in events if event.kind == "drop"}
    orbit, errors = orbit_in(summary), summary["errors"]
    return RecoveredFlight(
        scenario=scenario,
        seed=summary["seed"],
        law=summary["guidance"]["law"],
        realtime=summary["realtime"],
        truth=restore(Truth, summary["truth"]),
        nominal=welcome.nominal if welcome else in_part(PlanOutline),  # no guidance ever connected
        plan=None,
        status=FlightStatus(summary["status"]),
        cause=summary["cause"],
        misses=misses,
        trajectory=path,
        falls={
            body: fall_between(scenario, path, int(np.abs(path.time_s - dropped_s[body]).argmin()), impact)
            for body, impact in summary["impacts"].items()
        },
        orbit=orbit,
        target=target_orbit(scenario),
        errors=restore(
            Errors, errors | {"apogee_km": math.inf if errors["apogee_km"] is None else errors["apogee_km"]}
        ),
        propellant_left_kg=number(summary["propellant_left_kg"]),
        max_heat_flux_W_m2=number(summary["max_heat_flux_W_m2"]),
        max_dynamic_pressure_Pa=number(summary["max_dynamic_pressure_Pa"]),
        max_angle_of_attack_deg=number(summary["max_angle_of_attack_deg"]),
        cycles=cycles,
        events=events,
        link=restore(LinkRecord, summary["link"]),
        wall_time_s=number(summary["wall_time_s"]),
        limits=_limits(scenario, path, summary),
        round_trips_ms={name: summary["link"][name] for name in _ROUND_TRIPS},
    )


def _scenario(folder: Path, log: Log) -> Scenario:
    try:
        return restore(Scenario, parse_toml(log.scenario_toml))
    except InputError as error:
        raise InputError(f"{folder / LOG_NAME}: its scenario is beyond a limit: {error}") from None


def _cycles(log: Log) -> tuple[Cycle, ...]:
    states, cycles = {}, []
    for message in log.messages:
        if isinstance(message, Observation):
            states[message.state.seq] = message.state
        elif isinstance(message, Answer) and (state := states.pop(message.seq, None)) and message.command:
            report = message.command.report
            cycles.append(Cycle(state.seq, state.time_s, state.phase, message.compute_ms, math.nan, report))
    return tuple(cycles)


def _limits(scenario: Scenario, path: Trajectory, summary: dict[str, Any]) -> dict[str, Measurement]:
    if "limits" in summary:  # a later release wrote this, but a full disk refused its result.json
        return restore(dict[str, Measurement], summary["limits"])
    missed, limits = {miss["requirement"] for miss in summary["missed"]}, {}
    for limit in path_constraints(scenario):
        if (worst := summary.get(f"max_{limit.key}")) is not None:
            is_lifted = limit.needs_fairing_off and "fairing" in missed
            spans_s = (
                () if is_lifted else span_of(path, [scenario.phases[index].name for index in limit.phases])
            )
            kept = limit.name not in missed
            limits[limit.name] = measured(
                limit.name, limit.key, limit.unit, limit.bound, worst, spans_s, kept
            )
    return limits


def read_outcome(folder: Path, summary: dict[str, Any]) -> Outcome:
    states: list[State] = [
        in_part(
            MeasuredState,
            time_s=float(row["time_s"]),
            phase=row["phase"],
            position_m=tuple(columns([row], "x_m", "y_m", "z_m")[0].tolist()),
            velocity_m_s=tuple(columns([row], "vx_m_s", "vy_m_s", "vz_m_s")[0].tolist()),
            mass_kg=float(row["mass_kg"]) if row["mass_kg"] else None,
            **(
                {"attitude": axis} if any(axis := tuple(columns([row], "ux", "uy", "uz")[0].tolist())) else {}
            ),
        )
        for row in read_rows(folder / "trajectory.csv")
    ]
    return Outcome(summary["status"], summary["cause"], states, Counter(summary["link"]["dropped"]))
