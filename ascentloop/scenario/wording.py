"""The errors of pydantic and tomllib, restated in the terms of a scenario file."""

import re
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ascentloop.scenario.contents import Contents
from ascentloop.scenario.keys import Place, Table, has_part
from interfaces.checks import suggestion

MAX_FIELD_ERRORS = 1000
"""The most errors that are examined, since finding a suggestion for each takes time."""
MISSING = "is missing"
_EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "tuple_type": "a list in [brackets]",
    "dict_type": "a table",
    "model_type": "a table",
    "finite_number": "a finite number",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "literal_error": "{expected}",
    "enum": "{expected}",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
    "string_too_short": "some text",
    **dict.fromkeys(
        ("timezone_aware", "datetime_type", "datetime_parsing", "datetime_from_date_parsing"),
        "a date and time with its UTC offset, as in 2030-03-20T12:00:00Z",
    ),
}
_SYNTAX_ADVICE = {
    "[“”‘’]": 'Use straight quotes: ".',
    "[\u00a0\u202f\u200b]": "It holds a no-break or invisible space; type it again.",
    r"=\s*-?\d+,\d": "Write decimals with a point, and no thousands separator.",
    r"=\s*-?[\d.]+\s*[A-Za-z%°]": "Write the number alone: its unit is in the key's name.",
    r"=\s*(True|False)": "Write true and false in lower case.",
    r"=\s*[A-Za-z]": "Put text in quotes.",
    r'"[^"]*\\': "Write a path with / in place of \\, and save the file as UTF-8.",
}


class FieldError(NamedTuple):
    place: Place
    cause: str
    invalidates: tuple[Place, ...]
    """The keys whose values are unknown because of this error."""


def field_errors(failure: ValidationError, data: Table) -> list[FieldError]:
    """Return one error for each wrong key. A misspelt key is not reported as missing too."""
    by_place: dict[Place, list[ErrorDetails]] = {}
    for detail in failure.errors(include_url=False)[:MAX_FIELD_ERRORS]:
        by_place.setdefault(_place_in(data, detail), []).append(detail)
    parents = {place[:length] for place in by_place for length in range(len(place))}
    errors = []
    for place, details in by_place.items():
        if details[0]["type"] == "extra_forbidden":
            errors.append(_unknown_key(place))
        elif place not in parents:  # an error above another comes from a union's unused branch
            errors.append(FieldError(place, _cause(details), (place,)))
    meant = {invalid for error in errors for invalid in error.invalidates if invalid != error.place}
    return [e for e in errors if not (e.place in meant and e.cause == MISSING)]


def syntax_cause(message: str, text: str) -> str:
    """Return tomllib's message, with the line that it points at and the likely mistake."""
    number = re.search(r"at line (\d+)", message)
    if number is None:
        return message
    line = text.split("\n")[int(number[1]) - 1].strip()[:100]
    hints = [
        advice for pattern, advice in _SYNTAX_ADVICE.items() if re.search(pattern, line.partition("#")[0])
    ]
    return f"{message}: {line!r}. {hints[0] if hints else ''}".rstrip()


def models_in(kind: Any) -> list[type[BaseModel]]:
    """Return the pydantic models that a type annotation contains."""
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        return [kind]
    return [model for argument in get_args(kind) for model in models_in(argument)]


def _place_in(data: Any, detail: ErrorDetails) -> Place:
    """Return the error's location, without the labels that pydantic gives to the branches of a union."""
    missing = detail["type"] == "missing"
    place = []
    for part in detail["loc"][: -1 if missing else None]:
        if has_part(data, part):
            place.append(part)
            data = data[part]
    return (*place, detail["loc"][-1]) if missing else tuple(place)


def _cause(details: list[ErrorDetails]) -> str:
    first = details[0]
    if first["type"] == "missing":
        return MISSING
    if first["type"] not in _EXPECTED:
        return first["msg"].removeprefix("Value error, ")
    of_the_right_type = [d for d in details if not d["type"].endswith(("_type", "literal_error"))]
    wanted = [
        _EXPECTED.get(d["type"], d["msg"]).format(**d.get("ctx", {})) for d in of_the_right_type or details
    ]
    value = first["input"]
    cause = f"must be {' or '.join(dict.fromkeys(wanted))}, not {_shown(value)}"
    choices = first.get("ctx", {}).get("expected", "").split("'")[1::2]
    advice = suggestion(value, choices) if isinstance(value, str) else ""
    if isinstance(value, str) and first["loc"][:2] == ("dispersions", "wind_m_s"):
        advice = " To draw each flight's wind from a file or a folder, name it in truth.soundings."
    return f"{cause}.{advice}" if advice else cause


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "this list"
    if isinstance(value, bool):
        return str(value).lower()
    return (repr(value) if isinstance(value, str) else str(value))[:60]


def _keys_at(place: Place) -> list[str]:
    model: type[BaseModel] = Contents
    parts = iter(place)
    for part in parts:
        kind = model.model_fields[str(part)].annotation
        if get_origin(kind) in (dict, tuple):
            next(parts)  # the entry's name or index
        model = models_in(kind)[0]
    return [*model.model_fields, *(() if place else ("extends", "unset"))]


def _tables_with(key: str, model: type[BaseModel], prefix: str = "") -> list[str]:
    """Return the tables in which `key` is valid."""
    tables = [f"[{prefix[:-1]}]" if prefix else "the top of the file"] * (key in model.model_fields)
    for name, field in model.model_fields.items():
        entry = ".NAME" * (get_origin(field.annotation) is dict)
        for inner in models_in(field.annotation):
            tables += _tables_with(key, inner, f"{prefix}{name}{entry}.")
    return tables


def _unknown_key(place: Place) -> FieldError:
    table, key = place[:-1], str(place[-1])
    known = _keys_at(table)
    tables = ["the top of the file"] if key in ("extends", "unset") else _tables_with(key, Contents)
    near = next((f" Did you mean {name}?" for name in known if name.startswith(f"{key}_")), "")
    near = near or suggestion(key, known)
    advice = near + f" It belongs in {' or '.join(tables)}." * bool(tables)
    meant = [(*table, name) for name in known if near.endswith(f" {name}?")]
    cause = f"unknown key.{advice or ' The keys here are ' + ', '.join(known) + '.'}"
    return FieldError(place, cause, (place, *meant))
