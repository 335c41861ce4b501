"""What the guidance process of `fly` runs. `processes.GuidanceProcess` starts it."""

import sys

from threadpoolctl import threadpool_limits

from ascentloop.errors import InputError
from ascentloop.parts import Parts
from ascentloop.processes import GuidanceProcess, Parent, loading_libraries
from guidance.client.loading import BUILT_IN, load_law
from guidance.client.session import SIMULATOR_LOST, join_flight
from interfaces.transport import Network

_PLANNING_LIMIT_S = 3600.0  # The parent plans first. The limit can be long, since its death is seen at once.


def run_guidance(parent: Parent, name: str) -> int:
    """Guide one flight in the child process, and return the child's exit status."""
    with loading_libraries():
        if name in BUILT_IN:  # It may be seconds until the parent has loaded its own libraries.
            load_law(name)
        endpoint, timeout_s, folder, limits = parent.receive(_PLANNING_LIMIT_S)
        try:
            law = Parts(limits).load_law(name, timeout_s)
        except InputError as error:
            print(error, file=sys.stderr)
            return 2
    parent.grace_s = GuidanceProcess.GRACE_S
    with threadpool_limits(1):
        outcome = join_flight(endpoint, law, name, Network(timeout_s=timeout_s), _PLANNING_LIMIT_S)
    if outcome.status != SIMULATOR_LOST:
        return 0
    if folder and outcome.states and not (folder / "summary.json").exists():
        from ascentloop.flight.outcome import write_outcome  # It is slow to import, and seldom needed.

        try:
            write_outcome(folder, outcome)
        except OSError as error:
            print(f"{error.filename}: {error.strerror}", file=sys.stderr)
    print(f"guidance: {outcome.status}: {outcome.cause}", file=sys.stderr)
    return 1
