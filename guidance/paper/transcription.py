"""The paper's discretisation: states at the nodes of an hp Radau mesh, controls at its collocation points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guidance.dynamics.vehicle import COAST, LOCAL, MASS, POSITION, STATE, VELOCITY
from guidance.jit import Ints1
from guidance.numerics.polynomials import integration_matrix, radau_points
from guidance.paper.settings import PAPER
from guidance.problem import Problem
from guidance.transcription.descent import Body
from guidance.transcription.mesh import Mesh
from interfaces.fields import Floats

# The columns of a state, as the paper names them. They are the first of a kernel's node.
R, V, RV, M = slice(POSITION, VELOCITY), slice(VELOCITY, STATE), slice(POSITION, STATE), MASS
WIDTH = MASS + 1


class Arc(NamedTuple):
    """A phase of the ascent, or the return of a dropped body."""

    mode: int
    breaks: Floats
    """The ends of its segments, from 0 to 1."""
    order: int
    body: Body | None = None

    @property
    def widths(self) -> Floats:
        return np.diff(self.breaks)

    @property
    def fractions(self) -> Floats:
        """Of its nodes: its start, then its collocation points."""
        return np.append(0.0, self.breaks[:-1, None] + np.outer(self.widths, radau_points(self.order)))


class Iterate(NamedTuple):
    """In SI. As the filter needs, iterates can be summed field by field."""

    states: Floats
    """[node, (position, velocity, mass)]"""
    controls: Floats
    """[steered point, 3]: u = (T/m) × direction."""
    durations_s: Floats
    """By arc."""
    anomaly_rad: Floats
    """One value: where the target is joined."""


def ascent_arcs(problem: Problem, durations_s: Floats) -> list[Arc]:
    """One segment a phase, with an order that grows with the phase's length."""
    arcs, lengths_rad = [], (durations_s / problem.scales.time_s).tolist()
    for phase, (mode, length_rad) in enumerate(
        zip(problem.sequence.modes.tolist(), lengths_rad, strict=True)
    ):
        order = int(PAPER.order_by_root_rad * math.sqrt(length_rad))
        segments = problem.mission.planner.mesh_factor
        if length_rad > PAPER.longest_segment_rad:
            breaks = _graded(problem.mesh, phase, segments * math.ceil(math.sqrt(length_rad / 2)))
        else:
            breaks = np.linspace(0.0, 1.0, segments + 1)
        arcs.append(Arc(mode, breaks, min(max(order, PAPER.least_order), PAPER.most_order)))
    return arcs


def _graded(fast: Mesh, phase: int, segments: int) -> Floats:
    """Breaks spread as the fast method's are, which crowd where an orbit is low."""
    ends = np.append(fast.spans[fast.segment_starts[phase] : fast.segment_starts[phase + 1], 0], 1.0)
    return np.asarray(np.interp(np.linspace(0, len(ends) - 1, segments + 1), np.arange(len(ends)), ends))


def return_arc(problem: Problem, body: Body) -> Arc:
    segments = PAPER.return_segments * problem.mission.planner.mesh_factor
    return Arc(COAST, np.linspace(0.0, 1.0, segments + 1), PAPER.return_order, body)


@dataclass(frozen=True, eq=False)
class Transcription:
    """All arcs stacked: the ascent's in order, then the returns. In flight the ascent starts from now."""

    problem: Problem
    arcs: Sequence[Arc]
    mass_unit_kg: float

    @property
    def phases(self) -> int:
        """How many of the arcs are the ascent's."""
        return len(self.problem.sequence.modes)

    @property
    def returns(self) -> dict[int, Body]:
        """The other arcs, and the body of each."""
        return {index: arc.body for index, arc in enumerate(self.arcs) if arc.body is not None}

    @cached_property
    def first_nodes(self) -> Ints1:
        """By arc, with the count of all nodes at the end."""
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
        """[node of the ascent, control]: picks a steered node's control. A phase's start takes the next."""
        nodes = np.arange(self.first_nodes[self.phases])
        own = np.where(np.isin(nodes, self.first_nodes), nodes + 1, nodes)
        return np.asarray(own[:, None] == self.points[self.steered], dtype=float)

    @cached_property
    def elapsed(self) -> Floats:
        """[node of the ascent, arc]: maps the durations to each node's time."""
        arcs, ascent = np.arange(len(self.arcs)), self.arcs[: self.phases]
        return np.concatenate(
            [(arcs < i) + np.outer(arc.fractions, arcs == i) for i, arc in enumerate(ascent)]
        )

    @cached_property
    def differentiation(self) -> sparse.csr_array:
        """D: from values at the nodes to derivatives by τ at the collocation points."""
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
        """The body's radius, the circular speed there, and the unit of mass."""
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
        """At whose end a body is dropped. Negative if it has gone already."""
        return body.phase - self.problem.first_phase
