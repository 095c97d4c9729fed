"""Gathering the descriptions of paired grids, for `tailscore describe`."""

import dataclasses

import xarray as xr

from tailscore._data.describe.plan import plan_grids
from tailscore._data.describe.summary import DescribedSource, PairingDescription
from tailscore._data.join.grids.timed_field import TimedField
from tailscore._data.join.request import SLOT, Roles


def described(
    systems: dict[str, TimedField],
    obs: TimedField,
    paired: dict[str, xr.DataArray],
    cases: TimedField,
    roles: Roles,
    member_dims: dict[str, str],
) -> PairingDescription:
    """Say what each source was taken to hold, and on which labels it meets the observations.

    `systems` and `obs` are as they were read. `paired` has each system's array after it was aligned
    with the `cases`, which stand for the labels of all the systems. `member_dims` gives the
    original name of each system's dimension of members, which is now SLOT.
    """
    sources = {}
    for name, timed in systems.items():
        assert timed.description and obs.description
        array = paired[name].isel({SLOT: 0}, drop=True, missing_dims="ignore")
        by_time = timed.has_times and obs.has_times
        plan = plan_grids(timed.description, obs.description, (array, obs.array), by_time)
        labels = {n: label for n, label in timed.description.labels.items() if n != SLOT}
        # A dimension of members is reported as found only if no option or score named it.
        is_guess = not (roles.member or roles.quantile or roles.items)
        member = member_dims.get(name) if is_guess else None
        uses = roles.uses | ({member: "member"} if member else {})
        description = dataclasses.replace(timed.description, labels=labels)
        plan = dataclasses.replace(plan, at=roles.at)
        sources[name] = DescribedSource(description, uses, timed.windows_in_words(), plan, member)
    assert obs.description
    observations = DescribedSource(obs.description, {}, obs.windows_in_words())
    return PairingDescription(sources, observations, {cases.lead: cases.unit} if cases.lead else {})
