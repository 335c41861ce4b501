"""The plan that either planner returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from interfaces.constraints import Measurement
from interfaces.messages import FlightPlan
from interfaces.mission import Mission
from interfaces.orbits import Arrival, Orbit
from interfaces.sequence import last_reserve_kg
from interfaces.trajectory import Fall, Trajectory


class PlanStatus(StrEnum):
    CONVERGED = "converged"
    UNREACHABLE = "unreachable"  # The search reached an optimum with a requirement still unmet.
    STALLED = "stalled"
    SOLVER_FAILED = "solver-failed"


@dataclass(frozen=True)
class Iteration:
    """One SCP iteration in a plan's history."""

    final_mass_kg: float
    violation: float
    """The largest constraint error, in the method's own scaling."""


@dataclass(frozen=True, eq=False)
class Plan:
    """An ascent, whose trajectory and figures all come from integrating its controls forward.

    A plan that did not converge describes the last iterate, and `message` says what is wrong with it. A
    converged plan has a message only if it meets the mission but may not be the optimum.
    """

    mission: Mission
    method: str
    status: PlanStatus
    message: str
    flight_plan: FlightPlan
    trajectory: Trajectory
    falls: dict[str, Fall]
    """The fall of every dropped stage and of the fairing, by name."""
    orbit: Orbit
    """The payload's orbit, at its release."""
    payload_kg: float
    final_mass_kg: float
    final_time_s: float
    propellant_left_kg: float
    max_heat_flux_W_m2: float
    """The peak heat flux from the fairing's drop to the end."""
    max_dynamic_pressure_Pa: float
    apsis_error_km: float
    relaxation_error: float
    """How far inside its cone the last subproblem left any thrust direction. Zero means lossless."""
    mesh_segments: int
    history: tuple[Iteration, ...]
    solve_time_s: float
    limits: dict[str, Measurement] = field(default_factory=dict)
    """The measurement of every path constraint, the user's included, by name."""
    fallback_steps: int = 0
    """How many steps were taken in the tangent planes, because their relaxation was lossy."""
    targets: dict[str, Arrival] = field(default_factory=dict)
    """The arrival at every target, the payload's included, by the name of its phase."""

    def __repr__(self) -> str:
        return f"<Plan of {self.mission.name}: {self.status}, payload {self.payload_kg:.2f} kg>"

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def converged(self) -> bool:
        return self.status is PlanStatus.CONVERGED


def spare_kg(plan: Plan) -> float:
    """Return the propellant that a plan leaves beyond its reserve. A negative value is a shortfall."""
    return round(plan.propellant_left_kg - last_reserve_kg(plan.mission), 6)
