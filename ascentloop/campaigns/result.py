"""The result of a campaign."""

import math
import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ascentloop.campaigns.elements import Element, targeted_elements
from ascentloop.campaigns.runs import FIGURES, IN_FOOTPRINT, RELEASED
from ascentloop.campaigns.side_files import Columns
from ascentloop.campaigns.statistics import (
    CONFIDENCE,
    Driver,
    Footprint,
    count_failures,
    footprint,
    mean_and_sigma,
    rank_drivers,
    success_lower_bound,
)
from ascentloop.campaigns.store import SCENARIO_FILE
from ascentloop.flight.result import ends_in_orbit
from ascentloop.output.files import SUMMARY_FORMAT
from ascentloop.reports.limits import extreme_of
from ascentloop.scenario import Scenario
from ascentloop.version import __version__
from interfaces.constraints import Measurement, PathConstraint
from interfaces.fields import Floats
from interfaces.limits import path_constraints
from interfaces.mission import Success
from simulator.conditions import FlightStatus

PERCENTILES = {"min": 0, "p1": 1, "p5": 5, "p50": 50, "p95": 95, "p99": 99, "max": 100}
_APSIS, _SPLASHDOWN = "apsis_error_km", "splashdown_error_km"
_APSIDES = ("perigee_km", "apogee_km")
ATTITUDE_OUTCOMES = {
    "max_gimbal_deg": "Peak gimbal angle (°)",
    "max_gimbal_rate_deg_s": "Peak gimbal rate (°/s)",
    "max_pointing_error_deg": "Peak pointing error (°)",
    "max_body_rate_deg_s": "Peak body rate (°/s)",
    "min_gain_margin_dB": "Least gain margin (dB)",
    "min_delay_margin_s": "Least delay margin (s)",
}
"""The labels of the figures that a rigid body adds."""
FAILURE = "failure"
_NEGLIGIBLE = 2e-4
"""The smallest effect that is ranked, as a fraction of the tolerance or the figure: 1 m of an apsis."""


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """A finished campaign. Every array has a row for each run, with NaN for a figure that the run lacks."""

    scenario: Scenario
    guidance: str
    seed: int
    folder: Path | None
    resumed: int
    """How many of the runs were already stored when this call began."""
    seeds: NDArray[np.int64]
    status: NDArray[np.str_]
    causes: tuple[str, ...]
    missed: tuple[tuple[str, ...], ...]
    """The requirements that each run missed."""
    figures: dict[str, Floats]
    """The figures of each run, under the column names of `runs.csv`."""
    impacts: dict[str, Floats]
    """The latitude and longitude of each dropped body's impact, in degrees."""
    errors: dict[str, Floats]
    """The true values of each error that varies: one column for a factor, and many for a profile."""
    versions: tuple[str, ...] = ()
    """The version of ascentloop that flew each run."""
    soundings: tuple[str | None, ...] = ()
    """The name of the sounding that each run drew, if the scenario has any."""
    timings: dict[str, Floats] = field(default_factory=dict)
    """The law's `compute_s`, `median_cycle_ms` and `slowest_cycle_ms` in each run."""
    trajectories: Mapping[int, Columns] = field(default_factory=dict)
    """The columns of each kept trajectory, by run number."""
    part_options: tuple[str, ...] = ()
    """The command line's options for the user's limits, environment and plant."""
    own_limits: tuple[Measurement, ...] = ()
    """One measurement of each of the user's limits, for its name, unit and bound."""

    def __repr__(self) -> str:
        return (
            f"<Campaign of {self.scenario.name}, {self.guidance}: {self.successes} of {self.runs} succeeded>"
        )

    @property
    def runs(self) -> int:
        return len(self.seeds)

    @property
    def succeeded(self) -> NDArray[np.bool_]:
        return np.asarray(self.status == FlightStatus.SUCCESS.value)

    @property
    def flew_to_the_end(self) -> NDArray[np.bool_]:
        return np.asarray(self.succeeded | (self.status == FlightStatus.MISSED.value))

    @cached_property
    def ended_in_orbit(self) -> NDArray[np.bool_]:
        """Whether each run succeeded, or left its payload with a safe perigee."""
        released = self.figures.get(RELEASED, np.zeros(self.runs)) == 1
        ends = zip(self.status, self.figures["perigee_km"], released, strict=True)
        return np.array([ends_in_orbit(self.scenario, *end) for end in ends], dtype=bool)

    @property
    def in_orbit(self) -> int:
        """The number of runs that ended in orbit, the successes included. The others were lost."""
        return int(self.ended_in_orbit.sum())

    @property
    def successes(self) -> int:
        return int(self.succeeded.sum())

    @property
    def success_rate(self) -> float:
        return self.successes / self.runs

    @property
    def success_lower_bound(self) -> float:
        return success_lower_bound(self.successes, self.runs)

    @cached_property
    def failures(self) -> dict[str, int]:
        """How many runs failed in each way, commonest first. A run may miss several requirements."""
        return count_failures(zip(self.status.tolist(), self.missed, strict=True))

    def at_injection(self, figure: str) -> Floats:
        """Return a figure for every run, with NaN for the runs that were cut short."""
        return np.where(self.flew_to_the_end, self.figures[figure], np.nan)

    @cached_property
    def bounded(self) -> dict[str, PathConstraint | Measurement]:
        """The limits that have a bound and that applied in some run, by the name of their figure."""
        named = {f"{'min' if it.is_floor else 'max'}_{it.key}": it for it in path_constraints(self.scenario)}
        declared = {
            name: limit
            for name, limit in named.items()
            if limit.bound is not None
            and name in self.figures
            and np.any(np.abs(self.figures[name]) > limit.rounding)
        }
        return {**declared, **{it.figure: it for it in self.own_limits if it.figure in self.figures}}

    @cached_property
    def elements(self) -> list[Element]:
        """The elements that the targets set, the payload's first."""
        return targeted_elements(self.scenario)

    @cached_property
    def judged_elements(self) -> list[Element]:
        """The elements that have a tolerance, less any that an earlier release did not record in its runs."""
        nodes_deg = self.figures.get("raan_deg", np.full(self.runs, np.nan))
        has_all = np.isfinite(nodes_deg[self.flew_to_the_end]).all()
        return [it for it in self.elements if it.allowed and (has_all or it.error_column in FIGURES)]

    @cached_property
    def _tolerances(self) -> dict[str, tuple[str, float]]:
        """The label and the tolerance of each error that is judged. The two apsides count as one."""
        found = {}
        for element in self.judged_elements:
            is_apsis = element.column in _APSIDES
            name, words = (_APSIS, "Apsis error (km)") if is_apsis else (element.error_column, element.label)
            found[name] = words, element.allowed or math.inf
        if _aims_splashdown(self.scenario):
            found[_SPLASHDOWN] = "Splash-down error (km)", self.scenario.success.splashdown_km
        return found

    @cached_property
    def outcomes(self) -> dict[str, str]:
        """The labels of the figures that get percentiles and a ranking of errors."""
        return {
            **{name: words for name, (words, _) in self._tolerances.items()},
            "propellant_left_kg": "Propellant left (kg)",
            "max_heat_flux_W_m2": "Peak heat flux (W/m²)",
            **{name: extreme_of(limit) for name, limit in self.bounded.items()},
            **{name: words for name, words in ATTITUDE_OUTCOMES.items() if name in self.figures},
        }

    def is_worst_when_low(self, outcome: str) -> bool:
        return outcome == "propellant_left_kg" or outcome.startswith("min_")

    def worst_rank(self, outcome: str) -> str:
        return "p1" if self.is_worst_when_low(outcome) else "p99"

    def sizes(self, outcome: str) -> Floats:
        """Return an outcome's size in every run. A run that lacks the figure counts as infinitely bad."""
        values = self.at_injection(outcome)
        worst = -math.inf if self.is_worst_when_low(outcome) else math.inf
        is_signed = outcome in self.bounded or outcome in ATTITUDE_OUTCOMES
        return np.where(np.isnan(values), worst, values if is_signed else np.abs(values))

    @cached_property
    def percentiles(self) -> dict[str, dict[str, float]]:
        """The nearest-rank percentiles of each outcome's size."""
        table = {}
        for name in self.outcomes:
            ranks = np.percentile(self.sizes(name), list(PERCENTILES.values()), method="inverted_cdf")
            table[name] = dict(zip(PERCENTILES, ranks.tolist(), strict=True))
        return table

    def accuracy(self, element: Element) -> dict[str, float]:
        """Return the `mean` and sample `sigma` of an element's signed error, over the `runs` in orbit."""
        return mean_and_sigma(self.figures[element.error_column][self.ended_in_orbit])

    @property
    def injection(self) -> dict[str, dict[str, float]]:
        """The accuracy of each element that the payload's target sets."""
        return {it.key: self.accuracy(it) for it in self.elements if it.phase is None}

    @property
    def phase_injection(self) -> dict[str, dict[str, dict[str, float]]]:
        """The same as `injection` for each other target, by the name of its phase."""
        phases = dict.fromkeys(it.phase for it in self.elements if it.phase is not None)
        return {
            phase: {it.key: self.accuracy(it) for it in self.elements if it.phase == phase}
            for phase in phases
        }

    @property
    def fallen(self) -> dict[str, Floats]:
        """The impacts, without the runs in which a body never came down."""
        return {body: points[np.isfinite(points[:, 0])] for body, points in self.impacts.items()}

    @cached_property
    def footprints(self) -> dict[str, Footprint]:
        radius_km, has_land = self.scenario.earth.radius_m / 1e3, self.scenario.earth.is_the_earth
        return {
            body: footprint(points[:, 0], points[:, 1], radius_km, has_land)
            for body, points in self.fallen.items()
        }

    @property
    def predicted_footprints(self) -> dict[str, float] | None:
        """How many runs predicted a 95% footprint, and how many of their impacts lay inside it."""
        if IN_FOOTPRINT not in self.figures:
            return None
        flags = self.figures[IN_FOOTPRINT]
        runs, inside = int(np.isfinite(flags).sum()), int(np.nansum(flags))
        return {"runs": runs, "inside": inside, "share": inside / runs}

    @cached_property
    def warnings(self) -> list[str]:
        footprints = self.footprints if self.scenario.earth.is_the_earth else {}
        lines = [line for body, ellipse in footprints.items() if (line := ellipse.land_warning(body))]
        return lines + [
            f"ascentloop {version} flew {count} of the {self.runs} runs. `fly --seed` repeats those exactly "
            "only with that version."
            for version, count in Counter(self.versions).items()
            if version != __version__ and count < self.runs
        ]

    @cached_property
    def drivers(self) -> dict[str, list[Driver]]:
        """The errors that affect failure and each outcome, strongest first."""
        drivers = {FAILURE: rank_drivers(self.errors, (~self.succeeded).astype(float))}
        usual = replace(self, scenario=self.scenario.model_copy(update={"success": Success()}))._tolerances
        for name in self.outcomes:
            values = self.at_injection(name)
            size = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
            # A tolerance that was widened to let any flight pass does not show what matters.
            scale = min(self._tolerances[name][1], usual[name][1]) if name in usual else max(size, 1.0)
            views = [values, self._signed_apsis_error_km()] if name == _APSIS else [values]
            rankings = [rank_drivers(self.errors, view, negligible=_NEGLIGIBLE * scale) for view in views]
            drivers[name] = max(rankings, key=lambda ranked: sum(driver.share for driver in ranked))
        return drivers

    def _signed_apsis_error_km(self) -> Floats:
        """Return the signed error of the worse apsis.

        Its size alone hides causes that add up with either sign.
        """
        perigee_km, apogee_km = self.at_injection("perigee_error_km"), self.at_injection("apogee_error_km")
        return np.where(np.isnan(apogee_km) | (np.abs(perigee_km) > np.abs(apogee_km)), perigee_km, apogee_km)

    @cached_property
    def tolerance_used(self) -> Floats:
        """Each run's largest error or load as a fraction of what is allowed; infinite if it was cut short."""
        shares = [np.where(self.flew_to_the_end, 0.0, math.inf)]
        shares += [self.sizes(name) / allowed for name, (_, allowed) in self._tolerances.items()]
        for name, limit in self.bounded.items():
            # Steering uses all of a limit that it holds, in every run.
            if limit.bound and not (isinstance(limit, PathConstraint) and limit.held_by_steering):
                excess = (-1 if limit.is_floor else 1) * (self.figures[name] - limit.bound) / abs(limit.bound)
                shares.append(np.nan_to_num(1 + excess))
        return np.asarray(np.max(shares, axis=0))

    @property
    def runs_worst_first(self) -> list[int]:
        """The run numbers: failures and then successes, each in falling order of `tolerance_used`."""
        return [int(run) for run in np.lexsort((-self.tolerance_used, self.succeeded))]

    @property
    def worst_run(self) -> int:
        return self.runs_worst_first[0]

    def refly_command(self, run: int) -> str:
        """Return the command that flies one run again, with a log and a report."""
        scenario = "SCENARIO" if self.folder is None else str(self.folder / SCENARIO_FILE)
        options = ("--seed", str(self.seeds[run]), "--guidance", self.guidance, *self.part_options)
        return shlex.join(["ascentloop", "fly", scenario, *options])

    def summary(self) -> dict[str, Any]:
        """Return the contents of `summary.json`."""
        worst = self.worst_run
        return {
            "format": SUMMARY_FORMAT,
            "status": "complete",
            "scenario": self.scenario.name,
            "guidance": self.guidance,
            "seed": self.seed,
            "runs": self.runs,
            "successes": self.successes,
            "in_orbit": self.in_orbit,
            "success_rate": self.success_rate,
            "success_lower_bound": self.success_lower_bound,
            "confidence": CONFIDENCE,
            "failures": self.failures,
            "percentiles": self.percentiles,
            "injection": self.injection,
            "phase_injection": self.phase_injection,
            "footprints": {body: asdict(ellipse) for body, ellipse in self.footprints.items()},
            "predicted_footprints": self.predicted_footprints,
            "drivers": {name: list(map(asdict, ranked)) for name, ranked in self.drivers.items()},
            "worst_run": {
                "run": worst,
                "seed": int(self.seeds[worst]),
                "status": str(self.status[worst]),
                "cause": self.causes[worst],
                "command": self.refly_command(worst),
            },
            "warnings": self.warnings,
        }


def _aims_splashdown(scenario: Scenario) -> bool:
    aim = scenario.splashdown
    return aim is not None and (aim.latitude_deg is not None or aim.longitude_deg is not None)
