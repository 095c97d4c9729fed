"""xarray and pandas: labels come off before the Rust core runs, and go back on its results."""

from tailscore._labelled.alignment import align
from tailscore._labelled.datasets import by_variable
from tailscore._labelled.frame import Frame, relabel
from tailscore._labelled.units import check_units

__all__ = ["Frame", "align", "by_variable", "check_units", "relabel"]
