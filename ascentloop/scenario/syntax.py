"""Parsing TOML and JSON, with size limits checked before the parser can spend time and memory."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel

from ascentloop.errors import InputError
from interfaces.screening import screen
from interfaces.unpacking import MAX_MAP_KEYS

MAX_KEY_PARTS = 10
MAX_DEPTH = 32
MAX_KEYS = 50_000
"""The limit on a file's keys, tables and lists together."""
MAX_VALUES = 500_000

# A string that is never closed runs to its line's or the file's end, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[^.=,\[\]{{}}\n]++){{{MAX_KEY_PARTS}}}")
_TOO_DEEP = f"its tables or lists are nested too deeply: the limit is {MAX_DEPTH} levels"

Stored = TypeVar("Stored", bound=BaseModel)


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML. Raise `InputError` beyond a limit, and tomllib's `ValueError` for bad syntax."""
    bare = _STRING_OR_COMMENT.sub(lambda it: "s" * (it[0][0] != "#") + "\n" * it[0].count("\n"), text)
    if key := _LONG_KEY.search(bare):  # tomllib takes time and memory quadratic in a key's parts
        line = bare.count("\n", 0, key.start()) + 1
        raise InputError(f"line {line}: a key has more dotted parts than the limit of {MAX_KEY_PARTS}")
    if sum(map(bare.count, "=[{")) + _dots_in_keys(bare) > MAX_KEYS:
        raise InputError(f"has more keys, tables and lists than the limit of {MAX_KEYS}")
    if bare.count(",") > MAX_VALUES:
        raise InputError(f"has more values than the limit of {MAX_VALUES}")
    try:
        parsed = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    check_depth(parsed)
    return parsed


def parse_json(kind: type[Stored], text: str) -> Stored:
    """Parse JSON into a model, cheaply however bad the text is. Raise a `ValueError` if it is invalid."""

    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(pairs) > MAX_MAP_KEYS:
            raise InputError(f"an object has more keys than the limit of {MAX_MAP_KEYS}")
        return dict(pairs)

    if text.count("[") + text.count("{") > MAX_VALUES:
        raise InputError(f"has more arrays and objects than the limit of {MAX_VALUES}")
    try:
        data = json.loads(text, object_pairs_hook=table)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    screen(kind, data)
    return kind.model_validate(data)


def check_depth(value: Any) -> None:
    """Refuse deep nesting. The walk is not recursive, so a list that contains itself is refused too."""
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        nests = {id(it): it for it in level if isinstance(it, list | tuple | dict)}.values()
        level = [item for it in nests for item in (it.values() if isinstance(it, Mapping) else it)]
        if not level:
            return
    raise InputError(_TOO_DEEP)


def _dots_in_keys(bare: str) -> int:
    """Count the dots in keys, each of which opens a table. Decimal points are not counted."""
    keys = re.findall(r"(?<![^=,\[\]{}\n])[^=,\[\]{}\n]++=|^[ \t]*+\[\[?[^,\]\n]++\]", bare, re.MULTILINE)
    return sum(key.count(".") for key in keys)
