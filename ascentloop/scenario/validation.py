"""Every problem of a scenario's data at once, in the file's own terms."""

from pydantic import ValidationError

from ascentloop.scenario.keys import Table
from ascentloop.scenario.model import Scenario
from interfaces.checks import Problem, mission_problems


def validate(data: Table) -> tuple[Scenario | None, list[Problem]]:
    try:
        scenario = Scenario.model_validate(data)
    except ValidationError as error:
        return None, [Problem(".".join(map(str, item["loc"])), item["msg"]) for item in error.errors()]
    return scenario, mission_problems(scenario)
