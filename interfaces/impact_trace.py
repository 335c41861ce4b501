"""The instantaneous impact point: where the vehicle would come down with no more thrust and no air."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root

from interfaces.fields import Floats
from interfaces.frames import ground_point, wrap_degrees
from interfaces.mission import Earth, Mission
from interfaces.trajectory import Trajectory

_SAMPLES = 32  # the samples cover the arc of an orbit that is low enough to meet the ground
_ROWS_AT_ONCE = 5000  # this bounds the memory that a long flight's samples take
_FINE_STEP_DEG = 0.25
_PARTS, _SPLITS = 8, 6  # a step between two rows is split into so many parts, at most so many times over


def impact_trace(mission: Mission, trajectory: Trajectory) -> tuple[Floats, Floats]:
    """Return the impact point's latitude and longitude in degrees for each row, by Kepler's equation.

    They are on the rotating body, and are NaN where the orbit is open or clears the ground.
    """
    latitude_deg, longitude_deg = _impacts_deg(mission, _states(trajectory))
    return latitude_deg, longitude_deg


def fine_trace(mission: Mission, trajectory: Trajectory) -> tuple[Floats, Floats, Floats]:
    """Return times, with the impact point's latitude and longitude, so close that straight lines join them.

    Near orbital speed the impact point crosses an ocean between two rows, so states are interpolated there.
    """
    states = _states(trajectory)
    trace = _impacts_deg(mission, states)
    shares = np.arange(1, _PARTS)[:, None] / _PARTS
    for _ in range(_SPLITS):
        steps_deg = np.abs(wrap_degrees(np.diff(trace))).max(axis=0)
        begins_or_ends = np.diff(np.isfinite(trace[0]))
        if not len(wide := np.flatnonzero((steps_deg > _FINE_STEP_DEG) | begins_or_ends)):
            break
        between = (states[wide, None] + shares * (states[wide + 1] - states[wide])[:, None]).reshape(-1, 7)
        places = np.repeat(wide + 1, _PARTS - 1)
        states = np.insert(states, places, between, axis=0)
        trace = np.insert(trace, places, _impacts_deg(mission, between), axis=1)
    return states[:, -1], trace[0], trace[1]


def drawn_trace(mission: Mission, trajectory: Trajectory) -> tuple[Floats, Floats]:
    """Return the trace for a map. Among areas that it must avoid, it is drawn as finely as it is judged."""
    return (
        impact_trace(mission, trajectory)
        if mission.overflight is None
        else fine_trace(mission, trajectory)[1:]
    )


def _states(trajectory: Trajectory) -> Floats:
    return np.column_stack([trajectory.position_m, trajectory.velocity_m_s, trajectory.time_s])


def _impacts_deg(mission: Mission, states: Floats) -> Floats:
    """Return the latitudes and the longitudes for rows of position, velocity and time."""
    earth, trace = mission.earth, np.full((2, len(states)), np.nan)
    with np.errstate(all="ignore"):  # an open orbit gives NaN
        every = Ellipses.through(earth, states[:, :3], states[:, 3:6])
        low = np.flatnonzero(every.semi_major_m * (1 - np.hypot(every.e_cos, every.e_sin)) < earth.radius_m)
        for start in range(0, len(low), _ROWS_AT_ONCE):
            rows = low[start : start + _ROWS_AT_ONCE]
            orbits = every.select(rows)
            turn = _turn_to_the_ground(earth, orbits)
            landing_s = states[rows, -1] + orbits.elapsed_s(turn)
            trace[:, rows] = ground_point(mission, orbits.position_m(turn), landing_s)
    return trace


@dataclass(frozen=True)
class Ellipses:
    """The osculating orbit of each row.

    A point on an orbit is given by `turn`, the growth of the eccentric anomaly from the row's state. That is
    well defined even in a vertical rise.
    """

    start_m: Floats
    velocity_m_s: Floats
    semi_major_m: Floats
    mean_motion_rad_s: Floats
    e_cos: Floats
    """The eccentricity times the cosine of the eccentric anomaly at the start."""
    e_sin: Floats

    @classmethod
    def through(cls, earth: Earth, position_m: Floats, velocity_m_s: Floats) -> "Ellipses":
        radius_m, mu = np.linalg.norm(position_m, axis=1), earth.mu_m3_s2
        semi_major_m = 1 / (2 / radius_m - np.sum(velocity_m_s**2, axis=1) / mu)
        e_sin = np.sum(position_m * velocity_m_s, axis=1) / np.sqrt(mu * semi_major_m)
        mean_motion = np.sqrt(mu / semi_major_m**3)
        return cls(position_m, velocity_m_s, semi_major_m, mean_motion, 1 - radius_m / semi_major_m, e_sin)

    def select(self, rows: NDArray[np.intp]) -> "Ellipses":
        return Ellipses(*(values[rows] for values in vars(self).values()))

    def elapsed_s(self, turn: Floats) -> Floats:
        mean_turn = turn - self.e_cos * np.sin(turn) + self.e_sin * (1 - np.cos(turn))
        return np.asarray(mean_turn / self.mean_motion_rad_s)

    def lagrange_f_and_g(self, turn: Floats) -> tuple[Floats, Floats]:
        """Return f and g, such that the position is f times the start plus g times the start's velocity."""
        versine = 1 - np.cos(turn)
        g = ((1 - self.e_cos) * np.sin(turn) + self.e_sin * versine) / self.mean_motion_rad_s
        return 1 - versine / (1 - self.e_cos), g

    def position_m(self, turn: Floats) -> Floats:
        f, g = self.lagrange_f_and_g(turn)
        return f[:, None] * self.start_m + g[:, None] * self.velocity_m_s

    def tangent_m(self, turn: Floats) -> Floats:
        """Return the derivative of the position by the turn."""
        f = -np.sin(turn) / (1 - self.e_cos)
        g = ((1 - self.e_cos) * np.cos(turn) + self.e_sin * np.sin(turn)) / self.mean_motion_rad_s
        return np.asarray(f[:, None] * self.start_m + g[:, None] * self.velocity_m_s)


