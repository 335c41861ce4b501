"""Fly several guidance laws on the same seeds, and tabulate them.

Each law gets a campaign of its own inside DIR. The same command again resumes.
"""

import argparse

from ascentloop.cli.monte_carlo import add_campaign_options, campaign_settings
from ascentloop.cli.options import scenario_from, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign_options(parser)
    parser.add_argument(
        "--guidance",
        nargs="+",
        action="extend",
        metavar="LAW",
        help="built-in laws, or package.module:Class (default: convex peg open-loop)",
    )


def run(args: argparse.Namespace) -> int:
    from ascentloop.campaigns import compare
    from ascentloop.reports import campaign_tables as tables

    scenario = scenario_from(args)
    with campaign_settings(args, f"compare-{scenario.name}") as settings:
        result = compare(scenario, **settings, **({"laws": args.guidance} if args.guidance else {}))
    warnings = [f"Warning: {line}" for line in tables.comparison_warnings(result)]
    lines = [
        tables.comparison_table(result).text(),
        "",
        *warnings,
        f"Report: {settings['out'] / 'report.html'}",
    ]
    show(args, result.summary(), "\n".join(lines))
    return 0
