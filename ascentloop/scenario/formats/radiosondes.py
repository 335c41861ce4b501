"""Radiosonde soundings: NOAA's IGRA 2 archive, and the University of Wyoming's CSV and fixed-width text."""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from ascentloop.errors import InputError
from ascentloop.scenario.formats.columns import (
    DEW_POINT,
    DIRECTION,
    GEOPOTENTIAL,
    HUMIDITY,
    PRESSURE,
    TEMPERATURE,
    squashed,
)
from ascentloop.scenario.formats.profiles import (
    FREEZING_K,
    Sounding,
    check_speed_and_direction,
    check_wind,
    components,
    wind_columns,
)
from ascentloop.scenario.formats.sheets import GAPS, Row, Sheet, cell_at
from ascentloop.scenario.formats.tables import with_unit, within_the_limit
from ascentloop.scenario.text import check_size

_IGRA_HEADER = re.compile(
    r"#[A-Z0-9]{11} (?P<year>\d{4}) (?P<month>\d\d) (?P<day>\d\d) (?P<hour>\d\d) (?P<release>\d\d)\d\d "
    r"(?P<levels>[ \d]{3}\d)",
    re.ASCII,
)
# A level gives its kind and elapsed time, then pressure, height, temperature, humidity, dew-point
# depression, direction and speed. A letter after any of the first three is a quality flag.
_IGRA_LEVEL = re.compile(
    r"[123]\d .{5} (.{6})[ AB](.{5})[ AB](.{5})[ AB](.{5}) (.{5}) (.{5}) (.{4}\d)\s*", re.ASCII
)
_IGRA_MISSING = (-9999, -8888)

