"""Plan once for each value of one key, each from its neighbour's answer.

A point that fails is listed with its cause, the others go on, and the exit status is 1.

  ascentloop sweep vega-polar splashdown.latitude_deg 57 60 68 76
  ascentloop sweep vega-polar target.perigee_km,target.apogee_km 500 600 700
"""

import argparse

from ascentloop.cli.options import (
    add_method_options,
    add_output_options,
    add_scenario_options,
    folder_from,
    scenario_from,
    show,
    toml_value,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    parser.add_argument("key", metavar="KEY", help="a dotted key, or several joined by commas")
    parser.add_argument("values", metavar="VALUE", nargs="+", help="a TOML value")
    add_method_options(parser)
    add_output_options(parser)


def run(args: argparse.Namespace) -> int:
    scenario, values = scenario_from(args), [toml_value(text) for text in args.values]
    from ascentloop.sweeps import sweep

    with folder_from(args, "sweep", scenario.name) as out:
        result = sweep(
            scenario,
            args.key,
            values,
            method=args.method,
            solver=args.solver,
            out=out,
            overwrite=args.overwrite,
            progress=True,
        )
    width = max(map(len, (args.key, *args.values)))
    lines = [f"{args.key:>{width}}  {'status':13} payload_kg  propellant_left_kg"]
    for text, point in zip(args.values, result.points, strict=True):
        figures = point.message
        if point.plan is not None and point.converged:
            figures = f"{point.plan.payload_kg:10.2f}  {max(point.plan.propellant_left_kg, 0.0):18.2f}"
        lines.append(f"{text:>{width}}  {point.status:13} {figures}")
    show(args, result.summary(), "\n".join([*lines, f"Report: {out / 'report.html'}"]))
    return 0 if result.converged else 1
