"""xarray and pandas: labels come off before the Rust core runs, and go back on its results."""

from tailscore._inputs.labelled.alignment import align
from tailscore._inputs.labelled.datasets import by_variable
from tailscore._inputs.labelled.frames import relabel
from tailscore._inputs.labelled.units import check_units

__all__ = ["align", "by_variable", "check_units", "relabel"]
