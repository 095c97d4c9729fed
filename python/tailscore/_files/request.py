"""What the user asked to be read, and how."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import tailscore as ts

MAX_GROUPS = 1_000_000
MAX_RECORDS = 5_000_000
# On a grid, the dimension of a case's members, quantiles, CDF values or distribution parameters.
SLOT = "_slot"

# Takes a remark about the files for the user: a choice made for them, or a cause for doubt.
Tell = Callable[[str], None]


@dataclass(frozen=True)
class Reading:
    """How a file is spelled. Whatever is None is worked out from the file."""

    warn: Tell
    note: Tell
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | None = None
    lead_unit: str | None = None
    time_is: str | None = None
    missing: tuple[str, ...] = ()
    skip_lines: tuple[int, ...] = ()
    exact_labels: bool = False
    # Told how many bytes of input have just been dealt with.
    advance: Callable[[int], None] = lambda _: None


@dataclass(frozen=True)
class Forecast:
    """One system: a column, a pattern, a list of them, or a distribution's two parameters."""

    name: str
    fields: tuple[str, ...]
    family: str | None = None


@dataclass(frozen=True)
class Condition:
    """Keeps the rows whose `column` is one of `values`, or, when negated, none of them."""

    column: str
    values: tuple[str, ...]
    negated: bool = False


@dataclass(frozen=True)
class Roles:
    """The part that each column, variable or dimension plays."""

    obs: str
    forecasts: tuple[Forecast, ...]
    weights: str | None = None
    time: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    system: str | None = None
    member: str | None = None
    quantile: str | None = None
    keys: tuple[str, ...] = ()
    censor: tuple[float, float] | None = None
    # Whether the score takes several values for each case.
    several: bool = False
    # The one quantile level that a point score takes from a set of quantiles.
    level: float | None = None
    # Whether the order of the cases matters, so that a time column should be looked for.
    ordered: bool = False

    @property
    def is_long(self) -> bool:
        return bool(self.system or self.member or self.quantile)

    def level_index(self, levels: list[float]) -> int:
        """Where among the quantile levels is the one that the point score takes."""
        for index, level in enumerate(levels):
            if self.level is not None and abs(level - self.level) < 1e-6:
                return index
        raise ValueError(f"the score needs the quantile at {self.level}; the levels are {levels}.")

    def distribution(self, family: str, loc: Any, scale: Any) -> Any:
        plain = {"normal": ts.Normal, "logistic": ts.Logistic}[family](loc, scale)
        if self.censor is None:
            return plain
        return ts.Censored(plain, lower=self.censor[0], upper=self.censor[1])


def check_group_count(count: int, each: int) -> None:
    """`each` is how many records a group has."""
    if count > MAX_GROUPS:
        raise ValueError(
            f"--by makes more than {MAX_GROUPS:,} groups, which is the limit. "
            "For a score for each case, use `tailscore score --output`."
        )
    if count * each > MAX_RECORDS:
        raise ValueError(
            f"{count:,} groups with {each:,} records each, for the systems and regions, pass the "
            f"limit of {MAX_RECORDS:,} records. Use fewer of --by, --split or --forecast."
        )
