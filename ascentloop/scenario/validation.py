"""Checking a scenario's data: its size, its keys and its rules, with every problem found at once."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, TypeVar, get_args, get_origin

import msgpack
import tomli_w
from pydantic import BaseModel, TypeAdapter, ValidationError

from ascentloop.errors import InputError
from ascentloop.scenario.contents import Contents, scenario_rules
from ascentloop.scenario.keys import Place, Table, containers, dotted
from ascentloop.scenario.text import MAX_FILE_BYTES
from ascentloop.scenario.wording import MAX_FIELD_ERRORS, field_errors, models_in
from interfaces.checks import (
    MAX_TABLE_ROWS,
    Problem,
    Problems,
    size_problems,
)
from interfaces.messages import FlightPlan
from interfaces.mission import Mission
from interfaces.screening import screen
from interfaces.wire import MAX_MAP_KEYS, MAX_MESSAGE_BYTES
from interfaces.zones import MAX_CORNERS, MAX_RINGS

MAX_STATES = 500_000
MAX_NAMES = 1000
"""The limit on a phase's list of names. Finding a suggestion for each wrong name takes time."""
_LONG_COAST_S = 60.0
_ROOM_FOR_THE_PLAN_BYTES = 2**19
_VALUES_CHECKED_AT_ONCE = 20_000
"""In a scenario with more values than this, only the first error of each list is reported."""
_POLYGON_DEPTHS: dict[Place, int] = {("drop_zones",): 3, ("overflight",): 2}
"""The number of keys that lead to a list of polygons, for each table that has any."""

Checked = TypeVar("Checked", bound=Contents)


def validate(kind: type[Checked], data: Table) -> tuple[Checked | None, list[Problem]]:
    """Return the scenario, or None if a key is invalid, together with all of its problems."""
    if too_large := [*size_problems(data), *_length_problems(data)]:
        return None, too_large
    if sum(len(node) for _, node in containers(data)) > _VALUES_CHECKED_AT_ONCE:
        try:
            screen(kind, data)
        except ValidationError as failure:
            return None, [Problem(dotted(it.place, data), it.cause) for it in field_errors(failure, data)]
    try:
        scenario = kind.model_validate(data)
    except ValidationError as failure:
        errors, is_complete = field_errors(failure, data), failure.error_count() <= MAX_FIELD_ERRORS
    else:
        found = chain(*scenario_rules(scenario), _stored_size_problems(scenario))
        return scenario, list(islice(found, MAX_FIELD_ERRORS))

    problems = [Problem(dotted(error.place, data), error.cause) for error in errors]
    if not is_complete:
        return None, problems
    # The rules still run on the valid keys. A rule that touches an invalid key stops there,
    # so that a mistake is reported once, and not again through its consequences.
    valid = _valid_part(kind, data, [place for error in errors for place in error.invalidates])
    with suppress(AttributeError):
        for rule in scenario_rules(valid):
            with suppress(AttributeError):
                problems.extend(islice(rule, max(MAX_FIELD_ERRORS - len(problems), 0)))
    return None, problems


def _valid_part(kind: Any, data: Any, invalid: Sequence[Place]) -> Any:
    """Build a `kind` from `data`, without the attributes at the invalid places, or else return None."""
    if not invalid:
        return TypeAdapter(kind).validate_python(data)

    def under(key: str | int) -> list[Place]:
        return [place[1:] for place in invalid if place[:1] == (key,)]

    if get_origin(kind) is dict and isinstance(data, dict):
        return {key: _valid_part(get_args(kind)[1], item, under(key)) for key, item in data.items()}
    if get_origin(kind) is tuple and isinstance(data, list) and models_in(kind):
        return tuple(_valid_part(get_args(kind)[0], item, under(index)) for index, item in enumerate(data))
    if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return None
    model = kind.model_construct()
    table = data if isinstance(data, dict) else {}
    for name, field in kind.model_fields.items():
        if name in table or under(name) or () in invalid:
            readable = name in table and () not in (*invalid, *under(name))
            value = _valid_part(field.annotation, table[name], under(name)) if readable else None
            vars(model).pop(name, None)
            vars(model).update({} if value is None else {name: value})
    return model


def _length_problems(data: Table) -> Problems:
    """Check the lengths of the raw tables and lists, before any work that grows with them."""
    corners, rings, section = 0, 0, ""
    for place, node in containers(data):
        in_a_polygon = len(place) > _POLYGON_DEPTHS.get(place[:1], len(place))
        if in_a_polygon and place[-1] == "latitude_deg":
            corners, rings, section = corners + len(node), rings + 1, str(place[0])
        if isinstance(node, dict):
            kind, limit = "keys", MAX_MAP_KEYS
        elif place[:1] == ("phases",) and len(place) > 1:
            kind, limit = "values", MAX_NAMES
        else:
            kind, limit = "values", MAX_CORNERS if in_a_polygon else MAX_TABLE_ROWS
        if len(node) > limit:
            key = dotted(place, data) or "the top of the file"
            yield Problem(key, f"has {len(node)} {kind}, and the limit is {limit}")
            return
    for count, kind, limit in ((corners, "corners", MAX_CORNERS), (rings, "rings", MAX_RINGS)):
        if count > limit:
            cause = f"the polygons have {count} {kind} in all, and the limit is {limit}. Simplify them."
            yield Problem(section, cause)


def _stored_size_problems(scenario: Contents) -> Problems:
    """Check that the scenario, with its polygons and soundings, can be stored and sent to guidance."""
    has_zones = any(zone.inside or zone.outside for zone in scenario.drop_zones.values())
    has_polygons = has_zones or scenario.overflight is not None
    if not (has_polygons or scenario.truth.soundings):
        return
    key = "drop_zones" if has_zones else "overflight" if has_polygons else "truth.soundings"
    advice = "Use fewer corners, soundings or rows."
    if (size := len(tomli_w.dumps(scenario.model_dump(exclude_none=True)).encode())) > MAX_FILE_BYTES - 100:
        cause = f"the stored scenario would take {size / 1e6:.1f} MB, of at most {MAX_FILE_BYTES / 1e6:g} MB"
        yield Problem(key, f"{cause}. {advice}")
    elif has_polygons:
        mission = scenario.model_dump(mode="json", include={*Mission.model_fields})
        if len(msgpack.packb(mission)) > MAX_MESSAGE_BYTES - _ROOM_FOR_THE_PLAN_BYTES:
            yield Problem(
                key, f"the mission would not fit the one message that takes it to guidance. {advice}"
            )


def check_states(mission: Mission, nominal: FlightPlan | None = None) -> None:
    """Refuse a flight that would publish too many states. With no plan, free phases count as empty."""
    cadence, states = mission.guidance, {}
    for phase in mission.phases:
        duration_s = nominal.durations_s.get(phase.name, 0.0) if nominal else phase.duration_s or 0.0
        late_s = 0.0 if phase.burn else max(duration_s - _LONG_COAST_S, 0.0)
        states[phase.name] = (duration_s - late_s) / cadence.period_s + late_s / cadence.coast_period_s
    if (total := sum(states.values())) > MAX_STATES:
        longest = max(states, key=states.__getitem__)
        raise InputError(
            f"{mission.name}: guidance.period_s = {cadence.period_s:g} and guidance.coast_period_s = "
            f"{cadence.coast_period_s:g} ask for {total:,.0f} states, {states[longest]:,.0f} of them in "
            f"{longest}, and the limit for a flight is {MAX_STATES:,}. Lengthen the period."
        )
