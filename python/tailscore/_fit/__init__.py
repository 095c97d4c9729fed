"""Users' functions as piecewise polynomials, which is how the Rust core integrates them."""

from tailscore._fit.measure import fit_measure
from tailscore._fit.survey import Survey
from tailscore._fit.user_functions import Share, call_weight
from tailscore._fit.weight import fit_weight, telling_points

__all__ = ["Share", "Survey", "call_weight", "fit_measure", "fit_weight", "telling_points"]
