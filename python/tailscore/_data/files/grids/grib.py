"""Arranges the messages of a GRIB file into lazy arrays, one for each variable.

A GRIB file is a sequence of messages. Each holds one field, with a header that gives its variable,
start time, step, level and ensemble member. The headers are read when the file is opened, and
become the coordinates. The values of a message are decoded only when dask asks for them.

cfgrib names each variable and builds its grid. The messages are arranged here, because cfgrib keeps
only the first of two that end at one step, drops the starts of accumulation windows, and separates
the control forecast from the other members.
"""

import threading
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import cfgrib
import dask.array as da
import numpy as np
import xarray as xr
from cfgrib import cfmessage

from tailscore._base.conventions import WINDOW, WINDOW_ENDS

_ECCODES_LOCK = threading.Lock()
# Messages belong to one variable if they agree in these keys.
_VARIABLE_KEYS = (
    *("paramId", "typeOfLevel", "gridType", "numberOfPoints"),
    *("latitudeOfFirstGridPointInDegrees", "longitudeOfFirstGridPointInDegrees"),
)
_OTHER_AXES = ("level:float", "percentileValue", "directionNumber", "frequencyNumber")


class _MessageHeader(NamedTuple):
    """Where a message is in its file, and what places it among the messages of its variable."""

    offset: Any
    labels: dict[str, Any]
    window: tuple[int, int]  # in seconds since 1970
    step_type: str


def open_grib(path: Path) -> list[xr.Dataset]:
    """Return a dataset for each variable on each type of level and each grid."""
    stream = cfgrib.FileStream(str(path), errors="raise")
    by_variable = defaultdict(list)
    with _ECCODES_LOCK:
        for offset, message in stream.items():
            header = _header(offset, message)
            by_variable[*(message.get(key) for key in _VARIABLE_KEYS), *header.labels].append(
                header
            )
        return [_dataset(stream, headers) for headers in by_variable.values()]


def _header(offset: Any, message: Any) -> _MessageHeader:
    start = cfmessage.from_grib_date_time(message)
    try:
        first, last = (
            round(3600 * cfmessage.from_grib_step(message, f"{end}Step:int"))
            for end in ("start", "end")
        )
    except ValueError:  # The steps are in months or years.
        first = last = (
            cfmessage.from_grib_date_time(message, "validityDate", "validityTime") - start
        )
    window = (start + first, start + last)
    if month := message.get("verifyingMonth"):
        months = np.datetime64(f"{month // 100:04}-{month % 100:02}") + np.arange(2)
        window = tuple(months.astype("datetime64[s]").astype(np.int64).tolist())
    labels = {"number": message.get("number"), "time": start, "step": last / 3600}
    labels |= {key: message.get(key) for key in _OTHER_AXES}
    labels = {key: value for key, value in labels.items() if value is not None}
    return _MessageHeader(offset, labels, window, message.get("stepType"))