# Wyoming's header is short words parted by spaces, with HGHT and later DRCT or TEMP among them.
_WYOMING_HEADER = re.compile(
    r"^(?=.{0,200} (?:DRCT|TEMP)\b)(?:[\w ]{0,100} )?HGHT [^,;|\t(\[\n]{1,200}$", re.MULTILINE | re.I
)
_TITLE = re.compile(r"Observations .{0,40}?at (\d\d) ?(?:Z|UTC) (\d\d?) ([A-Za-z]{3}) (\d{4})", re.IGNORECASE)
_AFTER_THE_TABLE = re.compile(
    r"Observations|Station information|Description of|Sounding indices", re.IGNORECASE
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NEW_BALLOON_KM = 1.0  # a balloon may sink a little, but a fall of this much in one row is the next launch


def is_igra(text: str) -> bool:
    return _IGRA_HEADER.search(text, 0, 10_000) is not None


def igra_soundings(path: Path, text: str) -> Iterator[tuple[str, Callable[[], Sounding]]]:
    """Yield each sounding's time and a function that reads it, as a station's file holds thousands."""
    line, counted = 1, 0
    for header, following in pairwise(chain(_IGRA_HEADER.finditer(text), [None])):
        assert header is not None
        line, counted = line + text.count("\n", counted, header.start()), header.start()
        hour = header["release"] if header["hour"] == "99" else header["hour"]
        time = f"{header['year']}-{header['month']}-{header['day']}" + f"T{hour}" * (hour != "99")
        yield time, partial(_read_igra, path, header, following.start() if following else len(text), line)


def _read_igra(path: Path, header: re.Match[str], end: int, header_line: int) -> Sounding:
    check_size(path, end - header.start())
    numbered = enumerate(header.string[header.start() : end].split("\n")[1:], header_line + 1)
    rows = within_the_limit(path, [(number, [line]) for number, line in numbered if line.strip()])
    levels = np.array([_igra_level(path, number, line) for number, (line,) in rows], dtype=float).reshape(
        -1, 7
    )
    if len(rows) != (promised := int(header["levels"].replace(" ", "0"))):
        logging.getLogger(__name__).warning(
            "%s: line %d: promises %d levels, but %d follow. Was the file cut or edited?",
            *(path, header_line, promised, len(rows)),
        )
    levels[np.isin(levels, _IGRA_MISSING)] = np.nan
    pressure_Pa, height_m, temperature, humidity, depression, from_deg, speed = levels.T
    places = [f"line {number}" for number, _ in rows]
    check_wind(path, places, speed / 10, from_deg)
    east, north = components(speed / 10, np.where(speed == 0, 0.0, from_deg))  # a calm needs no direction
    return Sounding(
        path,
        places,
        geopotential_m=height_m,
        pressure_Pa=pressure_Pa,
        temperature_C=temperature / 10,
        dew_point_C=(temperature - depression) / 10,
        relative_humidity=humidity / 1000,
        east_m_s=east,
        north_m_s=north,
    )


def _igra_level(path: Path, number: int, line: str) -> list[int]:
    match = _IGRA_LEVEL.fullmatch(line)
    try:
        if match:
            return [int(field) for field in match.groups()]
    except ValueError:
        pass
    raise InputError(
        f"{path}: line {number}: is not a level in IGRA 2's fixed columns: {line[:60]!r}. "
        "Use the station's sounding data as it was downloaded."
    )


def without_markup(text: str) -> str:
    """Remove the HTML in which Wyoming's service wraps its tables."""
    text = text.replace("\u00a0", " ")
    return re.sub(r"<[^<>\n]{1,300}>", "", text) if re.search("<pre>", text, re.IGNORECASE) else text


def fixed_width_sheets(path: Path, text: str) -> Iterator[tuple[str, Sheet]]:
    """Yield the time and the table of each sounding in Wyoming's text form, if the text is in it."""
    headers = list(_WYOMING_HEADER.finditer(text))
    line, counted = 1, 0
    for header, end in zip(headers, [*(it.start() for it in headers[1:]), len(text)], strict=False):
        titles = _TITLE.findall(text, counted, header.start())
        line, counted = line + text.count("\n", counted, header.start()), header.start()
        yield (
            _title_time(*titles[-1]) if titles else "",
            _fixed_width_sheet(path, text[header.start() : end].split("\n"), line),
        )


def balloons_in(sheet: Sheet) -> Iterator[tuple[str, Sheet]]:
    """Yield the time and the table of each sounding in a CSV file, into which several may be pasted."""
    short = [line for line, cells in sheet.rows if len(cells) < len(sheet.header)]
    if short and sheet.delimiter == " ":
        raise InputError(
            f"{sheet.path}: line {short[0]}: some values are missing, and spaces do not tell which. "
            "Separate the columns by commas."
        )
    heights_km = np.array(sheet.read([GEOPOTENTIAL], GAPS)[0])
    known = np.flatnonzero(np.isfinite(heights_km))
    steps_km = np.diff(heights_km[known])
    from_the_top = np.sum(steps_km < 0) > np.sum(steps_km > 0) and heights_km[known[0]] > 2 * _NEW_BALLOON_KM
    restarts = known[1:][(steps_km if from_the_top else -steps_km) > _NEW_BALLOON_KM]
    for start, end in pairwise([0, *restarts.tolist(), len(sheet.rows)]):
        rows = sheet.rows[start:end]
        times = re.findall(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)", " ".join(rows[0][1] + rows[-1][1]))
        yield "T".join(min(times, default=())), replace(sheet, rows=rows)


def sounding_of(sheet: Sheet, *, with_wind: bool) -> Sounding:
    air = [column for column in (PRESSURE, TEMPERATURE, DEW_POINT, HUMIDITY) if sheet.has(column)]
    wind = wind_columns(sheet) if with_wind else ()
    columns = [GEOPOTENTIAL, *wind, *air]
    values = dict(zip(columns, np.array(sheet.read(columns, GAPS)), strict=True))
    for column in {TEMPERATURE, DEW_POINT} & {*air}:
        if squashed(sheet.heading(column)).endswith("k"):
            values[column] -= FREEZING_K
    unknown = np.full(len(sheet.rows), np.nan)
    east, north = (values[column] for column in wind) if wind else (unknown, unknown)
    if DIRECTION in wind:
        speed_m_s, from_deg = east, north
        check_speed_and_direction(sheet, speed_m_s, from_deg)
        east, north = components(speed_m_s, np.where(speed_m_s == 0, 0.0, from_deg))
    return Sounding(
        sheet.path,
        sheet.places,
        geopotential_m=1e3 * values[GEOPOTENTIAL].clip(-1e300, 1e300),
        pressure_Pa=values.get(PRESSURE, unknown),
        temperature_C=values.get(TEMPERATURE, unknown),
        dew_point_C=values.get(DEW_POINT, unknown),
        relative_humidity=values.get(HUMIDITY, unknown),
        east_m_s=east,
        north_m_s=north,
    )


def _title_time(hour: str, day: str, month: str, year: str) -> str:
    if month.lower() not in _MONTHS:
        return ""
    return f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{int(day):02}T{hour}"


def _fixed_width_sheet(path: Path, lines: list[str], header_line: int) -> Sheet:
    words = list(re.finditer(r"\S+", lines[0]))
    header, ends = [word[0] for word in words], [word.end() for word in words]
    rows: list[Row] = []
    for number, line in enumerate(lines[1:], header_line + 1):
        if _AFTER_THE_TABLE.search(line):
            break
        if re.match(r"\s*-?\d", line) and ":" not in line:
            rows.append((number, _cells(f"{path}: line {number}", line, ends)))
        elif not rows and any(map(str.isalpha, line)):
            units = line.split()
            header = [with_unit(heading, cell_at(units, place)[:20]) for place, heading in enumerate(header)]
    return Sheet(path, header_line, header, within_the_limit(path, rows))


def _cells(where: str, line: str, ends: list[int]) -> list[str]:
    """Split a row. Missing values are blank, so a short row's numbers are placed by their columns."""
    by_end = {word.end(): word[0] for word in re.finditer(r"\S+", line)}
    if len(by_end) >= len(ends):
        return list(by_end.values())
    if not by_end.keys() <= {*ends}:
        raise InputError(
            f"{where}: some values are missing, and the others do not stand under their headings. "
            "Save the sounding again with its spaces kept."
        )
    return [by_end.get(end, "") for end in ends]
