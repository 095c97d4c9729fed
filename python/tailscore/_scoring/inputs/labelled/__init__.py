"""xarray and pandas: labels come off before the Rust core runs, and go back on its results."""

from tailscore._scoring.inputs.labelled.alignment import align
from tailscore._scoring.inputs.labelled.datasets import by_variable
from tailscore._scoring.inputs.labelled.frames import relabel

__all__ = ["align", "by_variable", "relabel"]