def _dataset(stream: Any, headers: list[_MessageHeader]) -> xr.Dataset:
    """Build the lazy array of one variable from the headers of its messages.

    It has a dimension for each label that varies, then one for windows that end at the same step
    (such as the totals over 0-12 h and 6-12 h), and then those of the grid.
    """
    message = stream[headers[0].offset]
    one_message: Any = [message]
    (sample,) = xr.open_dataset(
        one_message, engine="cfgrib", decode_timedelta=False
    ).data_vars.values()
    renamed = {"level:float": message.get("typeOfLevel"), "percentileValue": "percentile"}
    axes, positions = {}, []
    for key in headers[0].labels:
        values, at = np.unique([header.labels[key] for header in headers], return_inverse=True)
        name = renamed.get(key, key)
        attrs = sample[name].attrs if name in sample.coords else {}
        if attrs.get("stored_direction") == "decreasing":
            values, at = values[::-1], len(values) - 1 - at
        axes[name] = xr.Variable(name, _dates(values) if key == "time" else values, attrs)
        positions.append(at)

    positions.append(_window_numbers(headers))
    shape = [*(axis.size for axis in axes.values()), int(positions[-1].max()) + 1]
    cells = defaultdict(list)
    for header, *position in zip(headers, *(at.tolist() for at in positions), strict=True):
        cells[tuple(position)].append(header.offset)
    messages = _Messages(stream, dict(cells), (*shape, *sample.shape), len(shape))
    chunks = ("auto",) * len(shape) + (-1,) * sample.ndim
    data = da.from_array(messages, chunks, name=False, fancy=False, meta=np.empty(0, np.float32))

    # The start and end of each message's window, and its valid time, become coordinates.
    when, dims = list(axes).index("time"), ("time", "step", WINDOW)
    ends = np.full((2, *shape[when : when + 2], shape[-1]), np.datetime64("NaT", "ns"))
    ends[:, positions[when], positions[when + 1], positions[-1]] = _dates(
        [h.window for h in headers]
    ).T
    valid = axes["time"].values[:, None] + (axes["step"].values * 3600).round().astype(
        "timedelta64[s]"
    )
    valid[np.isnat(ends[0, ..., 0])] = np.datetime64("NaT", "ns")
    coords = {name: label.variable for name, label in sample.coords.items() if label.ndim} | axes
    coords["valid_time"] = xr.Variable(dims[:2], valid, {"standard_name": "time"})
    if (ends[0] < ends[1]).any():
        coords |= {
            name: xr.Variable(dims, end) for name, end in zip(WINDOW_ENDS, ends, strict=True)
        }
    # At step 0 even an accumulation has the type "instant", so any other type takes precedence.
    types = Counter(sorted(h.step_type for h in headers if h.step_type != "instant"))
    attrs = sample.attrs | {"GRIB_stepType": max(types, key=types.__getitem__, default="instant")}
    array = xr.DataArray(data, coords, (*axes, WINDOW, *sample.dims), sample.name, attrs)
    return array.squeeze().to_dataset()


def _window_numbers(headers: list[_MessageHeader]) -> Any:
    """Give each message its position among the windows that end at its step, shortest first."""
    times = [(header.labels["time"], header.labels["step"]) for header in headers]
    ending: dict[Any, set[Any]] = defaultdict(set)
    for time, header in zip(times, headers, strict=True):
        ending[time].add(header.window)
    pairs = zip(times, headers, strict=True)
    return np.array([sorted(ending[time], reverse=True).index(h.window) for time, h in pairs])


def _dates(seconds: Any) -> Any:
    return np.asarray(seconds).astype("datetime64[s]").astype("datetime64[ns]")


class _Messages:
    """An array-like object for dask to slice, which decodes the messages that a slice covers.

    `cells` maps a position along the first `axes` dimensions to the offsets of the messages there.
    The remaining dimensions are the grid. A position without a message is NaN.
    """

    dtype = np.dtype(np.float32)

    def __init__(
        self, stream: Any, cells: dict[Any, list[Any]], shape: tuple[int, ...], axes: int
    ) -> None:
        self.stream, self.cells, self.shape, self.axes = stream, cells, shape, axes
        self.ndim = len(shape)

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        key = key + (slice(None),) * (self.ndim - len(key))
        wanted = [
            np.arange(size)[at] for size, at in zip(self.shape, key[: self.axes], strict=False)
        ]
        block = np.full([*(at.size for at in wanted), *self.shape[self.axes :]], np.nan, self.dtype)
        for position in np.ndindex(block.shape[: self.axes]):
            cell = tuple(int(at.flat[i]) for at, i in zip(wanted, position, strict=True))
            fields = [self._values(offset) for offset in self.cells.get(cell, ())]
            if any(not np.array_equal(fields[0], other, equal_nan=True) for other in fields[1:]):
                raise ValueError(
                    f"{self.stream.path} has different messages for the same variable, time, step, "
                    f"level and member, at the bytes {self.cells[cell]}. Split the file."
                )
            if fields:
                block[position] = fields[0]
        return block[(*(slice(None) if at.ndim else 0 for at in wanted), *key[self.axes :])]

    def _values(self, offset: Any) -> Any:
        """Decode one message into the shape of the grid, with NaN for missing points."""
        shape = self.shape[self.axes :]
        with _ECCODES_LOCK:
            message = self.stream[offset]
            values = np.array(message["values"], self.dtype)
            values[values == np.float32(message["missingValue"])] = np.nan
            by_column = message.get("jPointsAreConsecutive") and message["gridType"].startswith(
                "regular"
            )
            values = values.reshape(shape[::-1] if by_column else shape)
            if values.ndim == 2 and message.get("alternativeRowScanning"):
                values[1::2] = values[1::2, ::-1].copy()
            del message
        return values.T if by_column else values
