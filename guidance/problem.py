"""The optimal control problem (the paper's eq. 38), and its evaluation at one point."""

import math
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from guidance.constraints.elements import ElementConstraint
from guidance.constraints.impact import ImpactConstraint
from guidance.constraints.orbit import KeplerOrbit, OrbitConstraint
from guidance.constraints.path import NodalConstraint
from guidance.constraints.residuals import Constraint, EndConstraint, violations
from guidance.dynamics.environment import World
from guidance.dynamics.propagation import SampledPath
from guidance.dynamics.scales import Scales
from guidance.dynamics.vehicle import MASS, PHASE, TIME, Controls, PhaseSequence
from guidance.objectives import Objective
from guidance.transcription.ascent import COMPLETE, collocate_ascent
from guidance.transcription.mesh import Mesh
from guidance.transcription.overdraft import least_payload_kg
from guidance.transcription.schedule import Schedule
from guidance.transcription.segment import ORDER
from guidance.transcription.trajectory import Propagation, PropagationFailed
from guidance.transcription.variables import Columns, Layout, Point, layout_of, moved_knots
from interfaces.constraints import Priority
from interfaces.jit import Floats1, Floats2, Ints1
from interfaces.mission import Mission


class SteeringLimits(NamedTuple):
    """Each row of `mixes @ knots` is no longer than its bound. A row is an angle of attack or a turn rate."""

    mixes: Floats2
    bounds: Floats1
    costs: Floats1
    """The weight w of the cost ½ w Δv α² at each knot. It keeps angle of attack in reserve for gusts."""

    def of_first(self, knots: int) -> "SteeringLimits":
        return SteeringLimits(self.mixes[:, :knots].copy(), self.bounds, self.costs[:knots])


@dataclass(eq=False, slots=True)
class Problem:
    """The phases of a mission from `first_phase` on, with an objective and the constraints to meet."""

    mission: Mission
    scales: Scales
    world: World
    sequence: PhaseSequence
    mesh: Mesh
    schedule: Schedule
    objective: Objective
    targets: tuple[OrbitConstraint, ...]
    """The orbits to be in, in order of phase."""
    free_payload: bool
    first_phase: int = 0
    """The mission's index of the sequence's phase 0."""
    elements: tuple[ElementConstraint, ...] = ()
    """The elements of the targets that are not whole orbits."""
    limits: tuple[NodalConstraint, ...] = ()
    falls: tuple[ImpactConstraint, ...] = ()
    end_constraints: tuple[EndConstraint, ...] = ()
    """Any other constraints at the ends of phases."""
    held_knots: frozenset[int] = frozenset()
    steering: SteeringLimits | None = None
    constraints: tuple[Constraint, ...] = field(init=False)
    """All the constraints above that apply in the problem's phases."""
    layout: Layout = field(init=False)
    timing_columns: Floats2 = field(init=False)
    """[timing, scalar]: the seconds for each unit."""

    def __post_init__(self) -> None:
        phases, freedom = self.phases, self.schedule.polytope.freedom
        at_ends: list[EndConstraint] = [*self.targets, *self.elements, *self.falls, *self.end_constraints]
        self.constraints = (
            *[each for each in at_ends if each.phase in phases],
            *[limit for limit in self.limits if any(limit.applies[phases.start : phases.stop])],
        )
        self.layout = layout_of(
            freedom.shape[1],
            self.free_payload,
            tuple([each.phase for each in self.targets if each.phase in phases and each.orbit.eccentricity]),
            tuple(self.sequence.modes.tolist()),
            tuple(self.sequence.knot_ranges.ravel().tolist()),
            self.held_knots,
        )
        self.timing_columns = np.zeros((len(freedom), self.layout.scalars.stop))
        self.timing_columns[:, self.layout.timing] = freedom

    @property
    def phases(self) -> range:
        """The mission's indices of the problem's phases."""
        return range(self.first_phase, self.first_phase + len(self.sequence.modes))

    @property
    def objective_phase(self) -> int:
        """The mission's index of the phase at whose end the objective is measured."""
        return self.objective.phase if self.objective.phase in self.phases else self.phases[-1]

    @property
    def orbit(self) -> KeplerOrbit:
        """The last of the target orbits."""
        return self.targets[-1].orbit

    def joining_at(self, controls: Controls, anomaly_rad: float) -> Point:
        """Return the point with these controls that joins `orbit` at this true anomaly."""
        return Point(controls, {self.targets[-1].phase: anomaly_rad})

    def anomaly_rad(self, point: Point) -> float:
        """Return the true anomaly at which a point joins `orbit`."""
        return point.anomalies_rad.get(self.targets[-1].phase, 0.0)

    def throttle_columns(self, controls: Controls, shortest_s: float = 1e-6) -> Floats2:
        """Return the derivatives [scalar, throttle knot] of the levels, each a timing over a duration."""
        if not self.schedule.is_throttled:
            return np.zeros((self.layout.scalars.stop, 0))
        phases, columns = self.schedule.knot_phases, self.timing_columns
        changes = columns[len(controls.durations_s) :].T - controls.throttles * columns[phases].T
        return np.ascontiguousarray(changes / np.maximum(controls.durations_s[phases], shortest_s))

    def columns(self, controls: Controls) -> Columns:
        return Columns(
            durations=self.timing_columns[: len(controls.durations_s)],
            throttles=self.throttle_columns(controls),
            payload=self.layout.payload_column,
            knots=self.layout.first_columns,
            total=self.layout.size,
        )

    def scalar_limits(self, point: Point) -> tuple[Floats2, Floats1]:
        """Return the linear limits on a step from this point, as rows @ step[scalars] <= room."""
        polytope, controls = self.schedule.polytope, point.controls
        rows, room = polytope.rows.dot(self.timing_columns), polytope.room_s(self.schedule.timing(controls))
        if self.free_payload:
            rows = np.vstack([rows, -self.layout.payload_column])
            room = np.append(room, controls.payload_kg - least_payload_kg(self.mission))
        return rows, room


