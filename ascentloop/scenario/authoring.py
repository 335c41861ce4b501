"""Aids to writing a scenario: a starter file, and a JSON Schema for editors."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from ascentloop.errors import InputError
from ascentloop.scenario.attachments import ATTACHMENTS
from ascentloop.scenario.loading import Scenario

_MODEL_OF = {
    "stages.*": "Stage",
    "vehicle": "Vehicle",
    "vehicle.after.*": "Aerodynamics",
    "splashdown": "Splashdown",
    "drop_zones.*": "DropZone",
    "overflight": "Overflight",
    "target": "Target",
    "phases.*.target": "Target",
    "earth": "Earth",
    "truth": "Truth",
}
_OPTIONS = {
    "sounding": {
        "type": ["string", "integer"],
        "description": "A time, as in 2030-03-20T12, or a number from 1.",
    },
    "columns": {
        "type": "object",
        "additionalProperties": {"type": ["string", "integer"]},
        "description": 'A heading or a number from 1 for each quantity and unit, as in altitude_m = "alt".',
    },
    "nose_m": {
        "type": "number",
        "description": "The station of the nose's tip. Default: the top of [shapes].",
    },
    "density": {"type": "boolean", "description": "Whether each sounding gives the density too."},
}
_NEVER_MERGED = ("Phase", "Fault", "Polygon", "Ring", "Sounding")


def write_starter(path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a commented scenario of an invented launcher, which plans and flies as it stands."""
    text = files("ascentloop.scenario").joinpath("starter.toml").read_text(encoding="utf-8")
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not overwrite:
            raise InputError(f"{path}: already exists. Choose another name, or add --overwrite.")
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


class _ForToml(GenerateJsonSchema):
    """A schema generator for TOML, which has no null. It gives no key a title."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        return {key: value for key, value in super().default_schema(schema).items() if value is not None}

    def encode_default(self, dft: Any) -> Any:
        # The default of earth.j2 is a subclass of float, which pydantic does not serialise.
        return super().encode_default(float(dft) if isinstance(dft, float) else dft)

    def field_title_should_be_set(self, schema: CoreSchema | Any) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a scenario file. Few keys are required, as `extends` may supply the rest."""
    schema = Scenario.model_json_schema(schema_generator=_ForToml)
    tables = schema["$defs"]
    for name, table in tables.items():
        if name not in _NEVER_MERGED:
            table.pop("required", None)
    for (model, _), attachment in {(_MODEL_OF[it.section], it.key): it for it in ATTACHMENTS}.items():
        keys = tables[model]["properties"]
        inline = keys[attachment.key]
        name = {
            "type": "string",
            "pattern": attachment.pattern,
            "description": "A file, relative to this one.",
        }
        forms = [inline, name]
        if attachment.options:
            known = {"file": name} | {option: _OPTIONS[option] for option in attachment.options}
            forms.append(
                {"type": "object", "properties": known, "required": ["file"], "additionalProperties": False}
            )
        described = {"description": inline["description"]} if "description" in inline else {}
        keys[attachment.key] = {"anyOf": forms, **described}
    schema["properties"]["extends"] = {
        "type": "string",
        "description": "A file relative to this one, or a shipped scenario. Tables merge; arrays replace.",
    }
    schema["properties"]["unset"] = {
        "type": "array",
        "items": {"type": "string"},
        "description": "Dotted keys of the extended scenario to leave out.",
    }
    whole_unless_extending = {"if": {"required": ["extends"]}, "else": {"required": schema.pop("required")}}
    return {"$schema": _ForToml.schema_dialect, **schema, **whole_unless_extending}
