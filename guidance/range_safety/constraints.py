"""The constraints of range safety: the bearing at the first staging, and the impact point's lane."""

import math
from dataclasses import dataclass, field
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from guidance.constraints.residuals import Residuals
from guidance.constraints.working_set import working_set
from guidance.dynamics.vehicle import INPUTS, POSITION, TIME, VELOCITY
from guidance.range_safety.lanes import END_WORTH, Lane
from guidance.range_safety.trace import ACROSS, TO_END, Passes
from guidance.transcription.trajectory import Propagation
from interfaces.constraints import Priority
from interfaces.frames import wrap_degrees
from interfaces.jit import Floats1, Floats2, Ints1
from interfaces.range_safety import bearing_deg, corridor_deg, staging_phase

_SIDES = np.array([1.0, -1.0])
_DEEPEST_INSET = 0.9
"""An inset takes at most this share of the way to the middle of the corridor or of the lane."""
_OUT_OF_PLAY_M_S = -1e4


@dataclass(frozen=True)
class AzimuthConstraint:
    """The bearing from the pad is within the corridor when the first stage is dropped."""

    phase: int
    scale_m_s_deg: float
    """The sideways delta-v that turns the path by a degree."""
    inset_deg: float = 0.0
    priority: Priority = Priority.FALL

    @classmethod
    def of(cls, trajectory: Propagation, inset_deg: float) -> "AzimuthConstraint":
        phase, path = staging_phase(trajectory.mission), trajectory.path
        node = trajectory.end_node(phase)
        up, airflow = (
            path.position_m[node] / np.linalg.norm(path.position_m[node]),
            path.air_velocity_m_s[node],
        )
        return cls(phase, math.radians(float(np.linalg.norm(np.cross(up, airflow)))), inset_deg)

    def residuals(self, trajectory: Propagation) -> Residuals:
        mission, node = trajectory.mission, trajectory.end_node(self.phase)
        centre_deg, half_width_deg = corridor_deg(mission)

        def off_centre_deg(inputs: Floats1) -> float:
            return wrap_degrees(bearing_deg(mission, inputs[POSITION:VELOCITY], inputs[TIME]) - centre_deg)

        def jacobian(rows: Ints1) -> Floats2:
            gradient = np.zeros(INPUTS)
            for column in (*range(POSITION, VELOCITY), TIME):
                step = np.zeros(INPUTS)
                step[column] = 1e-8 * (trajectory.scales.time_s if column == TIME else mission.earth.radius_m)
                change_deg = wrap_degrees(off_centre_deg(inputs + step) - off_centre_deg(inputs - step))
                gradient[column] = self.scale_m_s_deg * change_deg / (2 * step[column])
            return np.outer(_SIDES[rows], trajectory.node_jacobian(np.array([node]), gradient[None]))

        inputs = trajectory.ascent.nodes[node, :INPUTS]
        allowed_deg = half_width_deg - min(self.inset_deg, _DEEPEST_INSET * half_width_deg)
        values = self.scale_m_s_deg * (_SIDES * off_centre_deg(inputs) - allowed_deg)
        return Residuals(("azimuth corridor",), self.priority, False, values, jacobian)


@dataclass(frozen=True, eq=False)
class OverflightConstraint:
    """The instantaneous impact point passes each post of a lane on the right side, or ends short of it."""

    phase: int
    """The last phase in which the impact point may still be on its way."""
    lane: Lane
    inset_deg: Floats1 | float = 0.0
    priority: Priority = Priority.FALL
    passes: WeakKeyDictionary[Propagation, Passes] = field(default_factory=WeakKeyDictionary)
    """The passes of each live trajectory. A copy with another inset shares them."""

    def residuals(self, trajectory: Propagation) -> Residuals:
        lane = self.lane
        if (passes := self.passes.get(trajectory)) is None:
            passes = self.passes[trajectory] = lane.frame.passes(trajectory, lane.along_deg)
        aside_deg = np.where(lane.sides, lane.sides * (passes.measures_deg[ACROSS] - lane.across_deg), np.inf)
        onward_deg = END_WORTH * passes.measures_deg[TO_END]
        inset_deg = np.minimum(self.inset_deg, _DEEPEST_INSET * lane.room_deg)
        values = lane.scales_m_s_deg * (np.minimum(aside_deg, onward_deg) + inset_deg)
        values[~passes.is_found] = _OUT_OF_PLAY_M_S

        def jacobian(rows: Ints1) -> Floats2:
            slopes, is_found = np.zeros((len(rows), trajectory.layout.size)), passes.is_found[rows]
            if len(posts := rows[is_found]):
                is_aside = aside_deg[posts] < onward_deg[posts]
                factors = lane.scales_m_s_deg[posts] * np.where(is_aside, lane.sides[posts], END_WORTH)
                measures = np.where(is_aside, ACROSS, TO_END)
                slopes[is_found] = factors[:, None] * passes.jacobian(trajectory, posts, measures)
            return slopes

        def near(reach_m_s: float) -> Ints1:
            return working_set(values, False, False, reach_m_s)

        return Residuals(("overflight limit",), self.priority, False, values, jacobian, near)


RangeConstraint: TypeAlias = AzimuthConstraint | OverflightConstraint
