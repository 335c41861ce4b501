"""Tables of numbers, as spreadsheets and test stands save them."""

import csv
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from ascentloop.errors import InputError
from ascentloop.scenario.text import read_text
from interfaces.checks import MAX_TABLE_ROWS

_DELIMITERS = "\t;,| "
_HEADER_WITHIN_LINES = 100
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a little over one, or over a thousand


@dataclass(frozen=True)
class Column:
    """A quantity that a header may name. Case, spaces and punctuation in the header do not count."""

    names: tuple[str, ...]
    units: Mapping[str, float]
    """The factor from each unit to the scenario's. The unit "" lets a header go without one."""
    required: bool = True

    @property
    def example(self) -> str:
        unit = next(iter(self.units))
        return f"{self.names[0]} ({unit})" if unit else self.names[0]

    def is_named_by(self, heading: str) -> bool:
        """Whatever its unit."""
        name = re.split(r"[(\[]|\sin\s", heading)[0]
        return self.factor(heading) is not None or _squashed(name) in map(_squashed, self.names)

    def factor(self, heading: str) -> float | None:
        spellings = {_squashed(name + unit): self.units[unit] for name in self.names for unit in self.units}
        return spellings.get(_squashed(heading.replace(" in ", " ")))


def read_table(path: Path, columns: Sequence[Column]) -> list[list[float] | None]:
    """Each column's values, in the scenario's units and with the first column rising. Others are ignored."""
    lines = read_text(path).split("\n")
    start, delimiter = _find_header(path, lines, columns)
    rows = _rows(path, lines, start, delimiter)
    header_line, header = rows.pop(0)
    if rows and not any(re.match(r"[+-]?[.,]?\d", cell) for cell in rows[0][1]):  # a row of units
        units = [*rows.pop(0)[1], *[""] * len(header)]
        header = list(map(_with_unit, header, units))
    places = [_find_column(f"{path}: line {header_line}", header, column) for column in columns]
    if not rows:
        raise InputError(f"{path}: has a header but no rows of numbers")
    for line, cells in rows:
        if any(cells[len(header) :]):
            advice = " With decimal commas, separate the columns by semicolons." * (delimiter == ",")
            raise InputError(f"{path}: line {line}: has more values than the header has columns.{advice}")
        cells += [""] * (len(header) - len(cells))

    used = [(line, cells[place[0]]) for line, cells in rows for place in places if place]
    mark = _decimal_mark(path, used, delimiter)
    table = [
        [
            place[1] * _number(f"{path}: line {line}: {header[place[0]]}", cells[place[0]], mark)
            for line, cells in rows
        ]
        if place
        else None
        for place in places
    ]
    axis = table[0] or []
    falling = axis[-1] < axis[0]
    for (line, _), (before, after) in zip(rows[1:], pairwise(axis), strict=True):
        if after == before or (after < before) != falling:
            raise InputError(
                f"{path}: line {line}: {columns[0].names[0]} repeats or turns back. Sort the rows."
            )
    return [values[::-1] if values and falling else values for values in table]


def _squashed(text: str) -> str:
    return re.sub(r"[^a-z0-9%]", "", unicodedata.normalize("NFKC", text).lower())


def _with_unit(heading: str, unit: str) -> str:
    """A unit that only repeats the heading's is left off. One that contradicts it makes it unreadable."""
    endings = {_squashed(heading[gap.end() :]) for gap in re.finditer(r"[\s_(\[]", heading)}
    return heading if _squashed(unit) in {"", *endings} else f"{heading} ({unit})"


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets stays with its name
        return re.findall(r'"[^"]*"|[^\s#]+(?:\s+[(\[][^)\]]*[)\]])?', line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line[:100]]
    return [cell.strip() for cell in cells]


