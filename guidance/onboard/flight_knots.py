"""How the steering is written for a re-plan, and the nominal plan written that way.

It differs from the ground plan's in that it has fewer knots, neighbouring burns share one, gravity turns may
use the angle-of-attack allowance, and the pitch-over is steered against the airflow, so that it ends on it.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from guidance.dynamics.propagation import boundary_nodes, rough_steps_s
from guidance.dynamics.steering import MAX_KNOTS, knot_ranges, knot_total, phase_knots, resample
from guidance.dynamics.vehicle import AIRFLOW, LOCAL, STATE, VELOCITY, VERTICAL, Controls, PhaseSequence
from guidance.jit import Ints1
from guidance.numerics.polynomials import lobatto_slopes
from guidance.numerics.vectors import unit_rows
from guidance.onboard.settings import STEERING
from guidance.problem import SteeringLimits
from guidance.transcription.mesh import start_node
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.mission import Mission, sigma

START, END = range(2)
"""Of a final turn."""


def attack_allowance(mission: Mission) -> float:
    """The tangent of the angle of attack that guidance may use, after what the hardware adds by itself."""
    crooked_deg = max(
        (sigma(stage.misalignment_deg) for stage in mission.dispersions.stages.values()), default=0.0
    )
    spare_deg = (
        STEERING.allowance_share * mission.limits.angle_of_attack_deg
        - STEERING.misalignment_sigmas * crooked_deg
        - STEERING.turn_rate_deg_s * mission.autopilot.lag_s
    )
    return math.tan(math.radians(max(spare_deg, 0.0)))


def final_turn_rad_s(mission: Mission) -> float:
    return STEERING.slew_share * math.radians(mission.autopilot.slew_rate_deg_s or STEERING.final_turn_deg_s)


@dataclass(frozen=True, eq=False)
class FlightKnots:
    """Phases and knots count from the pad, unless a method is told which phase to count from."""

    mission: Mission
    modes: Ints1
    ranges: Ints1
    kick: int | None
    """The pitch-over between a vertical rise and a gravity turn."""
    allowance: float
    attack_knots: list[int]
    """Of the gravity turns."""

    @cached_property
    def ranges_from(self) -> list[Ints1]:
        """By phase: the ranges from there on, counted from its first knot."""
        return [self.ranges[phase:] - (first, 0) for phase, first in enumerate(self.ranges[:, 0].tolist())]

    def steering_limits(
        self, phase: int, durations_s: list[float], final_turns: list[list[float]]
    ) -> SteeringLimits | None:
        """From `phase` on: the allowance in the gravity turns, and the slew rate in the pitch-over and about
        each final turn."""
        (every, attacks, costs), slew_deg_s = self._selections[phase], self.mission.autopilot.slew_rate_deg_s
        limits = [(attacks, self.allowance)] if len(attacks) else []
        if self.kick is not None and phase <= self.kick and slew_deg_s is not None:
            knots = every[phase_knots(self.ranges, self.kick)]
            rate = STEERING.slew_share * math.radians(slew_deg_s)
            limits.append(
                (lobatto_slopes(len(knots)) @ knots, rate * max(durations_s[self.kick - phase], 0.1))
            )
        for index, (start, end) in enumerate(final_turns):
            if end == 0:
                continue
            knots, rate = every[phase_knots(self.ranges, phase + index)], final_turn_rad_s(self.mission)
            before_s, until_s = start * durations_s[index], end * durations_s[index]
            if before_s > STEERING.final_turn_freeze_s:
                limits.append((lobatto_slopes(len(knots) - 1) @ knots[:-1], rate * before_s))
            else:  # what was kept in hand is now for corrections
                rate /= STEERING.slew_share
            limits.append(
                (knots[-1:] - knots[-2:-1], STEERING.chord_share * rate * max(until_s - before_s, 0.1))
            )
        if not limits:
            return None
        bounds = np.array([bound for mixes, bound in limits for _ in range(len(mixes))])
        return SteeringLimits(np.concatenate([mixes for mixes, _ in limits]), bounds, costs)

    @cached_property
    def _selections(self) -> list[tuple[Floats, Floats, Floats]]:
        """By phase, of the knots from there on: rows that pick each knot, those that pick the angles of
        attack, and each knot's cost."""
        selections = []
        for first in self.ranges[:, 0].tolist():
            every = np.eye(knot_total(self.ranges))[:, first:].copy()
            attacks = every[[knot for knot in self.attack_knots if knot >= first]]
            selections.append(
                (every, attacks, self.mission.guidance.convex.attack_cost * attacks.sum(axis=0))
            )
        return selections

    def held_knots(self, phase: int, left_s: float, final_turn: list[float]) -> frozenset[int]:
        """From `phase` on. The pitch-over and a final turn start where the thrust is, and their last moments
        are left alone."""
        held: list[int] = []
        if self.kick is not None and phase <= self.kick:
            first, *middle, last = self._knots_of(self.kick)
            held += [first] if last in self.attack_knots else [first, last]
            held += [*middle, last] if phase == self.kick and left_s < STEERING.kick_freeze_s else []
        if final_turn[END] > 0:
            *polynomial, last = self._knots_of(phase)
            before_s, until_s = final_turn[START] * left_s, final_turn[END] * left_s
            held += polynomial[:1] if before_s < STEERING.final_turn_run_up_s else []
            held += polynomial if before_s <= STEERING.final_turn_freeze_s else []
            held += [last] if until_s <= STEERING.final_turn_freeze_s else []
        return frozenset([knot - self.ranges.item(phase, 0) for knot in held])

    def _knots_of(self, phase: int) -> range:
        first, count = self.ranges[phase].tolist()
        return range(first, first + count)

    def projected(self, knots: Floats) -> Floats:
        """With each direction on the unit sphere, and each angle of attack within the allowance."""
        knots = knots.copy()
        for phase in np.flatnonzero(self.modes == LOCAL).tolist():
            knots[phase_knots(self.ranges, phase)] = unit_rows(knots[phase_knots(self.ranges, phase)])
        if self.attack_knots:
            attacks = np.linalg.norm(knots[self.attack_knots], axis=1, keepdims=True)
            knots[self.attack_knots] *= self.allowance / np.maximum(attacks, self.allowance)
        return knots


