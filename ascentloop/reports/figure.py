"""Figures as plain Plotly JSON, which spares the second that Plotly's classes take to validate them."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Json: TypeAlias = dict[str, Any]

BLUE, ORANGE, GREEN, PURPLE, SKY, GOLD = "#0072b2", "#e07b00", "#009e73", "#a3569b", "#56b4e9", "#a08400"
RED, GREY, INK = "#c62828", "#8a94a0", "#1d2733"
TIME = "Time from lift-off (s)"
_PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY, GOLD)


@dataclass(frozen=True, eq=False)
class Figure:
    """One plot of a report. A notebook displays it."""

    title: str
    data: list[Json]
    layout: Json
    caption: str = ""
    wide: bool = False

    def to_plotly(self) -> Any:
        """Return the figure as a `plotly.graph_objects.Figure`, to restyle or to save."""
        from plotly.graph_objects import Figure as PlotlyFigure

        return PlotlyFigure(self._with_title())

    def _with_title(self) -> Json:
        margin = self.layout["margin"] | {"t": 80}
        title = {"text": label(self.title), "y": 0.98}
        return {"data": self.data, "layout": self.layout | {"title": title, "margin": margin}}

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> Json:
        return {"application/vnd.plotly.v1+json": self._with_title(), "text/plain": f"Figure: {self.title}"}

    def __repr__(self) -> str:
        return f"Figure({self.title!r})"


def colour(index: int) -> str:
    return _PALETTE[index % len(_PALETTE)]


def shade(fraction: float) -> str:
    """Return a colour from dark blue at 0 to orange at 1, for lines that have an order."""
    return f"hsl({225 - 195 * fraction:.0f},80%,{30 + 18 * fraction:.0f}%)"


def tint(color: str, opacity: float = 0.13) -> str:
    """Make a #rrggbb colour translucent. It is written as rgba(), since an older Plotly refuses #rrggbbaa."""
    red, green, blue = bytes.fromhex(color[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def label(text: str) -> str:
    """Escape text for a label, in which Plotly would otherwise read tags and links."""
    return html.escape(text, quote=False)


def numbers(values: ArrayLike, digits: int = 7) -> list[float | None]:
    """Round values to keep the page small. A value that is not finite becomes a gap in the line."""
    array = np.asarray(values, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Powers of ten are exact up to the 22nd, so each quotient prints as the short decimal that it is.
        scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(array))), 0, 22)
        rounded = np.round(array * scale) / scale
    listed: list[float | None] = rounded.tolist()
    for gap in np.flatnonzero(~np.isfinite(rounded)).tolist():
        listed[gap] = None
    return listed


def line(name: str, x: ArrayLike, y: ArrayLike, color: str, dash: str = "solid", **more: Any) -> Json:
    style = {"color": color, "dash": dash, "width": 2 if dash == "solid" else 1.5}
    trace = {"type": "scatter", "mode": "lines", "name": label(name), "line": style}
    return trace | {"x": numbers(x), "y": numbers(y)} | more


def points(
    name: str, x: ArrayLike, y: ArrayLike, color: str, symbol: str = "circle", size: int = 6, **more: Any
) -> Json:
    style = {"color": color, "symbol": symbol, "size": size}
    trace = {"type": "scatter", "mode": "markers", "name": label(name), "marker": style}
    return trace | {"x": numbers(x), "y": numbers(y)} | more


def level(name: str, x: ArrayLike, value: float, color: str = RED) -> Json:
    """Draw a limit or a target across the span of `x`."""
    return line(name, [np.min(x), np.max(x)], [value, value], color, "dash")


def whiskers(values: ArrayLike, lows: ArrayLike, highs: ArrayLike) -> Json:
    """Return error bars, for a trace's `error_x` or `error_y`."""
    below, above = numbers(np.subtract(values, lows)), numbers(np.subtract(highs, values))
    return {"type": "data", "symmetric": False, "arrayminus": below, "array": above, "thickness": 1.5}


def box(name: str, x: Sequence[float], y: Sequence[float], color: str, **more: Any) -> Json:
    return line(name, [x[0], x[1], x[1], x[0], x[0]], [y[0], y[0], y[1], y[1], y[0]], color, "dash", **more)


def axis(title: str, **more: Any) -> Json:
    """Return an axis. `title` ends with its unit in brackets."""
    style = {
        "gridcolor": "#e8ebef",
        "zerolinecolor": "#cdd3da",
        "automargin": True,
        "exponentformat": "power",
        "minexponent": 6,
    }
    return {"title": {"text": label(title), "standoff": 8}} | style | more


def figure(
    title: str, data: list[Json], x: Json, y: Json, caption: str = "", wide: bool = False, **more: Any
) -> Figure:
    layout = {
        "xaxis": x,
        "yaxis": y,
        "height": 340,
        "margin": {"l": 60, "r": 36, "t": 30, "b": 45},
        "modebar": {"orientation": "v"},  # along the top, the bar would cover the legend
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "plot_bgcolor": "white",
    }
    return Figure(title, data, layout | more, caption, wide)
