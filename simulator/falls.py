"""Dropped stages and the fairing, flown down to the ground."""

from typing import NamedTuple

import numpy as np

from interfaces.fields import Floats
from interfaces.frames import ground_point
from interfaces.mission import Mission
from interfaces.trajectory import FALL_TIME_LIMIT_S, Fall, Impact
from simulator.dynamics import Motion, Shape, World, runge_kutta, time_to_ground
from simulator.vectors import Vec


class Release(NamedTuple):
    time_s: float
    motion: Motion
    mass_kg: float
    shape: Shape


class Glide:
    """A free fall of at most `limit_s`, flown a step at a time."""

    def __init__(self, world: World, release: Release, limit_s: float = FALL_TIME_LIMIT_S) -> None:
        self._world, self._release, self._end_s = world, release, release.time_s + limit_s
        self._points = [(release.time_s, release.motion, world.airflow(release.motion))]
        self.landed = False

    @property
    def is_over(self) -> bool:
        return self.landed or self._points[-1][0] >= self._end_s

    def step(self) -> None:
        world, (_, _, mass_kg, shape) = self._world, self._release
        time_s, motion, start_air = self._points[-1]

        def acceleration(_: float, at: Motion) -> Vec:
            return world.unpowered(at, start_air if at is motion else world.airflow(at), shape, mass_kg)

        step_s = min(world.longest_step_s(motion, start_air, shape, mass_kg), self._end_s - time_s)
        after = runge_kutta(acceleration, motion, step_s)
        air = world.airflow(after)
        if landed := air.altitude_m <= 0:
            step_s = time_to_ground(acceleration, motion, step_s, world)
            after = runge_kutta(acceleration, motion, step_s)
        self._points.append((time_s + step_s, after, air))
        self.landed = landed

    def path(self) -> tuple[Floats, Floats]:
        """The instants and motions, to the end."""
        while not self.is_over:
            self.step()
        times_s, motions, _ = zip(*self._points, strict=True)
        return np.array(times_s), np.array(motions)

    def fall(self, mission: Mission) -> Fall:
        times_s, motions = self.path()
        end_s = float(times_s[-1])
        latitude_deg, longitude_deg = ground_point(mission, motions[-1, :3], end_s)
        impact = Impact(float(latitude_deg), float(longitude_deg), end_s) if self.landed else None
        return Fall(times_s, motions[:, :3], impact)
