"""The instantaneous impact point: where the vehicle would come down with no more thrust and no air."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from interfaces.fields import Floats
from interfaces.frames import ground_point
from interfaces.mission import Earth, Mission
from interfaces.trajectory import Trajectory

_SAMPLES = 32  # across the part of an orbit that is low enough to meet the ground
_HALVINGS = 40
_ROWS_AT_ONCE = 5000  # so that the samples of a long flight take little memory


def impact_trace(mission: Mission, trajectory: Trajectory) -> tuple[Floats, Floats]:
    """Latitude and longitude in degrees for each row, on the turning body, by Kepler's equation.

    NaN where the orbit clears the ground, or is open.
    """
    earth, trace = mission.earth, np.full((2, len(trajectory.time_s)), np.nan)
    with np.errstate(all="ignore"):  # what has no answer becomes NaN
        every = _Ellipses.through(earth, trajectory.position_m, trajectory.velocity_m_s)
        low = np.flatnonzero(every.semi_major_m * (1 - np.hypot(every.e_cos, every.e_sin)) < earth.radius_m)
        for start in range(0, len(low), _ROWS_AT_ONCE):
            rows = low[start : start + _ROWS_AT_ONCE]
            orbits = _Ellipses.through(earth, trajectory.position_m[rows], trajectory.velocity_m_s[rows])
            turn = _turn_to_the_ground(earth, orbits)
            landing_s = trajectory.time_s[rows] + orbits.elapsed_s(turn)
            trace[:, rows] = ground_point(mission, orbits.position_m(turn), landing_s)
    return trace[0], trace[1]


@dataclass(frozen=True)
class _Ellipses:
    """One a row. A `turn` is the growth of the eccentric anomaly, which is sound even in a vertical rise."""

    start_m: Floats
    velocity_m_s: Floats
    semi_major_m: Floats
    mean_motion_rad_s: Floats
    e_cos: Floats
    """The eccentricity times the cosine of the eccentric anomaly at the start."""
    e_sin: Floats

    @classmethod
    def through(cls, earth: Earth, position_m: Floats, velocity_m_s: Floats) -> "_Ellipses":
        radius_m, mu = np.linalg.norm(position_m, axis=1), earth.mu_m3_s2
        semi_major_m = 1 / (2 / radius_m - np.sum(velocity_m_s**2, axis=1) / mu)
        e_sin = np.sum(position_m * velocity_m_s, axis=1) / np.sqrt(mu * semi_major_m)
        mean_motion = np.sqrt(mu / semi_major_m**3)
        return cls(position_m, velocity_m_s, semi_major_m, mean_motion, 1 - radius_m / semi_major_m, e_sin)

    def elapsed_s(self, turn: Floats) -> Floats:
        mean_turn = turn - self.e_cos * np.sin(turn) + self.e_sin * (1 - np.cos(turn))
        return np.asarray(mean_turn / self.mean_motion_rad_s)

    def lagrange_f_and_g(self, turn: Floats) -> tuple[Floats, Floats]:
        """The position is f times the first, plus g times the first velocity."""
        versine = 1 - np.cos(turn)
        g = ((1 - self.e_cos) * np.sin(turn) + self.e_sin * versine) / self.mean_motion_rad_s
        return 1 - versine / (1 - self.e_cos), g

    def position_m(self, turn: Floats) -> Floats:
        f, g = self.lagrange_f_and_g(turn)
        return f[:, None] * self.start_m + g[:, None] * self.velocity_m_s


def _turn_to_the_ground(earth: Earth, orbits: _Ellipses) -> Floats:
    stretch = np.array([1.0, 1.0, 1 / (1 - earth.flattening)])  # which makes the ground a sphere
    r, v = orbits.start_m * stretch, orbits.velocity_m_s * stretch
    rr, rv, vv = (r * r).sum(axis=1), (r * v).sum(axis=1), (v * v).sum(axis=1)

    def is_underground(turn: Floats) -> NDArray[np.bool_]:
        f, g = orbits.lagrange_f_and_g(turn)
        return np.asarray(f * f * rr + g * (2 * f * rv + g * vv) < earth.radius_m**2)

    # The ground lies within the equator's radius, and the orbit is within that for an arc about its perigee.
    eccentricity = np.hypot(orbits.e_cos, orbits.e_sin)
    to_perigee = 2 * np.pi - np.arctan2(orbits.e_sin, orbits.e_cos) % (2 * np.pi)
    half_arc = np.arccos(np.maximum((1 - earth.radius_m / orbits.semi_major_m) / eccentricity, -1.0))
    samples = np.linspace(np.maximum(to_perigee - half_arc, 0.0), to_perigee + half_arc, _SAMPLES + 1)
    underground = is_underground(samples[1:])
    first, rows = underground.argmax(axis=0), np.arange(len(eccentricity))
    above, below = samples[first, rows], samples[first + 1, rows]
    for _ in range(_HALVINGS):
        middle = (above + below) / 2
        is_below = is_underground(middle)
        above, below = np.where(is_below, above, middle), np.where(is_below, middle, below)
    return np.where(underground.any(axis=0), above, np.nan)
