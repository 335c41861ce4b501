"""Collecting a campaign's runs into its result."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ascentloop.campaigns.elements import element_columns
from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.runs import FIGURES, Job, Run
from ascentloop.campaigns.side_files import StoredTrajectories, read_timings
from ascentloop.campaigns.statistics import (
    flat_errors,
)
from interfaces.constraints import Measurement
from interfaces.fields import Floats
from simulator.truth import draw_truth


def gather(
    job: Job, folder: Path | None, resumed: int, runs: Iterable[Run], count: int, *, is_kept: bool = True
) -> Campaign:
    """Collect `count` runs into a `Campaign`, holding only one `Run` in memory at a time.

    The side files are read from `folder`. Unless it `is_kept`, its trajectories are all read at once.
    """
    scenario = job.scenario
    figures: dict[str, Floats] = defaultdict(lambda: np.full(count, np.nan))
    figures |= {name: np.full(count, np.nan) for name in FIGURES}
    impacts: dict[str, Floats] = defaultdict(lambda: np.full((count, 2), np.nan))
    errors: dict[str, Floats] = {}
    labels: list[tuple[Any, ...]] = []
    own_limits: tuple[Measurement, ...] = ()
    for run in runs:
        # The errors are drawn again rather than stored, so a run whose process died has them too.
        truth = draw_truth(scenario, scenario.truth, run.seed)
        labels.append((run.seed, run.status, run.cause, run.missed, run.version, truth.sounding))
        own_limits = own_limits or run.own_limits
        for name, value in run.figures.items():
            figures[name][run.index] = value
        for body, point in run.impacts.items():
            impacts[body][run.index] = point
        for key, values in flat_errors(truth).items():
            if key not in errors:  # An error that some runs lack stays NaN there, and is left out below.
                errors[key] = np.full((count, len(values)), np.nan)
            errors[key][run.index] = values
    seeds, status, causes, missed, versions, soundings = zip(*labels, strict=True)
    figures |= {name: figures[name] for name in element_columns(scenario)}
    trajectories = {} if folder is None else StoredTrajectories(folder, count)
    return Campaign(
        scenario=scenario,
        guidance=job.guidance,
        seed=job.seed,
        folder=folder if is_kept else None,
        resumed=resumed,
        seeds=np.array(seeds, dtype=np.int64),
        status=np.array(status),
        causes=causes,
        missed=missed,
        figures=dict(figures),
        impacts=dict(impacts),
        versions=versions,
        own_limits=own_limits,
        part_options=tuple(job.parts.options()),
        timings={} if folder is None else read_timings(folder, count),
        trajectories=trajectories if is_kept else dict(trajectories),
        soundings=soundings if any(soundings) else (),
        errors={key: values for key, values in errors.items() if (np.ptp(values, axis=0) > 0).any()},
    )
