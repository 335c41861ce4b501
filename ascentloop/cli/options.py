"""The options that several commands share, and the printing of results."""

import argparse
import re
import signal
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import ascentloop
from ascentloop.errors import InputError

LAW_FORMS = "convex, paper, peg, open-loop, package.module:Class, exec:COMMAND, fmu:FILE or serial:URL"
_TRUTH_OPTIONS = {
    "--environment": "your own changes to the true air and forces",
    "--plant": "your own true vehicle",
}
_NEGATIVE_NUMBER = re.compile(r"-\.?\d[\d_.]*([eE][-+]?\d+)?")
_PLAIN_NEGATIVE_NUMBER = re.compile(r"-\d*\.?\d+")


def pad(argument: str) -> str:
    """Put a space before a number such as -1e3 or -5., which argparse would otherwise take for an option."""
    is_mistaken = _NEGATIVE_NUMBER.fullmatch(argument) and not _PLAIN_NEGATIVE_NUMBER.fullmatch(argument)
    return f" {argument}" if is_mistaken else argument


def unpad(argument: str) -> str:
    return argument[1:] if pad(argument[1:]) == argument else argument


def add_scenario_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file, or the name of a shipped scenario")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change one key, as in target.apogee_km=800 (a dotted key and a TOML value; repeatable)",
    )
    parser.add_argument(
        "--unset", action="append", default=[], metavar="KEY", help="leave one key out (repeatable)"
    )


def add_output_options(parser: argparse.ArgumentParser, default: str = "a new folder under out/") -> None:
    parser.add_argument(
        "--out",
        type=lambda text: Path(unpad(text)),
        metavar="DIR",
        help=f"where results go (default: {default})",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a result that is already in DIR")
    add_json_option(parser)


def add_law_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--guidance",
        default="convex",
        metavar="LAW",
        help=f"{LAW_FORMS} (default: convex)",
    )


def add_parts_options(parser: argparse.ArgumentParser) -> None:
    """Add the user's parts to a command that runs the simulator."""
    _add_limits(parser)
    for option, words in _TRUTH_OPTIONS.items():
        parser.add_argument(option, metavar="MODULE:CLASS", help=words)


def add_limit_option(parser: argparse.ArgumentParser) -> None:
    """Add the user's limits to a command that runs no simulator. It refuses the other parts, and says why."""
    _add_limits(parser)
    parser.add_argument(*_TRUTH_OPTIONS, type=_refuse_truth, help=argparse.SUPPRESS)


def _refuse_truth(name: str) -> NoReturn:
    raise argparse.ArgumentTypeError(
        f"{name} would change only the simulator, which this command does not run: neither the planner nor "
        "guidance sees the truth. Give it to fly, simulate, suite, campaign, compare, size or sweep --runs."
    )


def _add_limits(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--limit",
        action="append",
        default=[],
        dest="limits",
        metavar="MODULE:NAME",
        help="a PathLimit of your own, or a list of them (repeatable)",
    )


def parts_from(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `add_parts_options` as the keywords of the API's functions."""
    return {"limits": args.limits, "environment": args.environment, "plant": args.plant}


def add_method_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=("fast", "paper"),
        default="fast",
        help="fast (default), or the paper's own formulation in cvxpy",
    )
    parser.add_argument(
        "--solver", metavar="NAME", help="the cvxpy solver of --method paper (default: CLARABEL)"
    )


def add_seed_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, metavar="N", help="draw the errors from [dispersions]")


def add_network_options(parser: argparse.ArgumentParser) -> None:
    safety = parser.add_mutually_exclusive_group()
    safety.add_argument("--keys", type=Path, metavar="DIR", help="this side's folder from `ascentloop keys`")
    safety.add_argument(
        "--insecure", action="store_true", help="allow an address beyond loopback with no keys"
    )
    add_timeout_option(parser)


def add_timeout_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout",
        type=float,
        default=30.0,
        metavar="SECONDS",
        help="how long the peer may take over a message (default: 30); a frozen one gets a third of it",
    )


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def toml_value(text: str) -> Any:
    """Parse a TOML value. A bare word is a string, since the shell has removed its quotes."""
    from ascentloop.scenario.syntax import parse_toml

    try:
        parsed = parse_toml(f"value = {text}")
    except InputError:  # The value exceeds a size limit, which the message names.
        raise
    except ValueError:
        parsed = {}
    if list(parsed) == ["value"]:
        return parsed["value"]
    if not text.strip() or text.lstrip()[0] in "[{\"'":
        raise InputError(
            f'{text[:100]!r} is not a TOML value, such as 1.5, true, "text", [1, 2] or {{a = 1}}'
        )
    return text.strip()


def _changed_values(args: argparse.Namespace) -> dict[str, Any]:
    """Return `--set` and `--unset` in the form that `load` takes."""
    values: dict[str, Any] = dict.fromkeys(args.unset)
    for setting in args.set:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting[:100]}: write KEY=VALUE, as in target.apogee_km=800")
        try:
            values[key.strip()] = toml_value(text)
        except InputError as error:
            raise InputError(f"--set {key[:100]}: {error}") from None
    return values


def scenario_from(args: argparse.Namespace) -> "ascentloop.Scenario":
    return ascentloop.load(args.scenario, _changed_values(args))


@contextmanager
def folder_from(args: argparse.Namespace, command: str, name: str) -> Iterator[Path]:
    """Yield `--out`, or else a new folder, which is removed again if nothing was written to it."""
    from ascentloop.output import fresh_folder

    folder = args.out or fresh_folder(command, name)
    try:
        yield folder
    finally:
        if args.out is None and not any(folder.iterdir()):
            folder.rmdir()


def network_from(args: argparse.Namespace) -> "ascentloop.Network":
    return ascentloop.Network(args.keys, args.insecure, args.timeout, getattr(args, "telemetry", None))


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that `kill` also leaves the results written and no process behind."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def show(args: argparse.Namespace, summary: Mapping[str, Any], text: str) -> None:
    """Print the outcome: `summary` under `--json`, otherwise `text`."""
    from ascentloop.output import json_text

    print(json_text(summary) if args.json else text)


def figure_lines(figures: Iterable[tuple[str, str]], warnings: Iterable[str]) -> list[str]:
    return [*(f"  {label:22} {text}" for label, text in figures), *(f"Warning: {line}" for line in warnings)]
