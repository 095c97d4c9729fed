"""What the coordinates and attributes of a DataArray mean.

`Coordinate` presents a coordinate to the rules in `meanings`. The functions here put those rules
to the questions that come up while arrays are read and aligned, when they are renamed and reshaped
too often to be described afresh: which coordinates are times, positions, members or stations.

A role is what a coordinate is taken to be, such as "latitude", "station", "lead", "start" (the
issue time), "valid", or "time" if it could be either of the last two. A role is "stated" if a CF
attribute gives it, and not only the coordinate's name.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tailscore._base.conventions import as_unit, role_of
from tailscore._data.describe import vocabulary
from tailscore._data.describe.meanings import meanings_of, role_of_label, stated_role
from tailscore._data.describe.model import GivenOptions, Label, LabelKind, Meaning
from tailscore._data.describe.vocabulary import CALENDAR_PARTS, COORDINATES
from tailscore._scoring.inputs.labelled.times import is_dated

if TYPE_CHECKING:
    from xarray import DataArray

# Marks, in a coordinate's encoding, numbers that are not to be read as dates such as 20240131.
NUMBERS = "numbers"
# cfgrib's and ERA5's names for levels in hPa.
_SYNONYMS = {"isobaricinhpa": "level", "pressure_level": "level"}
# An unnamed list of fewer points than this is taken for stations.
_SMALLEST_MESH = 1000
_WRITTEN_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}(\.0)?")
_GRIB_PROJECTION = re.compile(
    r"GRIB_(\w+OfSouthernPole|LoV|Latin[12]|orientationOfTheGrid)InDegrees"
)


class Coordinate(Label):
    """A coordinate of a DataArray, given as its xarray Variable."""

    dims: tuple[Any, ...]

    def __init__(self, name: Hashable, variable: Any) -> None:
        self.name, self.variable = str(name), variable
        self.attrs, self.dims = variable.attrs, variable.dims

    @property
    def kind(self) -> LabelKind:
        if self.variable.dtype.kind in "iuf":
            return "number"
        if self.variable.dtype.kind == "m":
            return "duration"
        return "date" if is_dated(self.variable) else "text"

    @property
    def holds_times(self) -> bool:
        if self.kind in ("date", "duration") or not self.variable.size:
            return self.kind == "date"
        return _WRITTEN_DATE.fullmatch(str(self.variable.values.flat[0])) is not None

    @property
    def units(self) -> str | None:
        units = "second" if self.kind == "duration" else self.attrs.get("units")
        return units if isinstance(units, str) else None

    def distinct_values(self, *, selected: bool = True) -> Sequence[str]:
        return list(dict.fromkeys(map(str, self.variable.values.ravel())))

    @property
    def is_zero(self) -> bool:
        return not self.variable.values.astype(bool).any()


def coordinates_of(array: Any) -> dict[str, Coordinate]:
    return {str(name): Coordinate(name, each) for name, each in array.coords.variables.items()}


# Times.


class TimeNames(NamedTuple):
    start: str | None
    lead: str | None
    valid: str | None
    time: str | None  # which may be the start or the valid time


def time_role(name: Hashable, variable: Any) -> str | None:
    """Return "start", "lead", "valid" or "time" if a coordinate has that role, or else None."""
    role = role_of_label(Coordinate(name, variable))
    return role if role in TimeNames._fields else None


def time_names(array: Any) -> TimeNames:
    labels = coordinates_of(array)
    return likeliest_times(labels, meanings_of(labels, GivenOptions())[0])


def likeliest_times(labels: Mapping[str, Coordinate], meanings: Mapping[str, Meaning]) -> TimeNames:
    """Choose one coordinate for each role in time.

    Of several with one role, a dimension comes first, then one of dates, then one whose attributes
    state its role, and then one with a usual name.
    """

    def rank(name: str) -> tuple[bool, ...]:
        label = labels[name]
        named = vocabulary.has_role(name)
        return not label.is_dimension, label.kind != "date", not stated_role(label), not named

    start, lead, valid, time = (
        sorted((name for name in labels if meanings[name].role == role), key=rank)
        for role in TimeNames._fields
    )
    # A second plain time may be the valid time: if it has more dimensions than the first, or if it
    # alone has a CF standard name.
    for name in time[1:]:
        first, other = labels[time[0]], labels[name]
        if len(other.dims) > len(first.dims) or (stated_role(other) and not stated_role(first)):
            valid.append(name)
    return TimeNames(*(found[0] if found else None for found in (start, lead, valid, time)))


def time_attributes(*, is_start: bool) -> dict[str, str]:
    """The attributes that record what a time was found to be, so that it is never guessed again."""
    return {"standard_name": "forecast_reference_time" if is_start else "time"}


def unit_of_time(variable: Any) -> str | None:
    """The unit of time that a coordinate of numbers states."""
    return as_unit(variable.attrs.get("units"))


def role_of_name(name: Hashable) -> str | None:
    """What the user, or a dimension with no coordinate, may mean by a name such as "step"."""
    return role_of(name)


def calendar_dims(array: Any, reference: Any) -> list[str]:
    """The dimensions of `array` such as "month" or "hour" that `reference` does not have too."""
    dims = map(str, array.dims)
    return [dim for dim in dims if dim.lower() in CALENDAR_PARTS and dim not in reference.dims]


def states_climatology(array: Any) -> bool:
    """Whether CF's attributes say that the array's dates stand for those of any year."""
    time = time_names(array).time
    if time not in array.dims:
        return False
    methods = str(array.attrs.get("cell_methods"))
    return bool(named_by(array[time].variable, "climatology")) or "over years" in methods


def named_by(variable: Any, key: str) -> str:
    """The variable that an attribute such as "bounds" names, or "" if there is none.

    xarray moves these attributes into the encoding when it is asked to decode them.
    """
    return str(variable.attrs.get(key) or variable.encoding.get(key, ""))


def label_variables(dataset: Any) -> list[Hashable]:
    """The data variables of a Dataset that only say where or when the others are."""
    keys = ("bounds", "climatology", "grid_mapping")
    referred = {named_by(each, key) for each in dataset.variables.values() for key in keys}
    variables = dataset.data_vars.variables.items()
    return [name for name, each in variables if name in referred or _is_label(name, each)]


def _is_label(name: Hashable, variable: Any) -> bool:
    label, role = Coordinate(name, variable), role_of(name)
    standard = label.attrs.get("standard_name")
    if stated_role(label) or "cf_role" in label.attrs or standard == "realization":
        return True
    if standard in COORDINATES or role in COORDINATES:
        return len(label.dims) <= 2
    if role == "lead":
        return len(label.dims) <= 1 and unit_of_time(variable) is not None
    return (role in ("start", "valid") or name == "time") and label.kind == "date"


# Members and quantiles.


def is_member(name: object, variable: Any) -> bool:
    """Whether a coordinate numbers ensemble members, by its standard name or its own name."""
    return variable.attrs.get("standard_name") == "realization" or role_of(name) == "member"


def member_dims(array: Any) -> list[str]:
    """The dimensions that hold ensemble members, starting with those that CF's attributes mark."""
    labels = array.coords.variables.values()
    stated = [each.dims[0] for each in labels if each.ndim == 1 and is_member(None, each)]
    named = [dim for dim in array.dims if role_of(dim) == "member"]
    return [str(dim) for dim in dict.fromkeys([*stated, *named])]


