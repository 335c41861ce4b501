"""The table of any result, as a pandas DataFrame."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from ascentloop.campaigns import Campaign, Comparison
from ascentloop.campaigns.files import runs_table
from ascentloop.errors import InputError, require_extra
from ascentloop.flight.result import Flight
from ascentloop.flight.suites import Suite
from ascentloop.output.files import CsvTable, table_of, trajectory_table
from ascentloop.reporting import Result
from ascentloop.sizing import Sizing
from ascentloop.sweeps import Sweep
from ascentloop.windows import Windows
from guidance.plan import Plan
from interfaces.trajectory import Trajectory

if TYPE_CHECKING:
    from pandas import DataFrame


def to_pandas(result: Result | Trajectory) -> "DataFrame":
    """Return a result's table, with the rows and the columns of its CSV file. A missing figure is NaN."""
    require_extra("pandas", "pandas", "to_pandas")
    import pandas

    header, rows = _table(result)
    frame = pandas.DataFrame(list(rows), columns=list(header))
    # A column of nothing but None would hold objects, on which arithmetic fails.
    return frame.astype({name: float for name, is_empty in frame.isna().all().items() if is_empty})


def _table(result: Result | Trajectory) -> CsvTable:
    match result:
        case Trajectory():
            return trajectory_table(result)
        case Plan() | Flight():
            return trajectory_table(result.trajectory)
        case Campaign():
            return runs_table(result)
        case Comparison() | Sweep():
            return table_of(result.rows())
        case Sizing():
            return table_of(list(map(asdict, result.trials)))
        case Windows():
            return result.table()
        case Suite():
            return table_of(list(map(asdict, result.cases)))
    raise InputError(f"to_pandas: a {type(result).__name__} has no table.")
