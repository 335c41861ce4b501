"""`welcome`: the first message that someone else's simulator must send to `guide`."""

import os
from pathlib import Path

import msgpack

from ascentloop.errors import InputError
from ascentloop.flight.preparation import PlanLike, given_plan, nominal_plan, set_up, welcome_to
from ascentloop.output import json_text
from ascentloop.output.files import whole_file
from ascentloop.parts import LimitsLike, checked_parts
from ascentloop.scenario import ScenarioLike, load
from interfaces.wire import encode


def welcome(
    scenario: ScenarioLike,
    *,
    nominal: PlanLike | None = None,
    limits: LimitsLike = (),
    lockstep: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> bytes:
    """Plan a scenario, and return the welcome that `simulate` would send for it, byte for byte.

    `out` is a file that gets the message, as JSON if its name ends in .json. A mission with no plan raises
    `PlanFailed`.
    """
    scenario, file = load(scenario), None if out is None else Path(out)
    parts = checked_parts(scenario.mission, limits)
    if file and file.is_dir():
        raise InputError(f"{file}: is a folder. Name a file, such as {file / 'welcome.msgpack'}.")
    if file and file.exists() and not overwrite:
        raise InputError(f"{file}: already exists. Choose another name, or add --overwrite.")
    _, flight_plan = given_plan(scenario, nominal or nominal_plan(scenario, parts.load_limits()))
    message = welcome_to(set_up(scenario, flight_plan, seed=None))
    data = encode(message.model_copy(update={"lockstep": lockstep}))
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(file) as stream:
            is_json = file.suffix.lower() == ".json"
            stream.write(f"{json_text(msgpack.unpackb(data))}\n".encode() if is_json else data)
    return data
