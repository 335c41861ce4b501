"""The optimiser's variables, packed in one vector, and the names of its parts."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from guidance.kernels.records import LOCAL, PITCH, SLACK, YAW, Controls, Ints
from interfaces.fields import Floats


class Point(NamedTuple):
    """What the variables are steps from."""

    controls: Controls
    anomaly_rad: float = 0.0
    """Where the target orbit is joined."""


class Knot(IntEnum):
    HELD = 0
    ATTACK = 1  # an angle of attack, which moves by pitch and yaw
    DIRECTION = 2  # a unit vector, which also has a slack: a move inside the unit sphere


@dataclass(frozen=True, eq=False)
class Layout:
    """The scalars, and then the knots in order of time."""

    timing: slice
    """The free entries of the schedule's timing."""
    payload: slice
    """Empty if it is given."""
    payload_column: Floats
    """[scalar]: kilograms for each unit."""
    anomaly: slice
    """Empty if the target is a circle."""
    scalars: slice
    first_columns: Ints
    """Of each knot; -1 if it is held."""
    attacks: Ints
    """The columns of the angles of attack. The next two give each one's knot, and its axis in the knot."""
    attack_knots: Ints
    attack_axes: Ints
    slacks: Ints
    """Of the directions."""
    turns: Ints
    """[(pitch, yaw), direction]"""
    tangent: Ints
    """Every column but the slacks."""
    size: int


@lru_cache(maxsize=256)
def layout_of(
    timings: int,
    free_payload: bool,
    free_anomaly: bool,
    modes: tuple[int, ...],
    ranges: tuple[int, ...],
    held: frozenset[int],
) -> Layout:
    """`ranges` has each phase's first knot and count of knots in turn."""
    scalars = timings + free_payload + free_anomaly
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
        anomaly=slice(timings + free_payload, scalars),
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
