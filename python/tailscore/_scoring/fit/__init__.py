"""Approximating users' functions by piecewise polynomials, which the Rust core can integrate.

A user may give a region's weight as a function (`weight.py`), or a score's g or φ′ (`measure.py`).
Both are fitted by the algorithm in `adaptive.py`, over the range of the data that `survey.py`
finds.
"""

from tailscore._scoring.fit.measure import fit_measure
from tailscore._scoring.fit.survey import Survey
from tailscore._scoring.fit.user_functions import Share, call_weight
from tailscore._scoring.fit.weight import fit_weight, points_to_check

__all__ = ["Share", "Survey", "call_weight", "fit_measure", "fit_weight", "points_to_check"]
