"""Warning of a forecast that is scored against the observation at its start.

A score pairs DataArrays by equal labels. If a forecast has a start and a lead, and the observations
have a time under the name of that start, the lead is never added. `ts.pair` does add it, by the
fuller rules of `_data/describe/`. The few rules here only decide whether to point to it.

A coordinate's *role* is "start" (when the forecast was issued), "lead", "valid" (the time that it
is for), or "time" if its name does not say which time it is. A `Labelled` wraps one argument, and
its `operand.values` is the DataArray.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tailscore._base.conventions import RARER_LEADS, STANDARD_NAMES, as_unit, role_of
from tailscore._base.warn import warn

if TYPE_CHECKING:
    from tailscore._scoring.inputs.labelled.operands import Labelled


def is_dated(label: Any) -> bool:
    """Whether a coordinate holds dates, as numpy's datetimes or as objects such as cftime's."""
    if label.dtype.kind == "O" and label.size:
        return hasattr(label.values.flat[0], "year")
    return bool(label.dtype.kind == "M")


def warn_of_starts(forecasts: Sequence[Labelled], obs: Labelled) -> None:
    """Warn if a forecast with a lead seems to be paired with the observations by its start time."""
    if not obs.is_xarray:
        return
    obs_coords = obs.operand.values.coords.variables
    for source in forecasts:
        if not source.is_xarray:
            continue
        coords = source.operand.values.coords.variables
        # Most forecasts have no coordinate that the observations lack, and cost no more than this.
        if all(name in obs_coords and obs_coords[name].ndim for name in coords):
            continue
        start, lead, valid, time = (
            _with_role(coords, r) for r in ("start", "lead", "valid", "time")
        )
        # The time by which the two are paired: the start, or a plain time if there is no start.
        shared = start if start in obs_coords else None if start else time
        if lead is None or shared not in obs_coords or not is_dated(coords[shared]):
            continue
        # That time is declared to be the valid time, or equals it.
        if _stated_role(coords[shared]) == "time" or (
            valid and coords[valid].equals(coords[shared])
        ):
            continue
        # The observations vary along the lead too, or every lead is 0.
        if set(coords[lead].dims) & set(obs.dims) or not coords[lead].values.astype(bool).any():
            continue
        # The observations are also paired by the valid time, or have the same lead.
        if valid in obs.dims or (lead in obs_coords and obs_coords[lead].equals(coords[lead])):
            continue
        warn(
            f"{source.name} has the lead {lead!r}, but meets {obs.name} at {shared!r}, which seems "
            "to be its start; ts.pair matches them at the valid time. If that is the valid time "
            "already, give it the attribute standard_name='time'"
        )
        return


def _stated_role(label: Any) -> str | None:
    """Return the role that a coordinate's CF `standard_name` gives it, if any."""
    return STANDARD_NAMES.get(str(label.attrs.get("standard_name")))


def _with_role(labels: Any, wanted: str) -> Any:
    """Return the name of a coordinate that seems to have the role `wanted`, or None.

    `labels` maps names to coordinates. A dimension is preferred to any other coordinate.
    """

    def role(name: str, label: Any) -> str | None:
        stated, named, is_dim = _stated_role(label), role_of(name), label.dims == (name,)
        if is_dated(label):
            named = named if named in ("start", "valid", "time") else "time" if is_dim else None
            return stated if stated == "start" or not named else named
        is_span = label.dtype.kind == "m" or as_unit(label.attrs.get("units"))
        is_lead = "lead" in (stated, named) or (is_span and (is_dim or RARER_LEADS.fullmatch(name)))
        return "lead" if is_lead else None

    candidates = [name for name, label in labels.items() if role(str(name), label) == wanted]
    return min(candidates, key=lambda name: labels[name].dims != (name,), default=None)