def quantile_dim(array: Any) -> str | None:
    dims = map(str, array.dims)
    return next((dim for dim in dims if dim.lower() in ("quantile", "percentile")), None)


# Places.


def degrees(array: Any, role: str) -> Any:
    """The coordinate of "latitude" or "longitude" as a DataArray, or None."""
    labels = {str(name): name for name in array.coords}
    numbers = {n: c for n, c in coordinates_of(array).items() if c.kind == "number"}
    meanings = meanings_of(numbers, GivenOptions(is_join=False))[0]

    def rank(name: str) -> tuple[bool, bool]:
        return getattr(meanings[name].evidence, "name", "") != "STATED", role_of(name) != role

    found = min((name for name in numbers if meanings[name].role == role), key=rank, default=None)
    return None if found is None else array[labels[found]]


def position(array: Any) -> tuple[Any, Any] | None:
    """The coordinates of latitude and longitude, or None if either is missing."""
    lat, lon = (degrees(array, role) for role in COORDINATES)
    return None if lat is None or lon is None else (lat, lon)


def with_renamed_positions(array: "DataArray", rename: Sequence[tuple[str, str]]) -> "DataArray":
    """State the role of any coordinate that `rename` equates with a latitude or a longitude."""
    if not rename:
        return array
    meanings = meanings_of(coordinates_of(array), GivenOptions(rename=(*rename,), is_join=False))[0]
    for name in {name for pair in rename for name in pair} & meanings.keys():
        if (role := meanings[name].role) in COORDINATES:
            array = array.assign_coords({name: array[name].assign_attrs(standard_name=role)})
    return array


def canonical_name(array: Any, name: Hashable) -> str:
    """A name for a coordinate or a dimension that is the same for "lat" and "Latitude"."""
    for role in COORDINATES:
        if (label := degrees(array, role)) is not None and label.name == name:
            return role
    guess, word = role_of(name), str(name).lower()
    return str(guess) if guess in (*COORDINATES, "station") else _SYNONYMS.get(word, word)


def matching_dim(array: Any, name: Hashable, reference: Any) -> Hashable | None:
    """The reference's dimension that means the same as `name` does in `array`, or None."""
    if name in reference.dims:
        return name
    meaning = canonical_name(array, name)
    free = (dim for dim in reference.dims if dim not in array.dims)
    return next((dim for dim in free if canonical_name(reference, dim) == meaning), None)


