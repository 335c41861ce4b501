"""The public face of guidance's integrator: from an estimate and a command to the path that they give.

The integrator steers by one polynomial a phase, and a command by tables. So each phase is cut at its tables'
knots, and every piece is handed to the integrator as a phase of its own, with a straight line of control.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from guidance.dynamics.environment import World, world_of
from guidance.dynamics.propagation import integrate, path_points, rough_steps_s
from guidance.dynamics.scales import scales_of
from guidance.dynamics.vehicle import (
    AIRFLOW,
    BURN_RATE,
    COAST,
    INERTIAL,
    PROGRESS,
    Controls,
    PhaseSequence,
    burn_times_s,
    phases_of,
    sequence_of,
)
from guidance.navigation.estimate import StateEstimate
from guidance.numerics.vectors import unit_rows
from guidance.onboard.cut_off import cut_off_leads_s
from guidance.toolkit.estimator import Estimate
from interfaces.constraints import PathPoints
from interfaces.errors import InputError
from interfaces.fields import Floats
from interfaces.messages import Command, FlightPlan, Steering, Throttle
from interfaces.mission import Mission
from interfaces.sequence import Ending, phase_ends, throttle_range

_LEAST_PIECES = 64
_FINER = 8
"""The steps are this much shorter than rough ones, since an open-loop gravity turn magnifies every error."""
_SAME_INSTANT_S = 1e-6
_AIRFLOW_PASSES = 3
"""An airflow table is relative to the airflow, which it changes. Each pass takes that from the last one."""
_BURN_OUT_SAMPLES = 256
_TRANSIENT_LAGS = np.geomspace(0.2, 8.0, 10)
"""A command may jump at the start, so points at these multiples of the lag follow the response."""


@dataclass(frozen=True)
class _Phase:
    """What is left of one phase, sampled at the ends of its pieces."""

    index: int
    time_s: Floats
    """The times since the phase began."""
    levels: Floats
    """[point, stage]"""
    mode: int
    vectors: Floats
    """[point, 3]: the steering table's vectors."""


