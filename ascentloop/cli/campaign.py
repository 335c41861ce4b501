"""Fly many seeded flights, and say how often guidance succeeds and what breaks it.

Each run is stored as it ends. The same command again resumes, and a larger --runs adds to the campaign.
A finished campaign exits 0, whatever its success rate.
"""

import argparse

from ascentloop.cli.monte_carlo import add_campaign_options, campaign_settings
from ascentloop.cli.options import scenario_from, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign_options(parser)
    parser.add_argument(
        "--guidance",
        default="convex",
        metavar="LAW",
        help="convex (default), peg, open-loop or package.module:Class",
    )


def run(args: argparse.Namespace) -> int:
    from ascentloop.campaigns import campaign
    from ascentloop.reports import campaign_tables as tables

    scenario = scenario_from(args)
    with campaign_settings(args, f"campaign-{scenario.name}-{args.guidance}") as settings:
        result = campaign(scenario, guidance=args.guidance, **settings)
    resumed = f" {result.resumed} of the runs were already stored." if result.resumed else ""
    shown = (tables.percentile_table(result), tables.footprint_table(result), tables.driver_table(result))
    *rates, worst, refly = tables.details(result)
    paragraphs = [
        "\n".join([f"{scenario.name}, {result.guidance}: {tables.verdict(result)}.{resumed}", *rates]),
        *(table.text() for table in shown if table.rows),
        "" if shown[-1].rows else "No error's effect stands out from the noise of so few runs.",
        "\n".join(f"Warning: {line}" for line in result.warnings),
        f"{worst}\n{refly}\nReport: {settings['out'] / 'report.html'}",
    ]
    show(args, result.summary(), "\n\n".join(filter(None, paragraphs)))
    return 0
