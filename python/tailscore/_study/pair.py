"""`pair`: from a user's tables and DataArrays to forecasts and observations that line up."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

from tailscore._base.checks import as_choice, as_flag
from tailscore._base.conventions import as_unit
from tailscore._base.extras import require
from tailscore._base.text import short_errors
from tailscore._data.describe.grids import quantile_dim
from tailscore._data.join.given import PairArguments, Remarks
from tailscore._data.join.request import Roles
from tailscore._data.join.result import Pairing
from tailscore._data.join.sources import pair_up
from tailscore._data.parsing.conditions import as_seconds
from tailscore._data.parsing.reading import Reading
from tailscore._study.number_checks import check_numbers


@short_errors()
def pair(
    forecasts: Any,
    obs: Any,
    *,
    value: Any = None,
    observed: str | None = None,
    system: str | None = None,
    member: str | None = None,
    quantile: str | None = None,
    key: str | Sequence[str] | None = None,
    rename: Mapping[str, str] | None = None,
    time: str | None = None,
    lead: str | None = None,
    lead_unit: str | None = None,
    time_is: str | None = None,
    at: str | None = None,
    deaccumulate: bool = False,
    within: str | datetime.timedelta | None = None,
) -> Pairing:
    """Find the observation of each forecast, by their labels and at the forecast's valid time.

    It needs the "files" extra. Print the result to see what was matched on and what was left over.

    Parameters
    ----------
    forecasts
        A table (pandas, polars or Arrow; wide or long), a DataArray, or a mapping from the names
        of systems to these.
    obs
        A table, a DataArray, or the name of a column beside the forecasts.
    value
        The column of forecasts, or a list with one for each system. A pattern such as "m*" gathers
        members, and so does a mapping such as ``{"ens": ["m1", "m2"]}``. It may be left out if only
        one column can be meant.
    observed
        The column of observations, likewise.
    system, member, quantile
        The column or dimension that names the system, numbers the members, or holds the levels.
    key
        The columns to match on. By default, the labels that both sides have.
    rename
        The observations' name for each column or dimension that the forecasts call otherwise.
    time, lead
        The forecasts' time and lead, if their names do not tell.
    lead_unit
        For leads that state none: "minutes", "hours", "days", "weeks", "months" or "years".
    time_is
        Whether the forecasts' time is their "start", or is already "valid".
    at
        How a grid is taken to stations: "nearest" or "linear".
    deaccumulate
        Whether to turn totals since the start into totals over the observations' windows.
    within
        Lets each observation meet the nearest valid time, if that is no further than this: "10min".

    Returns
    -------
    Pairing
        Its `systems` and `obs` go into any score, `compare` or `murphy`.

    Examples
    --------
    >>> import pandas as pd, tailscore as ts
    >>> fcst = pd.DataFrame({"issued": "2024-01-01", "lead_h": [24, 48], "rain": [2.0, 7.5]})
    >>> obs = pd.DataFrame({"date": ["2024-01-03", "2024-01-02", "2024-01-09"], "mm": [4.5, 1, 8]})
    >>> p = ts.pair({"A": fcst}, obs)
    >>> print(p)  # doctest: +ELLIPSIS
    Systems: A
    Matched on 'issued' + 'lead_h' = 'date': 2 cases paired; 0 forecasts and 1 observation left ...
    >>> float(ts.AbsoluteError().mean(p.systems["A"], p.obs))
    2.0
    """
    require("xarray", "files")
    if member and quantile:
        raise ValueError("give member or quantile, not both")
    if lead_unit is not None and as_unit(lead_unit) is None:
        raise ValueError(f"lead_unit must be a unit of time such as 'hours', got {lead_unit!r}")
    if not isinstance(rename, Mapping | None):
        raise TypeError(
            f"rename must map the forecasts' names to the observations', got {rename!r:.60}"
        )
    named = {"system": system, "member": member, "quantile": quantile, "time": time, "lead": lead}
    for argument, name in named.items():
        if not isinstance(name, str | None):
            raise TypeError(f"{argument} must name a column or a dimension, got {name!r:.60}")
    keys = (key,) if isinstance(key, str) else tuple(key or ())
    labels = [*filter(None, named.values()), *keys, *(rename or {}), *(rename or {}).values()]
    remarks = Remarks()
    given = PairArguments(forecasts, obs, value, observed, labels, remarks)
    if not (member or quantile):
        quantile = next(filter(None, map(quantile_dim, given.arrays)), None)
    roles = Roles(
        given.obs,
        given.forecasts,
        time=(time,) if time else (),
        system=system,
        member=member,
        quantile=quantile,
        keys=keys,
        lead=lead,
        rename=tuple((rename or {}).items()),
        is_join=True,
        score_is_known=False,
        at=at and as_choice("at", at, "nearest", "linear"),
        deaccumulate=as_flag("deaccumulate", deaccumulate),
        several=bool(member or quantile) or given.has_members,
    )
    reading = Reading(
        remarks.warn,
        remarks.note,
        lead_unit=lead_unit,
        within=None if within is None else _within_in_seconds(within),
        time_is=time_is and as_choice("time_is", time_is, "start", "valid"),
    )
    paired = pair_up(given, roles, reading, given.observed_labels)
    check_numbers(paired)
    return Pairing._make(paired, roles, remarks)


def _within_in_seconds(within: object) -> float:
    try:
        return as_seconds(within)
    except ValueError as error:
        raise ValueError(f"within={within!r:.60}: {error}") from None
