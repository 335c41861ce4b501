"""The paper's hp Radau mesh (eqs. 62 to 65): states at its nodes, and controls at its collocation points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guidance.dynamics.vehicle import COAST, LOCAL, MASS, POSITION, STATE, VELOCITY
from guidance.numerics.polynomials import integration_matrix, radau_points
from guidance.paper.settings import PAPER
from guidance.problem import Problem
from guidance.transcription.descent import Body
from guidance.transcription.mesh import Mesh
from interfaces.fields import Floats
from interfaces.jit import Ints1

# These are the columns of a state (eq. 1). They are also the first columns of a kernel's node.
R, V, RV, M = slice(POSITION, VELOCITY), slice(VELOCITY, STATE), slice(POSITION, STATE), MASS
WIDTH = MASS + 1


class Arc(NamedTuple):
    """A phase of the ascent, or the return of a dropped body."""

    mode: int
    breaks: Floats
    """The ends of the arc's segments, from 0 to 1 (eq. 62)."""
    order: int
    body: Body | None = None

    @property
    def widths(self) -> Floats:
        return np.diff(self.breaks)

    @property
    def fractions(self) -> Floats:
        """τ at the arc's nodes, which are its start and then its collocation points (eqs. 63 and 64)."""
        return np.append(0.0, self.breaks[:-1, None] + np.outer(self.widths, radau_points(self.order)))


class Iterate(NamedTuple):
    """The values of the variables, in SI units. The filter of eq. 68 sums iterates field by field."""

    states: Floats
    """The states, as [node, (position, velocity, mass)]."""
    controls: Floats
    """The controls u = (T/m) × direction (eq. 28), as [steered point, 3]."""
    durations_s: Floats
    """The duration σ of each arc (eq. 39)."""
    anomaly_rad: Floats
    """The true anomaly at which the target is joined, as an array of one value."""


def ascent_arcs(problem: Problem, durations_s: Floats) -> list[Arc]:
    """Return an arc for each phase, whose order grows with its length. Most arcs have one segment."""
    arcs, lengths_rad = [], (durations_s / problem.scales.time_s).tolist()
    for phase, mode in enumerate(problem.sequence.modes.tolist()):
        length_rad = lengths_rad[phase]
        order = int(PAPER.order_by_root_rad * math.sqrt(length_rad))
        segments = problem.mission.planner.mesh_factor
        if length_rad > PAPER.longest_segment_rad:
            breaks = _graded_breaks(problem.mesh, phase, segments * math.ceil(math.sqrt(length_rad / 2)))
        else:
            breaks = np.linspace(0.0, 1.0, segments + 1)
        arcs.append(Arc(mode, breaks, min(max(order, PAPER.least_order), PAPER.most_order)))
    return arcs


def _graded_breaks(fast: Mesh, phase: int, segments: int) -> Floats:
    """Spread the breaks as the fast method's mesh does, which crowds them where an orbit is low."""
    ends = np.append(fast.spans[fast.segment_starts[phase] : fast.segment_starts[phase + 1], 0], 1.0)
    return np.asarray(np.interp(np.linspace(0, len(ends) - 1, segments + 1), np.arange(len(ends)), ends))


def return_arc(problem: Problem, body: Body) -> Arc:
    segments = PAPER.return_segments * problem.mission.planner.mesh_factor
    return Arc(COAST, np.linspace(0.0, 1.0, segments + 1), PAPER.return_order, body)


@dataclass(frozen=True, eq=False)
class Transcription:
    """The ascent's arcs in order, followed by the returns. In flight the ascent starts at the present."""

    problem: Problem
    arcs: Sequence[Arc]
    mass_unit_kg: float

    @property
    def phases(self) -> int:
        """The number of arcs that belong to the ascent."""
        return len(self.problem.sequence.modes)

    @property
    def returns(self) -> dict[int, Body]:
        """The body of each return, by the index of its arc."""
        return {index: arc.body for index, arc in enumerate(self.arcs) if arc.body is not None}

    @cached_property
    def first_nodes(self) -> Ints1:
        """The first node of each arc, followed by the number of all nodes."""
        return np.cumsum([0] + [len(arc.fractions) for arc in self.arcs])

    @property
    def last_nodes(self) -> Ints1:
        return self.first_nodes[1:] - 1

    @cached_property
    def points(self) -> Ints1:
        """The nodes that are collocation points."""
        return np.delete(np.arange(self.first_nodes[-1]), self.first_nodes[:-1])

    @cached_property
    def point_arcs(self) -> Ints1:
        return self.first_nodes.searchsorted(self.points, side="right") - 1

    @cached_property
    def steered(self) -> Ints1:
        """The collocation points that have a control."""
        return np.flatnonzero(np.array([arc.mode for arc in self.arcs])[self.point_arcs] == LOCAL)

    @cached_property
    def node_controls(self) -> Floats:
        """The matrix [ascent node, control] of each node's control. A phase's start takes the next."""
        nodes = np.arange(self.first_nodes[self.phases])
        sources = np.where(np.isin(nodes, self.first_nodes), nodes + 1, nodes)
        return np.asarray(sources[:, None] == self.points[self.steered], dtype=float)

    @cached_property
    def elapsed(self) -> Floats:
        """The matrix [ascent node, arc] that maps the durations to each node's time."""
        arcs, ascent = np.arange(len(self.arcs)), self.arcs[: self.phases]
        return np.concatenate(
            [(arcs < i) + np.outer(arc.fractions, arcs == i) for i, arc in enumerate(ascent)]
        )

    @cached_property
    def differentiation(self) -> sparse.csr_array:
        """D of eq. 65, which maps values at the nodes to derivatives by τ at the collocation points."""
        blocks = []
        for arc in self.arcs:
            inverse, points = np.linalg.inv(integration_matrix(arc.order)), len(arc.widths) * arc.order
            segment, block = np.column_stack([-inverse.sum(axis=1), inverse]), np.zeros((points, points + 1))
            for start, width in zip(range(0, points, arc.order), arc.widths, strict=True):
                block[start : start + arc.order, start : start + arc.order + 1] = segment / width
            blocks.append(sparse.csr_array(block))
        return sparse.csr_array(sparse.block_diag(blocks))

    @cached_property
    def state_units(self) -> Floats:
        """The unit of each column of a state: the body's radius, the circular speed there, and a mass."""
        units, scales = np.empty(WIDTH), self.problem.scales
        units[R], units[V], units[M] = scales.radius_m, scales.speed_m_s, self.mass_unit_kg
        return units

    @property
    def time_unit_s(self) -> float:
        return self.problem.scales.time_s

    @property
    def control_unit_m_s2(self) -> float:
        return self.problem.scales.gravity_m_s2

    def nodes(self, arc: int) -> slice:
        return slice(self.first_nodes[arc], self.first_nodes[arc + 1])

    def release_arc(self, body: Body) -> int:
        """Return the arc at whose end a body is dropped, which is negative if the body has gone already."""
        return body.phase - self.problem.first_phase
