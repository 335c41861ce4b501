"""What a rule yields, the limits on a mission's size, and the wording that rules share."""

from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from itertools import pairwise
from typing import NamedTuple, TypeAlias

MAX_STAGES = 50
MAX_PHASES = 200
MAX_TABLE_ROWS = 50_000
MAX_DURATION_S = 200_000.0


class Problem(NamedTuple):
    key: str
    cause: str


Problems: TypeAlias = Iterator[Problem]


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a space and a sentence that names the nearest known word, or nothing if none is near."""
    by_case = {name.lower(): name for name in known}
    match = get_close_matches(word[:100].lower(), by_case, n=1)
    return f" Did you mean {by_case[match[0]]}?" if match else ""


def unknown(key: str, name: str, known: Collection[str], kind: str) -> Problems:
    if name not in known:
        advice = suggestion(name, known) or (f" Choose from: {', '.join(known)}." if known else "")
        yield Problem(key, f"there is no {kind} named {name!r}.{advice}")


def size_problems(tables: dict[str, object]) -> Problems:
    for key, limit in (("stages", MAX_STAGES), ("phases", MAX_PHASES)):
        entries = tables.get(key)
        if isinstance(entries, dict | list | tuple) and len(entries) > limit:
            yield Problem(key, f"there are {len(entries)}, and the limit is {limit}")


def rising(key: str, values: tuple[float, ...]) -> Problems:
    if not 1 <= len(values) <= MAX_TABLE_ROWS:
        yield Problem(key, f"has {len(values)} values; a table takes from 1 to the limit of {MAX_TABLE_ROWS}")
    elif step := next((pair for pair in pairwise(values) if pair[1] <= pair[0]), None):
        yield Problem(key, f"must rise, but {step[1]:g} follows {step[0]:g}")
