"""The command `plan`."""

import argparse
import sys

import ascentloop
from ascentloop.cli.options import (
    add_limit_option,
    add_method_options,
    add_output_options,
    add_scenario_options,
    figure_lines,
    folder_from,
    scenario_from,
    show,
)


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
    from ascentloop.reports.orbits import orbit_lines

    figures = [
        ("payload", f"{result.payload_kg:.2f} kg"),
        ("propellant left", f"{max(result.propellant_left_kg, 0.0):.2f} kg"),
        ("final mass", f"{result.final_mass_kg:.2f} kg, at {result.final_time_s:.1f} s"),
        *orbit_lines(result.mission, result.targets, with_targets=False),
        *limit_lines(result.limits),
    ]
    for body, fall in result.falls.items():
        impact = fall.impact
        fate = f"falls at {place(impact.latitude_deg, impact.longitude_deg)}" if impact else "stays in orbit"
        figures.append((body, fate))
    return figures
