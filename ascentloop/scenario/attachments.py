"""The scenario's keys that may name a file, and the replacement of each name by the file's values."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ascentloop.errors import InputError
from ascentloop.scenario.formats.aerodynamics import read_centre_of_pressure, read_drag, read_normal_force
from ascentloop.scenario.formats.air import depends_on_the_site, read_density, read_soundings, read_wind
from ascentloop.scenario.formats.element_sets import read_element_set
from ascentloop.scenario.formats.vehicle import attach_motor
from ascentloop.scenario.formats.zones import read_polygons, warn_of_long_edges
from ascentloop.scenario.keys import Place, Table, dotted
from ascentloop.scenario.text import named_file
from interfaces.checks import size_problems, suggestion
from interfaces.checks.problem import MAX_PHASES

FILE_NAME = r"\.[A-Za-z]\w*$"
"""Where a number is usual, text names a file only if it ends in an extension. Other text is an error."""


@dataclass(frozen=True)
class Attachment:
    """A key that may name a file."""

    section: str
    key: str
    read: Callable[[Path, Table, Table], Any] | None
    """The reader, given the path, the options and the scenario. A motor sets several keys, and has none."""
    options: tuple[str, ...] = ()
    """If there are any, the key may also be a table of `file` and these options."""
    pattern: str = "."


_AERODYNAMICS: tuple[tuple[str, Callable[[Path, Table, Table], Table], tuple[str, ...]], ...] = (
    ("drag_coefficient", partial(read_drag, powered=True), ("columns",)),
    ("normal_force_per_rad", read_normal_force, ("columns",)),
    ("centre_of_pressure_m", read_centre_of_pressure, ("columns", "nose_m")),
)
ATTACHMENTS = (
    Attachment("stages.*", "vacuum_thrust_kN", None, ("columns",), FILE_NAME),
    *(
        Attachment(section, key, read, options, FILE_NAME)
        for section in ("vehicle", "vehicle.after.*")
        for key, read, options in _AERODYNAMICS
    ),
    Attachment("splashdown", "drag_coefficient", partial(read_drag, powered=False), ("columns",), FILE_NAME),
    Attachment("drop_zones.*", "inside", lambda path, *_: read_polygons(path)),
    Attachment("drop_zones.*", "outside", lambda path, *_: read_polygons(path)),
    Attachment("overflight", "outside", lambda path, *_: read_polygons(path)),
    Attachment("target", "plane_of", lambda path, *_: read_element_set(path)),
    Attachment("phases.*.target", "plane_of", lambda path, *_: read_element_set(path)),
    Attachment("earth", "wind_m_s", read_wind, ("sounding", "columns")),
    Attachment("truth", "wind_m_s", read_wind, ("sounding", "columns")),
    Attachment("truth", "density_profile", read_density, ("sounding", "columns")),
    Attachment("truth", "soundings", read_soundings, ("sounding", "density", "columns")),
)


@dataclass(frozen=True)
class Layer:
    """One source of a scenario's values: a file, or the values that are set last."""

    label: str
    folder: Path
    """The folder to which its file names are relative."""
    gives: Callable[[str], bool]
    """A test of whether this layer gave a dotted key, which otherwise is inherited."""
    is_last: bool = False


@dataclass(frozen=True)
class _NamedFile:
    """A file that is still to be read."""

    layer: Layer
    path: Path
    options: Table


def read_attachments(data: Table, layer: Layer) -> Iterator[tuple[str, str]]:
    """Replace each file name in `data` by the file's contents. Yield the key and the message of any error."""
    if any(size_problems(data)):  # the scenario will be refused, so its many files need not be read
        return
    for attachment in ATTACHMENTS:
        for section, owner in _owners(data, attachment.section):
            key, value = f"{section}.{attachment.key}", owner.get(attachment.key)
            source = value.layer if isinstance(value, _NamedFile) else layer
            try:
                if (
                    file := value
                    if isinstance(value, _NamedFile)
                    else _named_file(attachment, key, value, layer)
                ):
                    _attach(attachment, file, section, owner, data, layer)
                elif attachment.key in ("inside", "outside") and isinstance(value, list) and layer.gives(key):
                    warn_of_long_edges(f"{layer.label}: {key}", value)
            except InputError as error:
                owner[attachment.key] = None  # no later layer should look for the file again
                yield key, f"{source.label}: {key}: {error}"


def _owners(data: Table, section: str) -> list[tuple[str, Table]]:
    """Return the tables that a section such as "stages.*" stands for, with their dotted keys."""
    found: list[tuple[Place, Any]] = [((), data)]
    for part in section.split("."):
        entries = (
            ((*place, name), entry)
            for place, node in found
            if isinstance(node, dict | list)
            for name, entry in (node.items() if isinstance(node, dict) else enumerate(node))
            if part in ("*", name)
        )
        found = list(islice(entries, MAX_PHASES + 1))
    return [(dotted(place, data), owner) for place, owner in found if isinstance(owner, dict)]


def _named_file(attachment: Attachment, key: str, value: Any, layer: Layer) -> _NamedFile | None:
    """Return the file that the value names, as text or as a table with options. It may name none."""
    if isinstance(value, str) and re.search(attachment.pattern, value[-200:]):
        return _NamedFile(layer, named_file(value, layer.folder), {})
    known = ["file", *attachment.options]
    if not (attachment.options and isinstance(value, dict) and {*known} & {*value}):
        return None
    # An inherited table has merged with this one, and the file replaces its keys.
    options = {option: given for option, given in value.items() if layer.gives(f"{key}.{option}")}
    name = options.pop("file", None)
    if stray := [option for option in options if option not in known]:
        advice = suggestion(str(stray[0]), known) or f" The keys here are {', '.join(known)}."
        raise InputError(f"{stray[0]}: unknown key.{advice}")
    if not (isinstance(name, str) and name):
        raise InputError(f'needs the name of its file too, as in {{ file = "data.csv", {known[1]} = ... }}')
    return _NamedFile(layer, named_file(name, layer.folder), options)


def _attach(
    attachment: Attachment, file: _NamedFile, section: str, owner: Table, data: Table, layer: Layer
) -> None:
    if attachment.read is None:
        attach_motor(
            owner, file.path, file.options, {key for key in owner if layer.gives(f"{section}.{key}")}
        )
    elif not layer.is_last and _depends_on_other_keys(attachment, file.path):
        owner[attachment.key] = file  # a later layer may still change them
    elif attachment.read is read_centre_of_pressure:
        after = section.partition("vehicle.after.")[2] or None
        owner[attachment.key] = read_centre_of_pressure(file.path, file.options, data, after)
    else:
        owner[attachment.key] = attachment.read(file.path, file.options, data)


def _depends_on_other_keys(attachment: Attachment, path: Path) -> bool:
    """Return whether the reading may depend on the shapes, or on the site and the launch time."""
    return "nose_m" in attachment.options or ("sounding" in attachment.options and depends_on_the_site(path))
