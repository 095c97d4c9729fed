"""What a source's values are: their variable, their units, and what was done over their windows.

Units may be stated by an attribute, by a column of a table, or by the user. Wherever they came
from, `quantity_doubts` is the one place where those of forecasts and observations are compared.

A window is the period that a value covers, such as the 24 hours of a daily total.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tailscore._base import names
from tailscore._data.describe import vocabulary
from tailscore._data.describe.model import Label
from tailscore._scoring.inputs.units import is_known_unit, is_stated, same_units

_STEP_TYPES = {"accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
_MONTHLY_TYPES = {"fcmean", "fcmax", "fcmin", "fcstdev", "hcmean"}
# How the name of a column of units may begin: for forecasts (False), and for observations (True).
_PREFIXES = {False: ("fcst", "forecast", "fc"), True: ("obs", "observed", "observation")}


@dataclass(frozen=True)
class Quantity:
    """What a source says of its values. Each part is None if the source does not state it."""

    name: str | None = None  # of the variable; a column's name is not one
    # Every unit that is stated. A table may have several, in different rows.
    all_units: tuple[str, ...] = ()
    units_column: str | None = None  # the column of a table that states them
    # CF's word for what was done over each window, such as "sum" or "mean".
    method: str | None = None
    # Whether GRIB says that each value is for a window that ends at its valid time.
    ends_at_valid_time: bool = False
    # Whether GRIB calls the values instants, as ECMWF's GRIB 1 does even of totals.
    is_called_instant: bool = False
    # Whether GRIB gives it the type of a monthly or weekly statistic.
    may_be_monthly: bool = False

    @property
    def units(self) -> str | None:
        return self.all_units[0] if len(self.all_units) == 1 else None

    def __str__(self) -> str:
        parts = [f"in {' or '.join(self.all_units[:4])}"] if self.all_units else []
        if self.method and self.method != "point":
            parts.append(f"the {'total' if self.method == 'sum' else self.method}")
        return ", ".join(parts)


def quantity_of_array(array: Any) -> Quantity:
    """The quantity that a DataArray's name and attributes state."""
    attrs, name = array.attrs, None if array.name is None else str(array.name)
    units, step_type = attrs.get("units"), str(attrs.get("GRIB_stepType"))
    # CF's cell_methods are such as "area: mean time: sum". The last method over time is wanted.
    pattern = r"(?:time|step|period|lead)\w*: *(?:\w+: *)*(\w+)"
    methods = re.findall(pattern, str(attrs.get("cell_methods")))
    return Quantity(
        name,
        (units,) if is_stated(units) else (),
        method=methods[-1] if methods else _STEP_TYPES.get(step_type),
        ends_at_valid_time=step_type in _STEP_TYPES,
        is_called_instant=step_type == "instant",
        may_be_monthly=attrs.get("GRIB_dataType") in _MONTHLY_TYPES,
    )


def as_attributes(quantity: Quantity) -> dict[str, str]:
    """The CF attributes that state a table's quantity, for when the table becomes an array."""
    return {"units": quantity.units} if quantity.units else {}


def units_column(column: str, labels: Mapping[str, Label], *, observed: bool) -> str | None:
    """The column that states the units of another, such as "units", "rain_unit" or "OBS_UNITS"."""
    by_words = {tuple(vocabulary.words(name)): name for name in labels}
    prefixes = (vocabulary.words(column), *([word] for word in _PREFIXES[observed]), ["value"], [])
    for prefix in prefixes:
        for suffix in ("units", "unit", "uom"):
            name = by_words.get((*prefix, suffix))
            if name is None or labels[name].kind != "text":
                continue
            # A plain "unit" is as often a power station, or a part of a business.
            if prefix or suffix != "unit" or all(map(is_known_unit, _stated(labels[name]))):
                return name
    return None


def variable_column(labels: Mapping[str, Label]) -> str | None:
    """The column that names the variable of each row."""
    named = (name for name in labels if names.folded(name) in vocabulary.VARIABLES)
    return next((name for name in named if labels[name].kind == "text"), None)


def quantity_in_rows(column: str, labels: Mapping[str, Label], *, observed: bool) -> Quantity:
    """The quantity that a table's other columns state for a column of values."""
    units, variable = units_column(column, labels, observed=observed), variable_column(labels)
    variables = _stated(labels[variable]) if variable else []
    distinct: list[str] = []
    for text in _stated(labels[units])[:100] if units else ():
        if not any(same_units(text, other) for other in distinct):
            distinct.append(text)
    return Quantity(variables[0] if len(variables) == 1 else None, tuple(distinct), units)


def _stated(label: Label) -> Sequence[str]:
    return [text for text in label.distinct_values() if is_stated(text)]


def quantity_doubts(what: str, forecast: Quantity, obs: Quantity) -> Iterator[str]:
    """Yield a warning for each way in which a system's quantity is not the observations'."""
    foreign = [u for u in forecast.all_units if not any(same_units(u, o) for o in obs.all_units)]
    if foreign and obs.all_units:
        yield (
            f"{what} has units {foreign[0]!r} but obs has "
            f"{names.listing(obs.all_units, 4)}; nothing is converted."
        )
    if forecast.method and obs.method and forecast.method != obs.method:
        yield (
            f"{what} holds the {forecast.method} over time, and the observations the {obs.method}."
        )
