"""Warning of a forecast that is scored against the observation at its start.

A score pairs DataArrays by equal labels. If a forecast has a start and a lead, and the observations
have a time under the name of that start, the lead is never added. `ts.pair` does add it, by the
fuller rules of `_data/describe/`. The few rules here only decide whether to point to it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tailscore._base.conventions import RARER_LEADS, STANDARD_NAMES, as_unit, role_of
from tailscore._base.warn import warn

if TYPE_CHECKING:
    from tailscore._scoring.inputs.labelled.operands import Labelled


def is_dated(label: Any) -> bool:
    if label.dtype.kind == "O" and label.size:
        return hasattr(label.values.flat[0], "year")
    return bool(label.dtype.kind == "M")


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
        start, lead, valid, time = (_with_role(ours, r) for r in ("start", "lead", "valid", "time"))
        shared = start if start in theirs else None if start else time
        if lead is None or shared not in theirs or not is_dated(ours[shared]):
            continue
        if _stated_role(ours[shared]) == "time" or (valid and ours[valid].equals(ours[shared])):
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


def _stated_role(label: Any) -> str | None:
    return STANDARD_NAMES.get(str(label.attrs.get("standard_name")))


def _with_role(labels: Any, wanted: str) -> Any:
    """The coordinate that seems to have a role, preferring a dimension, or None."""

    def role(name: str, label: Any) -> str | None:
        stated, named, is_dim = _stated_role(label), role_of(name), label.dims == (name,)
        if is_dated(label):
            named = named if named in ("start", "valid", "time") else "time" if is_dim else None
            return stated if stated == "start" or not named else named
        is_span = label.dtype.kind == "m" or as_unit(label.attrs.get("units"))
        is_lead = "lead" in (stated, named) or (is_span and (is_dim or RARER_LEADS.fullmatch(name)))
        return "lead" if is_lead else None

    found = [name for name, label in labels.items() if role(str(name), label) == wanted]
    return min(found, key=lambda name: labels[name].dims != (name,), default=None)
