"""The parts of every report: the page, figures, maps, and the plots of an ascent.

The report of a flight, a campaign, a sweep or a sizing stands beside that result's type.
"""

from ascentloop.reports.figure import Figure
from ascentloop.reports.page import Report
from ascentloop.reports.plan import plan_report

__all__ = ["Figure", "Report", "plan_report"]