def identifiers(array: Any, dim: Hashable) -> list[list[Any]]:
    """The coordinates along `dim` that may identify stations, in three lists.

    They are those with CF's `cf_role`, those named like a station, and those that hold text.
    """
    beside = [c for c in array.coords.values() if c.dims == (dim,) and c.name != dim]
    return [
        [label for label in beside if "cf_role" in label.attrs],
        [label for label in beside if role_of(label.name) == "station"],
        [c for c in beside if c.dtype.kind in "OSUT" and isinstance(c.values[0], str | bytes)],
    ]


def single_labels(array: Any) -> list[str]:
    """A scalar station and a scalar valid time, which must be matched as dimensions are."""
    roles = {name: role_of_label(each) for name, each in coordinates_of(array).items()}
    scalars = [name for name in roles if not array.coords.variables[name].ndim]
    found = [next((name for name in scalars if roles[name] == "station"), None)]
    valid_roles = ("valid", "time")
    if not any(roles[name] in valid_roles for name in roles if name not in scalars):
        times = (name for role in valid_roles for name in scalars if roles[name] == role)
        found.append(next(times, None))
    return [name for name in found if name]


def projection_doubt(array: Any, reference: Any) -> str | None:
    """How two grids differ in their map projections, if they do and both state one.

    Grids on different projections can have the same x and y, and yet be in different places.
    """
    one, other = _projection(array), _projection(reference)
    for key in sorted(one.keys() & other.keys()):
        values = [np.ravel(each[key]) for each in (one, other)]
        if all(each.dtype.kind in "iuf" for each in values) and values[0].size == values[1].size:
            # Numbers are angles, and are the same if they differ by whole turns.
            same = np.allclose((values[0] - values[1] + 180) % 360, 180, rtol=0, atol=1e-3)
        else:
            same = key != "grid_mapping_name" or one[key] == other[key]
        if not same:
            return f"{key} is {str(one[key])[:40]} in one and {str(other[key])[:40]} in the other"
    return None


def _projection(array: Any) -> dict[str, Any]:
    """The name and the angles of an array's CF grid mapping, or those of its GRIB grid."""
    for variable in array.coords.variables.values():
        if variable.attrs.get("grid_mapping_name", "latitude_longitude") != "latitude_longitude":
            pattern = "grid_mapping_name|latitude|longitude|parallel"
            return {key: value for key, value in variable.attrs.items() if re.search(pattern, key)}
    return {key: v for key, v in array.attrs.items() if _GRIB_PROJECTION.fullmatch(str(key))}


def is_mesh(array: Any, dim: Hashable) -> bool:
    """Whether a list of points along `dim` is the cells of a model, and not a set of stations."""
    if "GRIB_gridType" in array.attrs or "CDI_grid_type" in array.attrs:
        return True
    is_named = role_of(dim) == "station" or any(identifiers(array, dim))
    return not is_named and array[dim].dtype.kind in "iu" and array.sizes[dim] >= _SMALLEST_MESH


def has_equal_cells(array: Any) -> bool:
    return bool(array.attrs.get("GRIB_gridType") == "healpix")


def rotated_axes(array: Any) -> tuple[Any, Any] | None:
    """The latitudes and longitudes of a rotated grid, measured from its own pole."""
    stated = {label.attrs.get("standard_name"): label for label in array.coords.values()}
    if "grid_latitude" in stated and "grid_longitude" in stated:
        return stated["grid_latitude"], stated["grid_longitude"]
    latitude, attrs = degrees(array, "latitude"), array.attrs
    if attrs.get("GRIB_gridType") != "rotated_ll" or latitude is None or latitude.ndim != 2:
        return None
    # GRIB gives the rotated axes only in its keys. Just the spacing of the longitudes is kept.
    first, last = (attrs[f"GRIB_latitudeOf{end}GridPointInDegrees"] for end in ("First", "Last"))
    (rows, columns), (down, across) = latitude.shape, latitude.dims
    eastward = attrs["GRIB_iDirectionIncrementInDegrees"] * np.arange(columns)
    northward = np.linspace(first, last, rows)
    data_array = type(latitude)  # This module does not import xarray.
    return data_array(northward, dims=[down]), data_array(eastward, dims=[across])


def label_meant_by(wanted: str, array: Any) -> str | None:
    """The one label that a user's word stands for, where the array has none of that name.

    "step" finds a lead of any name, and "level" finds GRIB's "isobaricInhPa", since CF marks a
    vertical coordinate with the attribute `positive` or `axis`.
    """
    known, role = list(dict.fromkeys(map(str, [*array.dims, *array.coords]))), role_of(wanted)
    if wanted.lower() == "level":
        attrs = {name: array[name].attrs for name in known}
        alike = [
            name for name in known if "positive" in attrs[name] or attrs[name].get("axis") == "Z"
        ]
    else:
        alike = [name for name in known if role not in (None, "time") and role_of(name) == role]
    return alike[0] if len(alike) == 1 else None
