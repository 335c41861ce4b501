"""The steering knots of a re-plan, their limits, and the nominal plan fitted to them.

A re-plan differs from the ground plan in four ways. It has fewer knots, and neighbouring burns share one.
Gravity turns may use an angle of attack. The pitch-over is steered relative to the airflow, so that it ends
on the airflow. A burn may end in a final turn, which is a straight line to one more knot.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from guidance.dynamics.aerodynamics import NORMAL_AREA, area_tables, has_normal_force
from guidance.dynamics.autopilot import GRAVITY_TURN_DEG_S, SLEW_SHARE, staging_turn_rad, turn_rate_rad_s
from guidance.dynamics.gimbal import balance_of
from guidance.dynamics.propagation import boundary_nodes, rough_steps_s
from guidance.dynamics.steering import MAX_KNOTS, knot_ranges, knot_total, phase_knots, resample
from guidance.dynamics.vehicle import (
    AIRFLOW,
    COAST,
    LOCAL,
    STATE,
    VELOCITY,
    VERTICAL,
    Controls,
    PhaseSequence,
)
from guidance.numerics.polynomials import lobatto_slopes
from guidance.numerics.vectors import unit_rows
from guidance.planner.settings import PLANNER
from guidance.problem import SteeringLimits
from guidance.transcription.mesh import start_node
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.jit import Ints1, Ints2
from interfaces.mission import Mission, sigma

START, END = range(2)
"""The columns of a final turn, as fractions of its phase. A phase with no turn has an END of zero."""

FREEZE_S = 1.5
"""A turn's knots are fixed from this long before they are flown, since a change could not act in time."""
CHORD_SHARE = 0.85
"""A final turn's mean rate over its peak rate. A chord between unit vectors turns fastest at its middle."""
_RUN_UP_S = 20.0
"""From this long before a final turn the steering may not jump, as the vehicle would start the turn late."""
_BRISK_SHARE = 0.5
"""A burn's rate of turn is bounded in the re-plans if its nominal steering uses this share of the bound."""
_SWING_RAD = 0.5
"""So is that of a burn too short for this turn. A re-plan may swing a short burn to waste some of it."""
_FINAL_TURN_DEG_S = 5.0
"""The slew rate that a final turn assumes if the autopilot states none."""

_ALLOWANCE_SHARE = 0.98
"""The usable share of the limit on angle of attack. The rest covers a table's linear interpolation."""
_MISALIGNMENT_SIGMAS = 3.5
_UNFORESEEN_DEG_S = 0.5
"""The airflow's rate of turn that a re-plan does not foresee, as in a shear. Its tables lead by the rest."""
_GUST_SIGMAS = 1.5
"""The swing from turbulence, in steady gusts of one sigma. A real gust passes before its full effect."""
_CORNER_LAGS = 0.35
"""At a corner of its steering, a well-damped attitude loop is where the steering was so many lags before."""

_KNOTS_BY_LENGTH = ((0.0186, 2), (0.075, 3), (math.inf, 4))
"""The fewest knots of a burn shorter than so many radians of orbit. Few knots give calm, quick re-plans."""
_FIT_LOSS_M_S = 0.1
"""A burn gets more knots until fitting the nominal steering to them loses less delta-v than this."""
_LARGEST_JOIN_DEG = 5.0
"""Two burns share a knot unless the nominal steering jumps by more than this between them."""
_KICK_KNOTS = 4
_KICK_ROOM = 3.0
"""If the autopilot is ideal, a re-plan may always pitch over this many times as fast as the nominal plan."""


def attack_allowance(
    mission: Mission, trailed_deg_s: float = GRAVITY_TURN_DEG_S, gust_deg: float = 0.0
) -> float:
    """Return the tangent of the angle of attack that guidance may use, after misalignment, lag and gusts."""
    stages = mission.dispersions.stages.values()
    misalignment_deg = max((sigma(stage.misalignment_deg) for stage in stages), default=0.0)
    spare_deg = (
        _ALLOWANCE_SHARE * mission.limits.angle_of_attack_deg
        - _MISALIGNMENT_SIGMAS * misalignment_deg
        - trailed_deg_s * mission.autopilot.lag_s
        - gust_deg
    )
    return math.tan(math.radians(max(spare_deg, 0.0)))


