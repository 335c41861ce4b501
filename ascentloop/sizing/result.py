"""The result of the search for a payload."""

from dataclasses import asdict, dataclass
from typing import Any

from ascentloop.campaigns import Campaign
from ascentloop.campaigns.statistics import CONFIDENCE, success_interval
from ascentloop.output.files import SUMMARY_FORMAT
from ascentloop.scenario import Scenario


@dataclass(frozen=True)
class Trial:
    """One payload that the search tried."""

    payload_kg: float
    runs: int
    """The number of flights made.

    Unless all seeds flew, these were the weakest, and are not a fair sample.
    """
    successes: int
    success_rate: float | None
    """The success rate, or None unless every seed was flown."""
    succeeded_with_as_much: int
    """The number of seeds that succeeded with this payload or a heavier one."""
    message: str = ""
    """Why this payload has no plan, if it has none."""


@dataclass(frozen=True, eq=False, repr=False)
class Sizing:
    scenario: Scenario
    guidance: str
    seed: int
    runs: int
    """How many seeds every payload is judged on."""
    success: float
    """The probability that was asked for."""
    nominal_payload_kg: float
    """The heaviest payload that the plan carries with no errors."""
    resolution_kg: float
    payload_kg: float | None
    """The heaviest payload at which the share `success` of the seeds succeeded, or None if there is none."""
    low_kg: float | None
    """The lower end of the payload's 95% confidence interval, or None if these runs do not bound it."""
    high_kg: float | None
    trials: tuple[Trial, ...]
    """The payloads that were tried, lightest first."""
    message: str = ""
    campaign: Campaign | None = None
    """The flights at `payload_kg`."""

    def __repr__(self) -> str:
        found = "no payload" if self.payload_kg is None else f"{self.payload_kg:.10g} kg"
        return f"<Sizing of {self.scenario.name}: {found} for {self.percent} success>"

    @property
    def status(self) -> str:
        return "unreachable" if self.payload_kg is None else "complete"

    @property
    def percent(self) -> str:
        return f"{100 * self.success:.10g}%"

    @property
    def flights(self) -> int:
        return sum(trial.runs for trial in self.trials)

    def summary(self) -> dict[str, Any]:
        """Return the contents of `summary.json`."""
        flown = self.campaign
        return {
            "format": SUMMARY_FORMAT,
            "status": self.status,
            "message": self.message,
            "scenario": self.scenario.name,
            "guidance": self.guidance,
            "seed": self.seed,
            "success": self.success,
            "payload_kg": self.payload_kg,
            "payload_interval_kg": [self.low_kg, self.high_kg],
            "confidence": CONFIDENCE,
            "resolution_kg": self.resolution_kg,
            "nominal_payload_kg": self.nominal_payload_kg,
            "runs": self.runs,
            "successes": flown and flown.successes,
            "success_interval": flown and list(success_interval(flown.successes, flown.runs)),
            "flights": self.flights,
            "trials": list(map(asdict, self.trials)),
        }
