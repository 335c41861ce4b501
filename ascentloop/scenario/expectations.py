"""`[expect]`: the outcome that a suite holds a flight to."""

from typing import Annotated, Literal

from pydantic import GetPydanticSchema

from interfaces.fields import Model
from interfaces.limits import path_constraints
from interfaces.mission import Mission
from simulator.conditions import FlightStatus

_OUTCOME_REQUIREMENTS = ("apsis", "inclination", "node", "argument-of-perigee", "splashdown", "drop-zone")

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
