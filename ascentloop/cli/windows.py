"""The command that finds launch windows."""

import argparse
import sys

import ascentloop
from ascentloop.cli.options import (
    add_limit_option,
    add_output_options,
    add_scenario_options,
    folder_from,
    scenario_from,
    show,
)


def add_window_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    parser.add_argument("--day", required=True, metavar="DATE", help="the day in UTC, as in 2030-03-20")
    add_limit_option(parser)
    add_output_options(parser)


def run_window(args: argparse.Namespace) -> int:
    """Find a day's launch windows, to the north and to the south.

    The target needs ltan, plane_of or raan_from_equinox_deg. A window is where vehicle.payload_kg can be
    carried or, without it, where the payload is within 5% of its best. A day with none exits 1, and says why.

      ascentloop window vega-sso --set target.ltan=22:30 --day 2030-03-20
    """
    from ascentloop.windows.day import day_of, noon
    from ascentloop.windows.report import windows_table

    day = day_of(args.day)
    args.set.append(f"site.launch_time={noon(day).isoformat()}")  # The scenario need not have one of its own.
    scenario = scenario_from(args)
    with folder_from(args, "window", scenario.name) as out:
        result = ascentloop.window(
            scenario, day, limits=args.limits, out=out, overwrite=args.overwrite, progress=True
        )
    lines = [windows_table(result).text(), result.message] if result.windows else [f"No window on {day}"]
    show(args, result.summary(), "\n".join(filter(None, [*lines, f"Report: {out / 'report.html'}"])))
    if not result.windows:
        print(f"{scenario.name}: {result.message}", file=sys.stderr)
    return 0 if result.windows else 1
