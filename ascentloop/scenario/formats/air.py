"""Winds and densities from a file or a folder: finding its soundings, and reading those that are chosen."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any, Protocol

from pydantic import ValidationError

from ascentloop.errors import InputError
from ascentloop.scenario.formats import columns
from ascentloop.scenario.formats.netcdf import is_netcdf, read_forecast
from ascentloop.scenario.formats.profiles import NoLevels, PlainTable, Sounding, thin
from ascentloop.scenario.formats.radiosondes import (
    balloons_in,
    fixed_width_sheets,
    igra_soundings,
    is_igra,
    sounding_of,
    without_markup,
)
from ascentloop.scenario.formats.tables import read_sheet
from ascentloop.scenario.keys import Table
from ascentloop.scenario.text import check_size, read_bytes, read_text
from interfaces.atmosphere import Atmosphere, atmosphere_of
from interfaces.checks import MAX_TABLE_ROWS
from interfaces.mission import Earth, Site

MAX_ARCHIVE_BYTES = 100_000_000
"""The limit on an IGRA file, a netCDF file or a whole folder."""
MAX_ENTRIES = 100_000
MAX_FILES = 1000
MAX_SOUNDINGS = 1000

_NOT_DATA = re.compile(r"[.~]|readme|licen[cs]e|thumbs\.db$|desktop\.ini$|.*\.md$", re.IGNORECASE)
_JET_STREAM_KM = 10.0  # a sounding that ends lower has missed the wind that loads a launcher most
_WIND, _DENSITY = ("eastward_wind", "northward_wind"), ("air_temperature",)
"""The variables that a forecast must have for a wind, and for a density."""
_TIME = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d)?)?(Z| ?UTC)?)?)?)?", re.ASCII)


class Profile(Protocol):
    """A sounding or a plain table, which gives a wind or a density as the scenario holds them."""

    def wind(self) -> Table: ...

    def density(self, air: Atmosphere) -> Table: ...


@dataclass(frozen=True)
class Entry:
    """A sounding, or a plain table, that has been found but not yet read."""

    name: str
    time: str
    """The time in UTC, as in 2026-07-21T12, or empty if the file does not give it."""
    read: Callable[[], Profile]


def read_wind(path: Path, options: Table, data: Table) -> Table:
    (entry,) = _chosen_entries(path, options, data, _WIND, only_one=True)
    profile = entry.read()
    wind = profile.wind()
    if isinstance(profile, Sounding) and (top_km := wind["altitude_km"][-1]) < _JET_STREAM_KM:
        _warn(f"{path}: the wind ends at {top_km:.1f} km, and its last value is held above that")
    return wind


def read_density(path: Path, options: Table, data: Table) -> Table:
    (entry,) = _chosen_entries(path, options, data, _DENSITY, only_one=True)
    return entry.read().density(_nominal_air(data))


def read_soundings(path: Path, options: Table, data: Table) -> list[Table]:
    """Return every chosen sounding that has a wind, in the form of `truth.soundings`."""
    with_density = options.get("density", False)
    if not isinstance(with_density, bool):
        raise InputError(f"density: must be true or false, not {with_density!r:.60}")
    air = _nominal_air(data) if with_density else None
    entries = _chosen_entries(path, options, data, _WIND + _DENSITY * with_density, only_one=False)
    if len(entries) > MAX_SOUNDINGS:
        raise InputError(
            f"{path}: holds {len(entries)} soundings, and the limit is {MAX_SOUNDINGS}. "
            f'Choose a year or a month, as in {{ file = "{path.name}", sounding = "{entries[-1].time[:7]}" }}'
        )
    soundings: list[Table] = []
    empty, names = [], Counter[str]()
    for entry in entries:
        try:
            profile = entry.read()
            profiles = {"wind_m_s": profile.wind()} | (
                {"density_profile": profile.density(air)} if air else {}
            )
        except NoLevels as error:  # this is common in an archive, and the rest is still of use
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


def depends_on_the_site(path: Path) -> bool:
    """Return whether the file, or any file in the folder, is read at the launch site."""
    return any(map(is_netcdf, _files_in(path)))


def _chosen_entries(
    path: Path, options: Table, data: Table, needed: tuple[str, ...], *, only_one: bool
) -> list[Entry]:
    """Find the soundings in a file or a folder, and return those that the option `sounding` means."""
    files, choice = _files_in(path), _as_text(options.get("sounding"))
    entries: list[Entry] = []
    size = 0
    for file in files:
        if is_netcdf(file):
            content = read_bytes(file, MAX_ARCHIVE_BYTES + 1)
            check_size(path, size := size + len(content), MAX_ARCHIVE_BYTES)
            found = _entries_in_forecast(file, content, _site(file, data), needed, choice, only_one)
        else:
            text = read_text(file, MAX_ARCHIVE_BYTES)
            check_size(path, size := size + len(text), MAX_ARCHIVE_BYTES)
            found = _entries_in_text(file, text, options.get("columns"), for_wind=needed != _DENSITY)
        in_file = list(islice(found, MAX_ENTRIES + 1))
        for number, entry in enumerate(in_file, 1):
            name = f"{file.name} " * (len(files) > 1) + (entry.name or f"number {number}")
            entries.append(replace(entry, name=file.name if len(in_file) == 1 else name))
        if len(entries) > MAX_ENTRIES:
            raise InputError(f"{path}: holds more soundings than the limit of {MAX_ENTRIES}")
    return _choose(path, entries, choice, only_one)


def _as_text(choice: Any) -> Any:
    """Write a date or a time of TOML as the text that would choose the same soundings."""
    if isinstance(choice, datetime):
        return f"{choice.astimezone(UTC) if choice.tzinfo else choice:%Y-%m-%dT%H:%M}"
    return choice.isoformat() if isinstance(choice, date) else choice


def _choose(path: Path, entries: list[Entry], choice: Any, only_one: bool) -> list[Entry]:
    """Return the entries that `choice` means: a number from 1, a name, the start of a time, or else all."""
    numbered = list(enumerate(entries, 1))
    matches = [(number, entry) for number, entry in numbered if _is_meant(number, entry, choice)]
    if not matches:
        raise InputError(f"{path}: has no sounding {choice!r:.60}. It holds {_listed(numbered)}.")
    if only_one and len(matches) > 1:
        number, first = matches[0]
        example = f'"{first.time}"' if first.time and first.time != matches[1][1].time else number
        advice = " A forecast is read at site.launch_time, if that is set." * depends_on_the_site(path)
        raise InputError(
            f"{path}: holds {len(matches)} soundings: {_listed(matches)}. Say which by its time or number, "
            f'as in {{ file = "{path.name}", sounding = {example} }}, or let each seed draw one with '
            f"truth.soundings.{advice}"
        )
    return [entry for _, entry in matches]


def _is_meant(number: int, entry: Entry, choice: Any) -> bool:
    if isinstance(choice, str) and _TIME.fullmatch(choice):
        digits = re.sub(r"\D", "", entry.time)
        return bool(digits) and digits.ljust(14, "0").startswith(re.sub(r"\D", "", choice))
    return choice is None or choice == entry.name or (type(choice) is int and choice == number)


def _listed(numbered: list[tuple[int, Entry]]) -> str:
    names = [
        f"{number} ({entry.name if entry.time in entry.name else entry.time})" for number, entry in numbered
    ]
    return ", ".join(names if len(names) <= 6 else [*names[:3], "...", names[-1]])


def _files_in(path: Path) -> list[Path]:
    """List the files by name, so that a seed draws the same sounding on every machine."""
    try:
        if not path.is_dir():
            return [path]
        files = [file for file in path.iterdir() if file.is_file() and not _NOT_DATA.match(file.name)]
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if not 1 <= len(files) <= MAX_FILES:
        raise InputError(f"{path}: the folder holds {len(files)} files, and may hold from 1 to {MAX_FILES}")
    return sorted(files, key=lambda file: file.name)


def _entries_in_text(path: Path, text: str, stated: Any, *, for_wind: bool) -> Iterator[Entry]:
    """Tell the form from the contents, since every form is saved as .txt or .csv."""
    if is_igra(text):
        yield from (Entry(time, time, read) for time, read in igra_soundings(path, text))
        return
    check_size(path, len(text))
    text = without_markup(text)
    if stated is not None or not (sheets := list(fixed_width_sheets(path, text))):
        usual: tuple[columns.Column, ...]
        others: tuple[columns.Column, ...]
        if for_wind:
            usual = (columns.ALTITUDE, columns.EAST, columns.NORTH)
            others = (columns.SPEED, columns.KNOTS, columns.DIRECTION)
        else:
            usual, others = (columns.ALTITUDE, columns.FACTOR), (columns.DENSITY, columns.DENSITY_CHANGE)
        sheet = read_sheet(path, text, usual, (*others, *columns.SOUNDING), stated)
        if sheet.best_of(columns.ALTITUDE, columns.GEOPOTENTIAL) is not columns.GEOPOTENTIAL:
            yield Entry("", "", partial(PlainTable, sheet))
            return
        sheets = list(balloons_in(sheet))
    for time, sheet in sheets:
        yield Entry(time, time, partial(sounding_of, sheet, with_wind=for_wind))


def _entries_in_forecast(
    path: Path, content: bytes, site: Site, needed: tuple[str, ...], choice: Any, only_one: bool
) -> Iterator[Entry]:
    """Yield each member at the launch time, or at each of the file's times where those are asked for."""
    forecast = read_forecast(path, content, site, needed)
    wants_times = isinstance(choice, str) or (forecast.members == 1 and (choice is not None or not only_one))
    if site.launch_time is not None and not wants_times:
        forecast = forecast.at(site.launch_time)
    for (index, time), member in product(enumerate(forecast.labels), range(forecast.members)):
        name = f"{time} member {member + 1}".lstrip() if forecast.members > 1 else time
        yield Entry(name, time, partial(forecast.sounding, index, member))


