"""Parsers for the values of a study's options, such as the score "quantile:0.9".

Each refuses bad text with a ValueError that says how to write it. The caller adds which option
the text was given for. Splits and distributions have modules of their own.
"""

import difflib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailscore._base.immutable import follow
from tailscore._base.options import OptionError, option
from tailscore._data.files.spelled.resolving import split_name
from tailscore._data.join.request import ForecastFields
from tailscore._data.parsing.fields import may_be_spelled, split_outside_brackets
from tailscore._scoring.scores.base import Regions, Score
from tailscore._scoring.scores.cdf import CdfCRPS
from tailscore._scoring.scores.deviance import LogLoss, TweedieDeviance
from tailscore._scoring.scores.distribution import DistributionCRPS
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
from tailscore._study.distributions import BadDistribution, parse_call

MAX_THRESHOLDS = 1_000_000


def parse_number(text: str) -> float:
    try:
        value = float(text.replace("−", "-").replace("_", "?"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is not a finite number")
    return value


def _numbers(text: str) -> list[float]:
    return [parse_number(part) for part in text.split(",")]


def _caps(text: str) -> Any:
    return tuple(_numbers(text)) if "," in text else parse_number(text)


class ScoreSpelling:
    """A score's written `forms`, and how to read each of its arguments in turn."""

    def __init__(self, make: Callable[..., Score], *forms: str, **readers: Callable[[str], Any]):
        self.make, self.forms, self.readers = make, forms or ("",), readers


SCORES = {
    "squared-error": ScoreSpelling(SquaredError),
    "absolute-error": ScoreSpelling(AbsoluteError),
    "quantile": ScoreSpelling(QuantileScore, ":LEVEL", alpha=parse_number),
    "expectile": ScoreSpelling(ExpectileScore, ":LEVEL", alpha=parse_number),
    "huber": ScoreSpelling(
        HuberLoss,
        ":CAP",
        ":CAP:LEVEL",
        ":UNDER,OVER",
        ":UNDER,OVER:LEVEL",
        nu=_caps,
        alpha=parse_number,
    ),
    "brier": ScoreSpelling(BrierScore),
    "log-loss": ScoreSpelling(LogLoss),
    "tweedie": ScoreSpelling(TweedieDeviance, ":POWER", power=parse_number),
    "crps": ScoreSpelling(EnsembleCRPS, "", ":ecdf", ":fair", estimator=str),
    "quantile-crps": ScoreSpelling(QuantileCRPS, "", ":LEVEL,LEVEL,...", levels=_numbers),
    "cdf-crps": ScoreSpelling(
        CdfCRPS,
        ":THRESHOLD,THRESHOLD,...",
        ":THRESHOLD,THRESHOLD,...:step",
        thresholds=_numbers,
        interpolation=str,
    ),
}
SCORE_FORMS = ", ".join(name + form for name, score in SCORES.items() for form in score.forms)
# The weight functions of Gneiting and Ranjan (2011).
_LEVEL_WEIGHTS: dict[str, Callable[[Any], Any]] = {
    "upper": lambda level: level**2,
    "lower": lambda level: (1 - level) ** 2,
    "tails": lambda level: (2 * level - 1) ** 2,
    "centre": lambda level: level * (1 - level),
}
_ALIASES = {
    "mse": "squared-error",
    "mae": "absolute-error",
    "pinball": "quantile",
    "wis": "quantile-crps",
    "logloss": "log-loss",
}


@dataclass(frozen=True)
class ScoreChoice:
    """A score as it was written, which is built once its regions and any levels are known."""

    name: str
    arguments: tuple[str, ...]

    def __str__(self) -> str:
        return ":".join((self.name, *self.arguments))

    @property
    def takes_several(self) -> bool:
        """Whether each forecast has several values, as an ensemble has."""
        return self.example()._items is not None

    @property
    def level(self) -> float | None:
        """The level of the quantile that the score asks for, if it asks for one."""
        functional = None if self.takes_several else self.example()._kernel.native().functional()
        return functional[0] if functional and functional[1] is None else None

    def example(self) -> Score:
        """The score before any file is read, with a stand-in for levels that the files give."""
        return QuantileCRPS([0.5]) if str(self) == "quantile-crps" else self.build()

    def build(
        self,
        regions: Regions = None,
        levels: Sequence[float] | None = None,
        distributions: bool = False,
    ) -> Score:
        """The score. `levels` are those of a set of quantiles, if the files hold one."""
        if distributions:
            if str(self) != "crps":
                raise ValueError(
                    f"a forecast of a whole distribution needs {option('score', 'crps')}"
                )
            return DistributionCRPS(regions=regions)
        if levels is not None and self.takes_several:
            if str(self) not in ("crps", "quantile-crps"):
                raise ValueError(
                    f"{option('quantile')} gives the levels, so use plain {option('score', 'crps')}"
                )
            return QuantileCRPS(levels, regions=regions)
        if str(self) == "quantile-crps":
            raise ValueError(
                "give the levels, as in quantile-crps:0.1,0.5,0.9, or their column with "
                f"{option('quantile')}"
            )
        spelling = SCORES[self.name]
        if len(self.arguments) not in {form.count(":") for form in spelling.forms}:
            raise ValueError(f"write it as {' or '.join(self.name + f for f in spelling.forms)}")
        given = zip(spelling.readers.items(), self.arguments, strict=False)
        return spelling.make(**{key: read(text) for (key, read), text in given}, regions=regions)


@dataclass(frozen=True)
class ScoreObject(ScoreChoice):
    """A score that was given in Python as a `Score`. It may have regions of its own."""

    score: Score

    @classmethod
    def of(cls, score: Score) -> "ScoreObject":
        if score._region_set.knots:
            raise ValueError(
                "a study looks up each case's thresholds itself, so give them to "
                f"{option('split')} or {option('threshold')}, and a score without regions"
            )
        # Only the plain CRPS adapts to the kind of forecast, and lets names be distributions.
        if isinstance(score, DistributionCRPS):
            return cls("crps", (), score)
        return cls(type(score).__name__, ("as given",), score)

    def __str__(self) -> str:
        return self.name

    def example(self) -> Score:
        return self.score

    @property
    def takes_several(self) -> bool:
        return self.name == "crps" or super().takes_several

    def build(
        self,
        regions: Regions = None,
        levels: Sequence[float] | None = None,
        distributions: bool = False,
    ) -> Score:
        if distributions != isinstance(self.score, DistributionCRPS):
            raise ValueError(
                "DistributionCRPS scores forecasts such as normal(mu,sd), and no others"
            )
        if regions is None:
            return self.score
        if self.score.regions is not None:
            raise ValueError(f"the score has regions already, so leave out {option('split')}")
        name, args, keywords = self.score._construction
        score: Score = follow(name, args, {**keywords, "regions": regions})
        return score


def parse_score(text: str) -> ScoreChoice:
    name, *arguments = (part.strip() for part in text.lower().split(":"))
    name = name.replace("_", "-")
    name = _ALIASES.get(name, name)
    if name not in SCORES:
        close = difflib.get_close_matches(name, SCORES, n=1)
        guess = f"did you mean {close[0]}? " if close else ""
        raise ValueError(f"{guess}The scores are {SCORE_FORMS}")
    choice = ScoreChoice(name, tuple(arguments))
    choice.example()
    return choice


def parse_level_weights(text: str) -> str | list[float]:
    """One of the names in `_LEVEL_WEIGHTS`, or a list of numbers."""
    name = text.strip().lower().replace("center", "centre")
    if name in _LEVEL_WEIGHTS:
        return name
    try:
        return _numbers(text)
    except ValueError:
        raise ValueError(
            f"write a number for each level, as in 1,2,4, or one of {', '.join(_LEVEL_WEIGHTS)}"
        ) from None


def with_level_weights(score: Score, weights: Any) -> Score:
    """The CRPS of quantiles with weights for its levels, which may be given by name."""
    if weights is None:
        return score
    if not isinstance(score, QuantileCRPS):
        raise OptionError(
            f"{option('level_weights')} is for the CRPS of quantiles: give "
            f"{option('score', 'quantile-crps:0.1,0.5,0.9')}, or {option('score', 'crps')} with "
            f"{option('quantile')}."
        )
    if isinstance(weights, str):
        weights = _LEVEL_WEIGHTS[weights](score.levels)
    return type(score)(score.levels, level_weights=weights, regions=score.regions)


def name_and_value(text: str) -> tuple[str, str]:
    """The name and the value in "NAME=VALUE". Text that has no name is its own name."""
    name, equals, value = (part.strip() for part in text.partition("="))
    # The sign may belong to the value: to a folder such as year=2024, to a named parameter of a
    # distribution, to a selection in brackets, or to a comparison.
    unclosed = name.count("(") > name.count(")") or name.count("[") > name.count("]")
    if not equals or "/" in name or "\\" in name or unclosed or name.endswith(("<", ">", "!")):
        return text.strip(), text.strip()
    return name, value


def parse_forecast(name: str, fields: str) -> ForecastFields:
    """Parse a system's field, which may also be a list of members or a distribution."""
    if not name or not fields:
        raise ValueError("write it as COLUMN, or as NAME=COLUMN")
    try:
        if call := parse_call(fields):
            return ForecastFields(name, _with_file_of_first(call[0]), call[1])
        file, _, rest = fields.rpartition(":")
        if file and "," in rest and parse_call(rest):
            raise ValueError(f"the file goes inside, as in {rest.replace('(', f'({file}:', 1)}")
    except ValueError as error:  # It may yet be the name of a column.
        return ForecastFields(name, (fields,), BadDistribution(fields, str(error)))
    return ForecastFields(name, _with_file_of_first(split_outside_brackets(fields, ",")))


def _with_file_of_first(fields: Sequence[str]) -> tuple[str, ...]:
    """In a.csv:mu{lead},sd{lead} the file is named once. Plain columns find it without help."""
    first, *others = fields
    file = split_name(first)[0] if any(map(may_be_spelled, others)) else ""
    lack_it = [bool(file) and may_be_spelled(own) and not split_name(own)[0] for own in others]
    return first, *(
        f"{file}:{own}" if lacks else own for own, lacks in zip(others, lack_it, strict=True)
    )


def parse_renaming(text: str) -> tuple[str, str]:
    old, _, new = (part.strip() for part in text.partition("="))
    if not old or not new:
        raise ValueError("write it as OLD=NEW: the forecasts' name, then the observations'")
    return old, new


def parse_bounds(text: str) -> tuple[float, float]:
    lower, _, upper = text.partition(":")
    bounds = (
        parse_number(lower) if lower else -math.inf,
        parse_number(upper) if upper else math.inf,
    )
    if bounds[0] >= bounds[1]:
        raise ValueError("the lower bound must be below the upper")
    return bounds


def parse_level(text: str) -> float:
    level = parse_number(text.removesuffix("%"))
    level = level / 100 if text.endswith("%") or 50 <= level < 100 else level
    if not 0 < level < 1:
        raise ValueError("write it as 0.95 or as 95%")
    return level


def parse_margin(text: str) -> float:
    margin = parse_number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not -1 < margin < 1:
        raise ValueError("write it as 0.05 or as 5%; it must be under 100%")
    return margin


def parse_thresholds(text: str) -> Any:
    """A count, "exact", a list, or START:STOP:COUNT."""

    def count(digits: str) -> int:
        if not re.fullmatch("[0-9]{1,9}", digits) or not 2 <= int(digits) <= MAX_THRESHOLDS:
            raise ValueError(
                f"the count must be from 2 to {MAX_THRESHOLDS:,}; for one threshold, "
                "end it with a comma"
            )
        return int(digits)

    match text.split(":"):
        case ["exact"]:
            return text
        case [listed] if "," in listed:
            return np.unique(_numbers(listed.removesuffix(",")))
        case [digits]:
            return count(digits)
        case [start, stop, digits] if 0 < parse_number(stop) - parse_number(start) < math.inf:
            return np.linspace(parse_number(start), parse_number(stop), count(digits))
    raise ValueError("write it as 500, as 0,5,10, as 0:50:101 or as exact")


def parse_delimiter(text: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise ValueError("give one ASCII character, or tab or space")
    return delimiter


def parse_report(text: str) -> str:
    if not text.lower().endswith((".html", ".htm")):
        raise ValueError("a report is HTML, so end its name in .html")
    return text


def parse_encoding(text: str) -> str:
    try:
        "0".encode(text)
    except LookupError:
        raise ValueError("it is not an encoding, as cp1252, cp932 and utf-16-le are") from None
    return text
