"""Running totals of a score, and the file that keeps them."""

from tailscore._accumulator.accumulator import Accumulator

__all__ = ["Accumulator"]
