"""The commands that fly campaigns: `campaign`, `compare` and `size`."""

import argparse
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import ascentloop
from ascentloop.cli.options import (
    LAW_FORMS,
    add_law_option,
    add_output_options,
    add_parts_options,
    add_scenario_options,
    parts_from,
    scenario_from,
    show,
)

Result = TypeVar(
    "Result", bound="ascentloop.Campaign | ascentloop.Comparison | ascentloop.Sizing | ascentloop.Sweep"
)
_RESUMING_FOLDER = "a folder under out/ named after the command, so that it resumes"


def add_campaign_arguments(parser: argparse.ArgumentParser) -> None:
    _add_campaign_options(parser)
    add_law_option(parser)


def run_campaign(args: argparse.Namespace) -> int:
    """Fly many seeded flights, and say how often guidance succeeds and what breaks it.

    Each run is stored as it ends. The same command again resumes, and a larger --runs adds to the campaign.
    A finished campaign exits 0, whatever its success rate.
    """
    scenario = scenario_from(args)
    from ascentloop.campaigns.tables import campaign_text

    start = partial(ascentloop.campaign, scenario, guidance=args.guidance, **_campaign_keywords(args))
    return fly_campaigns(args, f"campaign-{scenario.name}-{args.guidance}", start, campaign_text)


def add_compare_arguments(parser: argparse.ArgumentParser) -> None:
    _add_campaign_options(parser)
    parser.add_argument(
        "--guidance",
        nargs="+",
        action="extend",
        metavar="LAW",
        help=f"{LAW_FORMS} (default: convex peg open-loop)",
    )


def run_compare(args: argparse.Namespace) -> int:
    """Fly several guidance laws on the same seeds, and tabulate them.

    Each law gets a campaign of its own inside DIR. The same command again resumes.
    """
    scenario = scenario_from(args)
    from ascentloop.campaigns.tables import comparison_text

    laws = {"laws": args.guidance} if args.guidance else {}
    start = partial(ascentloop.compare, scenario, **laws, **_campaign_keywords(args))
    return fly_campaigns(args, f"compare-{scenario.name}", start, comparison_text)


def add_size_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    parser.add_argument(
        "--success", type=float, required=True, metavar="P", help="the probability, such as 0.9"
    )
    parser.add_argument(
        "--runs", type=int, metavar="N", help="how many seeds (default: 100, or enough for ten to fail)"
    )
    parser.add_argument(
        "--resolution",
        type=float,
        metavar="KG",
        help="the step in payload (default: about a thousandth of it)",
    )
    add_law_option(parser)
    add_parts_options(parser)
    add_flying_options(parser)
    add_output_options(parser, _RESUMING_FOLDER)


def run_size(args: argparse.Namespace) -> int:
    """Find the heaviest payload that succeeds with a given probability.

    Every payload is judged on the same seeds, and the answer is flown on all of them. The same command again
    resumes. If no payload reaches the probability, it says what fails and exits 1.

      ascentloop size vega-flight --success 0.9
    """
    scenario = scenario_from(args)
    start = partial(
        ascentloop.size,
        scenario,
        args.success,
        resolution_kg=args.resolution,
        guidance=args.guidance,
        **parts_from(args),
    )
    return fly_campaigns(
        args, f"size-{scenario.name}-{args.guidance}", start, _describe_size, _size_exit_status
    )


def _describe_size(result: "ascentloop.Sizing") -> str:
    from ascentloop.sizing import report

    lines = [f"{result.scenario.name}, {result.guidance}: {report.verdict(result)}."]
    lines += report.details(result) if result.campaign else []
    return "\n".join([*lines, f"Payloads tried: {len(result.trials)}. Flights: {result.flights}."])


def _size_exit_status(result: "ascentloop.Sizing") -> int:
    if result.payload_kg is None:
        print(f"{result.scenario.name}: {result.message}", file=sys.stderr)
    return int(result.payload_kg is None)


def _add_campaign_options(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    parser.add_argument("--runs", type=int, required=True, metavar="N", help="how many flights")
    parser.add_argument(
        "--keep-trajectories",
        action="store_true",
        help="store each run's trajectory, and plot their envelope",
    )
    add_parts_options(parser)
    add_flying_options(parser)
    add_output_options(parser, _RESUMING_FOLDER)


def _campaign_keywords(args: argparse.Namespace) -> dict[str, Any]:
    return {"keep_trajectories": args.keep_trajectories, **parts_from(args)}


def add_flying_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="decides every run's seed (default: 0)"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one for each core)"
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786"
    )
    parser.add_argument(
        "--timeout",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="a run has hung if its law is stuck on one state for this long (default: 60)",
    )


def fly_campaigns(
    args: argparse.Namespace,
    label: str,
    start: Callable[..., Result],
    describe: Callable[[Result], str],
    exit_status: Callable[[Result], int] = lambda _: 0,
) -> int:
    """Call the API's function `start`, print its result, and return the exit status.

    The default folder is the same each time, so that the same command resumes.
    """
    out = args.out or Path("out", re.sub(r"[^\w.-]+", "-", label)[:100] + f"-seed-{args.seed}")
    settings = {name: getattr(args, name) for name in ("runs", "seed", "workers", "scheduler", "overwrite")}
    try:
        result = start(**settings, timeout_s=args.timeout, out=out, progress=True)
    except ascentloop.PlanFailed as failure:
        show(args, failure.summary(), "Nothing was flown.")
        print(failure, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        advice = "Without --overwrite, the" if args.overwrite else "The"
        print(f"The finished runs are stored in {out}. {advice} same command carries on.", file=sys.stderr)
        raise
    show(args, result.summary(), f"{describe(result)}\nReport: {out / 'report.html'}")
    return exit_status(result)
