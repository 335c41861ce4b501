"""`guide`: the guidance side of a flight whose simulator runs elsewhere.

`exec:` may start it for every flight of a campaign, so it imports the writers of files only if it has to.
"""

import os

from threadpoolctl import threadpool_limits

from ascentloop.parts import LimitsLike, checked_parts
from guidance.client.loading import law_name
from guidance.client.session import Outcome, join_flight
from guidance.laws import LawFactory
from interfaces.keys import client_keys
from interfaces.transport import Network, checked_endpoint


def guide(
    endpoint: str,
    *,
    guidance: str | LawFactory = "convex",
    limits: LimitsLike = (),
    network: Network | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Outcome:
    """Join the simulator at `endpoint` and guide its flight. `out` gets the flight as guidance saw it."""
    network = network or Network()
    checked_endpoint(endpoint, network)
    if network.keys:
        client_keys(network.keys)
    law = checked_parts(None, limits).load_law(guidance, network.timeout_s)
    if out is not None:
        from ascentloop.flight.outcome import write_outcome
        from ascentloop.output import claim_folder

        folder = claim_folder(out, overwrite=overwrite)
    with threadpool_limits(1):
        outcome = join_flight(endpoint, law, law_name(guidance), network, network.start_s)
    if out is not None:
        write_outcome(folder, outcome)
    if outcome.interrupted:
        raise KeyboardInterrupt
    return outcome
