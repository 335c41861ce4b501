"""List the shipped scenarios."""

import argparse

from ascentloop.cli.options import add_json_option, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    from ascentloop.scenario import shipped_scenarios
    from ascentloop.scenario.shipped import headline

    headlines = {name: headline(path) for name, path in shipped_scenarios().items()}
    width = max(map(len, headlines))
    show(args, headlines, "\n".join(f"{name:{width}}  {text}" for name, text in headlines.items()))
    return 0
