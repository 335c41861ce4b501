"""The result of a comparison of laws."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ascentloop.campaigns.paired import Difference, RateDifference, difference, rate_difference
from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.statistics import CONFIDENCE


@dataclass(frozen=True)
class Paired:
    """One law's results minus those of the baseline, on the same seeds."""

    baseline: str
    success: RateDifference
    in_orbit: RateDifference
    outcomes: dict[str, Difference]
    """The difference in the size of each outcome, and in `compute_s` if every run was timed."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Several guidance laws, flown on the same seeds."""

    campaigns: dict[str, Campaign]
    """The campaign of each law. Run `i` of each has the same vehicle, air, sensor noise and link."""
    folder: Path | None

    @property
    def first(self) -> Campaign:
        return next(iter(self.campaigns.values()))

    @property
    def outcomes(self) -> dict[str, str]:
        """The outcomes that every campaign has, with their labels."""
        campaigns = self.campaigns.values()
        return {
            name: words
            for name, words in self.first.outcomes.items()
            if all(name in it.outcomes for it in campaigns)
        }

    @cached_property
    def differences(self) -> dict[str, Paired]:
        """The paired differences of each later law from the first."""
        return {law: self._paired(it) for law, it in list(self.campaigns.items())[1:]}

    def _paired(self, campaign: Campaign) -> Paired:
        first = self.first
        outcomes = {name: difference(campaign.sizes(name), first.sizes(name)) for name in self.outcomes}
        times_s = [it.timings.get("compute_s", np.array([math.nan])) for it in (campaign, first)]
        if all(np.isfinite(it).all() for it in times_s):
            outcomes["compute_s"] = difference(*times_s)
        return Paired(
            baseline=first.guidance,
            success=rate_difference(campaign.succeeded, first.succeeded),
            in_orbit=rate_difference(campaign.ended_in_orbit, first.ended_in_orbit),
            outcomes=outcomes,
        )

    @cached_property
    def compute(self) -> dict[str, dict[str, float]]:
        """Each law's compute time: the median of a flight and of a cycle, and its slowest cycle."""
        return {law: _compute_time(campaign) for law, campaign in self.campaigns.items()}

    def rows(self) -> list[dict[str, Any]]:
        """Return the rows of `compare.csv`, one for each law."""
        return [
            {name: None if _is_missing(value) else value for name, value in self._row(law).items()}
            for law in self.campaigns
        ]

    def _row(self, law: str) -> dict[str, Any]:
        campaign, paired = self.campaigns[law], self.differences.get(law)
        low, high = paired.success.interval if paired else (None, None)
        return {
            "guidance": law,
            "runs": campaign.runs,
            "successes": campaign.successes,
            "success_lower_bound": campaign.success_lower_bound,
            **{
                f"{rank}_{name}": campaign.percentiles[name][rank]
                for name in self.outcomes
                for rank in ("p1", "p50", "p99")
            },
            "in_orbit": campaign.in_orbit,
            "success_difference": paired and paired.success.difference,
            "success_difference_low": low,
            "success_difference_high": high,
            **{f"compute_{name}": value for name, value in self.compute[law].items()},
        }

    def summary(self) -> dict[str, Any]:
        """Return the contents of `summary.json`."""
        laws = {law: campaign.summary() for law, campaign in self.campaigns.items()}
        shared = ("format", "status", "scenario", "seed", "runs")
        return {key: laws[self.first.guidance][key] for key in shared} | {
            "laws": laws,
            "confidence": CONFIDENCE,
            "differences": {law: asdict(paired) for law, paired in self.differences.items()},
            "compute": self.compute,
        }


def _is_missing(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def _compute_time(campaign: Campaign) -> dict[str, float]:
    timed = {name: times[np.isfinite(times)] for name, times in campaign.timings.items()}
    if not (runs := len(timed.get("compute_s", ()))):
        return {"runs": 0} | dict.fromkeys(("flight_s", "cycle_ms", "slowest_cycle_ms"), math.nan)
    return {
        "runs": runs,
        "flight_s": float(np.median(timed["compute_s"])),
        "cycle_ms": float(np.median(timed["median_cycle_ms"])),
        "slowest_cycle_ms": float(timed["slowest_cycle_ms"].max()),
    }