class Requirement(NamedTuple):
    """One equality, or all the rows of one inequality. Each has its own virtual buffer."""

    name: str
    priority: Priority


class Evaluation:
    """A problem's cost and residuals at one trajectory, with their derivatives if that is linearised."""

    def __init__(self, problem: Problem, trajectory: Propagation) -> None:
        self.problem, self.trajectory, self.point = problem, trajectory, trajectory.point
        blocks = [constraint.residuals(trajectory) for constraint in problem.constraints]
        self._blocks = blocks = sorted(blocks, key=lambda block: not block.is_equality)
        self._block_starts = list(accumulate([len(block.values) for block in blocks], initial=0))
        self.values = np.concatenate([block.values for block in blocks])
        """Every residual: first one for each equality, and then each inequality's rows."""
        self.equalities = sum([len(block.names) for block in blocks if block.is_equality])
        starts = zip(self._block_starts, blocks, strict=False)
        self.row_starts = np.array([start + i for start, block in starts for i in range(len(block.names))])
        """The first row of each requirement."""
        self.priorities = [block.priority for block in blocks for _ in block.names]
        self.violations = violations(self.values, self.row_starts, self.equalities)
        """How far each requirement is from being met, in m/s."""
        self.worst_m_s: float = max(self.violations.tolist())
        self._cost_node = trajectory.end_node(problem.objective_phase)
        self.final_mass_kg = trajectory.ascent.nodes.item(self._cost_node, MASS)
        """The mass where the objective is measured."""

    @property
    def requirements(self) -> list[Requirement]:
        return [Requirement(name, block.priority) for block in self._blocks for name in block.names]

    def worst_of_m_s(self, priority: Priority) -> float:
        """Return the largest violation among the requirements of one priority."""
        pairs = zip(self.violations.tolist(), self.priorities, strict=True)
        return max((violation_m_s for violation_m_s, each in pairs if each is priority), default=0.0)

    @property
    def cost_m_s(self) -> float:
        return self.problem.objective.cost_m_s(self.trajectory, self._cost_node)

    @property
    def cost_gradient(self) -> Floats1:
        return self.problem.objective.gradient(self.trajectory, self._cost_node)

    def owners(self, rows: Ints1) -> Ints1:
        """Return the requirement of each row."""
        return self.row_starts.searchsorted(rows, side="right") - 1

    def working_set(self, reach_m_s: float) -> Ints1:
        """Return the equalities, and the few inequality rows that a step might bring to their bounds."""
        rows = list(range(self.equalities))
        for start, block in zip(self._block_starts, self._blocks, strict=False):
            if not block.is_equality:
                near = (
                    block.working_set(reach_m_s).tolist() if block.working_set else range(len(block.values))
                )
                rows += [start + row for row in near]
        return np.array(rows)

    def jacobian(self, rows: Ints1) -> Floats2:
        """Return the derivatives of these rows, which are sorted and begin with all the equalities."""
        cuts = rows.searchsorted(self._block_starts).tolist()
        spans = zip(self._blocks, self._block_starts, cuts, cuts[1:], strict=False)
        parts = [
            block.jacobian(rows[first:stop] - start) for block, start, first, stop in spans if stop > first
        ]
        return np.concatenate(parts)

    def moved(self, step: Floats1) -> Point:
        """Return the point after a step, with every direction back on the unit sphere."""
        problem, controls = self.problem, self.point.controls
        layout, schedule, scalars = problem.layout, problem.schedule, step[problem.layout.scalars]
        knots = moved_knots(
            controls.knots, self.trajectory.ascent.knot_axes, layout.first_columns, layout.slacks, step
        )
        payload_kg = controls.payload_kg + float(layout.payload_column.dot(scalars))
        timing_s = schedule.timing(controls) + problem.timing_columns @ scalars
        moved = schedule.with_timing(controls._replace(knots=knots, payload_kg=payload_kg), timing_s)
        anomalies_rad = dict(self.point.anomalies_rad)
        for phase, column in layout.anomalies.items():
            anomalies_rad[phase] = anomalies_rad.get(phase, 0.0) + step.item(column)
        return Point(moved, anomalies_rad)


