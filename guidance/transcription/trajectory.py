"""One point of a problem, propagated by collocation: what constraints and objectives read."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from guidance.dynamics.environment import World
from guidance.dynamics.propagation import SampledPath
from guidance.dynamics.scales import Scales
from guidance.dynamics.vehicle import MASS, STATE, TIME, PhaseSequence, unburnt_kg
from guidance.transcription.ascent import OF_TIME, Ascent, chain_rule
from guidance.transcription.descent import RELEASE_TIME, Body, ImpactPoint, impact_point
from guidance.transcription.mesh import Mesh, end_node
from guidance.transcription.variables import Layout, Point
from interfaces.constraints import PathPoints
from interfaces.jit import Floats1, Floats2, Ints1
from interfaces.mission import Mission


class PropagationFailed(Exception):
    """A point cannot be propagated or evaluated. The message is the cause, in words for the user."""


@dataclass(eq=False)
class Propagation:
    """A trajectory with its sensitivities. Its methods take the mission's indices of phases."""

    mission: Mission
    scales: Scales
    world: World
    sequence: PhaseSequence
    first_phase: int
    """The mission's index of the sequence's phase 0."""
    mesh: Mesh
    layout: Layout
    point: Point
    ascent: Ascent
    samples: SampledPath
    impacts: dict[str, ImpactPoint] = field(default_factory=dict)
    """The impact points that have been asked for so far, by the body's name."""

    @property
    def path(self) -> PathPoints:
        return self.samples.path

    @cached_property
    def unburnt_kg(self) -> dict[str, float]:
        return unburnt_kg(self.mission, self.sequence, self.ascent.burnt_kg)

    @property
    def is_linearised(self) -> bool:
        return self.ascent.sensitivities.size > 0

    @property
    def final_state(self) -> Floats1:
        return self.ascent.nodes[-1, :STATE]

    def end_node(self, phase: int) -> int:
        return end_node(self.mesh, phase - self.first_phase)

    def end_state(self, phase: int) -> Floats1:
        """Return the position and the velocity at the end of a phase."""
        return self.ascent.nodes[self.end_node(phase), :STATE]

    def end_jacobian(self, phase: int, gradients: Floats2) -> Floats2:
        """Turn gradients with respect to `end_state` into a Jacobian by the decision variables."""
        return np.asarray(gradients.dot(self.ascent.sensitivities[self.end_node(phase)]))

    def node_jacobian(self, nodes: Ints1, gradients: Floats2) -> Floats2:
        """Turn gradients [row, input] with respect to each row's node into a Jacobian by the variables."""
        return chain_rule(self.ascent, self.layout.first_columns, nodes, gradients)

    def impact(self, body: Body, linearise: bool = False) -> ImpactPoint:
        """Return where a body lands. Raise `PropagationFailed` if it stays in orbit.

        The gradients by the release state are zero unless the ascent is linearised or `linearise` is set.
        """
        impact = self.impacts.get(body.name)
        if impact is None or (linearise and not impact.gradients[:, :STATE].any()):
            node, mass_kg = self.ascent.nodes[self.end_node(body.phase)], body.mass_kg(self.unburnt_kg)
            descent = body.descent(self.world, self.scales, node, mass_kg, linearise or self.is_linearised)
            if not descent.landed:
                raise PropagationFailed(f"{body.name} stays in orbit, so its fall cannot be aimed")
            impact = impact_point(self.mission, node.item(TIME), descent.path[-1], descent.sensitivities)
            self.impacts[body.name] = impact
        return impact

    def release_jacobian(self, body: Body, gradients: Floats2) -> Floats2:
        """Turn gradients with respect to a body's release, as in `ImpactPoint`, into a Jacobian."""
        ascent, scalars = self.ascent, self.layout.scalars
        of_time = ascent.input_sensitivities[self.end_node(body.phase), OF_TIME]
        jacobian = self.end_jacobian(body.phase, gradients[:, :STATE])
        jacobian[:, scalars] += gradients[:, RELEASE_TIME, None] * of_time
        if self.unburnt_kg.get(body.name, 0.0) > 0:
            stage = list(self.mission.stages).index(body.name)
            jacobian[:, scalars] -= gradients[:, MASS, None] * ascent.burnt_sensitivities[stage] / body.count
        return jacobian


def refuse_far_moves(before: Propagation, after: Propagation, farthest_rad: float) -> None:
    """Raise `PropagationFailed` if an impact point has moved farther than this.

    A ground track crosses a latitude twice, and a residual cannot tell the two crossings apart. A disposal
    may take either, and the slightest step moves it so far that it would hold up the payload's guidance.
    """
    mission = before.mission
    disposed = {body for phase in mission.phases[mission.payload_phase + 1 :] for body in phase.drop}
    for name in (before.impacts.keys() & after.impacts.keys()) - disposed:
        old, west = map(math.radians, before.impacts[name].angles_deg.tolist())
        new, east = map(math.radians, after.impacts[name].angles_deg.tolist())
        cosine = math.sin(old) * math.sin(new) + math.cos(old) * math.cos(new) * math.cos(east - west)
        if cosine < math.cos(farthest_rad) - 1e-12:
            raise PropagationFailed(f"{name} would fall on another part of its track")
