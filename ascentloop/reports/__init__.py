"""Reports: one self-contained HTML page for each kind of result, and its figures for notebooks."""

from ascentloop.campaigns import Campaign, Comparison
from ascentloop.flight.result import Flight
from ascentloop.reports.campaign import campaign_report, comparison_report
from ascentloop.reports.figure import Figure
from ascentloop.reports.flight import flight_report
from ascentloop.reports.page import Report
from ascentloop.reports.plan import plan_report
from ascentloop.reports.sweep import sweep_report
from ascentloop.sweeps import Sweep
from guidance.plan import Plan

__all__ = [
    "Figure",
    "Report",
    "campaign_report",
    "comparison_report",
    "flight_report",
    "plan_report",
    "report",
    "sweep_report",
]


def report(result: Plan | Sweep | Flight | Campaign | Comparison) -> Report:
    """The report of any result. It shows in a notebook, and so does each of its `figures`."""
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
    raise TypeError(f"there is no report of a {type(result).__name__}")
