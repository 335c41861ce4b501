"""Writing a finished campaign or comparison. `summary.json` comes last, since it says "complete"."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ascentloop.campaigns.report import campaign_report, comparison_report
from ascentloop.campaigns.result import Campaign, Comparison
from ascentloop.campaigns.runs import FIGURES
from ascentloop.output import write_csv
from ascentloop.output.kml import write_footprints
from ascentloop.output.salvage import write_result
from ascentloop.version import __version__


def write_campaign(folder: Path, campaign: Campaign) -> None:
    write_result(
        folder,
        campaign.summary(),
        partial(_write_runs, folder / "runs.csv", campaign),
        partial(_write_footprints, folder, campaign),
        lambda: campaign_report(campaign).write(folder / "report.html"),
    )


def _write_footprints(folder: Path, campaign: Campaign) -> None:
    write_footprints(
        folder,
        campaign.scenario.name,
        impacts={body: points.tolist() for body, points in campaign.fallen.items()},
        outlines={
            f"{body}: 99% footprint": np.column_stack(ellipse.outline()).tolist()
            for body, ellipse in campaign.footprints.items()
        },
    )


def _write_runs(path: Path, campaign: Campaign) -> None:
    """Write `runs.csv`.

    Newer figures follow `cause`, so that the first release's columns keep their places.
    """
    columns = {name: campaign.figures[name] for name in FIGURES}
    further = {name: values for name, values in campaign.figures.items() if name not in FIGURES}
    if (aim := campaign.scenario.splashdown) is not None:
        points = campaign.impacts.get(aim.stage, np.full((campaign.runs, 2), np.nan))
        columns |= {"splashdown_latitude_deg": points[:, 0], "splashdown_longitude_deg": points[:, 1]}
    columns |= {
        f"truth.{key}": values[:, 0] for key, values in campaign.errors.items() if values.shape[1] == 1
    }
    labels: dict[str, Sequence[str | None]] = {"sounding": campaign.soundings} if campaign.soundings else {}
    if any(version != __version__ for version in campaign.versions):
        labels["version"] = campaign.versions
    rows = (
        [
            *(run, int(campaign.seeds[run]), str(campaign.status[run])),
            *(_cell(column[run]) for column in columns.values()),
            *(" ".join(campaign.missed[run]), campaign.causes[run]),
            *(_cell(column[run]) for column in further.values()),
            *(column[run] for column in labels.values()),
        ]
        for run in range(campaign.runs)
    )
    write_csv(path, ["run", "seed", "status", *columns, "missed", "cause", *further, *labels], rows)


def _cell(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def write_comparison(folder: Path, comparison: Comparison) -> None:
    rows = [
        {
            "guidance": law,
            "runs": it.runs,
            "successes": it.successes,
            "success_lower_bound": it.success_lower_bound,
        }
        | {
            f"{rank}_{name}": ranks[rank] if math.isfinite(ranks[rank]) else None
            for name, ranks in it.percentiles.items()
            if name in comparison.outcomes
            for rank in ("p1", "p50", "p99")
        }
        for law, it in comparison.campaigns.items()
    ]
    write_result(
        folder,
        comparison.summary(),
        partial(write_csv, folder / "compare.csv", list(rows[0]), [list(row.values()) for row in rows]),
        lambda: comparison_report(comparison).write(folder / "report.html"),
    )
