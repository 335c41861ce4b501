"""Where along its ground track a dropped body should come down.

A track crosses a latitude twice in each orbit. Unless the free fall is already near one crossing, the first
is the one meant: a little more performance must not move a splash-down to the far side of the world.
"""

import math
from dataclasses import dataclass

import numpy as np

from guidance.constraints.impact import ImpactConstraint, ReentryConstraint, impact_constraints
from guidance.dynamics.vehicle import STATE, TIME, VELOCITY
from guidance.numerics.vectors import unit_rows
from guidance.transcription.descent import Body
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.frames import ground_point

_SWEEPS_DEG = np.arange(0.0, 360.0, 0.5)
_AS_NEAR_DEG = 5.0
"""A later pass must come this much nearer the goals to be preferred."""
_LONGEST_FALL_DEG = 90.0
"""A longer fall is all but an orbit, and a few m/s shorten it to this."""


@dataclass(frozen=True)
class FirstPass:
    reentry: ReentryConstraint
    miss_deg: float
    """From where the body falls now."""
    overshot: bool
    """It stays in orbit, or a search from its fall would slide to a later pass."""


def first_passes(trajectory: Propagation, normal: Floats | None = None) -> list[FirstPass]:
    """Of every body that has a goal. With a `normal`, as if the same ascent were flown in that plane."""
    goals, turn = impact_constraints(trajectory.mission), np.eye(3)
    if normal is not None:
        pad = unit_rows(trajectory.sequence.start[:VELOCITY])
        here, there = (
            np.array([pad, each, np.cross(pad, each)]) for each in (trajectory.world.normal, normal)
        )
        turn = there.T @ here
    bodies = {goal.body.name: goal.body for goal in goals}
    return [
        _first_pass(trajectory, body, [goal for goal in goals if goal.body.name == name], turn)
        for name, body in bodies.items()
    ]


def farthest_miss_deg(trajectory: Propagation, normal: Floats | None = None) -> float:
    return max((each.miss_deg for each in first_passes(trajectory, normal)), default=0.0)


def _first_pass(
    trajectory: Propagation, body: Body, goals: list[ImpactConstraint], turn: Floats
) -> FirstPass:
    release = trajectory.ascent.nodes[trajectory.end_node(body.phase)]
    position, velocity = release[:VELOCITY], release[VELOCITY:STATE]
    up, swing = unit_rows(position), np.cross(position, velocity) / (position @ position)
    along, sweeps = unit_rows(np.cross(swing, up)), np.radians(_SWEEPS_DEG)
    track = np.outer(np.cos(sweeps), up) + np.outer(np.sin(sweeps), along)
    track = track @ turn.T
    time_s = release[TIME] + sweeps / np.linalg.norm(swing)
    angles_deg = np.column_stack(ground_point(trajectory.mission, trajectory.scales.radius_m * track, time_s))
    misses_deg = np.sum([np.maximum(goal.miss_deg(angles_deg), 0.0) for goal in goals], axis=0)
    first = int(np.argmax(misses_deg < misses_deg.min() + _AS_NEAR_DEG))
    first += int(np.argmax(np.append(np.diff(misses_deg[first:]), 1.0) > 0))

    descent = body.descent(trajectory.world, trajectory.scales, release, body.mass_kg(trajectory.unburnt_kg))
    impact = descent.path[-1, :VELOCITY]
    fall_deg = math.degrees(math.atan2(impact @ along, impact @ up)) % 360 if descent.landed else 360.0
    reentry, fall = (
        ReentryConstraint(body, track[first]),
        min(int(_SWEEPS_DEG.searchsorted(fall_deg)), len(track) - 1),
    )
    if descent.landed and misses_deg[fall] < _AS_NEAR_DEG:
        return FirstPass(reentry, float(misses_deg[fall]), overshot=False)
    return FirstPass(
        reentry,
        float(misses_deg[first] + abs(min(fall_deg, _LONGEST_FALL_DEG) - _SWEEPS_DEG[first])),
        overshot=not descent.landed or bool((np.diff(misses_deg[first:fall]) < 0).any()),
    )
