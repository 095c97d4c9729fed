"""A comparison as one HTML file that can be sent to someone who will not run anything."""

from tailscore._report.findings import Findings
from tailscore._report.page import write

__all__ = ["Findings", "write"]
