"""Reports: one self-contained HTML page for each kind of result, and its figures for notebooks."""

from ascentloop.reports.figure import Figure
from ascentloop.reports.flight import flight_report
from ascentloop.reports.page import Report
from ascentloop.reports.plan import plan_report

__all__ = ["Figure", "Report", "flight_report", "plan_report"]
