"""The recorder keeps a row for each step, and measures the path constraints along and between the rows."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from interfaces.constraints import Measurement, PathConstraint, PathPoints
from interfaces.fields import Floats
from interfaces.limits import dynamic_pressure_Pa, heat_flux_W_m2
from interfaces.mission import Mission
from interfaces.trajectory import Attitude, Trajectory
from simulator.dynamics import Airflow, Motion, Shape, World
from simulator.plant import Rotation
from simulator.vectors import Vec

JUMP_STEP_S = 1e-3
"""A jump of the controls is recorded as a step this short. The values between its rows never occurred."""
_SAMPLES_PER_STEP = 8
_NEAR_PEAK = 0.02  # steps are short enough that a peak is never far above the rows beside it

# These are the columns of the recorder's table. The throttle levels take the last ones.
_TIME, _PHASE, _MASS, _THRUST, _ALTITUDE, _DENSITY, _AIRSPEED = range(7)
_AIR_VELOCITY, _SPECIFIC_FORCE, _ASSUMED_AIR_VELOCITY, _POSITION, _VELOCITY, _DIRECTION, _ATTITUDE = (
    slice(start, start + 3) for start in range(7, 28, 3)
)
_LEVELS = _ATTITUDE.stop
_MOTION = slice(_POSITION.start, _VELOCITY.stop)
_MODELLED = slice(_ALTITUDE, _ASSUMED_AIR_VELOCITY.stop)


@dataclass(slots=True)
class Row:
    """The true vehicle at one instant."""

    time_s: float
    phase: int
    motion: Motion
    mass_kg: float
    air: Airflow
    assumed_air_velocity_m_s: Vec
    thrust_direction: Vec
    attitude: Vec
    specific_force_m_s2: Vec
    thrust_N: float
    levels: tuple[float, ...]
    """The level of each stage that can throttle."""
    rotation: Rotation | None


class Recorder:
    """Its world must not change with time, so it has no environment and no gusts."""

    def __init__(self, mission: Mission, world: World) -> None:
        self._mission, self._world = mission, world
        self._shapes: list[Shape] = []
        dropped: set[str] = set()
        for phase in mission.phases:
            vehicle = mission.vehicle_after(dropped)
            self._shapes.append(Shape(vehicle.drag_coefficient, vehicle.reference_area_m2))
            dropped.update(phase.drop)
        self._throttleable = [name for name, stage in mission.stages.items() if stage.can_throttle]
        self._numbers = array("d")  # a long flight's rows would take five times the memory as objects
        self._rotations: list[Rotation] = []

    def append(self, row: Row) -> None:
        air = row.air
        if row.rotation:
            self._rotations.append(row.rotation)
        self._numbers.fromlist(
            [
                *(row.time_s, row.phase, row.mass_kg, row.thrust_N),
                *(air.altitude_m, air.density_kg_m3, air.speed_m_s, *air.velocity_m_s),
                *(*row.specific_force_m_s2, *row.assumed_air_velocity_m_s, *row.motion),
                *(*row.thrust_direction, *row.attitude, *row.levels),
            ]
        )

    def trajectory(self, constraints: Sequence[PathConstraint]) -> Trajectory:
        table = self._table()
        points = _path_points(table)
        return Trajectory(
            time_s=points.time_s.copy(),
            phase=tuple(self._mission.phases[index].name for index in points.phase.tolist()),
            position_m=points.position_m.copy(),
            velocity_m_s=points.velocity_m_s.copy(),
            mass_kg=points.mass_kg.copy(),
            direction=points.thrust_direction.copy(),
            dynamic_pressure_Pa=dynamic_pressure_Pa(points),
            heat_flux_W_m2=heat_flux_W_m2(points),
            quantities={each.key: each.quantity(points) for each in constraints},
            throttle={name: table[:, k].copy() for k, name in enumerate(self._throttleable, _LEVELS)},
            attitude=self._attitude(points) if len(self._rotations) == len(table) else None,
        )

    def _attitude(self, points: PathPoints) -> Attitude:
        quaternions, rates, *figures = zip(*self._rotations, strict=True)
        named = zip(Rotation._fields[2:], figures, strict=True)
        control = {name: np.array(values) for name, values in named if None not in values}
        burning = np.array(points.thrust_direction.any(axis=1), dtype=float)
        return Attitude(np.array(quaternions), np.array(rates), control, burning)

    def measure(self, constraint: PathConstraint, fairing_on: bool) -> Measurement:
        """Measure a constraint at every row, and inside the steps that may hold its worst value."""
        table = self._table()
        points = _path_points(table)
        # Steering that rides on its bound is exact at the rows, and interpolating it would only add an error.
        if not constraint.held_by_steering:
            values = constraint.quantity(points)
            applies = constraint.applies(points, values)
            steps = _steps_near_peaks(points.time_s, constraint.sign * values, applies)
            if len(steps):
                samples = self._interpolate(table[steps], table[steps + 1])
                places = np.repeat(steps + 1, _SAMPLES_PER_STEP - 1)
                points = _path_points(np.insert(table, places, samples, axis=0))
        return constraint.measured(points, fairing_on)

    def _table(self) -> Floats:
        return np.array(self._numbers).reshape(-1, _LEVELS + len(self._throttleable))

    def _interpolate(self, first: Floats, second: Floats) -> Floats:
        """Return evenly spaced rows inside each step, given the rows at the steps' starts and ends."""
        share = np.tile(np.arange(1, _SAMPLES_PER_STEP) / _SAMPLES_PER_STEP, len(first))[:, None]
        # The air and the forces are far from linear in time, so the world's model gives them at each sample.
        # Only the plant's departure from that model is interpolated.
        departures = [rows[:, _MODELLED] - self._model(rows) for rows in (first, second)]
        first, second, early, late = (
            np.repeat(rows, _SAMPLES_PER_STEP - 1, axis=0) for rows in (first, second, *departures)
        )
        change = second - first
        rows = first + share * change

        # The position lies on the cubic that has both rows' positions and velocities.
        chord = share**2 * (3 - 2 * share) * change[:, _POSITION]
        bulge = share * (1 - share) * ((1 - share) * first[:, _VELOCITY] - share * second[:, _VELOCITY])
        rows[:, _POSITION] = first[:, _POSITION] + chord + change[:, [_TIME]] * bulge

        # In a gravity turn the vehicle turns with the airflow, which does not turn at a steady rate.
        departure = early + share * (late - early)
        airflow = _unit((self._model(rows) + departure)[:, -3:])
        start, end = _unit(first[:, _ASSUMED_AIR_VELOCITY]), _unit(second[:, _ASSUMED_AIR_VELOCITY])
        is_turn = np.array([phase.steering == "gravity-turn" for phase in self._mission.phases])
        swing = is_turn[first[:, [_PHASE]].astype(int)] * (airflow - start - share * (end - start))
        for columns in (_DIRECTION, _ATTITUDE):
            rows[:, columns] = _unit(rows[:, columns] + swing * rows[:, columns].any(axis=1, keepdims=True))

        rows[:, _MODELLED] = self._model(rows) + departure
        return rows

    def _model(self, rows: Floats) -> Floats:
        """Return the `_MODELLED` columns that a point mass in the world's air would have at these rows."""
        airs = [self._world.airflow(0.0, tuple(motion)) for motion in rows[:, _MOTION].tolist()]
        scalars = [(air.altitude_m, air.density_kg_m3, air.speed_m_s) for air in airs]
        air_velocity = np.array([air.velocity_m_s for air in airs])
        shapes = [self._shapes[int(phase)] for phase in rows[:, _PHASE].tolist()]
        drag_kg_s = np.array(
            [[self._world.braking_per_s(*each, 1.0)] for each in zip(airs, shapes, strict=True)]
        )
        force_N = rows[:, [_THRUST]] * rows[:, _DIRECTION] - drag_kg_s * air_velocity
        return np.hstack([scalars, air_velocity, force_N / rows[:, [_MASS]], air_velocity])


