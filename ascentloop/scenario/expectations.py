"""`[expect]`: the outcome that a suite holds a flight to."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import GetPydanticSchema, model_validator

from interfaces.fields import Model, Positive, added
from interfaces.limits import path_constraints
from interfaces.mission import Mission
from simulator.conditions import FlightStatus
from simulator.record import Cycle

_OUTCOME_REQUIREMENTS = (
    "apsis",
    "c3",
    "inclination",
    "node",
    "argument-of-perigee",
    "splashdown",
    "azimuth",
    "overflight",
    "drop-zone",
)

# A limit is declared for a given mission, but its name is the same in every mission.
_ANY_MISSION = {
    "site": {"latitude_deg": 0},
    "vehicle": {"drag_coefficient": 0, "reference_area_m2": 0},
    "stages": {"only": {"dry_kg": 1, "propellant_kg": 1, "burn_time_s": 1, "vacuum_thrust_kN": 1}},
    "target": {"perigee_km": 1, "apogee_km": 1, "inclination_deg": 0},
    "phases": [{"name": "burn", "burn": ["only"], "steering": "optimal"}],
}


def _requirement_names() -> tuple[str, ...]:
    """Return the name of every requirement that a scenario can set."""
    limits = path_constraints(Mission.model_validate(_ANY_MISSION))
    return (*_OUTCOME_REQUIREMENTS, *(limit.name for limit in limits), "fairing")


# The names are not known until run time, so the `Literal` is made when the model is built.
Requirement = Annotated[str, GetPydanticSchema(lambda _, schema_of: schema_of(Literal[_requirement_names()]))]


class Expect(Model):
    """The outcome that `ascentloop suite` holds a flight to."""

    status: FlightStatus = FlightStatus.SUCCESS
    missed: tuple[Requirement, ...] = ()
    """Requirements that the flight must miss."""
    kept: tuple[Requirement, ...] = ()
    """Requirements that the flight must keep, whatever its status."""
    max_solve_ms: Positive | None = added(None)
    """The longest that guidance may take over any one state."""
    max_missed_deadlines: int | None = added(None, ge=0, strict=True)
    """How many states may go unanswered for a guidance period."""
    realtime: Positive | None = added(None, ge=1e-3, le=1e6)
    """The speed at which the suite flies this scenario against the wall clock. The default is lockstep."""
    coast_speed: Positive | None = added(None, ge=1e-3, le=1e6)
    """The speed of long coasts in real time."""

    @model_validator(mode="after")
    def _coasts_in_real_time(self) -> Self:
        if self.coast_speed is not None and self.realtime is None:
            raise ValueError("coast_speed needs realtime")
        return self

    def unmet_timing(self, cycles: Sequence[Cycle], missed_deadlines: int, period_s: float) -> Iterator[str]:
        """Describe each bound on timing that a flight broke."""
        # A client on the wire need not time itself. The round trip then stands for its solve time.
        times_ms = [cycle.compute_ms or cycle.round_trip_ms for cycle in cycles]
        if self.max_solve_ms is not None and (longest_ms := max(times_ms, default=0.0)) > self.max_solve_ms:
            when = f"at {cycles[times_ms.index(longest_ms)].time_s:.1f} s"
            yield f"expected no solve over {self.max_solve_ms:g} ms, but one took {longest_ms:.4g} ms, {when}"
        # Lockstep has no deadlines of its own, but a solve longer than the period would have missed one.
        missed = max(missed_deadlines, sum(time_ms > 1e3 * period_s for time_ms in times_ms))
        if self.max_missed_deadlines is not None and missed > self.max_missed_deadlines:
            yield f"expected at most {self.max_missed_deadlines} missed deadlines, got {missed}"
