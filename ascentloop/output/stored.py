"""`result.json`, which stores a whole result so that it can be read back as the same object.

The file holds only data: the reader's type annotations decide what is built from it. Arrays are stored as
little-endian doubles in base64, which is exact and quick.
"""

import base64
import dataclasses
import json
import math
from collections import Counter
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel, TypeAdapter

from ascentloop.errors import InputError
from ascentloop.output.files import whole_file
from ascentloop.version import __version__
from interfaces.screening import screen

RESULT_FILE = "result.json"
RESULT_FORMAT = 1
Kind = TypeVar("Kind")


class NeverStored(InputError, AttributeError):
    """A result was asked for something that its folder does not hold."""


class InPart:
    """A mixin for a model of which only some fields were stored. Reading another raises `NeverStored`."""

    def __getattr__(self, name: str) -> Any:
        if name in getattr(type(self), "model_fields", ()):
            raise NeverStored(f"{name}: ascentloop 0.1 did not store this. Run the command again to have it.")
        raise AttributeError(name)


def store(folder: Path, result: object, name: str = RESULT_FILE) -> None:
    """Write `result`, which is a dataclass of arrays, models, plain values and further dataclasses."""
    about = {"format": RESULT_FORMAT, "kind": type(result).__name__, "ascentloop": __version__}
    # Each dataclass is converted only when the encoder reaches it, so a long flight is never held twice.
    encoder = json.JSONEncoder(allow_nan=False, default=_fields, separators=(",", ":"))
    with whole_file(folder / name) as file:
        file.writelines(map(str.encode, encoder.iterencode(about | {"result": result})))
        file.write(b"\n")


def read_json(path: Path, readable_format: int = RESULT_FORMAT) -> dict[str, Any]:
    """Read one of ascentloop's JSON files, and refuse it unless it states the expected format."""
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is damaged: it is not JSON ({error})") from None
    if not isinstance(data, dict) or type(data.get("format")) is not int:
        raise InputError(f"{path}: was not written by ascentloop: it states no format")
    if data["format"] != readable_format:
        raise InputError(
            f"{path}: is of format {data['format']}, and ascentloop {__version__} reads format "
            f"{readable_format}. Open it with a newer ascentloop."
        )
    return data


def restore(kind: type[Kind], data: Any) -> Kind:
    """Build a `kind` from JSON data. Unknown keys are ignored, and missing ones take their defaults."""
    restored: Kind = _build(kind, data)
    return restored


def _fields(value: Any) -> dict[str, Any] | None:
    """Return a dataclass's fields as JSON data, or None for a plan of release 0.1, which is incomplete."""
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if any(isinstance(part, InPart) for part in fields.values()):
        return None
    return {name: _to_json_data(part) for name, part in fields.items()}


def _to_json_data(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(float(value))
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, np.generic):
        return _to_json_data(value.item())
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "doubles": base64.b64encode(value.astype("<f8").tobytes()).decode()}
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {key: _to_json_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json_data(item) for item in value]
    if dataclasses.is_dataclass(value):
        return value  # the encoder passes it to `_fields`
    return str(value)  # a sweep's value may be a date


def _build(kind: Any, data: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType) and NoneType in arguments and len(arguments) == 2:
        return None if data is None else _build(next(it for it in arguments if it is not NoneType), data)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        types = _field_types(kind)
        return kind(**{name: _build(types[name], item) for name, item in data.items() if name in types})
    if origin in (dict, Mapping):
        return {key: _build(arguments[1], item) for key, item in data.items()}
    if origin is Counter:
        return Counter(_build(dict[str, int], data))
    if origin is list or (origin is tuple and arguments[-1] is Ellipsis):
        return origin(_build(arguments[0], item) for item in data)
    if origin is np.ndarray or getattr(origin, "__name__", "") == "NDArray":
        doubles = np.frombuffer(base64.b64decode(data["doubles"], validate=True), "<f8")
        return doubles.reshape(data["shape"]).astype(float)
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        screen(kind, data)
    return _adapter(kind).validate_python(data)


@cache
def _field_types(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
