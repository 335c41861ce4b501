"""Finding the soundings in a file or a folder, and those of them that a scenario means."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from pydantic import ValidationError

from ascentloop.errors import InputError
from ascentloop.scenario.formats import columns
from ascentloop.scenario.formats.profiles import NoLevels, PlainTable, thinned
from ascentloop.scenario.formats.radiosondes import (
    balloons_in,
    fixed_width_sheets,
    igra_soundings,
    is_igra,
    sounding_of,
    without_markup,
)
from ascentloop.scenario.formats.tables import sheet_in
from ascentloop.scenario.keys import Table
from ascentloop.scenario.text import check_size, read_text
from interfaces.atmosphere import Atmosphere, atmosphere_of
from interfaces.checks import MAX_TABLE_ROWS
from interfaces.mission import Earth

MAX_ARCHIVE_BYTES = 100_000_000
"""Of an IGRA file, or of a whole folder."""
MAX_ENTRIES = 100_000
MAX_FILES = 1000

_NOT_DATA = re.compile(r"[.~]|readme|licen[cs]e|thumbs\.db$|desktop\.ini$|.*\.md$", re.IGNORECASE)
_TIME = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d)?)?(Z| ?UTC)?)?)?)?", re.ASCII)


class Measured(Protocol):
    def wind(self) -> Table: ...

    def density(self, air: Atmosphere) -> Table: ...


_Found: TypeAlias = tuple[str, Callable[[], Measured]]


@dataclass(frozen=True)
class Entry:
    """A sounding, or a plain table, that has been found but not yet read."""

    name: str
    time: str
    """In UTC, as in 2026-07-21T12. Empty if the file does not say."""
    read: Callable[[], Measured]


def entries_in(path: Path, *, for_wind: bool) -> list[Entry]:
    files = _files_in(path)
    entries: list[Entry] = []
    size = 0
    for file in files:
        text = read_text(file, MAX_ARCHIVE_BYTES)
        check_size(path, size := size + len(text), MAX_ARCHIVE_BYTES)
        found = list(islice(_found_in(file, text, for_wind), MAX_ENTRIES + 1))
        for number, (time, read) in enumerate(found, 1):
            if len(found) == 1:
                name = file.name
            else:
                name = f"{file.name} " * (len(files) > 1) + (time or f"number {number}")
            entries.append(Entry(name, time, read))
        if len(entries) > MAX_ENTRIES:
            raise InputError(f"{path}: holds more soundings than the limit of {MAX_ENTRIES}")
    return entries


def chosen(path: Path, entries: list[Entry], choice: Any, *, only_one: bool = False) -> list[Entry]:
    """Those that `choice` means: a number from 1, a name, or the start of a time. None means all."""
    if isinstance(choice, datetime):
        choice = f"{choice.astimezone(UTC) if choice.tzinfo else choice:%Y-%m-%dT%H:%M}"
    elif isinstance(choice, date):
        choice = choice.isoformat()
    numbered = list(enumerate(entries, 1))
    matches = [(number, entry) for number, entry in numbered if _is_meant(number, entry, choice)]
    if not matches:
        raise InputError(f"{path}: has no sounding {choice!r:.60}. It holds {_listed(numbered)}.")
    if only_one and len(matches) > 1:
        number, first = matches[0]
        example = f'"{first.time}"' if first.time else number
        raise InputError(
            f"{path}: holds {len(matches)} soundings: {_listed(matches)}. Say which by its time or number, "
            f'as in {{ file = "{path.name}", sounding = {example} }}, or let each seed draw one with '
            "truth.soundings."
        )
    return [entry for _, entry in matches]


def _is_meant(number: int, entry: Entry, choice: Any) -> bool:
    if isinstance(choice, str) and _TIME.fullmatch(choice):
        digits = re.sub(r"\D", "", entry.time)
        return bool(digits) and digits.ljust(14, "0").startswith(re.sub(r"\D", "", choice))
    return choice is None or choice == entry.name or (type(choice) is int and choice == number)


def _listed(numbered: list[tuple[int, Entry]]) -> str:
    names = [f"{number} ({entry.time or entry.name})" for number, entry in numbered]
    return ", ".join(names if len(names) <= 6 else [*names[:3], "...", names[-1]])


def _files_in(path: Path) -> list[Path]:
    """In the order of their names, so that a seed draws the same one on every machine."""
    try:
        if not path.is_dir():
            return [path]
        files = [file for file in path.iterdir() if file.is_file() and not _NOT_DATA.match(file.name)]
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if not 1 <= len(files) <= MAX_FILES:
        raise InputError(f"{path}: the folder holds {len(files)} files, and may hold from 1 to {MAX_FILES}")
    return sorted(files, key=lambda file: file.name)


def _found_in(path: Path, text: str, for_wind: bool) -> Iterator[_Found]:
    """The form is told by the contents, since every one of them is saved as .txt or .csv."""
    if is_igra(text):
        yield from igra_soundings(path, text)
        return
    check_size(path, len(text))
    text = without_markup(text)
    if not (sheets := list(fixed_width_sheets(path, text))):
        if for_wind:
            usual = (columns.ALTITUDE, columns.EAST, columns.NORTH)
            others = (columns.GEOPOTENTIAL, columns.SPEED, columns.KNOTS, columns.DIRECTION)
            sheet = sheet_in(path, text, usual, others)
        else:
            measured = (columns.DENSITY, columns.GEOPOTENTIAL, columns.PRESSURE)
            sheet = sheet_in(path, text, (columns.ALTITUDE, columns.FACTOR), measured)
        if sheet.has(columns.ALTITUDE) or not sheet.has(columns.GEOPOTENTIAL):
            yield "", partial(PlainTable, sheet)
            return
        sheets = list(balloons_in(sheet))
    for time, sheet in sheets:
        yield time, partial(sounding_of, sheet, with_wind=for_wind)


MAX_SOUNDINGS = 1000
_JET_STREAM_KM = 10.0  # a sounding that ends lower has missed the wind that loads a launcher most


def read_wind(path: Path, options: Table, data: Table) -> Table:
    return _one(path, options, for_wind=True).read().wind()


def read_density(path: Path, options: Table, data: Table) -> Table:
    return _one(path, options, for_wind=False).read().density(_nominal_air(data))


def read_soundings(path: Path, options: Table, data: Table) -> list[Table]:
    """Every sounding that was chosen and has a wind, as `truth.soundings` holds them."""
    with_density = options.get("density", False)
    if not isinstance(with_density, bool):
        raise InputError(f"density: must be true or false, not {with_density!r:.60}")
    air = _nominal_air(data) if with_density else None
    entries = chosen(path, entries_in(path, for_wind=True), options.get("sounding"))
    if len(entries) > MAX_SOUNDINGS:
        raise InputError(
            f"{path}: holds {len(entries)} soundings, and the limit is {MAX_SOUNDINGS}. "
            f'Choose a year or a month, as in {{ file = "{path.name}", sounding = "{entries[-1].time[:7]}" }}'
        )
    soundings: list[Table] = []
    empty, names = [], Counter[str]()
    for entry in entries:
        try:
            measured = entry.read()
            profiles = {"wind_m_s": measured.wind()} | (
                {"density_profile": measured.density(air)} if air else {}
            )
        except NoLevels as error:  # common in an archive, and no reason to give up the rest
            empty.append(str(error))
            continue
        names[entry.name] += 1
        repeat = f" ({names[entry.name]})" if names[entry.name] > 1 else ""
        soundings.append({"name": entry.name[-180:] + repeat, **profiles})
    if not soundings:
        raise InputError(empty[0])
    if empty:
        _warn(f"{path}: {len(empty)} of {len(entries)} soundings are left out. The first: {empty[0]}")
    if low := [it["name"] for it in soundings if it["wind_m_s"]["altitude_km"][-1] < _JET_STREAM_KM]:
        _warn(
            f"{path}: {len(low)} of {len(soundings)} soundings end below {_JET_STREAM_KM:g} km, and their "
            f"last wind is held above that. The first: {low[0]}"
        )
    _fit_the_limit(path, soundings)
    return soundings


def _one(path: Path, options: Table, *, for_wind: bool) -> Entry:
    entries = chosen(path, entries_in(path, for_wind=for_wind), options.get("sounding"), only_one=True)
    return entries[0]


def _nominal_air(data: Table) -> Atmosphere:
    earth = data.get("earth")
    keys = {"atmosphere": earth["atmosphere"]} if isinstance(earth, dict) and "atmosphere" in earth else {}
    try:
        return atmosphere_of(Earth.model_validate(keys))
    except ValidationError:  # which is reported under its own key
        return atmosphere_of(Earth())


def _fit_the_limit(path: Path, soundings: list[Table]) -> None:
    """The set is stored with every result and sent to every worker, so it is held to one table's size."""
    places = [(sounding, key) for sounding in soundings for key in sounding if key != "name"]
    if sum(len(sounding[key]["altitude_km"]) for sounding, key in places) > MAX_TABLE_ROWS:
        most = MAX_TABLE_ROWS // len(places)
        for sounding, key in places:
            sounding[key] = thinned(sounding[key], most)
        _warn(f"{path}: has over {MAX_TABLE_ROWS} levels in all, so each sounding is thinned to {most}")


def _warn(message: str) -> None:
    logging.getLogger(__name__).warning("%s", message)
