"""How a forecast of a whole distribution is written, as in "gamma(shape,scale,shift=-1)".

The name is one of `FAMILIES`, and each parameter is a column or a number.
"""

import importlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from tailscore._base.options import OptionError, option
from tailscore._scoring.scores.distribution import Logistic, Normal


class FamilyForm(NamedTuple):
    """A family's parameters. `make` takes `scipy.stats`, and then those parameters by name."""

    required: str  # their names, separated by commas
    optional: dict[str, float]  # with their defaults
    meaning: str  # for the help and for messages
    make: Callable[..., Any]

    @property
    def parameters(self) -> list[str]:
        return [*self.required.split(","), *self.optional]

    def written(self, name: str) -> str:
        return f"{name}({self.required}{''.join(f'[,{key}]' for key in self.optional)})"


def _truncated(stats: Any, loc: Any, scale: Any, lower: Any, upper: Any) -> Any:
    return stats.truncnorm((lower - loc) / scale, (upper - loc) / scale, loc, scale)


def _negbinom(stats: Any, mean: Any, size: Any, shift: Any) -> Any:
    """Return scipy's nbinom(n, p) with this mean, where p = 1 / (1 + mean / size).

    Near the Poisson limit, 1 - p loses its digits. So the size is capped at 2^40 times the mean,
    and n is worked out from the rounded p, as mean * p / (1 - p), which keeps the mean right. For a
    mean of 0, adding `is_zero` avoids 0 / 0 and gives n = p = 1, a certain outcome.
    """
    is_zero = mean == 0
    p = 1 / (1 + mean / np.minimum(size, 2.0**40 * mean + is_zero))
    return stats.nbinom((mean * p + is_zero) / (1 - p + is_zero), p, shift)


_SHIFT = {"shift": 0.0}
FAMILIES = {
    "normal": FamilyForm("mean,sd", {}, "", lambda _, mean, sd: Normal(mean, sd)),
    "logistic": FamilyForm(
        "loc,scale",
        {},
        "Its sd is 1.81 times scale.",
        lambda _, loc, scale: Logistic(loc, scale),
    ),
    "t": FamilyForm(
        "df,loc,scale",
        {},
        "Student's t; scale is not its sd.",
        lambda stats, df, loc, scale: stats.t(df, loc, scale),
    ),
    "truncnormal": FamilyForm(
        "loc,scale",
        {"lower": 0.0, "upper": math.inf},
        "A normal of this mean and sd, given an outcome between the bounds: by default, above 0.",
        _truncated,
    ),
    "gamma": FamilyForm(
        "shape,scale",
        _SHIFT,
        "Its mean is shift + shape * scale. A censored shifted gamma has a negative shift.",
        lambda stats, shape, scale, shift: stats.gamma(shape, shift, scale),
    ),
    "lognormal": FamilyForm(
        "meanlog,sdlog",
        _SHIFT,
        "The mean and sd of the natural log of outcome - shift.",
        lambda stats, meanlog, sdlog, shift: stats.lognorm(sdlog, shift, np.exp(meanlog)),
    ),
    "weibull": FamilyForm(
        "shape,scale",
        _SHIFT,
        "It exceeds shift + x with probability exp(-(x/scale)^shape).",
        lambda stats, shape, scale, shift: stats.weibull_min(shape, shift, scale),
    ),
    "gev": FamilyForm(
        "shape,loc,scale",
        {},
        "Generalised extreme value. A positive shape is a heavy tail; scipy's c is -shape.",
        lambda stats, shape, loc, scale: stats.genextreme(-shape, loc, scale),
    ),
    "gpd": FamilyForm(
        "shape,scale",
        _SHIFT,
        "Generalised Pareto, from shift on. A positive shape is a heavy tail.",
        lambda stats, shape, scale, shift: stats.genpareto(shape, shift, scale),
    ),
    "poisson": FamilyForm(
        "mean", _SHIFT, "", lambda stats, mean, shift: stats.poisson(mean, shift)
    ),
    "negbinom": FamilyForm(
        "mean,size",
        _SHIFT,
        "Its variance is mean + mean^2/size.",
        _negbinom,
    ),
}
# Most of these have other parameters in scipy, so they cannot stand for ours.
_SCIPY_NAMES = {
    "norm": "normal",
    "truncnorm": "truncnormal",
    "lognorm": "lognormal",
    "weibull_min": "weibull",
    "genextreme": "gev",
    "genpareto": "gpd",
    "nbinom": "negbinom",
}
# Words that, before "=", are surely meant as a parameter, and so are refused in a family that lacks
# them. Any other text before "=" may be a part of a path or of a column's name.
_OTHER_PARAMETERS = {"mu", "sigma", "std", "rate", "lambda", "location", "xi", "nu"}.union(
    *(form.parameters for form in FAMILIES.values())
)
HELP = (
    "For `forecast`, with `score` crps. Give a column for each parameter, in order, or name it and "
    "give a column or a number: 'A=t(mu,sigma,df=5)'. Those in brackets may be left out. "
    "Columns of another table go inside, with its name once: 'A=normal(a.csv:mu,sd)'."
)


