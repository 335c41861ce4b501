"""The flown rows as a trajectory, and each path constraint measured along them and between them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from interfaces.constraints import Measurement, PathConstraint, PathPoints
from interfaces.fields import Floats
from interfaces.limits import dynamic_pressure_Pa, heat_flux_W_m2
from interfaces.mission import Mission
from interfaces.trajectory import Trajectory
from simulator.dynamics import Airflow, Motion, Shape, World
from simulator.vectors import Vec, combine, unit

JUMP_STEP_S = 1e-3
"""A jump of the controls is recorded as a step this short. Nothing between its two rows was ever flown."""
_SAMPLES_PER_STEP = 8
_NEAR_PEAK = 0.02  # steps are short enough that a peak is never far above the rows beside it


@dataclass(slots=True)
class Row:
    time_s: float
    phase: int
    motion: Motion
    mass_kg: float
    direction: Vec
    attitude: Vec
    thrust_N: float
    levels: tuple[float, ...]
    """Of the stages that can throttle."""
    air: Airflow
    assumed_airflow_m_s: Vec


class FlownPath:
    def __init__(self, mission: Mission, world: World, rows: Sequence[Row]) -> None:
        self._mission, self._world, self._rows = mission, world, rows
        self._shape = Shape(mission.vehicle.drag_coefficient, mission.vehicle.reference_area_m2)
        self._points = self._points_of(rows)

    def trajectory(self, constraints: Sequence[PathConstraint]) -> Trajectory:
        points, rows = self._points, self._rows
        throttled = [name for name, stage in self._mission.stages.items() if stage.can_throttle]
        return Trajectory(
            time_s=points.time_s.copy(),
            phase=tuple(self._mission.phases[row.phase].name for row in rows),
            position_m=points.position_m.copy(),
            velocity_m_s=points.velocity_m_s.copy(),
            mass_kg=points.mass_kg.copy(),
            direction=points.thrust_direction.copy(),
            dynamic_pressure_Pa=dynamic_pressure_Pa(points),
            heat_flux_W_m2=heat_flux_W_m2(points),
            quantities={each.key: each.quantity(points) for each in constraints},
            throttle={name: np.array([row.levels[k] for row in rows]) for k, name in enumerate(throttled)},
        )

    def measure(self, constraint: PathConstraint, fairing_on: bool) -> Measurement:
        """At every row, and inside the steps that may hold the worst value."""
        points = self._points
        # Steering that rides on its bound is exact at the rows, and interpolating it would only add an error.
        if not constraint.held_by_steering:
            values = constraint.quantity(points)
            applies = constraint.applies(points, values)
            points = self._refined(_steps_near_peaks(points.time_s, constraint.sign * values, applies))
        return constraint.measured(points, fairing_on)

    def _refined(self, steps: NDArray[np.int64]) -> PathPoints:
        """The rows, with samples put inside the steps that start at these rows."""
        if not len(steps):
            return self._points
        shares = [sample / _SAMPLES_PER_STEP for sample in range(1, _SAMPLES_PER_STEP)]
        samples = self._points_of([self._between(step, share) for step in steps for share in shares])
        places = np.repeat(steps + 1, len(shares))
        columns = {
            name: np.insert(getattr(self._points, name), places, getattr(samples, name), axis=0)
            for name in (field.name for field in fields(PathPoints))
        }
        return PathPoints(**columns)

    def _between(self, step: int, share: float) -> Row:
        first, second = self._rows[step], self._rows[step + 1]
        motion = _motion_between(first, second, share)
        air = self._world.airflow(motion)
        unsensed = [
            combine(1.0, row.assumed_airflow_m_s, -1.0, row.air.velocity_m_s) for row in (first, second)
        ]
        assumed = combine(1.0, air.velocity_m_s, 1.0, combine(1 - share, unsensed[0], share, unsensed[1]))

        def number(early: float, late: float) -> float:
            return early + share * (late - early)

        def direction(early: Vec, late: Vec) -> Vec:
            chord = combine(1 - share, early, share, late)
            if self._mission.phases[first.phase].steering != "gravity-turn" or not any(chord):
                return unit(chord)
            # The airflow does not turn evenly, and the vehicle turns with it.
            evenly = combine(
                1 - share, unit(first.assumed_airflow_m_s), share, unit(second.assumed_airflow_m_s)
            )
            return unit(combine(1.0, chord, 1.0, combine(1.0, unit(assumed), -1.0, evenly)))

        return Row(
            time_s=number(first.time_s, second.time_s),
            phase=first.phase,
            motion=motion,
            mass_kg=number(first.mass_kg, second.mass_kg),
            direction=direction(first.direction, second.direction),
            attitude=direction(first.attitude, second.attitude),
            thrust_N=number(first.thrust_N, second.thrust_N),
            levels=tuple(map(number, first.levels, second.levels)),
            air=air,
            assumed_airflow_m_s=assumed,
        )

    def _points_of(self, rows: Sequence[Row]) -> PathPoints:
        motions = _stacked([row.motion for row in rows])
        direction = _stacked([row.direction for row in rows])
        air_velocity = _stacked([row.air.velocity_m_s for row in rows])
        push = np.array([row.thrust_N / row.mass_kg for row in rows])
        braking = np.array([self._world.braking_per_s(row.air, self._shape, row.mass_kg) for row in rows])
        return PathPoints(
            time_s=np.array([row.time_s for row in rows]),
            phase=np.array([row.phase for row in rows]),
            position_m=motions[:, :3],
            velocity_m_s=motions[:, 3:],
            mass_kg=np.array([row.mass_kg for row in rows]),
            altitude_m=np.array([row.air.altitude_m for row in rows]),
            density_kg_m3=np.array([row.air.density_kg_m3 for row in rows]),
            airspeed_m_s=np.array([row.air.speed_m_s for row in rows]),
            air_velocity_m_s=air_velocity,
            assumed_air_velocity_m_s=_stacked([row.assumed_airflow_m_s for row in rows]),
            thrust_direction=direction,
            attitude=_stacked([row.attitude for row in rows]),
            felt_acceleration_m_s2=push[:, None] * direction - braking[:, None] * air_velocity,
        )


def _stacked(vectors: Sequence[Sequence[float]]) -> Floats:
    """NumPy takes three times as long if it has to find the shape for itself."""
    return np.fromiter(chain.from_iterable(vectors), float).reshape(len(vectors), -1)


def _steps_near_peaks(time_s: Floats, values: Floats, applies: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The steps on either side of each row that tops its neighbours, if they could hold the highest value.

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


def _motion_between(first: Row, second: Row, s: float) -> Motion:
    """Position on the cubic through both rows; velocity on the straight line."""
    step_s, early, late = second.time_s - first.time_s, first.motion, second.motion
    blend = s * s * (3 - 2 * s)
    chord = combine(1 - blend, early[:3], blend, late[:3])
    bulge = combine(1 - s, early[3:], -s, late[3:])
    position = combine(1.0, chord, step_s * s * (1 - s), bulge)
    return position + combine(1 - s, early[3:], s, late[3:])
