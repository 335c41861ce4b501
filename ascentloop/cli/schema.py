"""Print the JSON Schema of scenario files, for an editor's completion and checks.

Save it, and start a scenario with the line "#:schema ./scenario.schema.json" (Taplo, Even Better TOML):

  ascentloop schema > scenario.schema.json
"""

import argparse
import json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="changes nothing: the schema is JSON")


def run(args: argparse.Namespace) -> int:
    from ascentloop.scenario.authoring import json_schema

    print(json.dumps(json_schema(), indent=2))
    return 0
