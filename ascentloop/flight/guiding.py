"""`guide`: the guidance side of a flight whose simulator runs elsewhere."""

import os
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ascentloop.flight.hosting import link_errors_as_input_errors
from ascentloop.output import claim_folder, write_csv, write_result
from ascentloop.output.files import SUMMARY_FORMAT, TRAJECTORY_COLUMNS
from ascentloop.output.stored import store
from ascentloop.parts import LimitsLike, checked_parts
from ascentloop.reports.outcomes import outcome_report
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
    with link_errors_as_input_errors():
        checked_endpoint(endpoint, network)
        if network.keys:
            client_keys(network.keys)
        law = checked_parts(None, limits).load_law(guidance, network.timeout_s)
        folder = None if out is None else claim_folder(out, overwrite=overwrite)
        with threadpool_limits(1):
            outcome = join_flight(endpoint, law, law_name(guidance), network, network.start_s)
    if folder is not None:
        write_outcome(folder, outcome)
    if outcome.interrupted:
        raise KeyboardInterrupt
    return outcome


def outcome_summary(outcome: Outcome) -> dict[str, Any]:
    return {
        "format": SUMMARY_FORMAT,
        "status": outcome.status,
        "cause": outcome.cause,
        "written_by": "guidance",
        "final_time_s": outcome.states[-1].time_s if outcome.states else None,
        "guidance": {"cycles": len(outcome.states)},
        "link": {"dropped": dict(outcome.dropped)},
    }


def write_outcome(folder: Path, outcome: Outcome) -> None:
    """Write a flight as guidance saw it.

    Its trajectory is the states received, which are measured and not true.
    """
    rows = (
        (
            *(state.time_s, state.phase, *state.position_m, *state.velocity_m_s, state.mass_kg),
            *(state.attitude if state.burning else (0.0, 0.0, 0.0)),
        )
        for state in outcome.states
    )
    columns = TRAJECTORY_COLUMNS[: TRAJECTORY_COLUMNS.index("uz") + 1]
    write_result(
        folder,
        outcome_summary(outcome),
        lambda: write_csv(folder / "trajectory.csv", columns, rows),
        lambda: store(folder, outcome),
        lambda: outcome_report(outcome).write(folder / "report.html"),
    )
