"""Tables of numbers, as spreadsheets and test stands save them."""

import csv
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice, pairwise
from pathlib import Path
from typing import TypeAlias

from ascentloop.errors import InputError
from ascentloop.scenario.formats.columns import Column, squashed
from interfaces.checks import MAX_TABLE_ROWS

Row: TypeAlias = tuple[int, list[str]]
"""A line's number, and its cells."""

_DELIMITERS = "\t;,| "
_HEADER_WITHIN_LINES = 100
_NUMERAL = re.compile(r"[+−-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")
# A comment, though not a spreadsheet's error; or a rule or a fence, as text pasted from a page has them.
_COMMENT = re.compile(r"\s*+(#(?!N/A|[A-Z/0]+[!?])|```|[-=]{4}[-=\s]*+$)")


@dataclass(frozen=True)
class Sheet:
    """A header and the rows under it, still as text."""

    path: Path
    header_line: int
    header: list[str]
    rows: list[Row]
    delimiter: str = " "

    def has(self, column: Column) -> bool:
        return any(map(column.rank, self.header))

    def heading(self, column: Column) -> str:
        return self.header[self._find(column)[0]]

    def read(self, columns: Sequence[Column], gaps: Collection[str] = ()) -> list[list[float]]:
        """Each column's values, in the scenario's units. A cell that is one of `gaps` gives NaN."""
        places = [self._find(column) for column in columns]
        if not self.rows:
            raise InputError(f"{self.path}: has a header but no rows of numbers")
        for line, cells in self.rows:
            if any(cells[len(self.header) :]):
                advice = " With decimal commas, separate the columns by semicolons." * (self.delimiter == ",")
                raise InputError(
                    f"{self.path}: line {line}: has more values than the header has columns.{advice}"
                )
        used = [(line, cell_at(cells, place)) for line, cells in self.rows for place, _ in places]
        mark, path = decimal_mark(self.path, used, self.delimiter), str(self.path)

        def value(line: int, cells: list[str], place: int) -> float:
            cell = cell_at(cells, place)
            return (
                math.nan if cell in gaps else number(f"{path}: line {line}: {self.header[place]}", cell, mark)
            )

        return [[factor * value(*row, place) for row in self.rows] for place, factor in places]

    def curves(self, columns: Sequence[Column]) -> list[list[float]]:
        """As `read`, with the first column rising."""
        table = self.read(columns)
        axis = table[0]
        falling = axis[-1] < axis[0]
        for (line, _), (before, after) in zip(self.rows[1:], pairwise(axis), strict=True):
            if after == before or (after < before) != falling:
                raise InputError(
                    f"{self.path}: line {line}: {columns[0].names[0]} repeats or turns back. Sort the rows."
                )
        return [values[::-1] if falling else values for values in table]

    def _find(self, column: Column) -> tuple[int, float]:
        """Its place in the header, and the factor of its unit."""
        where, header = f"{self.path}: line {self.header_line}", self.header
        ranks = [column.rank(heading) for heading in header]
        units = ", ".join(filter(None, column.units))
        if not (best := max(ranks, default=0)):
            advice = f" The unit may be {units}." if units else ""
            raise InputError(f"{where}: no column is headed like {column.example!r}.{advice}")
        place, *others = (place for place, rank in enumerate(ranks) if rank == best)
        if others:
            raise InputError(
                f"{where}: {header[place]!r} and {header[others[0]]!r} are the same quantity. Keep one."
            )
        factor = column.factor(header[place])
        if factor is None:
            advice = f"Write it like {column.example!r}" + (f"; the unit may be {units}." if units else ".")
            raise InputError(f"{where}: the unit of {header[place]!r} is missing or unknown. {advice}")
        return place, factor