def _path_points(table: Floats) -> PathPoints:
    return PathPoints(
        time_s=table[:, _TIME],
        phase=table[:, _PHASE].astype(np.int64),
        position_m=table[:, _POSITION],
        velocity_m_s=table[:, _VELOCITY],
        mass_kg=table[:, _MASS],
        altitude_m=table[:, _ALTITUDE],
        density_kg_m3=table[:, _DENSITY],
        airspeed_m_s=table[:, _AIRSPEED],
        air_velocity_m_s=table[:, _AIR_VELOCITY],
        assumed_air_velocity_m_s=table[:, _ASSUMED_AIR_VELOCITY],
        thrust_direction=table[:, _DIRECTION],
        attitude=table[:, _ATTITUDE],
        felt_acceleration_m_s2=table[:, _SPECIFIC_FORCE],
    )


def _unit(vectors: Floats) -> Floats:
    """Normalise each row. A zero row stays zero."""
    lengths: Floats = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)


def _steps_near_peaks(time_s: Floats, values: Floats, applies: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return the steps on either side of each local maximum that could hold the highest value.

    Two phases meet in two rows at one instant, so no step crosses a staging.
    """
    if not applies.any():
        return np.array([], dtype=np.int64)
    values = np.where(applies, values, 0.0)  # elsewhere a user's function need not be finite
    highest = values[applies].max()
    smooth = (np.diff(time_s) > 1.001 * JUMP_STEP_S) & applies[:-1] & applies[1:]
    rises = np.where(smooth, np.diff(values), 0.0)
    over_last, over_next = np.append(0.0, rises), np.append(-rises, 0.0)
    prominence = np.maximum(over_last, over_next)
    peaks = (np.minimum(over_last, over_next) >= 0) & (prominence > 0)
    peaks &= values + np.maximum(prominence, _NEAR_PEAK * abs(highest)) > highest
    return np.flatnonzero(smooth & (peaks[:-1] | peaks[1:]))
