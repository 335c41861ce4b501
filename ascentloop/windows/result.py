"""The launch windows of one day."""

from dataclasses import asdict, dataclass
from datetime import date, datetime
from typing import Any, Literal

from ascentloop.output.files import SUMMARY_FORMAT, CsvTable
from ascentloop.scenario import Scenario

Direction = Literal["north", "south"]
COLUMNS = (
    "launch_time",
    "status",
    "payload_kg",
    "propellant_left_kg",
    "most_payload_kg",
    "direction",
    "message",
)


@dataclass(frozen=True)
class LiftOff:
    """The scenario's plan for one lift-off time."""

    launch_time: datetime
    direction: Direction
    """Which way the plane runs where it passes nearest to the pad."""
    status: str
    """The plan's status, or skipped if a plan nearer to the best time has failed."""
    payload_kg: float | None = None
    propellant_left_kg: float | None = None
    most_payload_kg: float | None = None
    """The heaviest payload at this time, whether or not the scenario gives one."""
    message: str = ""


@dataclass(frozen=True)
class Window:
    """A span of lift-off times. Its direction and its figures are those of its best time."""

    opens: datetime
    best: datetime
    closes: datetime
    direction: Direction
    payload_kg: float
    propellant_left_kg: float
    most_payload_kg: float


@dataclass(frozen=True, eq=False, repr=False)
class Windows:
    scenario: Scenario
    day: date
    windows: tuple[Window, ...]
    lift_offs: tuple[LiftOff, ...]
    """Every time that was planned, in order."""
    needed_kg: float | None
    """The payload that a time must offer to be in a window."""
    message: str = ""
    """Why the day has no window, or why one direction has none."""

    def __repr__(self) -> str:
        return f"<Windows of {self.scenario.name} on {self.day}: {len(self.windows)}>"

    @property
    def status(self) -> str:
        return "open" if self.windows else "closed"

    def table(self) -> CsvTable:
        """Return the contents of `window.csv`."""
        rows = (_plain(lift_off) for lift_off in self.lift_offs)
        return COLUMNS, [[row[name] for name in COLUMNS] for row in rows]

    def summary(self) -> dict[str, Any]:
        """Return the contents of `summary.json`."""
        return {
            "format": SUMMARY_FORMAT,
            "status": self.status,
            "message": self.message,
            "scenario": self.scenario.name,
            "day": self.day.isoformat(),
            "needed_kg": self.needed_kg,
            "windows": [_plain(window) for window in self.windows],
        }


def iso(instant: datetime) -> str:
    """Write a UTC time as `site.launch_time` takes it."""
    return instant.isoformat().replace("+00:00", "Z")


def _plain(record: LiftOff | Window) -> dict[str, Any]:
    return {
        key: iso(value) if isinstance(value, datetime) else value for key, value in asdict(record).items()
    }
