"""Files that a scenario names in place of a table, read into the table."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ascentloop.errors import InputError
from ascentloop.scenario.formats.air import read_density, read_soundings, read_wind
from ascentloop.scenario.formats.vehicle import attach_motor, read_drag
from ascentloop.scenario.formats.zones import read_polygons
from ascentloop.scenario.keys import Table
from ascentloop.scenario.text import named_file
from interfaces.checks import Problem, size_problems, suggestion
from interfaces.checks.problem import MAX_STAGES

FILE_NAME = r"\.[A-Za-z]\w*$"
"""Where a number is usual, text names a file if it ends in an extension. Other text is a slip."""


@dataclass(frozen=True)
class Attachment:
    """A key that may name a file."""

    section: str
    key: str
    read: Callable[[Path, Table, Table], Any] | None
    """From the path, the options and the whole scenario. None for a motor, which gives several keys."""
    options: tuple[str, ...] = ()
    """With any, the key may also be a table of `file` and these."""
    pattern: str = "."


ATTACHMENTS = (
    Attachment("stages.*", "vacuum_thrust_kN", None, pattern=FILE_NAME),
    Attachment("vehicle", "drag_coefficient", lambda path, *_: read_drag(path), pattern=FILE_NAME),
    Attachment("splashdown", "drag_coefficient", lambda path, *_: read_drag(path), pattern=FILE_NAME),
    Attachment("drop_zones.*", "inside", lambda path, *_: read_polygons(path)),
    Attachment("drop_zones.*", "outside", lambda path, *_: read_polygons(path)),
    Attachment("earth", "wind_m_s", read_wind, ("sounding",)),
    Attachment("truth", "wind_m_s", read_wind, ("sounding",)),
    Attachment("truth", "density_profile", read_density, ("sounding",)),
    Attachment("truth", "soundings", read_soundings, ("sounding", "density")),
)


def read_attachments(data: Table, folder: Path, is_new: Callable[[str], bool]) -> Iterator[Problem]:
    """Replace each file name in `data` by its contents, and yield what is wrong with the files.

    `is_new` tells whether a dotted key was given beside the file's name, rather than inherited.
    """
    if any(size_problems(data)):  # it will be refused, so thousands of files need not be read first
        return
    for attachment in ATTACHMENTS:
        for section, owner in _owners(data, attachment.section):
            try:
                _attach(attachment, section, owner, data, folder, is_new)
            except InputError as error:
                owner[attachment.key] = None  # so that no later layer looks for the file again
                yield Problem(f"{section}.{attachment.key}", str(error))


def _owners(data: Table, section: str) -> list[tuple[str, Table]]:
    name, star, _ = section.partition(".*")
    table = data.get(name)
    if not isinstance(table, dict):
        return []
    owners = [(f"{name}.{entry}", owner) for entry, owner in table.items()] if star else [(name, table)]
    return [(key, owner) for key, owner in owners[: MAX_STAGES + 1] if isinstance(owner, dict)]


def _attach(
    attachment: Attachment,
    section: str,
    owner: Table,
    data: Table,
    folder: Path,
    is_new: Callable[[str], bool],
) -> None:
    name, options = owner.get(attachment.key), {}
    if attachment.options and isinstance(name, dict) and {"file", *attachment.options} & {*name}:
        # An inherited table has merged with this one, and the file replaces it.
        options = {key: value for key, value in name.items() if is_new(f"{section}.{attachment.key}.{key}")}
        name = options.pop("file", None)
        known = ["file", *attachment.options]
        if stray := [key for key in options if key not in known]:
            advice = suggestion(str(stray[0]), known) or f" The keys here are {', '.join(known)}."
            raise InputError(f"{stray[0]}: unknown key.{advice}")
        if not (isinstance(name, str) and name):
            raise InputError('needs the name of its file too, as in { file = "soundings.txt", sounding = 2 }')
    if not (isinstance(name, str) and re.search(attachment.pattern, name[-200:])):
        return
    path = named_file(name, folder)
    if attachment.read is None:
        attach_motor(owner, path, {given for given in owner if is_new(f"{section}.{given}")})
    else:
        owner[attachment.key] = attachment.read(path, options, data)
