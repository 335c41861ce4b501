"""Finding a table in a text file, by its header or by the columns that the scenario states."""

import csv
import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import dropwhile, islice, product
from pathlib import Path
from typing import Any

from ascentloop.errors import InputError
from ascentloop.scenario.formats.columns import Column, squashed
from ascentloop.scenario.formats.sheets import Row, Sheet, cell_at, columns_advice
from interfaces.checks import MAX_TABLE_ROWS

_DELIMITERS = "\t;,| "
_HEADER_WITHIN_LINES = 100
_NUMERAL = re.compile(r"[+−-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")
# A line is skipped if it is a comment, or a rule or fence from a pasted page. #N/A is no comment.
_COMMENT = re.compile(r"\s*+(#(?!N/A|[A-Z/0]+[!?])|```|[-=]{4}[-=\s]*+$)")


def read_sheet(
    path: Path,
    text: str,
    usual: Sequence[Column],
    others: Sequence[Column] = (),
    stated: Any = None,
    *,
    bare: bool = False,
) -> Sheet:
    """Find the table in the text, by a header that names some of the `usual` and the `others` columns.

    `stated` is the scenario's `columns`, if it has any. With `bare`, the `usual` columns need no header.
    """
    if not text.strip():
        raise InputError(f"{path}: is empty")
    lines, known = text.split("\n"), (*usual, *others)
    stated = {} if stated is None else _checked_statement(stated, known)
    first_row, data_delimiter, width = _find_numbers(lines)
    names = [partial(_is_headed, name) for name in stated.values() if isinstance(name, str)]
    start, delimiter, named = _find_header(lines, [*(it.rank for it in known), *names], data_delimiter, width)
    if bare and not stated and named < len(usual) and (sheet := _bare_sheet(path, lines, usual)):
        return sheet
    if named and (not stated or not width or (delimiter == data_delimiter and start < first_row)):
        sheet = _headed_sheet(path, lines, start, delimiter)
    elif stated and width:  # there is no header, or it has no name that is known
        above = [cells for line in lines[:first_row] if len(cells := _cells(line, data_delimiter)) == width]
        rows = within_the_limit(path, _rows(path, lines, first_row, data_delimiter))
        sheet = Sheet(path, first_row + 1, above[-1] if above else [""] * width, rows, data_delimiter)
    else:
        example = ", ".join(column.example for column in usual)
        advice = f", or give {len(usual)} columns of numbers alone, in that order" * bare
        entries = {column.key: str(number) for number, column in enumerate(usual, 1)}
        raise InputError(
            f"{path}: no header names the columns and their units. Start with a line like: {example}"
            f"{advice}. {columns_advice(path, entries)}"
        )
    return replace(sheet, stated=_stated_places(sheet, stated, known))


def _headed_sheet(path: Path, lines: list[str], start: int, delimiter: str) -> Sheet:
    header = _cells(lines[start], delimiter)
    # If the header is repeated on each page, the table starts under its first copy.
    start = next(index for index in range(start + 1) if _cells(lines[index], delimiter) == header)
    rows = [row for row in _rows(path, lines, start + 1, delimiter) if row[1] != header]
    header = [heading[:200] for heading in header]
    if rows and not any(re.match(r"[+-]?[.,]?\d", cell) for cell in rows[0][1]):  # a row of units
        units = rows.pop(0)[1]
        header = [with_unit(heading, cell_at(units, place)[:200]) for place, heading in enumerate(header)]
    return Sheet(path, start + 1, header, within_the_limit(path, rows), delimiter)


def _checked_statement(stated: Any, known: Sequence[Column]) -> dict[str, str | int]:
    """Check the scenario's `columns` by itself, before it is compared with the file."""
    if not isinstance(stated, dict):
        raise InputError(f"columns: must be a table, as in columns = {{ {known[0].key} = 1 }}")
    for key, name in stated.items():
        where = f"columns.{key!s:.60}"
        column = next((column for column in known if column.factor(str(key)) is not None), None)
        if column is None:
            alike = [it for it in known if it.rank(str(key)) or it.rank(str(key).rpartition("_")[0])]
            if alike and (units := ", ".join(filter(None, alike[0].units))):
                raise InputError(f"{where}: must end in its unit, as in {alike[0].key}. It may be {units}.")
            raise InputError(
                f"{where}: unknown key. The keys here are like {', '.join(it.key for it in known)}."
            )
        if not ((isinstance(name, str) and name.strip()) or (type(name) is int and name > 0)):
            raise InputError(f"{where}: must be a heading in quotes, or a number from 1, not {name!r:.60}")
    return stated


def _is_headed(name: str, heading: str) -> bool:
    """Compare a stated name with a heading, ignoring case, spaces and a unit in brackets."""
    name, heading = (unicodedata.normalize("NFKC", it).strip('#" ').casefold() for it in (name, heading))
    name, heading = "".join(name.split()), "".join(heading.split())
    return name == heading or heading.startswith((f"{name}(", f"{name}["))