def sheet_in(
    path: Path, text: str, usual: Sequence[Column], others: Sequence[Column] = (), *, bare: bool = False
) -> Sheet:
    """The table whose header names these columns. If `bare`, the `usual` ones alone need no header."""
    if not text.strip():
        raise InputError(f"{path}: is empty")
    lines = text.split("\n")
    start, delimiter, named = _find_header(lines, (*usual, *others))
    if bare and named < len(usual) and (sheet := _bare_sheet(path, lines, usual)):
        return sheet
    if not named:
        example = ", ".join(column.example for column in usual)
        advice = f", or give {len(usual)} columns of numbers alone, in that order" * bare
        raise InputError(
            f"{path}: no header names the columns and their units. Start with a line like: {example}{advice}"
        )
    header = _cells(lines[start], delimiter)
    # Where the header is repeated, the rows under its first copy are no title.
    start = next(index for index in range(start + 1) if _cells(lines[index], delimiter) == header)
    rows = [row for row in _rows(path, lines, start + 1, delimiter) if row[1] != header]
    header = [heading[:200] for heading in header]
    if rows and not any(re.match(r"[+-]?[.,]?\d", cell) for cell in rows[0][1]):  # a row of units
        units = rows.pop(0)[1]
        header = [with_unit(heading, cell_at(units, place)[:200]) for place, heading in enumerate(header)]
    return Sheet(path, start + 1, header, within_the_limit(path, rows), delimiter)


def cell_at(cells: list[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def with_unit(heading: str, unit: str) -> str:
    """A unit that only repeats the heading's is left off. One that contradicts it makes it unreadable."""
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


def _find_header(lines: list[str], columns: Sequence[Column]) -> tuple[int, str, int]:
    """The line that names the most columns, the delimiter under which it does, and how many it names."""
    scores = {}
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in _DELIMITERS:
            if len(cells := _cells(line[:5000], delimiter)) > 1:
                words = {cell for cell in cells if not _NUMERAL.fullmatch(cell)}
                scores[index, delimiter] = sum(any(map(column.rank, words)) for column in columns)
    # A title may name the columns too, but in words parted by spaces, and above the header.
    best = max(scores, key=lambda at: (min(scores[at], 2), at[1] != " ", at[0], scores[at]), default=None)
    return (0, "", 0) if best is None else (*best, scores[best])


def _rows(path: Path, lines: list[str], start: int, delimiter: str) -> list[Row]:
    """Each row that holds something, from the line `start` on."""

    def filled() -> Iterator[Row]:
        for line_number, line in enumerate(lines[start:], start + 1):
            if line.strip() and not _COMMENT.match(line) and any(cells := _cells(line, delimiter)):
                yield line_number, cells

    spare = MAX_TABLE_ROWS  # for titles, units and a header that is repeated on each page
    return within_the_limit(path, list(islice(filled(), MAX_TABLE_ROWS + spare + 1)), spare)


def _bare_sheet(path: Path, lines: list[str], columns: Sequence[Column]) -> Sheet | None:
    """Columns of numbers with at most a title above them. Any other header might mean another order."""
    for delimiter in _DELIMITERS:
        head = _rows(path, [line[:5000] for line in lines[:_HEADER_WITHIN_LINES]], 0, delimiter)
        filled = [(line, cells, [cell for cell in cells if cell]) for line, cells in head]
        body = list(dropwhile(lambda row: len(row[2]) == 1 and row[2][0][0].isalpha(), filled))
        sound = [
            cells
            for _, cells, values in body
            if len(values) == len(columns) and all(map(_NUMERAL.fullmatch, values))
        ]
        # One line proves nothing: 0,35 may be one number. A slip in a few is reported when they are read.
        if len(sound) > max(len(body) // 2, 1) and any(map(_NUMERAL.fullmatch, body[0][2])):
            indent = next(place for place, cell in enumerate(sound[0]) if cell)
            header = [""] * indent + [column.example for column in columns]
            rows = within_the_limit(path, _rows(path, lines, body[0][0] - 1, delimiter))
            return Sheet(path, body[0][0], header, rows, delimiter)
    return None


_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a little over one, or over a thousand
_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")


def decimal_mark(path: Path, cells: list[tuple[int, str]], delimiter: str) -> str:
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


def number(where: str, cell: str, mark: str) -> float:
    if mark == "." and _PLAIN.fullmatch(cell):  # nearly every cell, so it is worth a short cut
        return float(cell)
    text = cell.replace("−", "-")
    grouping = rf"[\s'’{'.,'.replace(mark, '')}]"
    if re.match(rf"[+-]?\d{{1,3}}({grouping}\d{{3}})+(?!\d)", text):
        text = re.sub(grouping, "", text)
    if re.fullmatch(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?", text[:400]):
        value = float(text[:400].replace(",", "."))
        if math.isfinite(value) and len(text) < 400:
            return value
    raise InputError(f"{where}: {cell[:40]!r} is not a number" if cell else f"{where}: the cell is empty")
