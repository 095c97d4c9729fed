"""Arranges the messages of GRIB files into lazy arrays, one for each variable.

A GRIB file is a sequence of messages. Each holds one field, with a header that gives its variable,
start time, step, level and ensemble member. The headers of the wanted variable, from all of its
files, become the coordinates of one array. A message's values are decoded when they are asked for.

cfgrib names each variable and builds its grid. The messages are arranged here, because cfgrib
keeps only the first of two that end at one step, drops the starts of accumulation windows, and
separates the control forecast from the other members.

A variable's "product" is what it gives in place of the quantity itself, such as a spread or a
probability. Its "full name" adds that, and whatever else tells it from others, as in `t2m_spread`.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import eccodes
import numpy as np
import xarray as xr
from cfgrib.messages import MISSING_VAUE_INDICATOR
from cfgrib.xarray_plugin import CfGribBackend
from xarray.backends import BackendArray
from xarray.core import indexing

from tailscore._base import names
from tailscore._base.conventions import WINDOW, WINDOW_ENDS
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.grids import grib_index
from tailscore._data.files.grids.grib_headers import (
    GribHeader,
    GribVariable,
    opened,
    read_header,
    read_variable,
)
from tailscore._data.files.grids.grib_index import GribMessage, Span
from tailscore._data.parsing.reading import Reading


class _Located(NamedTuple):
    """A message, and the file that holds it."""

    stamp: FileStamp
    message: GribMessage


_ByVariable = dict[GribVariable, list[_Located]]


class GribFiles:
    """The GRIB files of one job.

    ecCodes is slow to parse a header, so it is asked about one message of each kind, and the answer
    is cached. Messages with one `step_key` differ only in their start and member, and those with
    one `variable_key` may also differ in their step.
    """

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.stamps: list[FileStamp] = []
        self._files: dict[Path, _ByVariable] = {}
        self._keys: dict[bytes, bytes] = {}  # one copy of each key, for all its messages
        self._variables: dict[bytes, GribVariable] = {}  # by `variable_key`
        self._headers: dict[bytes, GribHeader] = {}  # by `step_key`

    def add(self, path: Path) -> None:
        """Find a file's messages, and which variable each holds."""
        self.stamps.append(stamp := FileStamp(path))
        with stamp.unchanged():
            messages = grib_index.scan(path, self._keys)
        found: _ByVariable = defaultdict(list)
        for message in messages:
            if message.variable_key not in self._variables:
                with opened(stamp, message.spans) as handle:
                    self._variables[message.variable_key] = read_variable(handle)
            found[self._variables[message.variable_key]].append(_Located(stamp, message))
        self._files[path] = found

    def __contains__(self, path: Path) -> bool:
        return path in self._files

    def fields(self, path: Path) -> list[str]:
        return list(_by_full_name(self._files[path]))

    def has(self, path: Path, wanted: str) -> bool:
        return bool(_matching(wanted, _by_full_name(self._files[path])))

    def arrays(self, files: Sequence[Path], wanted: str | None) -> list[xr.DataArray]:
        """Return the wanted variable. It is in several parts only if the files' layouts differ."""
        by_variable: _ByVariable = defaultdict(list)
        for path in files:
            for variable, messages in self._files[path].items():
                by_variable[variable] += messages
        place = names.listing(map(str, files), 2) if len(files) > 1 else str(files[0])
        by_name = _by_full_name(by_variable)
        if wanted is None and len({variable.name for variable in by_variable}) > 1:
            raise ValueError(
                f"{place} has {names.listing(by_name)}. Name one: {files[0]}:VARIABLE."
            )
        matches = list(by_name) if wanted is None else _matching(wanted, by_name)
        if not matches:  # It may be a coordinate, such as the latitude.
            first = self._array(*next(iter(by_variable.items())), "")
            known = [*by_name, *map(str, first.coords)]
            return [first[names.find(str(wanted), known, place, "variable")]]
        if len(matches) > 1 and not self._are_in_separate_files(matches, by_name, files):
            raise ValueError(
                f"{place} has {by_name[matches[0]][0].name!r} in several forms: "
                f"{names.listing(matches, 8)}. Name one."
            )
        variables = [variable for name in matches for variable in by_name[name]]
        if lacking := [str(p) for p in files if self._files[p].keys().isdisjoint(variables)]:
            self.reading.warn(f"there is no {matches[0]!r} in {names.listing(lacking, 3)}.")
        # Variables that differ only in their type of step go into one array.
        layouts: dict[GribVariable, list[GribVariable]] = defaultdict(list)
        for variable in variables:
            layouts[variable._replace(step_type="")].append(variable)
        arrays = []
        for alike in layouts.values():
            # At step 0 even an accumulation has the type "instant", so another type comes first.
            variable = min(alike, key=lambda variable: variable.step_type == "instant")
            messages = [message for one in alike for message in by_variable[one]]
            arrays.append(self._array(variable, messages, "" if wanted in by_name else place))
        return arrays

    def _are_in_separate_files(
        self, found: list[str], by_name: dict[str, list[GribVariable]], files: Sequence[Path]
    ) -> bool:
        """Whether these are one quantity that some files describe differently from others.

        GRIB 1 puts the 2 m temperature at the surface, for example, and GRIB 2 above the ground.
        """
        variables = [variable for name in found for variable in by_name[name]]
        statistics = {variable.step_type for variable in variables} - {"instant"}
        if len({(v.name, v.product) for v in variables}) > 1 or len(statistics) > 1:
            return False
        return all(
            sum(not self._files[path].keys().isdisjoint(by_name[name]) for name in found) <= 1
            for path in files
        )

    def _header(self, located: _Located, variable: GribVariable) -> GribHeader:
        stamp, message = located
        if known := self._headers.get(message.step_key):
            return known.moved_to(message)
        with opened(stamp, message.spans) as handle:
            header = read_header(handle, variable)
        # A header can be moved to another start only if its step has a fixed length, and to another
        # member only if the index read the same member as ecCodes did.
        if not header.follows_calendar and message.member in (None, header.labels.get("number")):
            self._headers[message.step_key] = header
        return header

    def _array(self, variable: GribVariable, messages: list[_Located], place: str) -> xr.DataArray:
        """Build one variable's array.

        `place` names the files, for a warning that the variable is a probability or a spread. It is
        "" if no warning is due, as when the user gave the full name.
        """
        grid_type, *_ = variable.grid
        if grid_type == "sh":
            raise ValueError(
                f"{messages[0].stamp.name} holds {variable.name!r} as spherical harmonics, which "
                "cannot be scored. Put it on a grid first, as with: cdo sp2gp IN OUT"
            )
        headers = _from_nominal_starts([self._header(located, variable) for located in messages])
        if any(header.nominal_start == header.start for header in headers):
            self.reading.note("The members of a lagged ensemble are dated by its nominal start.")
        with opened(messages[0].stamp, messages[0].message.spans) as handle:
            sample = _sample(handle, self.reading)
        attrs = sample.attrs | {"GRIB_stepType": variable.step_type}
        if "probability" in variable.product:
            attrs |= {"units": "%", "GRIB_units": "%", "standard_name": "unknown"}
        # A probability, unless the parameter is one already, or a spread is not in the same terms
        # as the observations of the parameter.
        is_other_quantity = sample.attrs["units"] != attrs["units"] or variable.product.endswith(
            ("spread", "stdev")
        )
        if place and is_other_quantity:
            self.reading.warn(
                f"{variable.name!r} in {place} is not the quantity itself, but its "
                f"{variable.product.replace('_', ' ')}. If that is meant, name it "
                f"{variable.name}_{variable.product}."
            )
        return _arranged(sample.assign_attrs(attrs), variable, headers, messages)


