"""The autopilot's rate of turn, as a constraint of the ground plan and of a re-plan's pitch-over.

It bounds the turn from each node of a burn to the next. Where two burns meet, their nodes are at one instant,
so the same rows keep the steering continuous. Across a short coast, they bound a rigid body's turn.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from guidance.constraints.residuals import Residuals
from guidance.dynamics.autopilot import JOIN_RAD, staging_turn_rad, turn_rate_rad_s
from guidance.dynamics.propagation import path_points
from guidance.dynamics.vehicle import CONTROL, INPUTS, POSITION, TIME, VELOCITY
from guidance.numerics.vectors import unit_rows
from guidance.transcription.trajectory import Propagation
from interfaces.constraints import Priority
from interfaces.fields import Floats
from interfaces.jit import Ints1
from interfaces.mission import Mission

_SCALE_M_S = 500.0  # A radian of turn that is put off costs about this delta-v.
_NEAR_SHARE, _NEAR_RAD = 0.6, 0.005
"""A row is in the working set if it is within this share of its bound, plus this angle."""
_SIDES = np.array([(math.cos(angle), math.sin(angle)) for angle in np.arange(8) * math.tau / 8])
"""The normals of an octagon in pitch and yaw. Unlike a circle, it can be linearised at a turn of zero."""
_STEPS = np.zeros(INPUTS)
"""The finite-difference step of each input that the attitude depends on."""
_STEPS[POSITION : POSITION + 3], _STEPS[VELOCITY : VELOCITY + 3], _STEPS[CONTROL:] = 1e-2, 1e-5, 1e-7
_STEPS[TIME] = 1e-4


@dataclass(frozen=True)
class SlewConstraint:
    """The thrust turns no faster than `rate_rad_s`, in a burn and on the way into it."""

    phase: int
    rate_rad_s: float
    from_last_burn: bool = True
    priority: Priority = Priority.LIMIT

    def residuals(self, trajectory: Propagation) -> Residuals:
        path, phases = trajectory.path, trajectory.mission.phases
        nodes = np.flatnonzero(path.phase == self.phase)
        # Only a free direction can be made to meet its neighbour.
        pair = phases[max(self.phase - 1, 0) : self.phase + 1]
        is_joined = all(phase.burn for phase in pair) and any(phase.steering == "optimal" for phase in pair)
        if is_joined and self.from_last_burn:
            nodes = np.append(max(nodes[0] - 1, 0), nodes)
        staging_rad = staging_turn_rad(trajectory.mission, self.phase)
        if is_staged := staging_rad < math.pi and phases[self.phase].steering == "optimal":
            nodes = np.append(trajectory.end_node(self.phase - 2), nodes)
        directions = path.attitude[nodes]
        starts_upright = nodes[1] == 0
        if starts_upright:
            directions[0] = unit_rows(path.position_m[0])
        turns_rad = _wrapped(np.diff(_angles_rad(trajectory, directions), axis=0))
        # The small extra angle keeps the rows at a join from all binding at once.
        allowed_rad = self.rate_rad_s * np.diff(path.time_s[nodes]) + JOIN_RAD
        if is_staged:
            allowed_rad[0] = staging_rad
        values = _SCALE_M_S * (turns_rad @ _SIDES.T - allowed_rad[:, None]).ravel()

        def jacobian(rows: Ints1) -> Floats:
            intervals, sides = np.divmod(rows, len(_SIDES))
            gradients = _angle_gradients(trajectory, nodes)
            gradients[0] *= not starts_upright

            def of_ends(ends: Ints1) -> Floats:
                by_node = np.einsum("ra,ria->ri", _SIDES[sides], gradients[ends])
                by_node[:, TIME] -= self.rate_rad_s
                return trajectory.node_jacobian(nodes[ends], np.ascontiguousarray(by_node))

            return _SCALE_M_S * (of_ends(intervals + 1) - of_ends(intervals))

        def near(reach_m_s: float) -> Ints1:
            near_m_s = _SCALE_M_S * (_NEAR_SHARE * allowed_rad + _NEAR_RAD).repeat(len(_SIDES))
            return np.flatnonzero((values > -near_m_s) | (values == values.max()))

        name = f"autopilot's rate of turn in {phases[self.phase].name}"
        return Residuals((name,), self.priority, False, values, jacobian, near)


def slew_constraints(mission: Mission) -> tuple[SlewConstraint, ...]:
    """Return a constraint for each burn, or none if the autopilot is ideal."""
    rate_rad_s = turn_rate_rad_s(mission)
    burns = [index for index, phase in enumerate(mission.phases) if phase.burn]
    return tuple(SlewConstraint(phase, rate_rad_s) for phase in burns if math.isfinite(rate_rad_s))


def _angles_rad(trajectory: Propagation, directions: Floats) -> Floats:
    """Return each direction's pitch in the plane of flight, and its yaw out of that plane."""
    up, along, normal = _axes(trajectory.world.normal, tuple(trajectory.sequence.start[:VELOCITY].tolist()))
    pitch = np.arctan2(directions @ along, directions @ up)
    return np.stack([pitch, np.arcsin(np.clip(directions @ normal, -1.0, 1.0))], axis=-1)


@lru_cache(maxsize=4)  # Every burn of every iterate of a search asks for the same axes.
def _axes(normal: tuple[float, ...], pad_m: tuple[float, ...]) -> tuple[Floats, Floats, Floats]:
    """Return the pad's vertical within the plane of flight, the downrange direction and the normal."""
    along = unit_rows(np.cross(normal, pad_m))
    return np.cross(along, normal), along, np.array(normal)


def _angle_gradients(trajectory: Propagation, nodes: Ints1) -> Floats:
    """Return the gradients [node, input, (pitch, yaw)] of the attitude, by forward differences."""
    moved = np.repeat(trajectory.ascent.nodes[nodes, None], 1 + INPUTS, axis=1)
    moved[:, 1:, :INPUTS] += np.diag(_STEPS)
    attitudes = path_points(trajectory.world, moved.reshape(-1, moved.shape[-1])).attitude
    angles_rad = _angles_rad(trajectory, attitudes.reshape(len(nodes), -1, 3))
    return _wrapped(angles_rad[:, 1:] - angles_rad[:, :1]) / np.where(_STEPS > 0, _STEPS, 1.0)[:, None]


def _wrapped(angles_rad: Floats) -> Floats:
    return angles_rad - math.tau * np.round(angles_rad / math.tau)