def propagate(problem: Problem, point: Point, linearise: bool = False) -> Propagation:
    """Return a point's trajectory, with its sensitivities if `linearise`. Raise `PropagationFailed`."""
    phases = len(problem.sequence.modes)
    columns = (
        problem.columns(point.controls)
        if linearise
        else Columns(np.zeros((phases, 0)), np.zeros((0, 0)), np.zeros(0), problem.layout.first_columns, 0)
    )
    ascent, reached = collocate_ascent(problem.world, problem.sequence, problem.mesh, point.controls, columns)
    if reached != COMPLETE:
        node, spent = ascent.nodes[reached], ascent.nodes[reached + ORDER, MASS] <= 0
        phase = problem.mission.phases[problem.first_phase + int(node[PHASE])].name
        cause = "the vehicle burns more than it weighs" if spent else "the path dives or stalls"
        raise PropagationFailed(f"{cause} in phase {phase}, at {node[TIME]:.0f} s")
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
        samples=SampledPath(problem.world, problem.scales, ascent.nodes, problem.first_phase),
    )


def at_nearest_anomalies(trajectory: Propagation, problem: Problem) -> Point:
    """Return a trajectory's point, joining each of a problem's orbits where it comes nearest."""
    ahead = (each for each in problem.targets if each.phase in problem.phases)
    anomalies_rad = {each.phase: each.nearest_anomaly(trajectory.end_state(each.phase)) for each in ahead}
    return Point(trajectory.point.controls, anomalies_rad)


def evaluate(problem: Problem, point: Point, linearise: bool = True) -> Evaluation:
    """Raise `PropagationFailed` if the point cannot be propagated, or a constrained body does not land."""
    evaluation = Evaluation(problem, propagate(problem, point, linearise))
    if not math.isfinite(sum(evaluation.violations.tolist())):
        name = evaluation.requirements[int(np.isfinite(evaluation.violations).argmin())].name
        raise PropagationFailed(f"the {name} is not finite")
    return evaluation
