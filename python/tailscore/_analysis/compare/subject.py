"""What a result is about, as far as its inputs said: the variable, its units and its places.

No number depends on this. Plots and reports use it to label what they show.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tailscore._base.arrays import is_instance
from tailscore._base.conventions import as_unit
from tailscore._data.describe.grids import position
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.inputs.units import stated_units


class Subject(NamedTuple):
    """Whatever is not known is empty."""

    name: str = ""
    units: str = ""  # of the values as they were given, and so of the thresholds
    lead_units: Mapping[str, str] = {}  # for group labels that are leads held as numbers
    # What each threshold is, in rising order, such as "the 95th percentile". "" is a plain number.
    thresholds: Sequence[str] = ()
    rescaling: str = ""  # what was scored in place of the values, such as "log1p(value)"
    # If the times of the totals are only numbers: the columns of labels that they stand for, of
    # which there are none if the order of the rows was taken as time.
    calendar: Sequence[Labels] | None = None
    # The latitudes and longitudes as DataArrays, if their dimensions are among the group labels.
    positions: tuple[Any, Any] | None = None


def subject_of(obs: Any, by: Sequence[str]) -> Subject:
    """Read the subject from observations that are a DataArray, given the result's group labels."""
    if not is_instance(obs, "xarray", "DataArray"):
        return Subject()
    units = {name: as_unit(stated_units(obs[name])) for name in by if name in obs.coords}
    leads = {name: unit for name, unit in units.items() if unit}
    return Subject(str(obs.name or ""), stated_units(obs), leads, positions=positions_in(obs, by))


def positions_in(array: Any, dims: Sequence[str]) -> tuple[Any, Any] | None:
    """Return an array's latitudes and longitudes, if they vary along no other than these `dims`."""
    coords = position(array) if dims else None
    if coords is None or not all(coord.dims and set(coord.dims) <= set(dims) for coord in coords):
        return None
    latitude, longitude = (coord.reset_coords(drop=True) for coord in coords)
    return latitude, longitude
