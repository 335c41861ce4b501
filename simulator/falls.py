"""The falls of dropped stages and of the fairing."""

from typing import NamedTuple

import numpy as np

from interfaces.frames import ground_point
from interfaces.mission import Mission
from interfaces.trajectory import FALL_TIME_LIMIT_S, Fall, Impact
from simulator.dynamics import Motion, Shape, World, runge_kutta, time_to_ground
from simulator.vectors import Vec


class Release(NamedTuple):
    """A body at the instant when it is dropped."""

    time_s: float
    motion: Motion
    mass_kg: float
    shape: Shape


class Glide:
    """A body's path under gravity and drag, from its release until it lands or `limit_s` has passed."""

    def __init__(self, world: World, release: Release, limit_s: float = FALL_TIME_LIMIT_S) -> None:
        time_s, motion, mass_kg, shape = release
        end_s, air = time_s + limit_s, world.airflow(motion)
        times_s, motions = [time_s], [motion]

        def acceleration(_: float, at: Motion) -> Vec:
            return world.gravity_and_drag(at, air if at is motion else world.airflow(at), shape, mass_kg)

        self.landed = False
        while not self.landed and time_s < end_s:
            step_s = min(world.longest_step_s(motion, air, shape, mass_kg), end_s - time_s)
            after = runge_kutta(acceleration, motion, step_s)
            air_after = world.airflow(after)
            if air_after.altitude_m <= 0:
                self.landed, step_s = True, time_to_ground(acceleration, motion, step_s, world)
                after = runge_kutta(acceleration, motion, step_s)
            time_s, motion, air = time_s + step_s, after, air_after
            times_s.append(time_s)
            motions.append(motion)
        self.times_s, self.motions = np.array(times_s), np.array(motions)

    def fall(self, mission: Mission) -> Fall:
        """Return the path with its impact point on the map."""
        end_s = float(self.times_s[-1])
        latitude_deg, longitude_deg = ground_point(mission, self.motions[-1, :3], end_s)
        impact = Impact(float(latitude_deg), float(longitude_deg), end_s) if self.landed else None
        return Fall(self.times_s, self.motions[:, :3], impact)
