"""The collocation mesh (eqs. 62 to 64): how each phase is divided into segments."""

import math
from bisect import bisect
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, compress, pairwise
from typing import NamedTuple

import numpy as np

from guidance.dynamics.scales import Scales
from guidance.dynamics.vehicle import (
    AIRFLOW,
    BURN_RATE,
    COAST,
    CURVE_TIME,
    POSITION,
    PROGRESS,
    STATE,
    VELOCITY,
    PhaseSequence,
    stage_curve,
)
from guidance.transcription.segment import ORDER
from interfaces.fields import Floats
from interfaces.jit import Floats2, Ints1


class Mesh(NamedTuple):
    """Each phase has a node at its start, and ORDER more for each of its segments."""

    segment_starts: Ints1
    """Phase i has the segments from segment_starts[i] up to segment_starts[i + 1]."""
    spans: Floats2
    """[segment, (start, width)], as fractions of the segment's phase."""


class MeshSettings(NamedTuple):
    """A time in `_rad` is in units of `Scales.time_s`, and one in `_airs` of `Scales.lower_air_s`."""

    slow_rad: float = 0.025
    """The airflow is slow until this time. Thrust along it is stiff, and the turn magnifies every error."""
    slow_segments: float = 8.0
    turn_segment_rad: float = 0.015
    dense_segment_airs: float = 0.07
    """Drag and back-pressure change fastest in the first half of the climb through the air."""
    thin_segment_airs: float = 0.117
    burn_unit_rad: float = 0.01
    coast_unit_rad: float = 0.028
    """Above the air, the segments go as the square root of a phase's length in these units."""
    longest_coast_segment_rad: float = 0.3
    fewest_if_free: int = 4
    """A phase whose length is optimised may grow."""
    grading: float = 1.4
    """A turn from low speed and a coast from low altitude both change fastest at their start."""
    most_corners: int = 120
    """A thrust curve with more is a measured one, whose corners are each too slight to need a break."""


SETTINGS = MeshSettings()
Breaks = tuple[float, ...]
"""The ends of one phase's segments, as fractions of it, from 0 to 1."""


def _segment_count(scales: Scales, mode: int, start_s: float, duration_s: float) -> int:
    slow_s, air_s = SETTINGS.slow_rad * scales.time_s, scales.lower_air_s
    unit_rad = SETTINGS.coast_unit_rad if mode == COAST else SETTINGS.burn_unit_rad
    count = math.sqrt(duration_s / (unit_rad * scales.time_s))
    if start_s < air_s and duration_s < 3 * air_s:
        segment_airs = SETTINGS.dense_segment_airs if start_s < air_s / 2 else SETTINGS.thin_segment_airs
        count = max(count, duration_s / (segment_airs * air_s))
    if mode == AIRFLOW and start_s < slow_s:
        slow = SETTINGS.slow_segments * min(duration_s, slow_s - start_s) / slow_s
        count = max(count, slow + duration_s / (SETTINGS.turn_segment_rad * scales.time_s))
    return math.ceil(count)


def _coast_breaks(scales: Scales, state: Floats, duration_s: float, fewest: int) -> Breaks:
    """Space a coast's breaks evenly in the orbit's time scale, √(r³/μ), which is short at a perigee."""
    r, v = state[POSITION:VELOCITY] / scales.radius_m, state[VELOCITY:STATE] / scales.speed_m_s
    radius, span = math.sqrt(r @ r), duration_s / scales.time_s
    inverse_axis = max(2 / radius - float(v @ v), 1e-4)  # An escape is meshed as a very long ellipse.
    e_cos, e_sin = 1 - radius * inverse_axis, float(r @ v) * math.sqrt(inverse_axis)
    eccentricity, start = min(math.hypot(e_cos, e_sin), 1 - 1e-6), math.atan2(e_sin, e_cos)
    mean_sweep = span * inverse_axis**1.5
    sweep = min(mean_sweep + 2 * eccentricity, 2 * (24 * mean_sweep) ** (1 / 3) + mean_sweep)
    anomalies = start + np.linspace(0.0, sweep, 400)  # These are eccentric anomalies.
    times = (anomalies - eccentricity * np.sin(anomalies)) / inverse_axis**1.5
    radii = np.maximum((1 - eccentricity * np.cos(anomalies)) / inverse_axis, 1.0)
    swept_rad = np.append(0.0, np.cumsum(np.diff(times) / ((radii[1:] + radii[:-1]) / 2) ** 1.5))
    fractions = (times - times[0]) / span
    whole_rad = float(np.interp(1.0, fractions, swept_rad))
    count = max(
        math.sqrt(whole_rad / SETTINGS.coast_unit_rad), whole_rad / SETTINGS.longest_coast_segment_rad
    )
    wanted_rad = whole_rad * np.linspace(0.0, 1.0, max(math.ceil(count), fewest) + 1) ** SETTINGS.grading
    return *np.interp(wanted_rad[:-1], swept_rad, fractions).tolist(), 1.0