@dataclass(frozen=True)
class DistributionCall:
    """Makes distributions from the values of the parameters that are `in_columns`."""

    name: str
    written: str
    in_columns: tuple[str, ...]
    numbers: tuple[tuple[str, float], ...]

    def __call__(self, values: Sequence[Any]) -> Any:
        if len(values) != len(self.in_columns):
            raise ValueError(f"each parameter of {self.name} must be one number, not members.")
        stats: Any = None
        if self.name not in ("normal", "logistic"):  # which are spared its slow import
            stats = importlib.import_module("scipy.stats")
            values = [column.astype(np.float64) for column in values]
        given = dict(self.numbers) | dict(zip(self.in_columns, values, strict=True))
        with np.errstate(all="ignore"):
            return FAMILIES[self.name].make(stats, **given)


@dataclass(frozen=True)
class BadDistribution:
    """A distribution that is written wrongly. It is an error unless a column has that name."""

    written: str
    problem: str

    def __call__(self, values: Sequence[Any] = ()) -> NoReturn:
        raise OptionError(f"{option('forecast', self.written)}: {self.problem}.")


def parse_call(text: str) -> tuple[tuple[str, ...], DistributionCall] | None:
    """The columns and the family of a distribution. None if `text` names only columns."""
    call = re.fullmatch(r"(\w+)\((.+)\)", text)
    if call is None or ")" in call[2].partition("(")[0]:  # Members may be t(1),t(2).
        return None
    name = _SCIPY_NAMES.get(call[1].lower(), call[1].lower())
    form = FAMILIES.get(name)
    # A column may be called t(2m).
    if form is None or ("," in form.required and "," not in call[2]):
        return None
    usage = f"write it as {form.written(name)}. {form.meaning}".rstrip(". ")
    if name != call[1].lower():  # It was called by scipy's name.
        raise ValueError(usage)
    # As in Python, named arguments go to their parameters, and the rest fill the others in order.
    columns: dict[str, str] = {}
    numbers: dict[str, float] = {}
    unnamed = []
    for argument in call[2].rsplit(",", len(form.parameters) - 1):
        key, equals, value = (part.strip() for part in argument.partition("="))
        if equals and key in _OTHER_PARAMETERS - set(form.parameters):
            raise ValueError(f"it has no parameter {key}; {usage}")
        if not equals or key not in form.parameters:
            unnamed.append(argument.strip())
        elif key in columns or key in numbers:
            raise ValueError(f"it gives {key} twice")
        elif re.fullmatch(r"[-+]?(inf|(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)", value, re.IGNORECASE):
            numbers[key] = float(value)
        else:
            columns[key] = value
    rest = [key for key in form.parameters if key not in columns and key not in numbers]
    columns |= zip(rest, unnamed, strict=False)
    if not set(rest[len(unnamed) :]) <= form.optional.keys() or not all(columns.values()):
        raise ValueError(usage)
    if not columns:
        raise ValueError("at least one parameter must be a column")
    family = DistributionCall(name, text, tuple(columns), tuple((form.optional | numbers).items()))
    return tuple(columns.values()), family