def _gust_deg(nominal: Propagation) -> float:
    """Return how far turbulence may swing a rigid body off its command in a gravity turn.

    A steady moment M leaves a loop of bandwidth b with an error of M / (I b²).
    """
    mission, path, errors_rad = nominal.mission, nominal.path, [0.0]
    gust_m_s, bandwidth = mission.dispersions.turbulence_m_s, mission.autopilot.bandwidth_rad_s
    if not (gust_m_s and bandwidth and has_normal_force(mission)):
        return 0.0
    gimbal_areas_m2 = np.abs(area_tables(mission, trimmed=True) - nominal.world.areas)[:, NORMAL_AREA]
    per_area = gust_m_s * path.density_kg_m3 * path.airspeed_m_s / (2 * path.mass_kg)
    for phase in np.flatnonzero(nominal.sequence.modes == AIRFLOW).tolist():
        if balance := balance_of(mission, phase):
            push_m_s2 = gimbal_areas_m2[phase].max() * per_area[path.phase == phase].max()
            errors_rad.append(push_m_s2 / balance.swing_m / bandwidth**2)
    return _GUST_SIGMAS * math.degrees(max(errors_rad))


def final_turn_rad_s(mission: Mission) -> float:
    """Return the rate at which a final turn is planned."""
    return SLEW_SHARE * math.radians(mission.autopilot.slew_rate_deg_s or _FINAL_TURN_DEG_S)


@dataclass(frozen=True, eq=False)
class KnotLayout:
    """The steering mode and the knots of every phase. Phases and knots are counted from the pad."""

    mission: Mission
    modes: Ints1
    ranges: Ints2
    """The first knot and the number of knots of each phase."""
    kick: int | None
    """The phase of the pitch kick: the pitch-over between a vertical rise and a gravity turn."""
    kick_rad_s: float
    """The fastest that the kick's angle of attack may change, even with an ideal autopilot."""
    allowance: float
    """The tangent of the largest angle of attack in a gravity turn."""
    attack_knots: list[int]
    """The knots of the gravity turns, each of which is an angle of attack."""
    slewed: list[int]
    """The burns whose rate of turn is bounded. Each turns from the present direction."""
    joins: list[int]
    """The knots at which a burn meets steering that it cannot change, such as a gravity turn's."""

    def steering_limits(
        self, phase: int, durations_s: list[float], final_turns: list[list[float]], attack_cost: float
    ) -> SteeringLimits | None:
        """Return the limits on angle of attack and slew rate, for a problem that starts in `phase`."""
        first = self.ranges.item(phase, 0)
        attacks = [knot for knot in self.attack_knots if knot >= first]
        slewed = [each for each in self.slewed if each >= phase and final_turns[each - phase][END] == 0]
        rates_rad_s = dict.fromkeys(slewed, turn_rate_rad_s(self.mission))
        if self.kick is not None and self.kick >= phase:
            rates_rad_s.setdefault(self.kick, self.kick_rad_s)
        if not (attacks or rates_rad_s or any(end for _, end in final_turns)):
            return None
        # Row k of this matrix picks the mission's knot k out of the problem's knots.
        picks = np.eye(total := knot_total(self.ranges), total - first, -first)
        limits = [(picks[attacks], self.allowance)] if attacks else []
        for each, rate in rates_rad_s.items():
            knots = picks[phase_knots(self.ranges, each)]
            limits.append((lobatto_slopes(len(knots)) @ knots, rate * max(durations_s[each - phase], 0.1)))
        if self.kick is not None and self.kick in slewed and self.mission.autopilot.bandwidth_rad_s:
            limits += self._corner_limits(picks, self.kick, max(durations_s[self.kick - phase], 0.1))
        for index, (start, end) in enumerate(final_turns):
            if end == 0:
                continue
            knots, rate = picks[phase_knots(self.ranges, phase + index)], final_turn_rad_s(self.mission)
            start_s, end_s = start * durations_s[index], end * durations_s[index]
            if start_s > FREEZE_S:
                limits.append((lobatto_slopes(len(knots) - 1) @ knots[:-1], rate * start_s))
            else:  # Once the turn is under way, corrections may use the rest of the slew rate.
                rate /= SLEW_SHARE
            limits.append((knots[-1:] - knots[-2:-1], CHORD_SHARE * rate * max(end_s - start_s, 0.1)))
        costs = np.zeros(total)
        costs[attacks] = attack_cost
        bounds = np.array([bound for mixes, bound in limits for _ in range(len(mixes))])
        return SteeringLimits(np.concatenate([mixes for mixes, _ in limits]), bounds, costs[first:])

    def _corner_limits(self, picks: Floats, kick: int, duration_s: float) -> list[tuple[Floats, float]]:
        """Keep the allowance where the pitch-over ends, although a body with inertia rounds that corner."""
        if self._knots_of(kick)[-1] not in self.attack_knots:
            return []
        knots, late_s = picks[phase_knots(self.ranges, kick)], _CORNER_LAGS * self.mission.autopilot.lag_s
        return [(knots[-1:] - late_s / duration_s * lobatto_slopes(len(knots))[-1:] @ knots, self.allowance)]

    def held_knots(self, phase: int, left_s: float, final_turn: list[float]) -> frozenset[int]:
        """Return the knots that a problem starting in `phase` may not move, counted from its first knot.

        The pitch-over and a final turn start from the present direction, and are frozen near their ends.
        """
        held = [knot for knot in self.joins if knot >= self.ranges.item(phase, 0)]
        held += self._knots_of(phase)[:1] if phase in self.slewed else []
        if self.kick is not None and phase <= self.kick:
            first, *middle, last = self._knots_of(self.kick)
            held += [first] if last in self.attack_knots else [first, last]
            held += [*middle, last] if phase == self.kick and left_s < FREEZE_S else []
        if final_turn[END] > 0:
            *polynomial, last = self._knots_of(phase)
            start_s, end_s = final_turn[START] * left_s, final_turn[END] * left_s
            held += polynomial[:1] if start_s < _RUN_UP_S else []
            held += polynomial if start_s <= FREEZE_S else []
            held += [last] if end_s <= FREEZE_S else []
        return frozenset([knot - self.ranges.item(phase, 0) for knot in held])

    def _knots_of(self, phase: int) -> range:
        first, count = self.ranges[phase].tolist()
        return range(first, first + count)

    def project(self, knots: Floats) -> Floats:
        """Return the knots with each direction a unit vector, and each angle of attack within its limit."""
        knots = knots.copy()
        for phase in np.flatnonzero(self.modes == LOCAL).tolist():
            knots[phase_knots(self.ranges, phase)] = unit_rows(knots[phase_knots(self.ranges, phase)])
        if self.attack_knots:
            attacks = np.linalg.norm(knots[self.attack_knots], axis=1, keepdims=True)
            knots[self.attack_knots] *= self.allowance / np.maximum(attacks, self.allowance)
        return knots