def phase_breaks(
    scales: Scales,
    sequence: PhaseSequence,
    durations_s: Floats,
    may_change: Sequence[bool],
    starts: Floats | None = None,
) -> list[Breaks]:
    """Divide as many phases as there are durations, with a break at every corner of a thrust curve.

    `starts` is the state at each phase's start, if it is known yet.
    """
    breaks, start_s, motors = [], sequence.start_s, sequence.motors.tolist()
    for phase, duration_s in enumerate(durations_s.tolist()):
        mode, fewest = sequence.modes.item(phase), SETTINGS.fewest_if_free if may_change[phase] else 1
        if mode == COAST and starts is not None and duration_s > scales.time_s / 2:
            ends = _coast_breaks(scales, starts[phase], duration_s, fewest)
        else:
            count = max(_segment_count(scales, mode, start_s, duration_s), fewest)
            is_early = start_s < max(scales.lower_air_s / 2, SETTINGS.slow_rad * scales.time_s)
            power = SETTINGS.grading if mode == COAST or is_early else 1.0
            ends = tuple([(i / count) ** power for i in range(count + 1)])
        for stage in compress(range(len(motors)), sequence.burning[phase].tolist()):
            motor = motors[stage]
            span_s = motor[BURN_RATE] * sequence.levels.item(phase, stage) * max(duration_s, 1e-9)
            first, count = sequence.throttle_ranges[phase, stage].tolist()
            if count:  # The thrust curve's corners move with the throttle, so the breaks follow its knots.
                ends = _merged(sequence.throttle_fractions[first : first + count].tolist(), ends)
            else:
                ends = _with_corners(
                    ends, stage_curve(sequence, stage)[CURVE_TIME].tolist(), motor[PROGRESS], span_s
                )
            motor[PROGRESS] += span_s
        breaks.append(ends)
        start_s += duration_s
    return breaks


def _with_corners(breaks: Breaks, corners_s: list[float], start_s: float, span_s: float) -> Breaks:
    inside_s = corners_s[
        bisect(corners_s, start_s + 1e-3 * span_s) : bisect(corners_s, start_s + 0.999 * span_s)
    ]
    if not 0 < len(inside_s) <= SETTINGS.most_corners:
        return breaks
    return tuple(sorted({*breaks, *((corner_s - start_s) / span_s for corner_s in inside_s)}))


def with_final_turn(breaks: Breaks, start: float, end: float) -> Breaks:
    """Add breaks at the start, the middle and the end of a final turn."""
    return _merged(sorted({round(at, 6) for at in (0.0, start, (start + end) / 2, end, 1.0)}), breaks)


def _merged(needed: list[float], wanted: Breaks) -> Breaks:
    """Keep all of `needed`, and split each of its pieces until it is about as short as `wanted` is there."""
    places, merged = np.interp(needed, wanted, range(len(wanted))).tolist(), []
    for (start, stop), (first, last) in zip(pairwise(needed), pairwise(places), strict=True):
        merged += _parts(start, stop, max(math.ceil(last - first - 0.3), 1))
    return *merged, 1.0


def _parts(start: float, stop: float, count: int) -> list[float]:
    """Return where each of `count` equal parts starts."""
    return [start + (stop - start) / count * part for part in range(count)]


def split_breaks(breaks: Sequence[Breaks], parts: int | Ints1) -> list[Breaks]:
    """Split every segment into `parts`, which is one number or one for each phase."""
    counts = [parts] * len(breaks) if isinstance(parts, int) else parts.tolist()
    return [
        ends if count == 1 else (*(at for span in pairwise(ends) for at in _parts(*span, count)), ends[-1])
        for ends, count in zip(breaks, counts, strict=True)
    ]


def mesh_of(breaks: Sequence[Breaks]) -> Mesh:
    starts = accumulate([len(ends) - 1 for ends in breaks], initial=0)
    return Mesh(np.array(list(starts), dtype=np.int64), np.concatenate([_spans(ends) for ends in breaks]))


@lru_cache(maxsize=64)  # A re-plan changes the breaks of its first phase only.
def _spans(breaks: Breaks) -> Floats2:
    return np.array([(start, stop - start) for start, stop in pairwise(breaks)])


def start_node(mesh: Mesh, phase: int) -> int:
    return ORDER * mesh.segment_starts.item(phase) + phase


def end_node(mesh: Mesh, phase: int) -> int:
    return start_node(mesh, phase + 1) - 1
