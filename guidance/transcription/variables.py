"""The decision variables: the point that they step from, and their layout in one vector."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from guidance.dynamics.vehicle import LOCAL, Controls
from guidance.numerics.vectors import norm
from interfaces.jit import Floats1, Floats2, Floats3, Ints1, Ints2, kernel

# These are a knot's columns, counted from its first. An angle of attack has no slack.
PITCH, YAW, SLACK = range(3)


class Point(NamedTuple):
    """The values of the decision variables at one iterate."""

    controls: Controls
    anomalies_rad: Mapping[int, float] = MappingProxyType({})
    """The true anomaly at which each target orbit is joined, keyed by its phase. The default is 0."""


class Columns(NamedTuple):
    """What a unit step in each variable does to the controls."""

    durations: Floats2
    """[phase, scalar]"""
    throttles: Floats2
    """[scalar, throttle knot]"""
    payload: Floats1
    """[scalar]"""
    knots: Ints1
    """[knot]: the knot's first column, or -1 if it is held."""
    total: int


class Knot(IntEnum):
    HELD = 0
    ATTACK = 1  # An angle of attack moves by pitch and yaw.
    DIRECTION = 2  # A unit vector also has a slack, which moves it inside the unit sphere.


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of a step: first the scalars (timing, payload, anomalies), then the knots in time order."""

    timing: slice
    """The free entries of the schedule's timing."""
    payload: slice
    """The payload's column, which is empty if the payload is given."""
    payload_column: Floats1
    """[scalar]: the kilograms of payload for each unit."""
    anomalies: dict[int, int]
    """The column of each elliptic target's anomaly, keyed by the target's phase."""
    scalars: slice
    first_columns: Ints1
    """[knot]: the knot's first column, or -1 if it is held."""
    attacks: Ints1
    """The columns of the angles of attack. The next two give each one's knot, and its axis in that knot."""
    attack_knots: Ints1
    attack_axes: Ints1
    slacks: Ints1
    """[direction]: the slack's column."""
    turns: Ints2
    """[(pitch, yaw), direction]: the other two columns of each direction."""
    tangent: Ints1
    """Every column but the slacks."""
    size: int


@lru_cache(maxsize=256)  # Every re-plan of a phase has the same layout.
def layout_of(
    timings: int,
    free_payload: bool,
    anomaly_phases: tuple[int, ...],
    modes: tuple[int, ...],
    ranges: tuple[int, ...],
    held: frozenset[int],
) -> Layout:
    """Lay the variables out. `ranges` lists each phase's first knot and count of knots in turn."""
    scalars = timings + free_payload + len(anomaly_phases)
    kind = np.zeros(sum(ranges[-2:]), dtype=np.int64)
    for mode, first, count in zip(modes, ranges[::2], ranges[1::2], strict=True):
        kind[first : first + count] = Knot.DIRECTION if mode == LOCAL else Knot.ATTACK
    kind[list(held)] = Knot.HELD
    widths = np.select([kind == Knot.ATTACK, kind == Knot.DIRECTION], [YAW + 1, SLACK + 1], 0)
    first_columns = np.where(widths > 0, scalars + widths.cumsum() - widths, -1).astype(np.int64)
    size, slacks = scalars + int(widths.sum()), first_columns[kind == Knot.DIRECTION] + SLACK
    attack_knots = np.flatnonzero(kind == Knot.ATTACK).repeat(2)
    attack_axes = np.resize([PITCH, YAW], len(attack_knots))
    return Layout(
        timing=slice(0, timings),
        payload=slice(timings, timings + free_payload),
        payload_column=free_payload * np.eye(1, scalars, timings)[0],
        anomalies={phase: column for column, phase in enumerate(anomaly_phases, timings + free_payload)},
        scalars=slice(0, scalars),
        first_columns=first_columns,
        attacks=first_columns[attack_knots] + attack_axes,
        attack_knots=attack_knots,
        attack_axes=attack_axes,
        slacks=slacks,
        turns=slacks - SLACK + np.array([[PITCH], [YAW]]),
        tangent=np.delete(np.arange(size), slacks),
        size=size,
    )


@kernel
def moved_knots(knots: Floats2, axes: Floats3, first_columns: Ints1, slacks: Ints1, step: Floats1) -> Floats2:
    """Move each knot to pitch·e₁ + yaw·e₂ + (1 - slack)·knot, and put each direction back on the sphere."""
    moved, directions = np.zeros(knots.shape), 0
    for k in range(len(knots)):
        column = first_columns[k]
        is_direction = column >= 0 and directions < len(slacks) and slacks[directions] == column + SLACK
        for x in range(3):
            moved[k, x] = knots[k, x] * (1 - step[column + SLACK] if is_direction else 1.0)
            if column >= 0:
                moved[k, x] += step[column + PITCH] * axes[k, PITCH, x] + step[column + YAW] * axes[k, YAW, x]
        length = norm((moved[k, 0], moved[k, 1], moved[k, 2])) if is_direction else 1.0
        for x in range(3):
            moved[k, x] /= length
        directions += is_direction
    return moved
