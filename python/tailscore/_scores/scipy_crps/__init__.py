"""The CRPS of any scipy distribution, by quadrature over many cases at once."""

from tailscore._scores.scipy_crps.kernel import ScipyKernel, scipy_forecast

__all__ = ["ScipyKernel", "scipy_forecast"]
