"""Dotted keys, and the nested tables that they point into."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from pydantic import BaseModel

from ascentloop.errors import InputError
from ascentloop.scenario.syntax import MAX_KEY_PARTS, check_depth, parse_toml
from interfaces.checks import suggestion

Table: TypeAlias = dict[str, Any]
Place: TypeAlias = tuple[str | int, ...]
"""The keys and list indices that lead from the top of a scenario to a value."""


def plain(value: Any) -> Any:
    """Return a copy made only of TOML's types: dictionaries, lists and Python's own numbers."""
    if type(value) is float:  # the commonest case comes first
        return value
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def merged(base: Table, over: Table) -> Table:
    """Lay `over` on `base`. Tables merge key by key, and any other value, even a list, is replaced."""
    both = {key for key, value in over.items() if isinstance(value, dict) and isinstance(base.get(key), dict)}
    return base | {key: merged(base[key], value) if key in both else value for key, value in over.items()}


def split_key(key: str) -> list[str]:
    """Split a dotted key. A part that contains a dot is quoted, and faults[0] means faults.0."""
    if not re.search("[\"']", key):
        parts = [part.strip() for part in re.sub(r"\[(\d+)\]", r".\1", key).split(".")]
    else:
        try:
            node = parse_toml(f"{key} = 0")
        except InputError:
            raise
        except ValueError:
            node = {"": 0}
        parts = []
        while isinstance(node, dict) and node:
            parts.append(next(iter(node)))
            node = node[parts[-1]]
    if len(parts) > MAX_KEY_PARTS:
        raise InputError(f"has more dotted parts than the limit of {MAX_KEY_PARTS}")
    if not (parts and all(parts)):
        raise InputError(f"{key[:100]!r} is not a dotted key, such as target.apogee_km")
    return parts


def index_in(items: list[Any], part: str) -> int:
    """Find a list's entry by its name, or by its position counted from 0."""
    names = [item.get("name") if isinstance(item, dict) else None for item in items]
    if part in names:
        return names.index(part)
    if part.isdecimal() and int(part) < len(items):
        return int(part)
    advice = suggestion(part, [name for name in names if isinstance(name, str)])
    raise InputError(f"the list has {len(items)} entries, counted from 0, and none is {part!r}.{advice}")


def set_value(data: Table, key: str, value: Any) -> None:
    """Set a dotted key in place. A table merges into a table, and None removes the key."""
    *parents, last = split_key(key)
    check_depth(value)
    node: Any = data
    for part in parents:
        node = node[index_in(node, part)] if isinstance(node, list) else node.setdefault(part, {})
        if not isinstance(node, dict | list):
            raise InputError(f"{part} holds a value, so it has no keys. Set the whole of {part}.")
    place: Any = index_in(node, last) if isinstance(node, list) else last
    old = node[place] if isinstance(node, list) else node.get(place)
    if value is not None:
        node[place] = merged({last: old}, {last: plain(value)})[last]
    elif old is not None:
        del node[place]
    else:
        raise InputError(f"is not set, so it cannot be left out.{suggestion(last, node)}")


def holds(data: Any, key: str) -> bool:
    """Return whether `data` has a value at the dotted key."""
    try:
        for part in split_key(key):
            data = data[index_in(data, part) if isinstance(data, list) else part]
    except (InputError, KeyError, TypeError):
        return False
    return True


def containers(node: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Yield every nested table and list with its place."""
    yield place, node
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from containers(value, (*place, key))


def dotted(place: Place, data: Any) -> str:
    """Write a place as `--set` takes it, calling a phase by its name."""
    key = ""
    for part in place:
        data = data[part] if has_part(data, part) else None
        name = data.get("name") if isinstance(part, int) and isinstance(data, dict) else None
        if isinstance(name, str) and name and name.isprintable():
            key += f".{name}"
        else:
            key += f"[{part}]" if isinstance(part, int) else f".{part}"
    return key.removeprefix(".")


def has_part(node: Any, part: str | int) -> bool:
    if isinstance(node, list):
        return isinstance(part, int) and part < len(node)
    return isinstance(node, dict) and part in node
