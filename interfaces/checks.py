"""The rules that tie a mission's keys together. The models check each key alone."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple

from interfaces.mission import Mission


class Problem(NamedTuple):
    key: str
    cause: str


def suggestion(word: str, known: Iterable[str]) -> str:
    match = get_close_matches(word, list(known), n=1)
    return f" Did you mean {match[0]}?" if match else ""


def mission_problems(mission: Mission) -> list[Problem]:
    return [Problem("phases", "no phase burns")] * (not any(phase.burn for phase in mission.phases))