def _stated_places(sheet: Sheet, stated: dict[str, str | int], known: Sequence[Column]) -> dict[int, str]:
    keys: dict[int, str] = {}
    for key, name in stated.items():
        where, headings = f"{sheet.path}: columns.{key}", list(enumerate(sheet.header))
        if isinstance(name, int):
            places = [name - 1] if name <= len(headings) else []
        else:
            places = [place for place, heading in headings if heading == name]
            places = places or [place for place, heading in headings if _is_headed(name, heading)]
        if not places:
            raise InputError(f"{where}: there is no column {name!r:.60}. {sheet.listing()}")
        if len(places) > 1:
            raise InputError(f"{where}: {len(places)} columns are headed {name!r}. Give a number from 1.")
        if places[0] in keys:
            raise InputError(f"{where}: is the same column as {keys[places[0]]}")
        keys[places[0]], heading = key, sheet.header[places[0]]
        if any(it.factor(key) and it.factor(heading) not in (None, it.factor(key)) for it in known):
            logging.getLogger(__name__).warning("%s: overrides the unit of %r", where, heading)
    return keys


def with_unit(heading: str, unit: str) -> str:
    """Append a unit to a heading, unless the heading ends with it. Two different units are refused later."""
    endings = {squashed(heading[gap.end() :]) for gap in re.finditer(r"[\s_(\[]", heading)}
    return heading if squashed(unit) in {"", *endings} else f"{heading} ({unit})"


def within_the_limit(path: Path, rows: list[Row], spare: int = 0) -> list[Row]:
    if len(rows) > MAX_TABLE_ROWS + spare:
        raise InputError(f"{path}: has more rows than the limit of {MAX_TABLE_ROWS}")
    return rows


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets stays with its name
        return re.findall(r'"[^"]*"|[^\s#]+(?:\s+[(\[][^)\]]{0,100}[)\]])?', line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line[:100]]
    return [cell.strip() for cell in cells]


def _find_numbers(lines: list[str]) -> tuple[int, str, int]:
    """Return the index, the delimiter and the width of the first row of numbers. With none, it is 0 wide."""
    head = {index: line[:5000] for index, line in enumerate(lines[:_HEADER_WITHIN_LINES])}
    head = {index: line for index, line in head.items() if not _COMMENT.match(line)}
    shapes: dict[tuple[str, int], float] = defaultdict(float)
    for line, delimiter in product(head.values(), _DELIMITERS):
        cells = _cells(line, delimiter)
        numeric = [bool(_NUMERAL.fullmatch(cell)) for cell in cells if cell]
        if sum(numeric) > 1:
            shapes[delimiter, len(cells)] += sum(numeric) / len(numeric)
    delimiter, width = max(shapes, key=shapes.__getitem__, default=(",", 0))
    for index, line in head.items() if width else ():
        cells = _cells(line, delimiter)
        count = sum(bool(_NUMERAL.fullmatch(cell)) for cell in cells)
        # A first row with one bad cell still counts, so that it is refused and not skipped as a title.
        if 2 * count >= len(cells) > 1 or (len(cells) == width and count > 1):
            return index, delimiter, width
    return 0, "", 0


def _find_header(
    lines: list[str], matchers: Sequence[Callable[[str], int]], data_delimiter: str, width: int
) -> tuple[int, str, int]:
    """Return the index of the line that names the most columns, its delimiter, and how many it names."""
    scores = {}
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        # A line that splits as the numbers do is not also split into words, which are no columns.
        fits = data_delimiter.strip(" ") and len(_cells(line[:5000], data_delimiter)) == width
        for delimiter in data_delimiter if fits else _DELIMITERS:
            if len(cells := _cells(line[:5000], delimiter)) > 1:
                words = {cell for cell in cells if not _NUMERAL.fullmatch(cell)}
                scores[index, delimiter] = sum(any(map(matches, words)) for matches in matchers)
    # A title may name the columns too, but in words parted by spaces, and above the header.
    best = max(scores, key=lambda at: (min(scores[at], 2), at[1] != " ", at[0], scores[at]), default=None)
    return (0, "", 0) if best is None else (*best, scores[best])


def _rows(path: Path, lines: list[str], start: int, delimiter: str) -> list[Row]:
    """Return each row that is neither empty nor a comment, from the line `start` on."""

    def filled() -> Iterator[Row]:
        for line_number, line in enumerate(lines[start:], start + 1):
            if line.strip() and not _COMMENT.match(line) and any(cells := _cells(line, delimiter)):
                yield line_number, cells

    spare = MAX_TABLE_ROWS  # titles, units and repeated headers take rows too
    return within_the_limit(path, list(islice(filled(), MAX_TABLE_ROWS + spare + 1)), spare)


def _bare_sheet(path: Path, lines: list[str], columns: Sequence[Column]) -> Sheet | None:
    """Read columns of numbers under at most a title. An unknown header could mean another order."""
    for delimiter in _DELIMITERS:
        head = _rows(path, [line[:5000] for line in lines[:_HEADER_WITHIN_LINES]], 0, delimiter)
        filled = [(line, cells, [cell for cell in cells if cell]) for line, cells in head]
        body = list(dropwhile(lambda row: len(row[2]) == 1 and row[2][0][0].isalpha(), filled))
        numeric = [
            cells
            for _, cells, values in body
            if len(values) == len(columns) and all(map(_NUMERAL.fullmatch, values))
        ]
        # One line proves nothing, as 0,35 may be one number. A few bad rows are reported when read.
        if len(numeric) > max(len(body) // 2, 1) and any(map(_NUMERAL.fullmatch, body[0][2])):
            indent = next(place for place, cell in enumerate(numeric[0]) if cell)
            header = [""] * indent + [column.example for column in columns]
            rows = within_the_limit(path, _rows(path, lines, body[0][0] - 1, delimiter))
            return Sheet(path, body[0][0], header, rows, delimiter)
    return None
