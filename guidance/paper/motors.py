"""The paper's thrust and mass-flow laws at the nodes, and how they move with the durations."""

from typing import NamedTuple

import numpy as np

from guidance.dynamics.vehicle import (
    BURN_RATE,
    CURVE_BURNT,
    CURVE_FLOW,
    CURVE_THRUST,
    CURVE_TIME,
    ISP,
    LOADING,
    NOZZLE,
    PROGRESS,
    stage_curve,
)
from guidance.paper.transcription import Transcription
from interfaces.fields import Floats


class Motors(NamedTuple):
    """By node of the ascent. Each `_by` has one more axis: by the duration of each arc, in seconds."""

    thrust_N: Floats
    """In a vacuum."""
    thrust_by: Floats
    flow_kg_s: Floats
    flow_by: Floats
    nozzle_area_m2: Floats
    burnt_kg: Floats
    """[node, stage]"""
    burnt_by: Floats


def motors_of(mesh: Transcription, durations_s: Floats) -> Motors:
    sequence, (nodes, arcs) = mesh.problem.sequence, mesh.elapsed.shape
    stages, phases = (
        len(sequence.motors),
        np.repeat(range(mesh.phases), np.diff(mesh.first_nodes)[: mesh.phases]),
    )
    thrust_N, flow_kg_s, burnt_kg = np.zeros(nodes), np.zeros(nodes), np.zeros((nodes, stages))
    thrust_by, flow_by, burnt_by = (
        np.zeros((nodes, arcs)),
        np.zeros((nodes, arcs)),
        np.zeros((nodes, stages, arcs)),
    )
    for stage, motor in enumerate(sequence.motors):
        # How fast each arc moves the motor along its curves, which are against time at full throttle.
        paces = np.zeros(arcs)
        paces[: mesh.phases] = motor[BURN_RATE] * sequence.burning[:, stage] * sequence.levels[:, stage]
        progress_by = mesh.elapsed * paces
        progress_s = motor[PROGRESS] + progress_by @ durations_s
        values, slopes = _on_curve(stage_curve(sequence, stage), progress_s)
        factor = motor[LOADING] * paces[phases]
        thrust_N += motor[ISP] * factor * values[CURVE_THRUST]
        thrust_by += (motor[ISP] * factor * slopes[CURVE_THRUST])[:, None] * progress_by
        flow_kg_s += factor * values[CURVE_FLOW]
        flow_by += (factor * slopes[CURVE_FLOW])[:, None] * progress_by
        burnt_kg[:, stage] = motor[LOADING] * values[CURVE_BURNT]
        burnt_by[:, stage] = motor[LOADING] * values[CURVE_FLOW, :, None] * progress_by
    nozzle_area_m2 = sequence.burning[phases] @ sequence.motors[:, NOZZLE]
    return Motors(thrust_N, thrust_by, flow_kg_s, flow_by, nozzle_area_m2, burnt_kg, burnt_by)


def _on_curve(curve: Floats, progress_s: Floats) -> tuple[Floats, Floats]:
    """A curve's rows, and their slopes, at each progress. The last thrust and flow hold past its end."""
    piece_slopes = np.diff(curve) / np.diff(curve[CURVE_TIME])
    piece = np.maximum(curve[CURVE_TIME].searchsorted(progress_s - 1e-6) - 1, 0)
    slopes = np.column_stack([piece_slopes, np.zeros(len(curve))])[:, piece]
    into_s = progress_s - curve[CURVE_TIME, piece]
    values = curve[:, piece] + slopes * into_s
    mean_flow_kg_s = (curve[CURVE_FLOW, piece] + values[CURVE_FLOW]) / 2
    values[CURVE_BURNT] = curve[CURVE_BURNT, piece] + mean_flow_kg_s * into_s
    return values, slopes
