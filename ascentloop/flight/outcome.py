"""The files of a flight as guidance saw it."""

from pathlib import Path
from typing import Any

from ascentloop.output import write_csv, write_result
from ascentloop.output.files import SUMMARY_FORMAT, TRAJECTORY_COLUMNS
from ascentloop.output.stored import store
from ascentloop.reports.outcomes import outcome_report
from guidance.client.session import Outcome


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
            state.time_s,
            state.phase,
            *state.position_m,
            *state.velocity_m_s,
            state.mass_kg,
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
