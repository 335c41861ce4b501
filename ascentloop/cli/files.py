"""The commands that only read or write files: `scenarios`, `new`, `schema` and `report`."""

import argparse
import json
import shlex
from pathlib import Path

import ascentloop
from ascentloop.cli.options import add_json_option, show


def add_scenarios_arguments(parser: argparse.ArgumentParser) -> None:
    add_json_option(parser)


def run_scenarios(args: argparse.Namespace) -> int:
    """List the shipped scenarios."""
    from ascentloop.scenario.loading import headline

    headlines = {name: headline(path) for name, path in ascentloop.shipped_scenarios().items()}
    width = max(map(len, headlines))
    show(args, headlines, "\n".join(f"{name:{width}}  {text}" for name, text in headlines.items()))
    return 0


def add_new_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", nargs="?", type=Path, default="my-launcher.toml", help="default: %(default)s"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def run_new(args: argparse.Namespace) -> int:
    """Write a commented scenario to start from."""

    ascentloop.write_starter(args.file, overwrite=args.overwrite)
    print(f"Wrote {args.file}. Edit it, then run: ascentloop plan {shlex.quote(str(args.file))}")
    return 0


def add_schema_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="changes nothing: the schema is JSON")


def run_schema(args: argparse.Namespace) -> int:
    """Print the JSON Schema of scenario files, for an editor's completion and checks.

    Save it, and start a scenario with the line "#:schema ./scenario.schema.json" (Taplo, Even Better TOML):

      ascentloop schema > scenario.schema.json
    """

    print(json.dumps(ascentloop.json_schema(), indent=2))
    return 0


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a result")
    add_json_option(parser)


def run_report(args: argparse.Namespace) -> int:
    """Write the report of a result again, from its folder.

    It takes the folder of any command, and those of the first release. It plans and flies nothing.

      ascentloop report out/plan-vega-polar
    """
    from ascentloop.reading import FIRST_REPORT, REPORT, rewrite_report
    from interfaces.wire import printable

    page = rewrite_report(args.folder)
    lines = [printable(f"{page.title}: {page.verdict}"), f"Report: {args.folder / REPORT}"]
    if (args.folder / FIRST_REPORT).exists():
        lines.append(
            f"The first release's page, with the plots that only it holds: {args.folder / FIRST_REPORT}"
        )
    about = {"title": page.title, "verdict": page.verdict, "report": str(args.folder / REPORT)}
    show(args, about, "\n".join(lines))
    return 0
