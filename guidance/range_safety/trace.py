"""The trace of the instantaneous impact point, as a function of the distance downrange.

Near orbital speed the impact point jumps tens of degrees from one node to the next, so a constraint at the
nodes would let it cross a whole country. Here the question is turned round: given a distance downrange, when
does the impact point get there, and how far to the side is it then? That is smooth to the trace's very end.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from guidance.dynamics.vehicle import COAST, INPUTS, POSITION, STATE, TIME, VELOCITY
from guidance.numerics.vectors import unit_rows
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.frames import pad_state, wrap_degrees
from interfaces.impact_trace import Ellipses
from interfaces.jit import Floats1, Floats2, Ints1, Ints2
from interfaces.mission import Mission

ALONG, ACROSS, HEIGHT, TO_END = range(4)
"""What is measured of a point of an orbit, all in degrees. The height is an arc's length at the ground.
`TO_END` is the angle that is left to the orbit's lowest point, which is where the trace ends."""
BEHIND_THE_PAD_DEG = 30.0
"""Distances downrange start this far behind the pad. They may run on past a whole revolution."""

_COLUMNS = [*range(STATE), TIME]
_AIMING_DEG = 60.0  # The frame's great circle runs through the impact point at about this range.
_NEWTON_STEPS, _CONVERGED_DEG = 8, 1e-7
_LONGEST_SHARE_STEP, _LONGEST_TURN_STEP_RAD = 1.0, 0.5
_DIFFERENCE = 1e-7
"""The finite-difference step: as a share of an interval, as an anomaly, and in the units of `Scales`."""
_SHORTEST_INTERVAL_S = 1e-2


