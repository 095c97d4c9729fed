"""Murphy diagrams: the mean elementary score at each decision threshold."""

from tailscore._murphy.api import murphy
from tailscore._murphy.result import Murphy

__all__ = ["Murphy", "murphy"]
