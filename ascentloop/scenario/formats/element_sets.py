"""The reader of a file with one two-line element set."""

import logging
import re
from pathlib import Path

from pydantic import ValidationError

from ascentloop.errors import InputError
from ascentloop.scenario.keys import Table
from ascentloop.scenario.text import read_text
from interfaces.element_sets import ElementSet, check_line
from interfaces.mission import Mission

_ELEMENT_LINE = re.compile(r"([12])\s+[0-9A-Z]{1,5}[A-Z]?\s+\d")
"""The line's number, the satellite's, and a figure. A title may begin with a digit too, as "1 KUNS" does."""
_FROM_A_WEB_PAGE = str.maketrans("\u00a0\u202f\u2212\u2013", "  --", "\u200b")
_FRESH_DAYS = 30
"""After this long, drag and manoeuvres may have moved a low satellite's node by tenths of a degree."""


def read_element_set(path: Path) -> Table:
    """Return the two lines as `target.plane_of` holds them. A title and comments are passed over."""
    lines: dict[str, list[tuple[int, str]]] = {"1": [], "2": []}
    for place, text in enumerate(read_text(path).translate(_FROM_A_WEB_PAGE).split("\n"), start=1):
        if found := _ELEMENT_LINE.match(line := text.strip()):
            lines[found[1]].append((place, line))
    if (count := max(map(len, lines.values()))) > 1:
        raise InputError(f"{path}: holds {count} element sets. Keep only the one to launch into.")
    for number, given in lines.items():
        if not given:
            raise InputError(f"{path}: has no line {number} of a two-line element set")
        try:
            check_line(int(number), given[0][1])
        except ValueError as error:
            raise InputError(f"{path}, line {given[0][0]}: {error}") from None
    try:
        return ElementSet(line_1=lines["1"][0][1], line_2=lines["2"][0][1]).model_dump()
    except ValidationError as error:
        raise InputError(f"{path}: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None


def warn_of_stale_element_sets(mission: Mission) -> None:
    for target in mission.targets().values():
        if target.plane_of is not None and mission.site.launch_time is not None:
            epoch = target.plane_of.epoch
            if (days := abs(mission.site.launch_time - epoch).days) > _FRESH_DAYS:
                logging.getLogger(__name__).warning(
                    "%s: plane_of: its epoch, %s, is %d days from the launch, so the plane is uncertain",
                    *(mission.name, epoch.date(), days),
                )