@dataclass(frozen=True, eq=False)
class RangeFrame:
    """Degrees along a great circle from the pad, and to the left of it. The frame turns with the ground."""

    mission: Mission
    axes: Floats2
    """The unit vectors to the pad, downrange and to the left, at lift-off."""

    @classmethod
    def along(cls, trajectory: Propagation) -> "RangeFrame":
        """Lay the frame along the trace of a trajectory that starts on the pad."""
        mission, states = trajectory.mission, trajectory.ascent.nodes[:, _COLUMNS]
        pad = unit_rows(pad_state(mission)[0])
        with np.errstate(all="ignore"):
            orbits = _orbits(mission, states)
            turn, lands = _turn_to_impact(mission, orbits)
            impacts = unit_rows(_over_the_ground_m(mission, orbits, states[:, -1], turn))
        is_near = np.logical_and.accumulate(lands & (impacts @ pad > math.cos(math.radians(_AIMING_DEG))))
        left = unit_rows(np.cross(pad, impacts[max(is_near.sum() - 1, 0)]))
        return cls(mission, np.array([pad, np.cross(left, pad), left]))

    def of_map(self, latitude_deg: Floats, longitude_deg: Floats) -> tuple[Floats, Floats]:
        """Return the distances along and across of points on the ground."""
        north, east = np.radians(latitude_deg), np.radians(longitude_deg - self.mission.site.longitude_deg)
        height = (1 - self.mission.earth.flattening) ** 2 * np.sin(north)
        return self._angles_deg(
            np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), height], -1)
        )

    def _angles_deg(self, vectors: Floats) -> tuple[Floats, Floats]:
        out, ahead, left = np.moveaxis(vectors @ self.axes.T, -1, 0)
        along_deg = (np.degrees(np.arctan2(ahead, out)) + BEHIND_THE_PAD_DEG) % 360 - BEHIND_THE_PAD_DEG
        return along_deg, np.degrees(np.arctan2(left, np.hypot(out, ahead)))

    def measure(self, states: Floats, turn: Floats) -> Floats:
        """Return [measure, ...] for each state's orbit, where its eccentric anomaly has grown by `turn`."""
        earth, rows, turns = self.mission.earth, states.reshape(-1, len(_COLUMNS)), turn.ravel()
        orbits, stretch = _orbits(self.mission, rows), np.array([1.0, 1.0, 1 / (1 - earth.flattening)])
        place_m = _over_the_ground_m(self.mission, orbits, rows[:, -1], turns)
        radius_m = np.sqrt((place_m * place_m) @ stretch**2)
        # The stretch makes the ground a sphere, so this is the rate of climb over the ground.
        climb_m = (orbits.position_m(turns) * orbits.tangent_m(turns)) @ stretch**2 / radius_m
        to_end = np.arctan2(-climb_m, orbits.semi_major_m - np.sqrt(np.vecdot(place_m, place_m)))
        measures = [*self._angles_deg(place_m), np.degrees(radius_m / earth.radius_m - 1), np.degrees(to_end)]
        return np.reshape(measures, (len(measures), *turn.shape))

    def passes(self, trajectory: Propagation, along_deg: Floats1) -> "Passes":
        """Find when the impact point of the climb to orbit first reaches each of these distances."""
        states = trajectory.ascent.nodes[:, _COLUMNS]
        with np.errstate(all="ignore"):  # An open orbit gives NaN, and then there is no pass.
            nodes, share, turn, is_ahead = self._first_guess(trajectory, states, along_deg)
            # The state between two nodes is on a parabola through them and a neighbour in the same phase.
            phases, time_s = trajectory.path.phase, states[:, -1]
            trios = (nodes - ((nodes > 0) & (phases[nodes - 1] == phases[nodes])))[:, None] + np.arange(3)
            places = (time_s[trios] - time_s[nodes, None]) / (time_s[nodes + 1] - time_s[nodes])[:, None]
            by_share, by_turn = _DIFFERENCE * np.eye(3)[1:, :, None]
            for _ in range(_NEWTON_STEPS):
                weights = _lagrange_weights(places, share + by_share)
                between = np.einsum("cpn,pnx->cpx", weights, states[trios])
                found = self.measure(between, turn + by_turn)
                slopes = wrap_degrees(found[:, 1:] - found[:, :1]) / _DIFFERENCE
                errors_deg = np.array([wrap_degrees(found[ALONG, 0] - along_deg), found[HEIGHT, 0]])
                is_found = is_ahead & (np.abs(errors_deg).max(axis=0) < _CONVERGED_DEG)
                if (is_found == is_ahead).all():
                    break
                share_step, turn_step = _solve(slopes, errors_deg)
                share = share - np.clip(share_step, -_LONGEST_SHARE_STEP, _LONGEST_SHARE_STEP)
                turn = turn - np.clip(turn_step, -_LONGEST_TURN_STEP_RAD, _LONGEST_TURN_STEP_RAD)
        return Passes(self, is_found, found[:, 0], nodes, trios, weights[0], turn, between[0], slopes)

    def _first_guess(
        self, trajectory: Propagation, states: Floats2, along_deg: Floats1
    ) -> tuple[Ints1, Floats1, Floats1, NDArray[np.bool_]]:
        """Return each pass's node, its share of the way to the next, its turn, and whether it is ahead."""
        orbits = _orbits(self.mission, states)
        turn, lands = _turn_to_impact(self.mission, orbits)
        impact_deg, _ = self._angles_deg(_over_the_ground_m(self.mission, orbits, states[:, -1], turn))
        vehicle_deg, _ = self._angles_deg(states[:, POSITION:VELOCITY])
        impact_deg += 360 * np.round((vehicle_deg + np.degrees(turn) - impact_deg) / 360)

        burns = trajectory.sequence.modes[trajectory.path.phase - trajectory.first_phase] != COAST
        moves = (
            np.logical_and.accumulate(lands[:-1])
            & burns[:-1]
            & (np.diff(states[:, -1]) > _SHORTEST_INTERVAL_S)
        )
        starts = np.flatnonzero(moves) if moves.any() else np.zeros(1, np.int64)
        begun = np.maximum.accumulate(impact_deg[starts]).searchsorted(along_deg)
        nodes = starts[np.maximum(begun - 1, 0)]
        beyond_deg = along_deg - impact_deg[nodes]
        share = np.clip(beyond_deg / (impact_deg[nodes + 1] - impact_deg[nodes]), 0.0, 1.0)
        growth = np.where(lands[nodes + 1], share * (turn[nodes + 1] - turn[nodes]), np.radians(beyond_deg))
        return nodes, np.nan_to_num(share), turn[nodes] + growth, (begun > 0) & moves.any()


