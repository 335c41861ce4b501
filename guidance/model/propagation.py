"""A point flown by collocation, and the residuals that a goal makes of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

from guidance.kernels.ascent import Ascent
from guidance.kernels.records import (
    STATE,
    Ints,
    Mesh,
    PhaseSequence,
    World,
)
from guidance.kernels.residuals import chained
from guidance.model.layout import Layout, Point
from guidance.model.mesh import end_node
from guidance.model.path import Track
from guidance.model.scales import Scales
from guidance.model.vehicle import unburnt_kg
from interfaces.constraints import PathPoints, Priority
from interfaces.fields import Floats
from interfaces.mission import Mission


class Unflyable(Exception):
    """A point that cannot be evaluated. The message is the cause, fit for the user."""


class ImpactPoint(NamedTuple):
    angles_deg: Floats
    """Latitude and longitude."""
    gradients: Floats
    """[angle, (position, velocity, the body's mass, time)] at its release."""


class KnownFall(NamedTuple):
    """One that was flown with its gradients."""

    world: World
    release: Floats
    """By the columns of those gradients."""
    impact: ImpactPoint


@dataclass(eq=False)
class Propagation:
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
    track: Track
    impacts: dict[str, ImpactPoint] = field(default_factory=dict)
    """Of the bodies whose fall a goal has asked for."""
    known_falls: dict[str, KnownFall] = field(default_factory=dict)
    """The latest of each body, which may be of an earlier propagation."""

    @property
    def path(self) -> PathPoints:
        return self.track.path

    @cached_property
    def unburnt_kg(self) -> dict[str, float]:
        return unburnt_kg(self.mission, self.sequence, self.ascent.burnt_kg)

    @property
    def is_linearised(self) -> bool:
        return self.ascent.sensitivities.size > 0

    @property
    def final_state(self) -> Floats:
        return self.ascent.nodes[-1, :STATE]

    def end_node(self, phase: int) -> int:
        """Of a phase of the mission."""
        return end_node(self.mesh, phase - self.first_phase)

    def chained(self, nodes: Ints, gradients: Floats) -> Floats:
        """From gradients [row, input] by the inputs of each row's node, to those by the variables."""
        return chained(self.ascent, self.layout.first_columns, nodes, gradients)


@dataclass(eq=False, slots=True)
class Residuals:
    """In m/s: roughly the burn that would remove each."""

    names: tuple[str, ...]
    """Equalities have one name a value. An inequality has one for all: no value may be positive."""
    priority: Priority
    is_equality: bool
    values: Floats
    jacobian: Callable[[Ints], Floats]
    """Of the given rows, by the variables."""
    working_set: Callable[[float], Ints] | None = None
    """The rows that a step of this many m/s might bring to their bound. None: all of them."""


class Goal(Protocol):
    """Anything that an ascent must meet: its orbit, a path constraint, where a stage falls."""

    def residuals(self, flown: Propagation) -> Residuals: ...
