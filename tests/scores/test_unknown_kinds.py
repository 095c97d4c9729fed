"""An unknown kind of anything is an error, never a default."""

import numpy as np
import pytest

import tailscore as ts
from tailscore import _core
from tailscore._scoring.engine import jobs
from tailscore._scoring.engine.cases import Forecast, Operand
from tailscore._scoring.scores.native_families import DistributionKernel
from tailscore._scoring.scores.point import PointKernel


def scored_by(kernel, operands=1):
    class Custom(ts.AbsoluteError):
        def _forecast(self, name, fcst):
            return Forecast(kernel, (Operand(name, fcst),) * operands)

    return Custom()


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("power", [1]), ("quantile", []), ("log_loss", [1]), ("primitive", [3]), ("primitive", [-1])],
)
def test_a_kernel_or_its_parameters(name, parameters):
    with pytest.raises(ValueError, match=f"unknown kernel {name}"):
        _core.Kernel(name, parameters)


def test_a_measure_is_not_taken_for_the_log_loss():
    with pytest.raises(ValueError, match="unknown kernel spherical"):
        scored_by(PointKernel("spherical"))(0.5, 1)


def test_a_family_of_distributions():
    with pytest.raises(ValueError, match="unknown kernel arctan_crps"):
        scored_by(DistributionKernel("arctan", censored=False), operands=2)(0.5, 1)


def test_a_summary():
    with pytest.raises(ValueError, match="unknown summary medians"):
        jobs.run_cases("medians", ts.AbsoluteError()._cases(1, 0))


def test_a_family_of_weights():
    with pytest.raises(ValueError, match="unknown kind gumbel"):
        _core.Weight.sigmoid("gumbel", 0.0, 1.0)


def test_a_kernel_without_a_curve_is_not_taken_for_a_distribution():
    class Bare:
        def bind(self, forecast, cases):
            return _core.Kernel("absolute_error"), forecast.operands

    assert scored_by(Bare())(3, 1) == 2
    with pytest.raises(TypeError, match="describes no Murphy curve"):
        ts.murphy(scored_by(Bare()), {"A": 3}, 1)


def test_a_kernel_is_asked_only_for_what_it_has():
    one = np.ones(1)
    with pytest.raises(ValueError, match="has no spans"):
        _core.murphy_curves((_core.Kernel("given"), one), one, None, one, False, False)
    with pytest.raises(ValueError, match="does not score point forecasts"):
        _core.Kernel("quantile_crps", [0.5]).elementary()