def _by_full_name(variables: Iterable[GribVariable]) -> dict[str, list[GribVariable]]:
    """Name each variable, adding whatever tells it from the others with the same parameter.

    A file with temperatures on two types of level has `t_isobaricInhPa` and `t_surface`.
    """
    by_product = defaultdict(list)
    for variable in variables:
        by_product["_".join(filter(None, [variable.name, variable.product]))].append(variable)
    named = defaultdict(list)
    for name, alike in by_product.items():
        # Instants go with the one statistic that a variable has, since its step 0 is an instant.
        statistics = {variable.step_type for variable in alike} - {"instant"}
        grids = list(dict.fromkeys(variable.grid for variable in alike))
        traits = [
            (
                v.level_type,
                v.step_type if len(statistics) > 1 else "",
                "members" if "number" in v.axes else "single",
                "percentiles" if "percentileValue" in v.axes else "",
                f"grid{grids.index(v.grid) + 1}",
            )
            for v in alike
        ]
        varying = [len(set(column)) > 1 for column in zip(*traits, strict=True)]
        for variable, its_traits in zip(alike, traits, strict=True):
            words = [
                word for word, varies in zip(its_traits, varying, strict=True) if varies and word
            ]
            named["_".join([name, *words])].append(variable)
    return dict(named)


