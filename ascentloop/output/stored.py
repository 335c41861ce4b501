"""`result.json`: a result whole, so that it can be read back as the object that it was.

The file holds data alone. What is built from it is decided by the type that the reader asks for, and never
by the file. Arrays are little-endian doubles in base64, which is exact and quick.
"""

import base64
import dataclasses
import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel, TypeAdapter
from pydantic_core import to_json

from ascentloop.errors import InputError
from ascentloop.output.files import whole_file
from ascentloop.output.outlines import InPart
from ascentloop.version import __version__
from interfaces.screening import screen

RESULT_FILE = "result.json"
RESULT_FORMAT = 1
_BATCH = 1000
Kind = TypeVar("Kind")


def store(folder: Path, result: object, name: str = RESULT_FILE) -> None:
    """`result` is a dataclass of arrays, models, plain values and further dataclasses."""
    about = {"format": RESULT_FORMAT, "kind": type(result).__name__, "ascentloop": __version__}
    with whole_file(folder / name) as file:
        file.write(json.dumps(about).removesuffix("}").encode() + b', "result": ')
        file.writelines(piece.encode() for piece in _pieces(result))
        file.write(b"}\n")


def read_json(path: Path, readable_format: int = RESULT_FORMAT) -> dict[str, Any]:
    """One of our JSON files, which all state their format."""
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
    """From plain data. Keys that a later release added are passed over, and left-out ones take defaults."""
    restored: Kind = _typed(kind, data)
    return restored


def _pieces(value: Any, *, outermost: bool = True) -> Iterator[str]:
    """JSON a little at a time: at once, a long flight's cycles would take more memory than the flight did."""
    parts = _parts(value) if outermost and dataclasses.is_dataclass(value) else None
    if parts:
        for index, (name, part) in enumerate(parts.items()):
            yield f"{', ' if index else '{'}{json.dumps(name)}: "
            yield from _pieces(part, outermost=False)
        yield "}"
    elif isinstance(value, list | tuple) and value:
        for start in range(0, len(value), _BATCH):
            batch = _text(value[start : start + _BATCH])
            yield (", " if start else "[") + batch[1:-1]
        yield "]"
    else:
        yield _text(value)


def _text(value: Any) -> str:
    plain = _plain(value)
    try:
        return to_json(plain, ensure_ascii=True).decode()
    except ValueError:  # it is the quicker, but refuses the half characters that a file's name can hold
        return json.dumps(plain, allow_nan=False)


def _parts(value: Any) -> dict[str, Any] | None:
    """A first release's plan cannot be stored whole. A flight of it has none, as with any plan.json."""
    kind: type = type(value)
    parts = {name: getattr(value, name) for name in _field_names(kind)}
    return None if any(isinstance(part, InPart) for part in parts.values()) else parts


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind))


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(float(value))
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "doubles": base64.b64encode(value.astype("<f8").tobytes()).decode()}
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        return _plain(_parts(value))
    return str(value)  # a date among a sweep's values


def _typed(kind: Any, data: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType) and NoneType in arguments and len(arguments) == 2:
        return None if data is None else _typed(next(it for it in arguments if it is not NoneType), data)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        types = _field_types(kind)
        return kind(**{name: _typed(types[name], item) for name, item in data.items() if name in types})
    if origin in (dict, Mapping):
        return {key: _typed(arguments[1], item) for key, item in data.items()}
    if origin is Counter:
        return Counter(_typed(dict[str, int], data))
    if origin is list or (origin is tuple and arguments[-1] is Ellipsis):
        return origin(_typed(arguments[0], item) for item in data)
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
