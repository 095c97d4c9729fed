"""Users' functions as piecewise polynomials, which is how the Rust core integrates them."""

from tailscore._scoring.fit.measure import fit_measure
from tailscore._scoring.fit.survey import Survey
from tailscore._scoring.fit.user_functions import Share, call_weight
from tailscore._scoring.fit.weight import fit_weight, telling_points

__all__ = ["Share", "Survey", "call_weight", "fit_measure", "fit_weight", "telling_points"]
