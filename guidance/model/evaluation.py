"""A point of a problem flown: its trajectory, its cost, its residuals and their derivatives."""

import math
from functools import lru_cache
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from guidance.kernels.ascent import COMPLETE, OF_MASS, propagate
from guidance.kernels.knots import moved_knots
from guidance.kernels.radau import ORDER
from guidance.kernels.records import MASS, PHASE, TIME, Columns, Ints
from guidance.kernels.residuals import violations
from guidance.model.layout import Point
from guidance.model.mesh import end_node
from guidance.model.path import Track
from guidance.model.problem import Problem
from guidance.model.propagation import Propagation, Unflyable
from interfaces.constraints import Priority
from interfaces.fields import Floats


class Requirement(NamedTuple):
    """One equality, or all the rows of one inequality. Each has its own virtual buffer."""

    name: str
    priority: Priority


class _Rows(NamedTuple):
    block_starts: list[int]
    equalities: int
    starts: Ints
    priorities: tuple[Priority, ...]


@lru_cache(maxsize=64)
def _rows_of(*blocks: tuple[int, int, bool, Priority]) -> _Rows:
    """Each block gives its count of names and of values, whether it is of equalities, and its priority."""
    block_starts = list(accumulate((values for _, values, _, _ in blocks), initial=0))
    starts = [start + i for start, block in zip(block_starts, blocks, strict=False) for i in range(block[0])]
    return _Rows(
        block_starts,
        sum(names for names, _, is_equality, _ in blocks if is_equality),
        np.array(starts),
        tuple(priority for names, _, _, priority in blocks for _ in range(names)),
    )


_IS_EQUALITY = attrgetter("is_equality")


class Evaluation:
    def __init__(self, problem: Problem, flown: Propagation) -> None:
        self.problem, self.flown, self.point = problem, flown, flown.point
        self._blocks = blocks = [goal.residuals(flown) for goal in problem.goals]
        blocks.sort(key=_IS_EQUALITY, reverse=True)
        self.values = np.concatenate([block.values for block in blocks])
        """Every residual: one for each equality, then each inequality's rows."""
        shapes = [(len(b.names), len(b.values), b.is_equality, b.priority) for b in blocks]
        self._block_starts, self.equalities, self.row_starts, self.priorities = _rows_of(*shapes)
        """The last two are by requirement."""
        self.violations = violations(self.values, self.row_starts, self.equalities)
        """By requirement, in m/s."""
        self.worst_m_s: float = max(self.violations.tolist())
        self._cost_node = end_node(problem.mesh, problem.cost_phase)
        self.final_mass_kg = flown.ascent.nodes.item(self._cost_node, MASS)

    @property
    def requirements(self) -> list[Requirement]:
        return [Requirement(name, block.priority) for block in self._blocks for name in block.names]

    @property
    def cost_m_s(self) -> float:
        """Minus the speed that the final mass is worth, by the rocket equation."""
        return -self.problem.scales.exhaust_speed_m_s * math.log(self.final_mass_kg)

    @property
    def cost_gradient(self) -> Floats:
        layout = self.problem.layout
        gradient, of_mass = (
            np.zeros(layout.size),
            self.flown.ascent.load_sensitivities[self._cost_node, OF_MASS],
        )
        gradient[layout.scalars] = -self.problem.scales.exhaust_speed_m_s / self.final_mass_kg * of_mass
        return gradient

    def owners(self, rows: Ints) -> Ints:
        """The requirement of each row."""
        return self.row_starts.searchsorted(rows, side="right") - 1

    def working_set(self, reach_m_s: float) -> Ints:
        """The equalities, and the few inequality rows that a step might bring to their bounds."""
        rows = list(range(self.equalities))
        for start, block in zip(self._block_starts, self._blocks, strict=False):
            if not block.is_equality:
                near = (
                    block.working_set(reach_m_s).tolist() if block.working_set else range(len(block.values))
                )
                rows += [start + row for row in near]
        return np.array(rows)

    def jacobian(self, rows: Ints) -> Floats:
        """Of sorted rows that begin with all the equalities."""
        cuts = rows.searchsorted(self._block_starts).tolist()
        spans = zip(self._blocks, self._block_starts, cuts, cuts[1:], strict=False)
        parts = [
            block.jacobian(rows[first:stop] - start) for block, start, first, stop in spans if stop > first
        ]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def moved(self, step: Floats) -> Point:
        """The point after a step, with every direction back on the unit sphere."""
        problem, controls = self.problem, self.point.controls
        layout, schedule, scalars = problem.layout, problem.schedule, step[problem.layout.scalars]
        knots = moved_knots(
            controls.knots, self.flown.ascent.knot_axes, layout.first_columns, layout.slacks, step
        )
        payload_kg = controls.payload_kg + float(layout.payload_column.dot(scalars))
        timing_s = schedule.timing(controls) + problem.timing_columns @ scalars
        moved = schedule.with_timing(controls._replace(knots=knots, payload_kg=payload_kg), timing_s)
        return Point(moved, self.point.anomaly_rad + float(step[layout.anomaly].sum()))


def fly(problem: Problem, point: Point, linearise: bool = False) -> Propagation:
    """Raises `Unflyable`."""
    phases = len(problem.sequence.modes)
    columns = (
        problem.columns(point.controls)
        if linearise
        else Columns(np.zeros((phases, 0)), np.zeros((0, 0)), np.zeros(0), problem.layout.first_columns, 0)
    )
    ascent, reached = propagate(problem.world, problem.sequence, problem.mesh, point.controls, columns)
    if reached != COMPLETE:
        node, spent = ascent.nodes[reached], ascent.nodes[reached + ORDER, MASS] <= 0
        phase = problem.mission.phases[problem.first_phase + int(node[PHASE])].name
        cause = "the vehicle burns more than it weighs" if spent else "the path dives or stalls"
        raise Unflyable(f"{cause} in phase {phase}, at {node[TIME]:.0f} s")
    return Propagation(
        mission=problem.mission,
        scales=problem.scales,
        world=problem.world,
        sequence=problem.sequence,
        first_phase=problem.first_phase,
        mesh=problem.mesh,
        layout=problem.layout,
        point=point,
        ascent=ascent,
        track=Track(problem.world, problem.scales, ascent.nodes, problem.first_phase),
    )


def evaluate(
    problem: Problem, point: Point, linearise: bool = True, near: Propagation | None = None
) -> Evaluation:
    """A fall that is all but one of those of `near` is extrapolated from it.

    Raises `Unflyable` if the point cannot be flown, or if a body with a goal does not come down.
    """
    flown = fly(problem, point, linearise)
    if near is not None:
        flown.known_falls = near.known_falls.copy()
    evaluation = Evaluation(problem, flown)
    if not math.isfinite(sum(evaluation.violations.tolist())):
        name = evaluation.requirements[int(np.isfinite(evaluation.violations).argmin())].name
        raise Unflyable(f"the {name} is not finite")
    return evaluation