class Propagator:
    """Predicts where a command leads, with guidance's model of the vehicle and the filter's estimates."""

    def __init__(self, mission: Mission, nominal: FlightPlan) -> None:
        self._mission, self._nominal = mission, nominal
        self._names = [phase.name for phase in mission.phases]
        self._ends, self._leads_s = phase_ends(mission), cut_off_leads_s(mission)
        self._sequence, self._burn_times_s = sequence_of(mission), burn_times_s(mission)
        self._world, self._scales = world_of(mission, np.array(nominal.plane_normal)), scales_of(mission)

    def propagate(
        self, estimate: Estimate, command: Command | None = None, *, until: str | None = None
    ) -> PathPoints:
        """Return the path from the estimate's instant to the end of the phase `until`, or of the last.

        Any table or phase's end that `command` leaves out is as the nominal plan has it. A burn ends early if
        its tanks run dry. The attitude follows the tables with the autopilot's lag, but at any slew rate.
        """
        command = command or Command()
        now = replace(estimate._now, headwind_m_s=0.0)  # That headwind is a hedge, and no estimate.
        for name in (*command.steering, *command.throttle, *command.phase_ends_s, until):
            if name is not None and name not in self._names:
                raise InputError(
                    f"there is no phase named {name!r}. The phases are {', '.join(self._names)}."
                )
        last = self._names.index(until or self._names[-1])
        if last < now.phase:
            raise InputError(
                f"until={until!r}: that phase is over at {now.time_s:.1f} s, in {estimate.phase}"
            )
        return self._integrate(now, estimate._attitude, self._sample_phases(now, command, last))

    def _sample_phases(self, now: StateEstimate, command: Command, last: int) -> list[_Phase]:
        start_s, elapsed_s, phases = now.time_s - now.elapsed_s, now.elapsed_s, []
        left_s = (self._burn_times_s - now.motors[:, PROGRESS]) / now.motors[:, BURN_RATE]
        for index in range(now.phase, last + 1):
            name = self._names[index]
            throttles = self._nominal.throttle.get(name, {}) | command.throttle.get(name, {})
            end_s = min(
                self._ordered_duration_s(index, start_s, command),
                self._burn_out_s(index, throttles, elapsed_s, left_s),
            )
            table = command.steering.get(name) or self._nominal.steering.get(name)
            phase = self._sample(index, elapsed_s, max(end_s, elapsed_s), table, throttles)
            left_s = left_s - np.trapezoid(phase.levels, phase.time_s, axis=0)
            start_s, elapsed_s = start_s + phase.time_s[-1], 0.0
            phases.append(phase)
        return phases

    def _ordered_duration_s(self, index: int, start_s: float, command: Command) -> float:
        """Return how long a phase lasts if its tanks allow. A tail-off counts as half its length of burn."""
        phase, ending = self._mission.phases[index], self._ends[index].ending
        planned_end_s = start_s + self._nominal.durations_s[phase.name]
        commanded_s, timer_s = command.phase_ends_s.get(phase.name, planned_end_s) - start_s, phase.duration_s
        durations_s = {
            Ending.COMMAND: commanded_s,
            Ending.TIMER: timer_s or 0.0,
            Ending.FAIRING: max(commanded_s, timer_s or 0.0),
            Ending.BURN_OUT: math.inf,
        }
        return durations_s[ending] + float(self._leads_s[index])

    def _burn_out_s(self, index: int, tables: dict[str, Throttle], elapsed_s: float, left_s: Floats) -> float:
        """Return the time in a phase at which its stages are empty, given their seconds at full throttle."""
        stages, ends_s = list(self._mission.stages), []
        for name in self._ends[index].runs_out or self._mission.phases[index].burn:
            stage = stages.index(name)
            longest_s = max(left_s[stage], 0.0) / throttle_range(self._mission, index, name)[0]
            time_s = elapsed_s + np.linspace(0.0, longest_s, _BURN_OUT_SAMPLES)
            used_s = cumulative_trapezoid(self._levels(index, name, tables, time_s), time_s, initial=0)
            ends_s.append(float(np.interp(left_s[stage], used_s, time_s)))
        return max(ends_s, default=math.inf)

    def _levels(self, index: int, stage: str, tables: dict[str, Throttle], time_s: Floats) -> Floats:
        if stage not in self._mission.phases[index].burn:
            return np.zeros(len(time_s))
        least, most = throttle_range(self._mission, index, stage)
        if stage not in tables:
            return np.full(len(time_s), most)
        return np.asarray(np.interp(time_s, tables[stage].time_s, np.clip(tables[stage].levels, least, most)))

    def _sample(
        self, index: int, from_s: float, to_s: float, table: Steering | None, throttles: dict[str, Throttle]
    ) -> _Phase:
        table = table if self._mission.phases[index].burn else None
        knots_s = [each.time_s for each in (table, *throttles.values()) if each is not None]
        transient_s = from_s + self._mission.autopilot.lag_s * _TRANSIENT_LAGS
        inner_s = np.sort(
            np.concatenate([np.linspace(from_s, to_s, _LEAST_PIECES + 1), transient_s, *knots_s])
        )
        is_new = np.diff(inner_s, prepend=from_s) > _SAME_INSTANT_S
        inner_s = inner_s[is_new & (inner_s > from_s + _SAME_INSTANT_S) & (inner_s < to_s - _SAME_INSTANT_S)]
        time_s = np.concatenate([[from_s], inner_s, [to_s]])
        levels = np.column_stack(
            [self._levels(index, name, throttles, time_s) for name in self._mission.stages]
        )
        if table is None:
            return _Phase(index, time_s, levels, COAST, np.zeros((len(time_s), 3)))
        vectors = np.column_stack([np.interp(time_s, table.time_s, x) for x in np.transpose(table.vectors)])
        return _Phase(index, time_s, levels, AIRFLOW if table.frame == "airflow" else INERTIAL, vectors)

    def _integrate(self, now: StateEstimate, attitude: Floats, phases: list[_Phase]) -> PathPoints:
        world, sequence = now.world(self._world), _pieces(now.sequence(self._sequence), phases)
        durations_s = np.concatenate([np.diff(phase.time_s) for phase in phases])
        throttles = np.moveaxis(_piece_ends([phase.levels for phase in phases]), 1, 2).flatten()
        steps_s = rough_steps_s(self._scales, sequence, _LEAST_PIECES * durations_s) / _FINER
        counts = [len(phase.time_s) for phase in phases]
        indices = np.repeat([phase.index for phase in phases], counts)
        # Each piece gives a node at its start and its end. Keep every start, and the last end of each phase.
        kept = np.ones((len(durations_s), 2), dtype=bool)
        kept[:, 1] = np.isin(np.arange(len(durations_s)), np.cumsum(np.subtract(counts, 1)) - 1)
        lag_s = self._mission.autopilot.lag_s
        leans = any(phase.mode == AIRFLOW and (lag_s or phase.vectors.any()) for phase in phases)
        airflows: list[Floats] | None = None
        for _ in range(_AIRFLOW_PASSES if leans else 1):
            knots = _piece_ends([*_controls(world, phases, airflows, attitude, lag_s)])
            controls = Controls(durations_s, self._payload_kg, knots.reshape(-1, 3), throttles)
            nodes, _ = integrate(world, sequence, controls, np.ones(len(durations_s), np.int64), steps_s)
            path = path_points(world, nodes[kept.flatten()])
            airflows = np.split(unit_rows(path.air_velocity_m_s + 1e-9), np.cumsum(counts)[:-1])
        return replace(path, phase=indices)

    @property
    def _payload_kg(self) -> float:
        payload_kg = self._mission.vehicle.payload_kg
        return self._nominal.payload_kg if payload_kg is None else payload_kg


