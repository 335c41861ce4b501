"""The result files of a campaign and of a comparison."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ascentloop.campaigns.comparison import Comparison
from ascentloop.campaigns.elements import element_columns
from ascentloop.campaigns.report import campaign_report, comparison_report
from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.runs import FIGURES
from ascentloop.output.files import CsvTable, table_of, write_csv
from ascentloop.output.kml import write_footprints
from ascentloop.output.salvage import write_result
from ascentloop.version import __version__


def write_campaign(folder: Path, campaign: Campaign) -> None:
    write_result(
        folder,
        campaign.summary(),
        partial(write_csv, folder / "runs.csv", *runs_table(campaign)),
        partial(_write_footprints, folder, campaign),
        lambda: campaign_report(campaign).write(folder / "report.html"),
    )


def write_comparison(folder: Path, comparison: Comparison) -> None:
    write_result(
        folder,
        comparison.summary(),
        partial(write_csv, folder / "compare.csv", *table_of(comparison.rows())),
        lambda: comparison_report(comparison).write(folder / "report.html"),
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


def runs_table(campaign: Campaign) -> CsvTable:
    """Return the header and the rows of `runs.csv`.

    Newer figures come last, so that each release's columns keep their places.
    """
    columns = {name: campaign.figures[name] for name in FIGURES}
    further = {name: values for name, values in campaign.figures.items() if name not in FIGURES}
    elements = {name: further.pop(name) for name in element_columns(campaign.scenario) if name in further}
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
            run,
            int(campaign.seeds[run]),
            str(campaign.status[run]),
            *(_cell(column[run]) for column in columns.values()),
            " ".join(campaign.missed[run]),
            campaign.causes[run],
            *(_cell(column[run]) for column in further.values()),
            *(column[run] for column in labels.values()),
            int(campaign.ended_in_orbit[run]),
            *(_cell(column[run]) for column in elements.values()),
        ]
        for run in range(campaign.runs)
    )
    header = ["run", "seed", "status", *columns, "missed", "cause", *further, *labels, "in_orbit", *elements]
    return header, rows


def _cell(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
