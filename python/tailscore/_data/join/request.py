"""What a join is asked to do: where each field is to be found, and the role that it plays.

A field is the name of a column or a variable, such as "t2m" or "era5.nc:t2m". A study and `pair`
each give an `Inputs`, which finds the fields, and the `Roles`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from tailscore._data.describe.model import GivenOptions
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.engine.cases import Items

if TYPE_CHECKING:
    import xarray as xr

    from tailscore._data.join.batch import Table

# On a grid, the dimension of a case's members, quantiles, CDF values or distribution parameters.
SLOT = "_slot"
# What `by` and `where` work out from the times of the cases, if no label has the name.
DERIVED_LABELS = ("lead", "month", "season", "year", "hour", "dayofyear")
# In a table, the column that holds the name of each row's file or folder.
SYSTEM_FROM_PATH = "system (from the path)"


def renamed(array: Any, old: Hashable, new: Hashable) -> Any:
    """A DataArray with a new name for a dimension, in place of any label that has that name."""
    return array.drop_vars([new], errors="ignore").rename({old: new})


def with_slot_as(array: Any, dim: str) -> Any:
    """A DataArray with its members, quantiles or the like along `dim` in place of `SLOT`."""
    return renamed(array, SLOT, dim)


class Inputs(Protocol):
    """What the fields in the roles name."""

    def column(self, field: str) -> tuple[Table, str] | None:
        """The table and its column, or None for a grid. Fields of one table get one object."""

    def variable(self, field: str) -> xr.DataArray: ...


@dataclass(frozen=True)
class ForecastFields:
    """One system: a column, a pattern, a list of them, or a distribution's parameters."""

    name: str
    fields: tuple[str, ...]
    family: Callable[[Sequence[Any]], Any] | None = None  # makes the distribution from them


@dataclass(frozen=True)
class Roles:
    """The part that each column, variable or dimension plays."""

    obs: str
    forecasts: tuple[ForecastFields, ...]
    weights: str | None = None
    time: tuple[str, ...] = ()  # the labels that order the cases
    by: tuple[str, ...] = ()  # the labels that group them
    where: tuple[Condition, ...] = ()  # the conditions that select them
    # The column or dimension that tells apart the systems, the members or the quantile levels.
    system: str | None = None
    member: str | None = None
    quantile: str | None = None
    keys: tuple[str, ...] = ()  # the labels to join on, if the user chose them
    lead: str | None = None
    # The observations' names for the forecasts' columns or dimensions, as (old, new).
    rename: tuple[tuple[str, str], ...] = ()
    # Whether labels are compared as in a join, where 07 and 7 in one column are two.
    is_join: bool = False
    # A study knows its score and its groups. `pair` does not, so its cases keep every label of
    # their rows, and nothing is refused for not fitting a score.
    score_is_known: bool = True
    at: str | None = None  # "nearest" or "linear", to sample grids at stations
    deaccumulate: bool = False  # whether to turn totals into those of the observed windows
    # The score's levels or thresholds, if it lists them.
    items: Items | None = None
    # Whether the score takes several values for each case.
    several: bool = False
    # The one quantile level that a point score takes from a set of quantiles.
    level: float | None = None
    # The rest is what the analysis needs.
    # Whether the order of the cases matters, so that a time column should be looked for.
    ordered: bool = False
    needs_time: bool = False  # the caller refuses cases that have only an order
    # Whether each system is scored on its own cases, and not beside the others.
    own_cases: bool = False
    # Whether the analysis must tell series apart, for which rows keep all their labels.
    needs_series: bool = False

    @property
    def is_long(self) -> bool:
        """Whether a table has several rows for a case: one for each system, member or level."""
        return bool(self.system or self.member or self.quantile)

    @property
    def has_thresholds(self) -> bool:
        """Whether the members are the points of a CDF, whose labels mean something."""
        return (self.member or "").lower() == "threshold"

    @property
    def named(self) -> list[str]:
        """Every name or pattern that was given."""
        fields = [field for forecast in self.forecasts for field in forecast.fields]
        named = [self.obs, *fields, self.weights, *self.time, *self.by, *self.keys, self.lead]
        named += [old for old, _ in self.rename]
        named += [self.system, self.member, self.quantile, *(c.column for c in self.where)]
        return [name for name in named if name]

    def given(self, reading: Reading) -> GivenOptions:
        """The options that bear on what the forecasts' labels mean."""
        return GivenOptions(
            time=self.time,
            lead=self.lead,
            lead_unit=reading.lead_unit,
            time_is=reading.time_is,
            keys=self.keys,
            rename=self.rename,
            deaccumulate=self.deaccumulate,
            is_join=self.is_join,
        )

    @property
    def uses(self) -> dict[str, str]:
        """What the options use each label as, in the words of `tailscore describe`."""
        uses = {condition.column: "selected on" for condition in self.where}
        uses |= dict.fromkeys(self.time, "order in time") | dict.fromkeys(self.by, "group")
        single = ("weights", "system", "member", "quantile")
        return uses | {name: use for use in single if (name := getattr(self, use))}

    @property
    def has_distributions(self) -> bool:
        """Whether the forecasts are quantiles, values of a CDF, or parameters."""
        listed = self.items is not None and self.items.labels is not None
        return bool(self.quantile or listed or self.forecasts[0].family)

    def level_index(self, levels: list[float]) -> int:
        """Return the position among the quantile `levels` of the one that the point score takes."""
        for index, level in enumerate(levels):
            if self.level is not None and abs(level - self.level) < 1e-6:
                return index
        raise ValueError(f"the score needs the quantile at {self.level}; the levels are {levels}.")