def flight_knots(
    ground: Propagation, as_planned: bool, turning: Collection[int] = ()
) -> tuple[FlightKnots, Floats]:
    """And the nominal's knots. `as_planned` keeps the plan's own, for a launcher with nothing to spare.
    The `turning` phases get one more, for a final turn."""
    mission, modes, allowance = ground.mission, ground.sequence.modes.copy(), attack_allowance(ground.mission)
    planned = [
        ground.point.controls.knots[phase_knots(ground.sequence.knot_ranges, i)] for i in range(len(modes))
    ]
    counts = [
        len(knots) if as_planned else _fewest_knots(ground, phase, knots)
        for phase, knots in enumerate(planned)
    ]
    for phase in np.flatnonzero(modes == AIRFLOW).tolist():
        counts[phase] = 2 * (allowance > 0)  # a straight line between two allowed angles stays allowed
    shapes = [tuple(modes[phase - 1 : phase + 2]) for phase in range(len(modes))]
    kick = (
        None
        if as_planned or (VERTICAL, LOCAL, AIRFLOW) not in shapes
        else shapes.index((VERTICAL, LOCAL, AIRFLOW))
    )
    if kick is not None:
        modes[kick], counts[kick] = AIRFLOW, STEERING.kick_knots

    def is_joined(phase: int) -> bool:
        if phase == 0 or modes[phase] != modes[phase - 1] or counts[phase] * counts[phase - 1] == 0:
            return False
        if modes[phase] == AIRFLOW:
            return True
        is_smooth = planned[phase][0] @ planned[phase - 1][-1] > math.cos(
            math.radians(STEERING.largest_join_deg)
        )
        return bool(is_smooth) and not as_planned and phase - 1 not in turning

    phases = range(len(modes))
    ranges = knot_ranges(
        [counts[phase] + (phase in turning) for phase in phases], list(map(is_joined, phases))
    )
    turns = [phase for phase in np.flatnonzero(modes == AIRFLOW).tolist() if phase != kick]
    attack_knots = sorted({knot for phase in turns for knot in range(ranges[phase, 0], ranges[phase].sum())})
    knots = np.zeros((knot_total(ranges), 3))
    for phase in np.flatnonzero(modes == LOCAL).tolist():
        polynomial = resample(planned[phase], counts[phase])
        knots[phase_knots(ranges, phase)] = np.concatenate([polynomial, polynomial[-1:][: phase in turning]])
    if kick is not None:
        _fit_kick(ground, ground.sequence._replace(modes=modes, knot_ranges=ranges), kick, knots)
    return FlightKnots(mission, modes, ranges, kick, allowance, attack_knots), knots


def _fewest_knots(ground: Propagation, phase: int, planned: Floats) -> int:
    """That follow the plan's steering of a phase. An error in direction loses half its square of the burn."""
    if len(planned) == 0:
        return 0
    length_rad = ground.point.controls.durations_s[phase] / ground.scales.time_s
    count = next((n for up_to, n in STEERING.knots_by_length if length_rad < up_to), STEERING.usual_knots)
    impulses_m_s = np.abs(ground.ascent.knot_impulse_m_s[phase_knots(ground.sequence.knot_ranges, phase)])
    while count < min(len(planned), MAX_KNOTS):
        errors = resample(resample(planned, count), len(planned)) - planned
        if impulses_m_s @ (errors * errors).sum(axis=1) / 2 < STEERING.fit_loss_m_s:
            break
        count += 1
    return count


def _fit_kick(ground: Propagation, sequence: PhaseSequence, kick: int, knots: Floats) -> None:
    """Set the pitch-over's knots so that it starts upright, and ends with the plan's velocity."""
    world, controls, mine = ground.world, ground.point.controls, phase_knots(sequence.knot_ranges, kick)
    path, node = ground.path, start_node(ground.mesh, kick)
    airflow, upright = (
        unit_rows(path.air_velocity_m_s[node] + 1e-9 * path.attitude[node - 1]),
        path.attitude[node - 1],
    )
    axes = np.array([np.cross(airflow, world.normal), world.normal - np.dot(world.normal, airflow) * airflow])
    knots[mine.start, :2] = np.linalg.lstsq(axes.T, upright / max(upright @ airflow, 0.1) - airflow)[0]
    steps_s = rough_steps_s(ground.scales, sequence, controls.durations_s)[: kick + 1] / 4

    def end_velocity(trajectory: PhaseSequence, controls: Controls) -> Floats:
        return np.asarray(boundary_nodes(world, trajectory, controls, steps_s)[-1, -1, VELOCITY:STATE])

    def miss_m_s(attack: Floats) -> Floats:
        knots[mine.start + 1 : mine.stop - 1, :2] = attack
        return end_velocity(sequence, controls._replace(knots=knots)) - wanted

    wanted = end_velocity(ground.sequence, controls)
    miss_m_s(least_squares(miss_m_s, np.zeros(2), x_scale=1e-2).x)
