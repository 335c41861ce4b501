"""Parsing TOML, JSON and XML, with limits on the time and memory that a bad file can take."""

import json
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar
from xml.parsers import expat

from pydantic import BaseModel

from ascentloop.errors import InputError
from interfaces.screening import screen
from interfaces.wire import MAX_MAP_KEYS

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


def parse_xml(
    path: Path,
    text: str,
    start: Callable[[str, dict[str, str], int], None],
    end: Callable[[str], None] | None = None,
    content: Callable[[str], None] | None = None,
) -> None:
    """Call `start` with each element's tag, attributes and line, and `end` and `content` as expat does."""
    # Namespaces are not resolved, because exports often use a prefix that they never declare.
    parser = expat.ParserCreate("utf-8")

    def refuse_doctype(*_: object) -> None:
        # A DOCTYPE declares entities, which can swell a small file without end or point at other files.
        cause = "has a DOCTYPE, which this format does not use. Entities are never expanded: take it out."
        raise InputError(f"{path}: line {parser.CurrentLineNumber}: {cause}")

    parser.buffer_text = True
    parser.StartElementHandler = lambda name, attributes: start(
        name.rpartition(":")[2], attributes, parser.CurrentLineNumber
    )
    parser.EndElementHandler, parser.CharacterDataHandler = end, content
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        # The text is already decoded, so the encoding that it declares no longer holds.
        parser.Parse(re.sub(r"\A\s*<\?xml[^>]*>", lambda it: "\n" * it[0].count("\n"), text), True)
    except expat.ExpatError as error:
        cause = f"is not valid XML: {expat.ErrorString(error.code)}"
        raise InputError(f"{path}: line {error.lineno}: {cause}") from None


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