def _site(path: Path, data: Table) -> Site:
    try:
        return Site.model_validate(data.get("site"))
    except ValidationError:  # the cause is reported under the site's own key
        raise InputError(f"{path}: is read at the launch site, so it needs a valid [site]") from None


def _nominal_air(data: Table) -> Atmosphere:
    earth = data.get("earth")
    keys = {"atmosphere": earth["atmosphere"]} if isinstance(earth, dict) and "atmosphere" in earth else {}
    try:
        return atmosphere_of(Earth.model_validate(keys))
    except ValidationError:  # the cause is reported under the atmosphere's own key
        return atmosphere_of(Earth())


def _fit_the_limit(path: Path, soundings: list[Table]) -> None:
    """Thin the set to one table's size, since it is stored with every result and sent to every worker."""
    places = [(sounding, key) for sounding in soundings for key in sounding if key != "name"]
    if sum(len(sounding[key]["altitude_km"]) for sounding, key in places) > MAX_TABLE_ROWS:
        most = MAX_TABLE_ROWS // len(places)
        for sounding, key in places:
            sounding[key] = thin(sounding[key], most)
        _warn(f"{path}: has over {MAX_TABLE_ROWS} levels in all, so each sounding is thinned to {most}")


def _warn(message: str) -> None:
    logging.getLogger(__name__).warning("%s", message)
