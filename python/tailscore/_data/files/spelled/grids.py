"""Reading a gridded field that has a selection, a placeholder or a function, as one DataArray.

A field is the text that names the data for a role, such as the observations. For example:

    era5.zarr:t[level=850]      a selection
    run_{member}.nc:t2m         a placeholder, whose values become a dimension
    hypot(a.grib:u10,v10)       a function; the others are `mean` and `quantile` of an ensemble

`read_field` takes the tree that `parsing/fields.py` makes of such text. Everything here is lazy.
Selections are made on coordinates, and functions are computed chunk by chunk when the field is
scored.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from tailscore._base import names
from tailscore._base.conventions import as_unit
from tailscore._base.options import option
from tailscore._data.describe.grids import label_meant_by, time_role, unit_of_time
from tailscore._data.files import paths
from tailscore._data.files.grids.files import GridFiles
from tailscore._data.files.grids.pieces import combined
from tailscore._data.files.spelled.functions import summarise
from tailscore._data.files.spelled.resolving import split_name
from tailscore._data.join.grids import fill, members
from tailscore._data.join.request import SLOT
from tailscore._data.parsing import conditions, fields
from tailscore._data.parsing.fields import Field, PlainField
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.inputs.units import same_units, stated_units

# Returns the variables that a name fits: one, or several for a pattern such as "m*".
Variables = Callable[[str], list[xr.DataArray]]


def read_field(
    field: Field, variables: Variables, member: str | None, reading: Reading
) -> xr.DataArray:
    """Return a field as one array. `member` is the user's name for the dimension of members."""

    def arrays_of(part: Field) -> list[xr.DataArray]:
        if isinstance(part, PlainField):
            return [_selected(array, part, reading) for array in variables(part.name)]
        arguments = [arrays_of(argument) for argument in part.arguments]
        shown = str(fields.map_plain(part, lambda leaf: PlainField(leaf.name.rpartition(":")[2])))
        inputs = [array for argument in arguments for array in argument]
        _check_units(inputs, shown)
        if part.function != "hypot":
            results = [_summary(inputs, part.level, member, shown, reading)]
        elif len(arguments[0]) == len(arguments[1]):
            results = [_hypot(u, v, shown) for u, v in zip(*arguments, strict=True)]
        else:
            raise ValueError(f"the components of {shown!r} differ in their number of variables.")
        # The result keeps its units and its time window. A speed has neither component's name.
        dropped = ("standard_name", "long_name") if part.function == "hypot" else ()
        for result in results:
            result.name = shown
            result.attrs = {k: v for k, v in inputs[0].attrs.items() if k not in dropped}
            result.encoding = {fill.CLEANED: True}
        return results

    first, *others = arrays_of(field)
    if others:
        raise ValueError(f"{str(field)!r} fits {1 + len(others)} variables, but must be one.")
    return first


def variables_named(files: GridFiles, name: str) -> list[xr.DataArray]:
    """Return the variables that a name fits. Each of its placeholders becomes a dimension."""
    file, variable = split_name(name)
    # For each file and each variable that fits: the value of each placeholder in its name.
    by_path = {str(path): labels for path, labels in paths.path_labels(file).items()}
    by_variable: dict[str, dict[str, str]] = {variable: {}}
    if fields.PLACEHOLDER.search(variable) or names.is_pattern(variable):
        known = files.variable_names(name)
        fitting = {var: fields.placeholder_values(variable, var) for var in known}
        by_variable = {var: {} for var in names.matching(variable, known)}
        by_variable = by_variable or {var: labels for var, labels in fitting.items() if labels}
        by_variable = by_variable or {variable: {}}  # The reader then lists what the file has.
    # A pattern gives an array for each variable, and a placeholder one for them all.
    has_labels = any(by_variable.values())
    groups = [by_variable] if has_labels else [{var: {}} for var in by_variable]
    arrays = []
    for group in groups:
        pieces = [
            (files.variable(":".join(filter(None, [path, var]))), in_path | in_name)
            for path, in_path in (by_path or {file: {}}).items()
            for var, in_name in group.items()
        ]
        arrays.append(combined(_with_labels(pieces, variable), name, files.reading))
    return arrays


def _with_labels(
    pieces: Sequence[tuple[xr.DataArray, dict[str, str]]], name: str
) -> list[xr.DataArray]:
    """Give each piece a dimension of length 1 for each label that it has no coordinate for."""
    arrays = [
        array.rename(name) if fields.PLACEHOLDER.search(name) else array for array, _ in pieces
    ]
    for label in pieces[0][1]:
        values = _typed([labels[label] for _, labels in pieces])
        arrays = [
            array
            if names.matching(label, list(map(str, array.coords)))
            else array.expand_dims({label: values[[at]]})
            for at, array in enumerate(arrays)
        ]
    return arrays


