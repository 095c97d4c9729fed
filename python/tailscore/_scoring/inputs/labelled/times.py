"""Which coordinates of a DataArray hold its start, its lead and its valid time."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from tailscore._base.conventions import as_unit, role_of, unit_in_name
from tailscore._base.warn import warn
from tailscore._scoring.inputs.labelled.operands import Labelled

# A DataArray cannot hold CF's bounds, so these coordinates do, as dates or as leads.
WINDOW_ENDS = ("window_start", "window_end")
# Where several windows end together, the dimension that tells them apart.
WINDOW = "window"

_STANDARD = {"forecast_reference_time": "start", "forecast_period": "lead", "time": "time"}
_SPANS = {"minutes", "hours", "hour", "hr", "h", "days", "weeks", "months"}
# These name a lead only where a unit of time shows it: "tau" is also the level of a quantile.
RARER_LEADS = re.compile(r"tau|fh|fxx|f(ore)?ca?st_?(time|h(ou)?rs?)\d?", re.IGNORECASE)


class TimeNames(NamedTuple):
    start: str | None
    lead: str | None
    valid: str | None
    time: str | None  # which may be the start or the valid time


def stated_role(label: Any) -> str | None:
    """What a coordinate's CF standard name makes it."""
    return _STANDARD.get(str(label.attrs.get("standard_name")))


def is_dated(label: Any) -> bool:
    if label.dtype.kind == "O" and label.size:
        return hasattr(label.values.flat[0], "year")
    return bool(label.dtype.kind == "M")


def is_span(label: Any) -> bool:
    """Whether it holds lengths of time."""
    kind = label.dtype.kind
    return kind == "m" or (kind in "iuf" and as_unit(label.attrs.get("units")) is not None)


def time_role(name: str, label: Any) -> str | None:
    """The field of `TimeNames` that a coordinate is fit for."""
    stated, guess, is_dim = stated_role(label), role_of(name), label.dims == (name,)
    if RARER_LEADS.fullmatch(name) and (is_span(label) or unit_in_name(name)):
        guess = "lead"
    if name in WINDOW_ENDS:
        return None
    if (stated or guess) == "lead" and is_dated(label):
        return "valid"  # Its units were "hours since" the start.
    if stated in ("start", "lead"):
        return stated
    if label.dtype.kind == "m":
        return "lead" if is_dim or guess == "lead" else None
    if stated:
        return guess if guess in ("start", "valid") else stated
    if guess == "lead":
        measured = is_span(label) or unit_in_name(name)
        return guess if is_dim or measured or not re.search("_(?!time|period)", name) else None
    if guess in ("start", "valid", "time"):
        # A number or a word under a name such as "run" is seldom a time.
        plain = is_dated(label) or re.search("init|start|time|date|year", name.lower())
        return guess if plain else None
    if (is_dim or name == "XTIME") and is_dated(label):  # The second is WRF's.
        return "time"
    return "lead" if is_dim and str(label.attrs.get("units")).lower() in _SPANS else None


def time_names(array: Any) -> TimeNames:
    labels = {str(name): label for name, label in array.coords.variables.items()}
    found: dict[str | None, list[str]] = {}
    for name, label in labels.items():
        found.setdefault(time_role(name, label), []).append(name)

    def doubt(name: str) -> tuple[bool, ...]:
        label = labels[name]
        undated = not is_dated(label)
        return name not in array.dims, undated, not stated_role(label), not role_of(name)

    start, lead, valid, time = (sorted(found.get(r, []), key=doubt) for r in TimeNames._fields)
    for name in time[1:]:
        first, other = labels[time[0]], labels[name]
        if other.ndim > first.ndim or (stated_role(other) and not stated_role(first)):
            valid.append(name)
    return TimeNames(*(names[0] if names else None for names in (start, lead, valid, time)))


def warn_of_starts(forecasts: Sequence[Labelled], obs: Labelled) -> None:
    """Scoring pairs equal labels, which for a forecast with a lead is the wrong observation."""
    if not obs.is_xarray:
        return
    theirs = obs.operand.values.coords.variables
    for source in forecasts:
        if not source.is_xarray:
            continue
        ours = source.operand.values.coords.variables
        # Most forecasts have no coordinate that the observations lack, and cost no more than this.
        if all(name in theirs and theirs[name].ndim for name in ours):
            continue
        start, lead, valid, time = time_names(source.operand.values)
        shared = start if start in theirs else None if start else time
        if lead is None or shared not in theirs or not is_dated(ours[shared]):
            continue
        if stated_role(ours[shared]) == "time" or (valid and ours[valid].equals(ours[shared])):
            continue
        if set(ours[lead].dims) & set(obs.dims) or not ours[lead].values.astype(bool).any():
            continue
        if valid in obs.dims or (lead in theirs and theirs[lead].equals(ours[lead])):
            continue
        warn(
            f"{source.name} has the lead {lead!r}, but meets {obs.name} at {shared!r}, which seems "
            "to be its start; ts.pair matches them at the valid time. If that is the valid time "
            "already, give it the attribute standard_name='time'"
        )
        return