def _find_header(path: Path, lines: list[str], columns: Sequence[Column]) -> tuple[int, str]:
    """The line that names the most columns, and the delimiter under which it does."""
    scores = {
        (index, delimiter): sum(any(map(column.is_named_by, cells)) for column in columns)
        for index, line in enumerate(lines[:_HEADER_WITHIN_LINES])
        for delimiter in _DELIMITERS
        if len(cells := _cells(line[:5000], delimiter)) > 1
    }
    # A title may name the columns too, but in words parted by spaces, and above the header.
    best = max(scores, key=lambda at: (min(scores[at], 2), at[1] != " ", at[0], scores[at]), default=None)
    if best is None or not scores[best]:
        example = ", ".join(column.example for column in columns if column.required)
        raise InputError(
            f"{path}: no header names the columns and their units. Start with a line like: {example}"
        )
    return best


def _rows(path: Path, lines: list[str], start: int, delimiter: str) -> list[tuple[int, list[str]]]:
    """The header and each row that holds something, with its line number."""
    rows = [(start + 1, _cells(lines[start], delimiter))]
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if line.strip() and not re.match(
            r"\s*#(?!N/A|[A-Z/0]+[!?])", line
        ):  # a comment, not a spreadsheet error
            cells = _cells(line, delimiter)
            if any(cells) and cells != rows[0][1]:
                rows.append((number, cells))
        if len(rows) > MAX_TABLE_ROWS + 1:
            raise InputError(f"{path}: has more rows than the limit of {MAX_TABLE_ROWS}")
    return rows


def _find_column(where: str, header: list[str], column: Column) -> tuple[int, float] | None:
    """Its place in the header, and the factor of its unit."""
    places = [place for place, heading in enumerate(header) if column.is_named_by(heading)]
    units = ", ".join(filter(None, column.units))
    if len(places) > 1:
        raise InputError(
            f"{where}: {header[places[0]]!r} and {header[places[1]]!r} are the same quantity. Keep one."
        )
    if not places and column.required:
        advice = f" The unit may be {units}." if units else ""
        raise InputError(f"{where}: no column is headed like {column.example!r}.{advice}")
    if not places:
        return None
    factor = column.factor(header[places[0]])
    if factor is None:
        advice = f"Write it like {column.example!r}" + (f"; the unit may be {units}." if units else ".")
        raise InputError(f"{where}: the unit of {header[places[0]]!r} is missing or unknown. {advice}")
    return places[0], factor


def _decimal_mark(path: Path, cells: list[tuple[int, str]], delimiter: str) -> str:
    """The mark that the table's own numbers prove. Where they prove none, it is not guessed."""
    proofs: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        marks = re.findall("[.,]", cell)
        if marks and not _EITHER_MARK.fullmatch(cell) and not re.search(r"[^\d\s.,'’eE+−-]", cell):
            groups_thousands = marks.count(marks[-1]) > 1
            proofs.setdefault(".,".replace(marks[-1], "") if groups_thousands else marks[-1], (line, cell))
    if len(proofs) > 1:
        (_, first), (line, second) = proofs.values()
        raise InputError(f"{path}: line {line}: {second} and the earlier {first} use different decimal marks")
    for line, cell in () if proofs else cells:
        if _EITHER_MARK.fullmatch(cell) and ("," in cell or delimiter == ";"):
            whole = re.sub("[.,]", "", cell)
            raise InputError(
                f"{path}: line {line}: {cell} could mean {whole} or {int(whole) / 1000:g}. "
                f"Write {whole} for the first, or {cell}0 for the second."
            )
    return next(iter(proofs), ".")


def _number(where: str, cell: str, mark: str) -> float:
    text = cell.replace("−", "-")
    grouping = rf"[\s'’{'.,'.replace(mark, '')}]"
    if re.match(rf"[+-]?\d{{1,3}}({grouping}\d{{3}})+(?!\d)", text):
        text = re.sub(grouping, "", text)
    if re.fullmatch(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?", text[:400]):
        value = float(text[:400].replace(",", "."))
        if math.isfinite(value) and len(text) < 400:
            return value
    raise InputError(f"{where}: {cell[:40]!r} is not a number" if cell else f"{where}: the cell is empty")
