"""Which system is better, where, and how sure we can be."""

from tailscore._compare.api import compare
from tailscore._compare.result import Comparison

__all__ = ["Comparison", "compare"]
