"""The `sweep` command."""

import argparse
from collections.abc import Sequence
from functools import partial

import ascentloop
from ascentloop.cli.campaigns import add_flying_options, fly_campaigns
from ascentloop.cli.options import (
    add_law_option,
    add_method_options,
    add_output_options,
    add_parts_options,
    add_scenario_options,
    folder_from,
    parts_from,
    scenario_from,
    show,
    toml_value,
    unpad,
)
from ascentloop.errors import InputError

_CAMPAIGN_DEFAULTS = {"seed": 0, "guidance": "convex", "timeout": 60.0} | dict.fromkeys(
    ("workers", "scheduler", "environment", "plant")
)


def add_sweep_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    parser.add_argument("key", metavar="KEY", help="a dotted key, or several joined by commas")
    parser.add_argument("values", metavar="VALUE", nargs="+", type=unpad, help="a TOML value")
    parser.add_argument(
        "--by",
        nargs="+",
        action="append",
        type=unpad,
        metavar=("KEY", "VALUE"),
        help="a second key and its values: each gets a curve of its own",
    )
    add_method_options(parser)
    parser.add_argument("--runs", type=int, metavar="N", help="fly a campaign of N flights at each value")
    add_law_option(parser)
    add_parts_options(parser)
    add_flying_options(parser)
    add_output_options(parser, default="a new folder under out/; with --runs, the same each time")


def run_sweep(args: argparse.Namespace) -> int:
    """Plan once for each value of a key, or of two keys, each from its neighbour's answer.

    A point that fails is listed with its cause, the others go on, and the exit status is 1.
    With --runs, each value gets a campaign too, on the same seeds, and the same command again resumes.

      ascentloop sweep vega-polar splashdown.latitude_deg 57 60 68 76
      ascentloop sweep vega-polar target.perigee_km,target.apogee_km 500 600 700 \\
          --by target.inclination_deg 70 90 sso --unset splashdown
      ascentloop sweep vega-flight guidance.convex.margin_sigmas 1 2 3.5 --runs 100
    """
    scenario, values = scenario_from(args), [toml_value(text) for text in args.values]
    by = _second_key(args)
    options = {"by": by, "method": args.method, "solver": args.solver, **parts_from(args)}
    start = partial(ascentloop.sweep, scenario, args.key, values, **options)
    describe = partial(_describe, args.values)
    if args.runs is not None:
        keys = args.key if by is None else f"{args.key}-{by[0]}"
        label = f"sweep-{scenario.name}-{keys}-{args.guidance}"
        return fly_campaigns(args, label, partial(start, guidance=args.guidance), describe, _exit_status)
    for option, default in _CAMPAIGN_DEFAULTS.items():
        if getattr(args, option) != default:
            raise InputError(f"--{option} needs --runs: without it a sweep only plans")
    with folder_from(args, "sweep", scenario.name) as out:
        result = start(out=out, overwrite=args.overwrite, progress=True)
    show(args, result.summary(), f"{describe(result)}\nReport: {out / 'report.html'}")
    return _exit_status(result)


def _second_key(args: argparse.Namespace) -> tuple[str, list[object]] | None:
    if args.by is None:
        return None
    if len(args.by) > 1:
        raise InputError("--by: is given more than once, and a sweep has at most two keys")
    key, *texts = args.by[0]
    return key, [toml_value(text) for text in texts]


def _exit_status(result: "ascentloop.Sweep") -> int:
    return 0 if result.converged else 1


def _describe(written: Sequence[str], result: "ascentloop.Sweep") -> str:
    from ascentloop.sweeps.tables import grid_table, success_table

    if result.by_key is None:
        lines = _point_lines(written, result)
    else:
        failed = [point for point in result.points if not point.converged]
        lines = [grid_table(result).text(), *(f"At {result.label(it)}: {it.message}" for it in failed)]
    return "\n".join(lines if result.runs is None else [*lines, "", success_table(result).text(), ""])


def _point_lines(written: Sequence[str], result: "ascentloop.Sweep") -> list[str]:
    width = max(map(len, (result.key, *written)))
    lines = [f"{result.key:>{width}}  {'status':13} payload_kg  propellant_left_kg"]
    for text, point in zip(written, result.points, strict=True):
        figures = point.message
        if point.plan is not None and point.converged:
            figures = f"{point.plan.payload_kg:10.2f}  {max(point.plan.propellant_left_kg, 0.0):18.2f}"
        lines.append(f"{text:>{width}}  {point.status:13} {figures}")
    return lines
