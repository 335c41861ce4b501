"""The report of any kind of result."""

from ascentloop.campaigns import Campaign, Comparison
from ascentloop.campaigns.report import campaign_report, comparison_report
from ascentloop.flight.report import flight_report
from ascentloop.flight.result import Flight
from ascentloop.flight.suites import Suite
from ascentloop.reports import Report, plan_report
from ascentloop.reports.outcomes import outcome_report, suite_report
from ascentloop.sizing import Sizing
from ascentloop.sizing.report import sizing_report
from ascentloop.sweeps import Sweep
from ascentloop.sweeps.report import sweep_report
from ascentloop.windows import Windows
from ascentloop.windows.report import windows_report
from guidance.client.session import Outcome
from guidance.plan import Plan

Result = Plan | Sweep | Flight | Campaign | Comparison | Sizing | Suite | Outcome | Windows


def report(result: Result) -> Report:
    """Return the report of any result. It displays in a notebook, and so does each of its `figures`."""
    match result:
        case Plan():
            return plan_report(result)
        case Sweep():
            return sweep_report(result)
        case Flight():
            return flight_report(result)
        case Campaign():
            return campaign_report(result)
        case Comparison():
            return comparison_report(result)
        case Sizing():
            return sizing_report(result)
        case Suite():
            return suite_report(result.name, result.summary())
        case Windows():
            return windows_report(result)
        case Outcome():
            return outcome_report(result)
    raise TypeError(f"there is no report of a {type(result).__name__}")