def _turn_to_the_ground(earth: Earth, orbits: Ellipses) -> Floats:
    """Return the growth of the eccentric anomaly up to the first contact with the ground, or NaN."""
    stretch = np.array([1.0, 1.0, 1 / (1 - earth.flattening)])  # this makes the ground a sphere
    r, v = orbits.start_m * stretch, orbits.velocity_m_s * stretch
    rr, rv, vv = (r * r).sum(axis=1), (r * v).sum(axis=1), (v * v).sum(axis=1)

    def clearance(turn: Floats, rows: NDArray[np.intp]) -> Floats:
        """Return the squared radius less the ground's, which is negative underground."""
        f, g = orbits.select(rows).lagrange_f_and_g(turn)
        return np.asarray(f * f * rr[rows] + g * (2 * f * rv[rows] + g * vv[rows]) - earth.radius_m**2)

    # The orbit can meet the ground only on the arc about its perigee that is within the equator's radius.
    eccentricity = np.hypot(orbits.e_cos, orbits.e_sin)
    to_perigee = 2 * np.pi - np.arctan2(orbits.e_sin, orbits.e_cos) % (2 * np.pi)
    half_arc = np.arccos(np.maximum((1 - earth.radius_m / orbits.semi_major_m) / eccentricity, -1.0))
    samples = np.linspace(np.maximum(to_perigee - half_arc, 0.0), to_perigee + half_arc, _SAMPLES + 1)
    rows = np.arange(len(eccentricity))
    underground = clearance(samples[1:], rows) < 0
    first = underground.argmax(axis=0)
    above, below = samples[first, rows], samples[first + 1, rows]
    root = find_root(clearance, (above, below), args=(rows,), tolerances={"xatol": 1e-12})
    # On the pad, rounding can put the start itself underground, and then there is no root to find.
    return np.where(underground.any(axis=0), np.where(root.success, root.x, above), np.nan)
