"""Signs that an array given in Python is not what it seems. The command reads files itself."""

import numpy as np
import xarray as xr

from tailscore._base.arrays import distinct
from tailscore._data.join.grids.fields import named_by
from tailscore._data.join.grids.fill import marks_of
from tailscore._data.parsing.reading import Tell
from tailscore._data.parsing.sentinels import warn_of_sentinels
from tailscore._scoring.inputs.labelled.times import WINDOW_ENDS, is_dated


def warn_of_doubts(array: xr.DataArray, what: str, warn: Tell) -> None:
    """Warn if an array given in Python seems to be packed, or to hold unmasked missing values.

    Also warn if it has lost the bounds that say which month each time labels. The command reads
    files itself, and so does not need these checks.
    """
    if np.any(array.attrs.get("scale_factor", 1) != 1) or np.any(array.attrs.get("add_offset")):
        warn(
            f"{what} still has a scale_factor or an add_offset, so its values may be packed. They "
            "are scored as they are. Unpack them with xarray's decode_cf, or drop the attributes."
        )
    if array.variable._in_memory and array.chunks is None and array.dtype.kind in "if":
        values = distinct(np.asarray(array.data))
        floats = values if values.dtype.kind == "f" and values.itemsize > 2 else values.astype("f8")
        warn_of_sentinels(floats, warn, what, masked=marks_of(array))
    if WINDOW_ENDS[0] not in array.coords:
        for name in array.indexes:
            if named_by(array[name].variable, "bounds") and _starts_months(array[name]):
                warn(
                    f"each {name!r} of {what} is the turn of a month, and only its bounds tell if "
                    "it labels the month before or the month after. It is matched as it stands. "
                    "A DataArray has no bounds, so give the Dataset that holds them."
                )


def _starts_months(times: xr.DataArray) -> bool:
    if times.size < 2 or not is_dated(times):
        return False
    return bool(((times.dt.day == 1) & (times.dt.hour == 0)).all())