def _typed(texts: Sequence[str]) -> np.ndarray:
    """Read the values of a placeholder as integers, floats or dates if all are such, or as text."""
    if all(text.removeprefix("-").isdecimal() and len(text) < 19 for text in texts):
        return np.array([int(text) for text in texts])
    if all(conditions.as_number(text) is not None for text in texts):
        return np.array([conditions.as_number(text) for text in texts])
    periods = [period for text in texts if (period := conditions.as_period(text))]
    if len(periods) == len(texts):
        return np.array([start for start, _ in periods], "M8[ns]")
    return np.array(texts, object)


def _selected(array: xr.DataArray, field: PlainField, reading: Reading) -> xr.DataArray:
    """Apply the brackets of a field: keep the points that they select, and state any units."""
    selection, units = fields.without_units(field, list(map(str, array.coords)))
    for condition in selection:
        array = _meeting(array, condition, field.name, reading)
    if units and (stated := stated_units(array)) and not same_units(stated, units):
        reading.warn(
            f"{field.name} states the units {stated!r}, but is taken to be in {units!r}. Brackets "
            f"only state units; {option('units')} converts them."
        )
    return array.assign_attrs(units=units) if units else array


def _meeting(
    array: xr.DataArray, condition: Condition, source: str, reading: Reading
) -> xr.DataArray:
    """Keep the points of the array that meet one condition. `source` names it in messages."""
    name = _find_label(array, condition.column, source)
    label = array[name]
    if label.ndim > 1:
        raise ValueError(
            f"{name!r} varies along several dimensions of {source}, so it cannot be selected in "
            f"brackets. Use {option('where')}."
        )
    unit = unit_of_time(label) or as_unit(reading.lead_unit)
    met = conditions.select(replace(condition, column=name), label.values, source, unit)
    if not met.any():
        raise ValueError(f"nothing in {source} meets {condition}.")
    is_one_point = condition.is_one_value and met.sum() == 1
    if label.ndim:
        positions = np.flatnonzero(met)
        array = array.isel({label.dims[0]: positions[0] if is_one_point else positions})
    # A label that is left with one value is dropped, unless the valid time may depend on it.
    if time_role(name, label.variable):
        return array
    if is_one_point:
        return array.drop_vars([name, *label.dims], errors="ignore")
    return array


def _find_label(array: xr.DataArray, wanted: str, source: str) -> str:
    """Find a coordinate by its name, or else by its role, so that one field suits several files.

    "level" finds GRIB's "isobaricInhPa", as CF marks a vertical coordinate with `positive`.
    """
    known = list(dict.fromkeys(map(str, [*array.dims, *array.coords])))
    if not names.matching(wanted, known) and (meant := label_meant_by(wanted, array)):
        return meant
    return names.find(wanted, known, source, "label")


def _check_units(arrays: Sequence[xr.DataArray], field: str) -> None:
    units = list(dict.fromkeys(filter(None, map(stated_units, arrays))))
    if not all(same_units(units[0], other) for other in units[1:]):
        raise ValueError(f"the parts of {field!r} are in different units: {names.listing(units)}.")


def _hypot(u: xr.DataArray, v: xr.DataArray, field: str) -> xr.DataArray:
    same_grid = dict(u.sizes) == dict(v.sizes)
    if not same_grid or not all(u[dim].variable.equals(v[dim].variable) for dim in u.dims):
        raise ValueError(
            f"the components of {field!r} are not on the same grid, or at the same times or levels."
        )
    return u.copy(data=np.hypot(u.data.astype(np.float64), v.transpose(*u.dims).data))


def _summary(
    arrays: Sequence[xr.DataArray],
    level: float | None,
    member: str | None,
    field: str,
    reading: Reading,
) -> xr.DataArray:
    """Reduce an ensemble to its mean or a quantile. Each of several arrays holds some members."""
    array = arrays[0] if len(arrays) == 1 else members.stacked(arrays, False, reading)
    dims = [SLOT] if len(arrays) > 1 else members.member_dims(array)
    if member and len(arrays) == 1:
        dims = names.matching(member, list(map(str, array.dims))) or dims
    if not dims:
        raise ValueError(
            f"{field!r} found no members among {names.listing(map(str, array.dims))}. Name their "
            f"dimension with {option('member')}."
        )

    def reduce(values: np.ndarray) -> np.ndarray:
        return summarise(values.reshape(*values.shape[: -len(dims)], -1), level)

    result: xr.DataArray = xr.apply_ufunc(
        reduce,
        array.chunk(dict.fromkeys(dims, -1)),
        input_core_dims=[dims],
        dask="parallelized",
        output_dtypes=[np.float64],
        keep_attrs=True,
    )
    return result
