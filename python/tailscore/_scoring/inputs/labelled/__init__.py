"""Scoring xarray and pandas objects.

The arguments are aligned by dimension name and by label, the labels are taken off for the Rust
core, and they are put back on its results. Start at `alignment.py`.
"""

from tailscore._scoring.inputs.labelled.alignment import align
from tailscore._scoring.inputs.labelled.datasets import by_variable
from tailscore._scoring.inputs.labelled.frames import relabel

__all__ = ["align", "by_variable", "relabel"]