def _matching(wanted: str, by_name: dict[str, list[GribVariable]]) -> list[str]:
    """Return the full names that `wanted` may mean: as a full name, cfgrib's name or GRIB's own."""
    if found := names.matching(wanted, list(by_name)):
        return found
    for key in ("name", "short_name"):
        spelled = {full: getattr(variables[0], key) for full, variables in by_name.items()}
        if fitting := set(names.matching(wanted, list(spelled.values()))):
            found = [full for full, name in spelled.items() if name in fitting]
            # Prefer the quantity itself to its spread or its probabilities.
            return [full for full in found if not by_name[full][0].product] or found
    return []


def _from_nominal_starts(headers: list[GribHeader]) -> list[GribHeader]:
    """Date the members of a lagged ensemble, which start on different days, by their shared start.

    They would otherwise be many small ensembles. If one member number has several actual starts,
    they are all left as they are.
    """
    actual: dict[Any, set[int]] = defaultdict(set)
    for header in headers:
        actual[header.nominal_start, header.labels.get("number")].add(header.start)
    is_lagged = any(header.nominal_start != header.start for header in headers)
    if not is_lagged or any(key[0] is None or len(starts) > 1 for key, starts in actual.items()):
        return [header._replace(nominal_start=None) for header in headers]
    return [header._replace(start=header.nominal_start or header.start) for header in headers]


def _sample(message: Any, reading: Reading) -> xr.DataArray:
    """Return one message as cfgrib presents it, for its attributes and its grid."""
    dataset = xr.open_dataset([message], engine=CfGribBackend, decode_timedelta=False)  # type: ignore[arg-type]
    (sample,) = dataset.data_vars.values()
    if message.get("iScansNegatively") and "longitude" in sample.dims:
        # cfgrib lists the longitudes eastwards, though each row of values runs westwards.
        points = _as_grid(np.asarray(message["longitudes"]), sample.shape, message)
        sample = sample.assign_coords(longitude=sample["longitude"].copy(data=points[0]))
    elif message.get("iScansNegatively") and not message["gridType"].startswith("rotated"):
        reading.warn(
            f"{sample.name!r} is on a projected grid whose rows are scanned westwards, for which "
            "ecCodes may give mirrored latitudes and longitudes."
        )
    return sample


def _arranged(
    sample: xr.DataArray,
    variable: GribVariable,
    headers: list[GribHeader],
    messages: list[_Located],
) -> xr.DataArray:
    """Build the lazy array of one variable from the headers of its messages.

    It has a dimension for each label that varies, then one for windows that end at the same step
    (such as the totals over 0-12 h and 6-12 h), and then those of the grid.
    """
    labels = {key: [header.labels[key] for header in headers] for key in variable.axes}
    times = {
        "time": _dates([header.start for header in headers]),
        "step": [(header.valid - header.start) / 3600 for header in headers],
    }
    member = {"number": labels.pop("number")} if "number" in labels else {}
    renamed = {"level:float": variable.level_type, "percentileValue": "percentile"}
    # `positions` holds, for each axis, the index of every message along it.
    axes, positions = {}, []
    for key, column in (member | times | labels).items():
        values, at = np.unique(column, return_inverse=True)
        name = renamed.get(key, key)
        attrs = sample[name].attrs if name in sample.coords else {}
        if attrs.get("stored_direction") == "decreasing":
            values, at = values[::-1], len(values) - 1 - at
        axes[name] = xr.Variable(name, values, attrs)
        positions.append(at)

    positions.append(_window_numbers(headers))
    shape = [*(axis.size for axis in axes.values()), int(positions[-1].max()) + 1]
    cells = defaultdict(list)
    for (stamp, message), *position in zip(messages, *(p.tolist() for p in positions), strict=True):
        cells[tuple(position)].append((stamp, message.spans))
    data = indexing.LazilyIndexedArray(_Fields(dict(cells), (*shape, *sample.shape), len(shape)))

    # The start and end of each message's window, and its valid time, become coordinates.
    time_axis, dims = list(axes).index("time"), ("time", "step", WINDOW)
    # The first axis of `ends` is the start or the end. A window without a message is NaT.
    ends = np.full((2, *shape[time_axis : time_axis + 2], shape[-1]), np.datetime64("NaT", "ns"))
    windows = _dates([header.window for header in headers]).T
    ends[:, positions[time_axis], positions[time_axis + 1], positions[-1]] = windows
    steps = (axes["step"].values * 3600).round().astype("timedelta64[s]")
    valid = axes["time"].values[:, None] + steps
    # A start and step that no message has gets no valid time.
    valid[np.isnat(ends[0, ..., 0])] = np.datetime64("NaT", "ns")
    coords = {name: label.variable for name, label in sample.coords.items() if label.ndim} | axes
    coords["valid_time"] = xr.Variable(dims[:2], valid, {"standard_name": "time"})
    if (ends[0] < ends[1]).any():
        coords |= {
            name: xr.Variable(dims, end) for name, end in zip(WINDOW_ENDS, ends, strict=True)
        }
    fields = xr.Variable((*axes, WINDOW, *sample.dims), data, sample.attrs)
    array = xr.Dataset({sample.name: fields}, coords)[sample.name].squeeze()
    # A message is decoded whole, so it is the unit in which the file is stored.
    array.encoding["preferred_chunks"] = {dim: sample.sizes.get(dim, 1) for dim in array.dims}
    return array


