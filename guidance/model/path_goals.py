"""Declared path constraints as residuals at the nodes, with derivatives by differences."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from guidance.kernels.floor import Floor, above_floor_m
from guidance.kernels.limits import NUDGE, Limit, follow_peaks, limit_gradients, limit_rows, nudged
from guidance.kernels.records import Ints
from guidance.kernels.working_set import WORKING_SET, working_set
from guidance.model.path import Track, path_points
from guidance.model.propagation import Propagation, Residuals
from guidance.model.scales import Scales
from interfaces.constraints import PathConstraint, PathPoints, label_of
from interfaces.fields import Floats
from interfaces.mission import Mission

ALTITUDE_PRICE = 1.6
"""Over `Scales.time_s`, the m/s that a metre of altitude costs: a push some 0.6 radians earlier buys it."""


@dataclass(frozen=True, eq=False)
class PathGoal:
    constraint: PathConstraint
    bounds: Floats
    """By phase of the mission, with any margin; NaN where it does not apply."""
    price_m_s: float
    is_stated: bool = True
    """By the user. The planner's own floor is a margin in itself, and no flight is judged on it."""
    interpolates_peaks: bool = False
    """A peak's node takes the value of the peak between the nodes. It makes the residual a little rough,
    which a re-plan can bear but a search to the last digit cannot."""

    @property
    def unit(self) -> float:
        """What a share of the bound is a share of, in the quantity or its logarithm."""
        return 1.0 if self.constraint.logarithmic else abs(self.constraint.bound or 0.0)

    @cached_property
    def applies(self) -> list[bool]:
        """By phase of the mission."""
        return [math.isfinite(bound) for bound in self.bounds.tolist()]

    @cached_property
    def limit(self) -> Limit:
        constraint = self.constraint
        peaks_above_m_s = -WORKING_SET.near_m_s if self.interpolates_peaks else math.inf
        price_m_s = constraint.sign * self.price_m_s
        return Limit(self.bounds, price_m_s, constraint.logarithmic, constraint.once_reached, peaks_above_m_s)

    def quantities(self, path: PathPoints) -> Floats:
        return np.ascontiguousarray(self.constraint.quantity(path))

    def at_nodes(self, track: Track) -> tuple[Ints, Floats]:
        """The nodes in its phases, and their residuals."""
        return self._rows(track.path)[:2]

    def _rows(self, path: PathPoints) -> tuple[Ints, Floats, Floats]:
        return limit_rows(self.limit, self.quantities(path), path.phase, path.time_s)

    def residuals(self, flown: Propagation) -> Residuals:
        track = flown.track
        nodes, values, shares = self._rows(track.path)

        def jacobian(rows: Ints) -> Floats:
            chosen = nodes[rows]
            slopes = flown.chained(chosen, self.gradients(track, chosen))
            follow_peaks(slopes, rows, values, shares)
            return slopes

        from_start, is_throttled = self.applies[flown.first_phase], len(flown.point.controls.throttles) > 0

        def near(reach_m_s: float) -> Ints:
            return working_set(values, from_start, is_throttled, reach_m_s)

        return Residuals(
            (label_of(self.constraint.name),), self.constraint.priority, False, values, jacobian, near
        )

    def gradients(self, track: Track, nodes: Ints) -> Floats:
        """[node, input], by forward differences."""
        moved, nudges = nudged(track.nodes, nodes, _nudge_scales(track.scales))
        path = path_points(track.world, moved, track.first_phase)
        return limit_gradients(self.limit, self.quantities(path), path.phase, nudges)

    def priced(self, track: Track) -> "PathGoal":
        """With a price that the declaration leaves open estimated from the gradient, near its worst here."""
        if self.constraint.price_m_s is not None or not len(nodes := self.at_nodes(track)[0]):
            return self
        nearness = self.constraint.sign * self.quantities(track.path)[nodes]
        worst = nodes[np.argsort(nearness)[-max(len(nodes) // 10, 1) :]]
        reach = nudged(track.nodes, worst, _nudge_scales(track.scales))[1] / NUDGE
        moves = self.gradients(track, worst) * reach
        per_m_s = float(np.linalg.norm(moves, axis=1).max())
        return replace(self, price_m_s=self.price_m_s / per_m_s) if per_m_s > 1e-30 else self

    def inside_by(self, margin: Floats | float) -> "PathGoal":
        """With its bounds tightened by a margin on the quantity, or on its logarithm."""
        step = -self.constraint.sign * margin
        bounds = self.bounds * np.exp(step) if self.constraint.logarithmic else self.bounds + step
        return PathGoal(self.constraint, bounds, self.price_m_s, self.is_stated, self.interpolates_peaks)


def _nudge_scales(scales: Scales) -> tuple[float, float, float]:
    return scales.time_s, scales.exhaust_speed_m_s, scales.gravity_m_s2


def clearance(mission: Mission, scales: Scales) -> PathConstraint:
    """The planner's own floor, which rises with the speed: clear of the ground, and in a coast of the air."""
    floor = Floor(
        air_m=np.array([0.0 if phase.burn else scales.sensible_altitude_m for phase in mission.phases]),
        clearance_m=scales.clearance_m,
        speed_m_s=scales.speed_m_s,
        radius_m=scales.radius_m,
        gravity_m_s2=scales.gravity_m_s2,
        rotation_rad_s=mission.earth.rotation_rad_s,
    )

    def above_the_floor_m(path: PathPoints) -> Floats:
        return above_floor_m(floor, path.position_m, path.velocity_m_s, path.altitude_m, path.phase)

    return PathConstraint(
        name="ground-clearance",
        key="ground_clearance_m",
        unit="m",
        quantity=above_the_floor_m,
        bound=0.0,
        phases=frozenset(range(len(mission.phases))),
        is_floor=True,
        price_m_s=ALTITUDE_PRICE / scales.time_s,
    )


def path_goals(
    mission: Mission, scales: Scales, constraints: Iterable[PathConstraint]
) -> tuple[PathGoal, ...]:
    """The ground clearance, and each constraint that has a bound and needs a residual."""

    def goal_of(each: PathConstraint, is_stated: bool) -> PathGoal:
        bounds = [each.bound if phase in each.phases else math.nan for phase in range(len(mission.phases))]
        return PathGoal(each, np.array(bounds), each.price_m_s or 1.0, is_stated)

    bounded = (each for each in constraints if each.bound is not None and each.phases)
    stated = (goal_of(each, is_stated=True) for each in bounded if not each.held_by_steering)
    return goal_of(clearance(mission, scales), is_stated=False), *stated
