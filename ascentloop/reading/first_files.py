"""The names of the report's pages, for the `report` command."""

from ascentloop.reading.older_releases.files import FIRST_REPORT, REPORT

__all__ = ["FIRST_REPORT", "REPORT"]
