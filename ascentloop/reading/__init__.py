"""Results read back from their folders. Nothing in a folder is ever run or imported."""

from ascentloop.reading.folders import read, rewrite_report
from ascentloop.reading.older_releases.files import FIRST_REPORT, REPORT

__all__ = ["FIRST_REPORT", "REPORT", "read", "rewrite_report"]