@dataclass(frozen=True, eq=False)
class Passes:
    """The impact point as it reaches some distances downrange. Each array has an entry for each distance."""

    frame: RangeFrame
    is_found: NDArray[np.bool_]
    """False where the impact point has passed already, or never comes near. Nothing else is then valid."""
    measures_deg: Floats2
    nodes: Ints1
    """The node before the pass."""
    trios: Ints2
    weights: Floats2
    """The three nodes from which the state at the pass is interpolated, and the weight of each."""
    turns: Floats1
    states: Floats2
    slopes: Floats
    """The derivatives [measure, (share, turn), pass]."""

    @property
    def fall_s(self) -> Floats1:
        return _orbits(self.frame.mission, self.states).elapsed_s(self.turns)

    def jacobian(self, trajectory: Propagation, rows: Ints1, measures: Ints1) -> Floats2:
        """Return the derivatives of one measure of each of these passes, by the decision variables."""
        scales, count = trajectory.scales, len(_COLUMNS)
        steps = _DIFFERENCE * np.repeat([scales.radius_m, scales.speed_m_s, scales.time_s], [3, 3, 1])
        moved = self.states[rows] + np.vstack([np.zeros(count), np.diag(steps)])[:, None]
        found = self.frame.measure(moved, np.tile(self.turns[rows], (count + 1, 1)))
        by_state = wrap_degrees(found[:, 1:] - found[:, :1]) / steps[:, None]
        # The pass moves with the state so as to stay at its distance and on the ground.
        slopes, each = self.slopes[..., rows], np.arange(len(rows))
        share_moves, turn_moves = _solve(slopes, by_state[[ALONG, HEIGHT]])
        by_share, by_turn = slopes[measures, :, each].T
        gradients = np.zeros((len(rows), INPUTS))
        gradients[:, _COLUMNS] = (
            by_state[measures, :, each] - (by_share * share_moves + by_turn * turn_moves).T
        )
        by_node = (self.weights[rows, :, None] * gradients[:, None]).reshape(-1, INPUTS)
        parts = trajectory.node_jacobian(self.trios[rows].ravel(), by_node)
        return np.asarray(parts.reshape(len(rows), 3, -1).sum(axis=1))


def _lagrange_weights(places: Floats2, shares: Floats2) -> Floats:
    """Return the weights [copy, pass, node] of a parabola through three places, at each copy of the share."""
    first, second = places[:, [1, 2, 0]], places[:, [2, 0, 1]]
    return (shares[..., None] - first) * (shares[..., None] - second) / ((places - first) * (places - second))


def _solve(slopes: Floats, changes_deg: Floats) -> tuple[Floats, Floats]:
    """Return the changes in share and in turn that make these changes in the distance and the height."""
    (a, b), (c, d), (along, height) = slopes[ALONG], slopes[HEIGHT], changes_deg
    determinant = a * d - b * c
    return (d * along - b * height) / determinant, (a * height - c * along) / determinant


def _orbits(mission: Mission, states: Floats2) -> Ellipses:
    return Ellipses.through(mission.earth, states[:, POSITION:VELOCITY], states[:, VELOCITY:STATE])


def _over_the_ground_m(mission: Mission, orbits: Ellipses, time_s: Floats1, turn: Floats1) -> Floats2:
    """Return a point of each orbit, in the frame that turns with the ground from lift-off."""
    x, y, z = orbits.position_m(turn).T
    turned = mission.earth.rotation_rad_s * (time_s + orbits.elapsed_s(turn))
    cosine, sine = np.cos(turned), np.sin(turned)
    return np.column_stack([cosine * x + sine * y, cosine * y - sine * x, z])


def _turn_to_impact(mission: Mission, orbits: Ellipses) -> tuple[Floats1, NDArray[np.bool_]]:
    """Return a first guess at the turn to the ground, or else to the perigee, and whether the orbit lands."""
    earth, anomaly = mission.earth, np.arctan2(orbits.e_sin, orbits.e_cos) % math.tau
    turn = np.zeros(len(anomaly))
    for _ in range(2 if earth.flattening else 1):  # The second pass takes the ground's radius at the impact.
        ground_m = earth.radius_m * (1 - earth.flattening * unit_rows(orbits.position_m(turn))[:, 2] ** 2)
        cosine = (1 - ground_m / orbits.semi_major_m) / np.hypot(orbits.e_cos, orbits.e_sin)
        turn = math.tau - np.arccos(np.clip(cosine, -1.0, 1.0)) - anomaly
    return turn, cosine < 1
