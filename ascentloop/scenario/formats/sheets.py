"""A table's cells, and their conversion to numbers in the scenario's units."""

import json
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

from ascentloop.errors import InputError
from ascentloop.scenario.formats.columns import Column

Row: TypeAlias = tuple[int, list[str]]
"""A line's number, and its cells."""
GAPS = frozenset({"", "nan", "NaN", "NA", "-9999", "-9999.0", "-9999,0", "-9999.00"})
"""The ways in which a measured or simulated table marks a missing value."""
_STATED_RANK = 3  # a stated column outranks every heading
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a little over one, or over a thousand
_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")


@dataclass(frozen=True)
class Sheet:
    """A header and the rows under it, still as text."""

    path: Path
    header_line: int
    header: list[str]
    rows: list[Row]
    delimiter: str = " "
    stated: dict[int, str] = field(default_factory=dict)
    """The scenario's key for each column that it states, by the column's place. It overrides the heading."""

    @property
    def places(self) -> list[str]:
        return [f"line {line}" for line, _ in self.rows]

    def has(self, column: Column) -> bool:
        return any(self._ranks(column))

    def states(self, column: Column) -> bool:
        return _STATED_RANK in self._ranks(column)

    def best_of(self, *columns: Column) -> Column | None:
        """Return the alternative that the table names best, or the first of those that tie."""
        return max(filter(self.has, columns), key=lambda column: max(self._ranks(column)), default=None)

    def heading(self, column: Column) -> str:
        """Return the text that gives the column's unit: the scenario's key, or else the file's heading."""
        place = self._place(column)
        return self.stated.get(place, self.header[place])

    def label(self, column: Column) -> str:
        """Return what the file calls the column, for a message."""
        place = self._place(column)
        return self.header[place].lstrip("# ") or f"column {place + 1}"

    def select(self, rows: Iterable[int]) -> "Sheet":
        return replace(self, rows=[self.rows[row] for row in rows])

    def read(self, columns: Sequence[Column], gaps: Collection[str] = ()) -> list[list[float]]:
        """Return each column's values in the scenario's units. A cell that is one of `gaps` gives NaN."""
        factors = [self._factor(column, columns) for column in columns]
        places = [self._place(column) for column in columns]
        if not self.rows:
            raise InputError(f"{self.path}: has a header but no rows of numbers")
        for line, cells in self.rows:
            if any(cells[len(self.header) :]):
                advice = " With decimal commas, separate the columns by semicolons." * (self.delimiter == ",")
                raise InputError(
                    f"{self.path}: line {line}: has more values than the header has columns.{advice}"
                )
        used = [(line, cell_at(cells, place)) for line, cells in self.rows for place in places]
        mark, path = _decimal_mark(self.path, used, self.delimiter), str(self.path)

        def values(label: str, place: int, factor: float) -> Iterator[float]:
            for line, cells in self.rows:
                cell = cell_at(cells, place)
                yield (
                    math.nan
                    if cell in gaps
                    else factor * _number(f"{path}: line {line}: {label}", cell, mark)
                )

        return [list(values(*each)) for each in zip(map(self.label, columns), places, factors, strict=True)]

    def curves(self, columns: Sequence[Column]) -> list[list[float]]:
        """Read the columns against the first, which must rise or fall throughout, and make that one rise."""
        table = self.read(columns)
        axis = table[0]
        falling = axis[-1] < axis[0]
        for (line, _), (before, after) in zip(self.rows[1:], pairwise(axis), strict=True):
            if after == before or (after < before) != falling:
                name = re.split(r" ?[(\[]", self.label(columns[0]))[0]
                raise InputError(
                    f"{self.path}: line {line}: {name} repeats or turns back. Keep one row for each value, "
                    "in order."
                )
        return [values[::-1] if falling else values for values in table]

    def refuse(self, cause: str, wanted: Sequence[Column]) -> InputError:
        """Return an error about the header, with a line that would state the unclear `wanted` columns."""
        entries = {key: self._reference(place) for place, key in self.stated.items()}
        for column in wanted:
            if not self.has(column):
                entries[column.key] = '"..."'
            elif self._is_repeated(column) or column.factor(self.heading(column)) is None:
                entries[column.key] = self._reference(self._place(column))
        return InputError(
            f"{self.path}: line {self.header_line}: {cause} {columns_advice(self.path, entries)}"
        )

    def listing(self) -> str:
        headings = [repr(heading[:40]) for heading in self.header if heading]
        if not headings:
            return f"The file has {len(self.header)} columns and no header."
        return f"The file's columns are {', '.join(headings[:12])}{', ...' if headings[12:] else '.'}"

    def _reference(self, place: int) -> str:
        heading = self.header[place].lstrip("# ")
        is_unique = heading and self.header.count(self.header[place]) == 1
        return json.dumps(heading, ensure_ascii=False) if is_unique else str(place + 1)

    def _ranks(self, column: Column) -> list[int]:
        return [
            _STATED_RANK * bool(column.rank(self.stated[place]))
            if place in self.stated
            else column.rank(heading)
            for place, heading in enumerate(self.header)
        ]

    def _place(self, column: Column) -> int:
        ranks = self._ranks(column)
        return ranks.index(max(ranks))

    def _is_repeated(self, column: Column) -> bool:
        ranks = self._ranks(column)
        return ranks.count(max(ranks)) > 1

    def _factor(self, column: Column, wanted: Sequence[Column]) -> float:
        """Return the factor of the column's unit, or refuse a column that is absent or unclear."""
        units = ", ".join(filter(None, column.units))
        if not self.has(column):
            raise self.refuse(f"no column is headed like {column.example!r}. {self.listing()}", wanted)
        if self._is_repeated(column):
            ranks, place = self._ranks(column), self._place(column)
            first, second = self.header[place], self.header[ranks.index(ranks[place], place + 1)]
            raise self.refuse(f"{first!r} and {second!r} are the same quantity. Keep one.", wanted)
        if (factor := column.factor(self.heading(column))) is None:
            advice = f"the unit may be {units}" if units else "it takes none"
            raise self.refuse(f"the unit of {self.label(column)!r} is missing or unknown; {advice}.", wanted)
        return factor


def columns_advice(path: Path, entries: dict[str, str]) -> str:
    """Return the sentence of a refusal that shows the `columns` to write in the scenario."""
    columns = ", ".join(f"{key} = {value}" for key, value in entries.items())
    return (
        "You can state the columns in the scenario, each key ending in the unit that the file has: "
        f'{{ file = "{path.name}", columns = {{ {columns} }} }}'
    )


def cell_at(cells: list[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def _decimal_mark(path: Path, cells: list[tuple[int, str]], delimiter: str) -> str:
    """Return the decimal mark that the table's own numbers prove. Refuse a number that is ambiguous."""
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
    """Convert a cell that may have thousands separators."""
    if mark == "." and _PLAIN.fullmatch(cell):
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
