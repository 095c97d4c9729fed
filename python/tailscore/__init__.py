"""Which forecast is better where it matters.

tailscore splits a consistent score over a partition of the outcome range, into parts that
cannot be hedged and that sum to the whole (Taggart 2022, doi:10.1002/qj.4206).

>>> import tailscore as ts
>>> score = ts.SquaredError(regions=ts.Partition.rectangular([10]))
>>> score.mean([8.0, 12.0], [11.0, 11.0])
array([4., 1.])
"""

import importlib as _importlib
import typing as _typing

from tailscore._base.config import get_num_threads, set_num_threads, show_config
from tailscore._base.warn import DataWarning
from tailscore._core import __version__
from tailscore._scoring.regions.partition import Partition
from tailscore._scoring.regions.thresholds import Thresholds
from tailscore._scoring.regions.weight import Weight
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.cdf import CdfCRPS
from tailscore._scoring.scores.deviance import LogLoss, TweedieDeviance
from tailscore._scoring.scores.distribution import Censored, DistributionCRPS, Logistic, Normal
from tailscore._scoring.scores.ensemble import EnsembleCRPS
from tailscore._scoring.scores.point import (
    AbsoluteError,
    BrierScore,
    ExpectileScore,
    HuberLoss,
    QuantileScore,
    SquaredError,
)
from tailscore._scoring.scores.quantiles import QuantileCRPS

if _typing.TYPE_CHECKING:
    from tailscore._analysis.accumulator.accumulator import Accumulator
    from tailscore._analysis.compare.api import compare, rank
    from tailscore._analysis.compare.ranking import Ranking
    from tailscore._analysis.compare.result import Comparison
    from tailscore._analysis.diagnose.api import diagnose
    from tailscore._analysis.diagnose.result import Diagnosis
    from tailscore._analysis.history.api import History
    from tailscore._analysis.murphy.api import murphy
    from tailscore._analysis.murphy.result import Murphy
    from tailscore._analysis.report.api import report
    from tailscore._data.join.result import Pairing
    from tailscore._scoring.scores.scorer import scorer
    from tailscore._study.api import Study
    from tailscore._study.pair import pair

__all__ = [
    "AbsoluteError",
    "Accumulator",
    "BrierScore",
    "CdfCRPS",
    "Censored",
    "Comparison",
    "DataWarning",
    "Diagnosis",
    "DistributionCRPS",
    "EnsembleCRPS",
    "ExpectileScore",
    "History",
    "HuberLoss",
    "LogLoss",
    "Logistic",
    "Murphy",
    "Normal",
    "Pairing",
    "Partition",
    "QuantileCRPS",
    "QuantileScore",
    "Ranking",
    "Score",
    "SquaredError",
    "Study",
    "Thresholds",
    "TweedieDeviance",
    "Weight",
    "__version__",
    "compare",
    "diagnose",
    "get_num_threads",
    "murphy",
    "pair",
    "rank",
    "report",
    "scorer",
    "set_num_threads",
    "show_config",
]

# Loaded on first use, to keep `import tailscore` quick.
_DEFERRED = {
    "Pairing": "_data.join.result",
    "pair": "_study.pair",
    "Accumulator": "_analysis.accumulator.accumulator",
    "Comparison": "_analysis.compare.result",
    "compare": "_analysis.compare.api",
    "Ranking": "_analysis.compare.ranking",
    "rank": "_analysis.compare.api",
    "History": "_analysis.history.api",
    "Diagnosis": "_analysis.diagnose.result",
    "diagnose": "_analysis.diagnose.api",
    "Murphy": "_analysis.murphy.result",
    "murphy": "_analysis.murphy.api",
    "report": "_analysis.report.api",
    "Study": "_study.api",
    "scorer": "_scoring.scores.scorer",
}

if not _typing.TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _DEFERRED:
            raise AttributeError(f"module 'tailscore' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"tailscore.{_DEFERRED[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
