"""The areas in the text of a NOTAM or of a navigational warning.

A notice is free text. An area is a run of positions with nothing between them but punctuation or "TO". Any
other word, a full stop or an empty line starts the next area, as does a return to the first corner.
"""

import logging
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple, NoReturn

from ascentloop.errors import InputError
from interfaces.zones import MAX_CORNERS, MAX_RINGS

# Degrees, minutes and seconds are parted by hyphens, by their signs, by spaces or by nothing.
_ANGLE = (
    r"(?:\d{1,3}(?:-\d\d?){1,2}|\d{1,3}° ?\d\d?(?:' ?\d\d?)?|\d{2,3}(?: \d\d){1,2}|\d{1,7})"
    r"""(?:[.,]\d{1,8})?(?:°|''|'|")?"""
)
_BETWEEN = r"[\s,/-]{0,40}+"
_POSITION = re.compile(
    rf"(?<![\w°'])(?<!\d[-.])(?:({_ANGLE}) ?([NS]){_BETWEEN}({_ANGLE}) ?([EW])"
    rf"|([NS]) ?({_ANGLE}){_BETWEEN}([EW]) ?({_ANGLE}))(?!\w)"
)
# A NOTAM's Q line ends in a centre and a radius, and a corner may be followed by its bearing from a beacon.
_NOT_CORNERS = re.compile(r"\d{4}[NS]\d{5}[EW]\d{3}\b|\( ?[A-Z]{2,3} ?\d{6}(\.\d)? ?\)")
_JOIN = r"(?:[\s,;/-]|\bTHENCE\b|\bTHEN\b|\bTO\b|\bBACK\b)*+"
_CORNER_LABEL = r"[\s,;.]*+(?:POINT|PT)? ?\(?(?:[B-Z]|[2-9]|\d\d)[.):\s-]++"
_BROKEN_POSITION = re.compile(
    r"""\d[-\d.°'" ]{2,12}[\d'"][NSEW](?![A-Z])|\b[NSEW]\d{2,3}(?:\d{2,4}+|[-°]\d\d)(?!/)"""
)
_CURVE = re.compile(
    r"\b(?:RADIUS|CIRCLE|ARC|\w{0,7}CLOCKWISE|THENCE ALONG"
    r"|WI(?:THIN)? [\d.]{1,9} ?(?:NM|KM|MILES?|NAUTICAL))\b"
)
_TYPOGRAPHY = str.maketrans("–—−‐‑’′”″º˚\t", "-----''\"\"°° ")


class Position(NamedTuple):
    line: int
    longitude_deg: float
    latitude_deg: float
    text_before: str
    """The text between the previous position and this one."""


def read_areas(path: Path, text: str) -> list[list[Position]]:
    """Return the corners of each area. There are none if the text holds no position."""
    text = _NOT_CORNERS.sub("", unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)).upper())
    if not (positions := _positions(path, text)):
        return []
    if curve := _CURVE.search(text):
        cause = f"{curve[0]!r}: only areas with straight edges are read. Give corners in place of the curve."
        _refuse(path, text.count("\n", 0, curve.start()) + 1, cause)
    runs = _runs(positions, _JOIN)
    if len(runs) == len(positions):  # each corner has a label of its own, such as "B." or "PT 2"
        runs = _runs(positions, _CORNER_LABEL)
    areas = [run for run in runs if len(run) > 2]
    for run in runs:
        if len(run) == 2 or not areas:
            _refuse(path, run[0].line, f"an area needs 3 corners or more, but only {len(run)} stand together")
    if lone := [run[0].line for run in runs if len(run) == 1]:  # the launch pad's, as a rule
        logging.getLogger(__name__).warning(
            "%s: line %d: a position is in no area's list of corners, and is left out", path, lone[0]
        )
    return areas


def _refuse(path: Path, line: int, cause: str) -> NoReturn:
    raise InputError(f"{path}: line {line}: {cause}")


def _positions(path: Path, text: str) -> list[Position]:
    positions: list[Position] = []
    line, start, end = 1, 0, 0
    for match in _POSITION.finditer(text):
        _check_no_position(path, text, end, match.start())
        line, start = line + text.count("\n", start, match.start()), match.start()
        latitude, north, longitude, east = match.group(1, 2, 3, 4) if match[1] else match.group(6, 5, 8, 7)
        latitude_deg, longitude_deg = _degrees(latitude, 2, 90), _degrees(longitude, 3, 180)
        if latitude_deg is None or longitude_deg is None:
            _refuse(path, line, f"{match[0]!r} is not a position, such as 33-10.50N 070-45.00W")
        longitude_deg, latitude_deg = (
            longitude_deg * (-1) ** (east == "W"),
            latitude_deg * (-1) ** (north == "S"),
        )
        positions.append(Position(line, longitude_deg, latitude_deg, text[end:start]))
        end = match.end()
        if len(positions) > MAX_CORNERS + MAX_RINGS:
            _refuse(path, line, f"has more corners than the limit of {MAX_CORNERS}")
    if positions:
        _check_no_position(path, text, end, len(text))
    return positions


def _check_no_position(path: Path, text: str, start: int, end: int) -> None:
    """Refuse a mistyped position, since leaving a corner out would change the area."""
    if broken := _BROKEN_POSITION.search(text, start, end):
        cause = f"{broken[0]!r} is not part of a position, such as 33-10.50N 070-45.00W or 331030N0704500W"
        _refuse(path, text.count("\n", 0, broken.start()) + 1, cause)


def _degrees(angle: str, degree_digits: int, most_deg: float) -> float | None:
    """Convert degrees, minutes and seconds, of which the last may have decimals. Return None if invalid."""
    parts = re.findall(r"[\d.]+", angle.replace(",", "."))
    whole, point, decimals = parts[0].partition(".")
    if len(whole) > degree_digits:  # written with no separators, as in 0704500
        if len(parts) > 1 or (len(whole) - degree_digits) % 2:
            return None
        parts = [whole[:degree_digits], *re.findall("..", whole[degree_digits:])]
        parts[-1] += point + decimals
    values = [float(part) for part in parts]
    degrees = sum(value / 60**place for place, value in enumerate(values))
    return degrees if degrees <= most_deg and all(value < 60 for value in values[1:]) else None


def _runs(positions: list[Position], join: str) -> list[list[Position]]:
    """Split the positions wherever the text between two of them does not match `join`."""
    runs = [positions[:1]]
    for position, following in zip(positions[1:], [*positions[2:], None], strict=True):
        run, text = runs[-1], position.text_before
        is_closed = len(run) > 3 and run[0][1:3] == run[-1][1:3]
        is_last = following is None or not re.fullmatch(join, following.text_before)
        is_paragraph = text.isspace() and text.count("\n") > 1
        is_joined = re.fullmatch(join, text) or (is_last and re.fullmatch(r"[\s,]*+AND\s*+", text))
        if is_joined and not is_closed and not is_paragraph:
            run.append(position)
        else:
            runs.append([position])
    return runs
