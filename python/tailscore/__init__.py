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
from tailscore._core import __version__
from tailscore._regions.partition import Partition
from tailscore._regions.thresholds import Thresholds
from tailscore._regions.weight import Weight
from tailscore._scores.base import Score
from tailscore._scores.cdf import CdfCRPS
from tailscore._scores.deviance import LogLoss, TweedieDeviance
from tailscore._scores.distribution import Censored, DistributionCRPS, Logistic, Normal
from tailscore._scores.ensemble import EnsembleCRPS
from tailscore._scores.point import (
    AbsoluteError,
    BrierScore,
    ExpectileScore,
    HuberLoss,
    QuantileScore,
    SquaredError,
)
from tailscore._scores.quantiles import QuantileCRPS

if _typing.TYPE_CHECKING:
    from tailscore._accumulator.accumulator import Accumulator
    from tailscore._compare.api import compare, rank
    from tailscore._compare.ranking import Ranking
    from tailscore._compare.result import Comparison
    from tailscore._diagnose.api import diagnose
    from tailscore._diagnose.result import Diagnosis
    from tailscore._history.api import History
    from tailscore._murphy.api import murphy
    from tailscore._murphy.result import Murphy
    from tailscore._pairing.api import pair
    from tailscore._pairing.result import Pairing
    from tailscore._scores.scorer import scorer

__all__ = [
    "AbsoluteError",
    "Accumulator",
    "BrierScore",
    "CdfCRPS",
    "Censored",
    "Comparison",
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
    "scorer",
    "set_num_threads",
    "show_config",
]

# Loaded on first use, to keep `import tailscore` quick.
_DEFERRED = {
    "Pairing": "_pairing.result",
    "pair": "_pairing.api",
    "Accumulator": "_accumulator.accumulator",
    "Comparison": "_compare.result",
    "compare": "_compare.api",
    "Ranking": "_compare.ranking",
    "rank": "_compare.api",
    "History": "_history.api",
    "Diagnosis": "_diagnose.result",
    "diagnose": "_diagnose.api",
    "Murphy": "_murphy.result",
    "murphy": "_murphy.api",
    "scorer": "_scores.scorer",
}

if not _typing.TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _DEFERRED:
            raise AttributeError(f"module 'tailscore' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"tailscore.{_DEFERRED[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
