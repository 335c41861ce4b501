"""The scenarios that come with the package."""

import re
from itertools import takewhile
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "scenarios"
"""The folder of shipped scenarios: inside the package in a wheel, and scenarios/ in a checkout."""


def shipped_scenarios() -> dict[str, Path]:
    """Return the shipped scenarios' paths by name, such as vega-flight or faults/outage."""
    paths = sorted(SHIPPED.rglob("*.toml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(SHIPPED).with_suffix("").as_posix(): path for path in paths}


def headline(path: Path) -> str:
    """Return the first sentence of the comment that opens a scenario."""
    comment = takewhile(lambda line: line.startswith("#"), path.read_text(encoding="utf-8").splitlines())
    return re.split(r"(?<=\.)\s", " ".join(line.lstrip("# ") for line in comment))[0]