def fit_knots(
    nominal: Propagation, keep_nominal_knots: bool, turning: Collection[int] = ()
) -> tuple[KnotLayout, Floats]:
    """Choose the knots of the re-plans, and return them with the nominal steering fitted to them.

    A launcher with no propellant to spare needs `keep_nominal_knots`. Each phase in `turning` gets one more
    knot, for a final turn.
    """
    mission, modes = nominal.mission, nominal.sequence.modes.copy()
    allowance, phases = attack_allowance(mission, _UNFORESEEN_DEG_S, _gust_deg(nominal)), range(len(modes))
    planned = [nominal.point.controls.knots[phase_knots(nominal.sequence.knot_ranges, i)] for i in phases]
    counts = [
        len(planned[i]) if keep_nominal_knots else _fewest_knots(nominal, i, planned[i]) for i in phases
    ]
    for phase in np.flatnonzero(modes == AIRFLOW).tolist():
        counts[phase] = 2 * (allowance > 0)  # A straight line between two allowed angles stays allowed.
    kicks = (i for i in phases if tuple(modes[i - 1 : i + 2]) == (VERTICAL, LOCAL, AIRFLOW))
    kick = None if keep_nominal_knots else next(kicks, None)
    if kick is not None:
        modes[kick], counts[kick] = AIRFLOW, _KICK_KNOTS

    is_ideal = math.isinf(turn_rate_rad_s(mission))

    def shares_a_knot(phase: int) -> bool:
        if phase == 0 or modes[phase] != modes[phase - 1] or counts[phase] * counts[phase - 1] == 0:
            return False
        if modes[phase] == AIRFLOW:
            return True
        is_smooth = planned[phase][0] @ planned[phase - 1][-1] > math.cos(math.radians(_LARGEST_JOIN_DEG))
        return bool(is_smooth) and not (keep_nominal_knots and is_ideal) and phase - 1 not in turning

    ranges = knot_ranges([counts[i] + (i in turning) for i in phases], [shares_a_knot(i) for i in phases])
    turns = [phase for phase in np.flatnonzero(modes == AIRFLOW).tolist() if phase != kick]
    attack_knots = sorted({knot for phase in turns for knot in range(ranges[phase, 0], ranges[phase].sum())})
    knots = np.zeros((knot_total(ranges), 3))
    for phase in np.flatnonzero(modes == LOCAL).tolist():
        fitted = resample(planned[phase], counts[phase])
        knots[phase_knots(ranges, phase)] = np.vstack([fitted, fitted[-1]]) if phase in turning else fitted
    if kick is not None:
        _fit_kick(nominal, nominal.sequence._replace(modes=modes, knot_ranges=ranges), kick, knots)
    slewed, joins = ([], []) if is_ideal else _autopilot_bounds(nominal, modes, ranges, kick)
    kick_rad_s = math.inf
    if kick is not None:
        # A wild swing of the kick would gain only by the mesh's error, which the gravity turn then magnifies.
        slopes = lobatto_slopes(_KICK_KNOTS) @ knots[phase_knots(ranges, kick)]
        turn_rad = max(PLANNER.most_pitch_over_rad, _KICK_ROOM * np.linalg.norm(slopes, axis=1).max())
        kick_rad_s = turn_rad / max(nominal.point.controls.durations_s.item(kick), 1e-9)
    return KnotLayout(mission, modes, ranges, kick, kick_rad_s, allowance, attack_knots, slewed, joins), knots