def _window_numbers(headers: list[GribHeader]) -> Any:
    """Give each message its position among the windows that end at its step, shortest first."""
    ending: dict[Any, set[Any]] = defaultdict(set)
    for header in headers:
        ending[header.start, header.valid].add(header.window)
    return np.array(
        [sorted(ending[h.start, h.valid], reverse=True).index(h.window) for h in headers]
    )


def _dates(seconds: Any) -> Any:
    return np.asarray(seconds).astype("datetime64[s]").astype("datetime64[ns]")


class _Fields(BackendArray):
    """An array for xarray to slice, which decodes the messages that a slice covers.

    `cells` maps a position along the first `axes` dimensions to the messages there. The remaining
    dimensions are the grid. A position without a message is NaN.
    """

    def __init__(
        self, cells: dict[Any, list[tuple[FileStamp, tuple[Span, ...]]]], shape: Any, axes: int
    ) -> None:
        self.cells, self.shape, self.axes = cells, shape, axes
        self.dtype = np.dtype(np.float32)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        wanted = [
            np.arange(size)[at] for size, at in zip(self.shape, key[: self.axes], strict=False)
        ]
        block = np.empty([*(at.size for at in wanted), *self.shape[self.axes :]], self.dtype)
        for position in np.ndindex(block.shape[: self.axes]):
            cell = tuple(int(at.flat[i]) for at, i in zip(wanted, position, strict=True))
            messages = self.cells.get(cell, [])
            block[position] = self._decode(*messages[0]) if messages else np.nan
            for stamp, spans in messages[1:]:
                if not np.array_equal(block[position], self._decode(stamp, spans), equal_nan=True):
                    raise ValueError(
                        "there are different messages for the same variable, time, step, level and "
                        f"member, at byte {messages[0][1][0][0]:,} of {messages[0][0].name} and at "
                        f"byte {spans[0][0]:,} of {stamp.name}. Give only one of them."
                    )
        # Drop the axes that were indexed by an integer, and take the wanted part of the grid.
        return block[(*(slice(None) if at.ndim else 0 for at in wanted), *key[self.axes :])]

    def _decode(self, stamp: FileStamp, spans: tuple[Span, ...]) -> Any:
        """Decode one message into the shape of the grid, with NaN for missing points."""
        with opened(stamp, spans) as message:
            values = eccodes.codes_get_values(message.codes_id).astype(self.dtype)
            values[values == MISSING_VAUE_INDICATOR] = np.nan
            return _as_grid(values, self.shape[self.axes :], message)


def _as_grid(values: Any, shape: tuple[int, ...], message: Any) -> Any:
    """Reshape a message's points, which may be stored by columns or in alternating directions."""
    by_column = message.get("jPointsAreConsecutive") and message["gridType"].startswith("regular")
    values = values.reshape(shape[::-1] if by_column else shape)
    if values.ndim == 2 and message.get("alternativeRowScanning"):
        values[1::2] = values[1::2, ::-1].copy()
    return values.T if by_column else values
