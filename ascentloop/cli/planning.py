"""The commands that plan: `plan` and `sweep`."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial

import ascentloop
from ascentloop.cli.campaigns import add_flying_options, fly_campaigns
from ascentloop.cli.options import (
    add_law_option,
    add_limit_option,
    add_method_options,
    add_output_options,
    add_scenario_options,
    figure_lines,
    folder_from,
    scenario_from,
    show,
    toml_value,
    unpad,
)
from ascentloop.errors import InputError

_CAMPAIGN_DEFAULTS = {"seed": 0, "guidance": "convex", "workers": None, "scheduler": None, "timeout": 60.0}


def add_plan_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    add_method_options(parser)
    add_limit_option(parser)
    add_output_options(parser)


def run_plan(args: argparse.Namespace) -> int:
    """Find the optimal ascent, with no guess from you.

    With no vehicle.payload_kg it finds the heaviest payload; with one, the most propellant left.

      ascentloop plan vega-polar --set splashdown.latitude_deg=60
    """
    scenario = scenario_from(args)
    from ascentloop.planning import plan_summary

    with folder_from(args, "plan", scenario.name) as out:
        result = ascentloop.plan(
            scenario,
            method=args.method,
            solver=args.solver,
            limits=args.limits,
            out=out,
            overwrite=args.overwrite,
        )
    summary = plan_summary(result)
    lines = [
        f"{scenario.name}: {result.status} ({result.iterations} iterations, {result.solve_time_s:.2f} s)"
    ]
    if result.converged:
        lines += figure_lines(_plan_figures(result), summary["warnings"])
    show(args, summary, "\n".join([*lines, f"Report: {out / 'report.html'}"]))
    if not result.converged:
        print(f"{scenario.name}: {result.message}", file=sys.stderr)
    return 0 if result.converged else 1


def _plan_figures(result: "ascentloop.Plan") -> list[tuple[str, str]]:
    from ascentloop.geography import place
    from ascentloop.reports.limits import limit_lines

    orbit = result.orbit
    figures = [
        ("payload", f"{result.payload_kg:.2f} kg"),
        ("propellant left", f"{max(result.propellant_left_kg, 0.0):.2f} kg"),
        ("final mass", f"{result.final_mass_kg:.2f} kg, at {result.final_time_s:.1f} s"),
        ("orbit", f"{orbit.perigee_km:.2f} x {orbit.apogee_km:.2f} km, {orbit.inclination_deg:.3f}°"),
        *limit_lines(result.limits),
    ]
    for body, fall in result.falls.items():
        impact = fall.impact
        fate = f"falls at {place(impact.latitude_deg, impact.longitude_deg)}" if impact else "stays in orbit"
        figures.append((body, fate))
    return figures


def add_sweep_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    parser.add_argument("key", metavar="KEY", help="a dotted key, or several joined by commas")
    parser.add_argument("values", metavar="VALUE", nargs="+", type=unpad, help="a TOML value")
    add_method_options(parser)
    parser.add_argument("--runs", type=int, metavar="N", help="fly a campaign of N flights at each value")
    add_law_option(parser)
    add_flying_options(parser)
    add_output_options(parser, default="a new folder under out/; with --runs, the same each time")


def run_sweep(args: argparse.Namespace) -> int:
    """Plan once for each value of one key, each from its neighbour's answer.

    A point that fails is listed with its cause, the others go on, and the exit status is 1.
    With --runs, each value gets a campaign too, on the same seeds, and the same command again resumes.

      ascentloop sweep vega-polar splashdown.latitude_deg 57 60 68 76
      ascentloop sweep vega-polar target.perigee_km,target.apogee_km 500 600 700
      ascentloop sweep vega-flight guidance.convex.margin_sigmas 1 2 3.5 --runs 100
    """
    scenario, values = scenario_from(args), [toml_value(text) for text in args.values]
    start = partial(ascentloop.sweep, scenario, args.key, values, method=args.method, solver=args.solver)
    describe = partial(_describe_sweep, args.values)
    if args.runs is not None:
        label = f"sweep-{scenario.name}-{args.key}-{args.guidance}"
        return fly_campaigns(
            args, label, partial(start, guidance=args.guidance), describe, _sweep_exit_status
        )
    for option, default in _CAMPAIGN_DEFAULTS.items():
        if getattr(args, option) != default:
            raise InputError(f"--{option} needs --runs: without it a sweep only plans")
    with folder_from(args, "sweep", scenario.name) as out:
        result = start(out=out, overwrite=args.overwrite, progress=True)
    show(args, result.summary(), f"{describe(result)}\nReport: {out / 'report.html'}")
    return _sweep_exit_status(result)


def _sweep_exit_status(result: "ascentloop.Sweep") -> int:
    return 0 if result.converged else 1


def _describe_sweep(written: Sequence[str], result: "ascentloop.Sweep") -> str:
    from ascentloop.sweeps.report import success_table

    width = max(map(len, (result.key, *written)))
    lines = [f"{result.key:>{width}}  {'status':13} payload_kg  propellant_left_kg"]
    for text, point in zip(written, result.points, strict=True):
        figures = point.message
        if point.plan is not None and point.converged:
            figures = f"{point.plan.payload_kg:10.2f}  {max(point.plan.propellant_left_kg, 0.0):18.2f}"
        lines.append(f"{text:>{width}}  {point.status:13} {figures}")
    return "\n".join(lines if result.runs is None else [*lines, "", success_table(result).text(), ""])
