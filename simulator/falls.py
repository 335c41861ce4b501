"""Dropped stages and the fairing, flown down to the ground."""

from typing import NamedTuple

import numpy as np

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


def glide(world: World, release: Release, limit_s: float) -> tuple[list[float], list[Motion], bool]:
    """The instants and motions of a free fall of at most `limit_s`, and whether it ends on the ground."""
    time_s, motion, mass_kg, shape = release

    def acceleration(_: float, at: Motion) -> Vec:
        return world.unpowered(at, start_air if at is motion else world.airflow(at), shape, mass_kg)

    times_s, motions, end_s = [time_s], [motion], time_s + limit_s
    start_air, landed = world.airflow(motion), False
    while time_s < end_s and not landed:
        step_s = min(world.longest_step_s(motion, start_air, shape, mass_kg), end_s - time_s)
        after = runge_kutta(acceleration, motion, step_s)
        air = world.airflow(after)
        if landed := air.altitude_m <= 0:
            step_s = time_to_ground(acceleration, motion, step_s, world)
            after = runge_kutta(acceleration, motion, step_s)
        time_s, motion, start_air = time_s + step_s, after, air
        times_s.append(time_s)
        motions.append(motion)
    return times_s, motions, landed


def fall(mission: Mission, world: World, release: Release) -> Fall:
    times_s, motions, landed = glide(world, release, FALL_TIME_LIMIT_S)
    position_m = np.array(motions)[:, :3]
    latitude_deg, longitude_deg = ground_point(mission, position_m[-1], times_s[-1])
    impact = Impact(float(latitude_deg), float(longitude_deg), times_s[-1]) if landed else None
    return Fall(np.array(times_s), position_m, impact)