def _autopilot_bounds(
    nominal: Propagation, modes: Ints1, ranges: Ints2, kick: int | None
) -> tuple[list[int], list[int]]:
    """Return the `slewed` burns and the `joins` of a `KnotLayout`, for an autopilot that is not ideal.

    Any other burn turns too slowly for a bound to be worth its cost in every cycle.
    """
    slewed, joins, rate_rad_s = [] if kick is None else [kick], [], turn_rate_rad_s(nominal.mission)
    controls = nominal.point.controls
    around = [VERTICAL, *modes.tolist(), COAST]  # The vehicle starts upright.
    for phase in np.flatnonzero(modes == LOCAL).tolist():
        planned = controls.knots[phase_knots(nominal.sequence.knot_ranges, phase)]
        turn_rad = np.linalg.norm(lobatto_slopes(len(planned)) @ planned, axis=1).max()
        if max(turn_rad / _BRISK_SHARE, _SWING_RAD) > rate_rad_s * controls.durations_s[phase]:
            slewed.append(phase)
        first, count = ranges[phase].tolist()
        joins += [first] if around[phase] in (VERTICAL, AIRFLOW) or _stages_briskly(nominal, phase) else []
        joins += [first + count - 1] if around[phase + 2] in (VERTICAL, AIRFLOW) else []
    return slewed, joins


def _stages_briskly(nominal: Propagation, phase: int) -> bool:
    """Return whether a burn starts after a turn that uses much of what the jets can do in the coast."""
    if (allowed_rad := staging_turn_rad(nominal.mission, phase)) >= math.pi:
        return False
    before, after = nominal.path.attitude[[nominal.end_node(phase - 2), start_node(nominal.mesh, phase)]]
    return bool(before @ after < math.cos(SLEW_SHARE * allowed_rad))


def _fewest_knots(nominal: Propagation, phase: int, planned: Floats) -> int:
    """Return how many knots follow a phase's nominal steering. An error of ε loses ½ε² of the delta-v."""
    if len(planned) == 0:
        return 0
    length_rad = nominal.point.controls.durations_s[phase] / nominal.scales.time_s
    count = next(count for longest_rad, count in _KNOTS_BY_LENGTH if length_rad < longest_rad)
    delta_v_m_s = np.abs(nominal.ascent.knot_impulse_m_s[phase_knots(nominal.sequence.knot_ranges, phase)])
    while count < min(len(planned), MAX_KNOTS):
        errors = resample(resample(planned, count), len(planned)) - planned
        if delta_v_m_s @ (errors * errors).sum(axis=1) / 2 < _FIT_LOSS_M_S:
            break
        count += 1
    return count


def _fit_kick(nominal: Propagation, sequence: PhaseSequence, kick: int, knots: Floats) -> None:
    """Set the pitch-over's knots so that it starts upright and ends with the nominal velocity."""
    world, controls, kick_knots = (
        nominal.world,
        nominal.point.controls,
        phase_knots(sequence.knot_ranges, kick),
    )
    node = start_node(nominal.mesh, kick)
    upright = nominal.path.attitude[node - 1]
    airflow = unit_rows(nominal.path.air_velocity_m_s[node] + 1e-9 * upright)
    axes = np.array([np.cross(airflow, world.normal), world.normal - np.dot(world.normal, airflow) * airflow])
    knots[kick_knots.start, :2] = np.linalg.lstsq(axes.T, upright / max(upright @ airflow, 0.1) - airflow)[0]
    steps_s = rough_steps_s(nominal.scales, sequence, controls.durations_s)[: kick + 1] / 4

    def end_velocity(sequence: PhaseSequence, controls: Controls) -> Floats:
        return np.asarray(boundary_nodes(world, sequence, controls, steps_s)[-1, -1, VELOCITY:STATE])

    def miss_m_s(attack: Floats) -> Floats:
        knots[middle, :2] = attack
        return end_velocity(sequence, controls._replace(knots=knots)) - wanted

    middle, wanted = (
        slice(kick_knots.start + 1, kick_knots.stop - 1),
        end_velocity(nominal.sequence, controls),
    )
    knots[middle, :2] = least_squares(miss_m_s, np.zeros(2), x_scale=1e-2).x