def _piece_ends(by_phase: list[Floats]) -> Floats:
    """Return [piece, (start, end), column], given each phase's [point, column]."""
    return np.concatenate([np.stack([points[:-1], points[1:]], axis=1) for points in by_phase])


def _pieces(remaining: PhaseSequence, phases: list[_Phase]) -> PhaseSequence:
    """Return a sequence with a phase for each piece, and two knots for its steering and for each throttle."""
    owners = np.repeat(np.arange(len(phases)), [len(phase.time_s) - 1 for phase in phases])
    pieces, stages = len(owners), len(remaining.motors)

    def pairs(count: int) -> np.ndarray:
        return np.column_stack([2 * np.arange(count, dtype=np.int64), np.full(count, 2)])

    return phases_of(remaining, owners)._replace(
        modes=np.array([phase.mode for phase in phases], dtype=np.int64)[owners],
        knot_ranges=pairs(pieces),
        throttle_ranges=pairs(pieces * stages).reshape(pieces, stages, 2),
        throttle_fractions=np.tile([0.0, 1.0], pieces * stages),
    )


def _controls(
    world: World, phases: list[_Phase], airflows: list[Floats] | None, attitude: Floats | None, lag_s: float
) -> Iterator[Floats]:
    """Yield the integrator's control at each point of each phase. With no airflows yet, nothing leans."""
    for index, phase in enumerate(phases):
        if phase.mode == INERTIAL:
            attitudes = _lagged(phase.time_s, phase.vectors, attitude, lag_s)
            attitude = attitudes[-1]
            yield attitudes
        elif phase.mode == AIRFLOW and airflows is not None:
            airflow = airflows[index]
            lean = phase.vectors - airflow * np.vecdot(phase.vectors, airflow)[:, None]
            attitudes = _lagged(phase.time_s, airflow + lean, attitude, lag_s)
            attitude, pitch = attitudes[-1], np.cross(airflow, world.normal)
            lean = attitudes / np.vecdot(attitudes, airflow)[:, None]
            tangents = [
                np.vecdot(lean, axis) / np.vecdot(axis, axis) for axis in (pitch, np.cross(pitch, airflow))
            ]
            yield np.column_stack([*tangents, np.zeros(len(lean))])
        else:
            attitude = None  # A coast turns the vehicle to the next burn's first direction.
            yield np.zeros_like(phase.vectors)


def _lagged(time_s: Floats, commands: Floats, start: Floats | None, lag_s: float) -> Floats:
    """Return a first-order lag's exact response to commands that are joined by straight lines."""
    if not lag_s:
        return commands
    commands, lags = unit_rows(commands), np.maximum(np.diff(time_s) / lag_s, 1e-12)[:, None]
    kept, drives = np.exp(-lags), np.expm1(-lags) / lags * np.diff(commands, axis=0)
    errors = np.zeros_like(commands)
    errors[0] = 0.0 if start is None else start - commands[0]
    for point in range(len(lags)):
        errors[point + 1] = kept[point] * errors[point] + drives[point]
    return commands + errors
