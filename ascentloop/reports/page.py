"""A report, and the one self-contained HTML file that it becomes."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic_core import to_json

from ascentloop.output.files import write_text
from ascentloop.reports.figure import Figure

if TYPE_CHECKING:
    from jinja2 import Template


@cache
def page_template() -> "Template":
    from jinja2 import Environment, StrictUndefined  # a campaign's workers never need it

    text = files(__package__).joinpath("page.html").read_text("utf-8")
    return Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True).from_string(text)


@dataclass(frozen=True)
class Table:
    """A table of formatted text, whose first column names each row."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        """Lay the table out in columns, for a terminal."""
        rows = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n  ".join([self.title, *lines])


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """A result's verdict, figures and tables. A notebook displays it, or any one of its figures."""

    title: str
    verdict: str
    passed: bool
    details: Sequence[str] = ()
    warnings: Sequence[str] = ()
    headline: dict[str, str] = field(default_factory=dict)
    """The few values that matter most, by their labels."""
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: Sequence[Table] = ()

    def html(self) -> str:
        """Return the whole page, with the plotting library inside it."""
        from plotly.offline import get_plotlyjs  # a campaign's workers never need it

        plots = {key: {"data": figure.data, "layout": figure.layout} for key, figure in self.figures.items()}
        # With no "<" left, nothing in the data can close the script element that holds it.
        plots_json = to_json(plots, inf_nan_mode="null").decode().replace("<", "\\u003c")
        return page_template().render(report=self, plots_json=plots_json, plotly_js=get_plotlyjs())

    def write(self, path: str | Path) -> None:
        write_text(Path(path), self.html())

    def _repr_html_(self) -> str:
        page = html.escape(self.html())
        return f'<iframe srcdoc="{page}" style="width:100%;height:900px;border:0"></iframe>'

    def __repr__(self) -> str:
        return f"Report({self.title!r}, {self.verdict!r}, figures={list(self.figures)})"
