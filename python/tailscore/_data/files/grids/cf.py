"""Opens a NetCDF file or a Zarr store as a lazy dataset, decoded by the CF conventions.

xarray does the decoding. The file is first opened undecoded, so that attributes which xarray would
misread or reject can be corrected.
"""

from pathlib import Path

import numpy as np
import xarray as xr

from tailscore._data.files.grids import classic
from tailscore._data.join.grids.decoding import decodable, with_labels_as_coords

# Marks, in a variable's encoding, a Zarr fill value of 0 that was not taken for missing.
ZERO_FILL = "zero_fill"
_LIMITS = ("valid_range", "valid_min", "valid_max")


def open_cf(path: Path, engine: str) -> xr.Dataset:
    """Open a file with the xarray engine "netcdf4" or "zarr". Its numeric variables are dask
    arrays.
    """
    if engine == "netcdf4" and (lacking := classic.needed_bytes(path) - path.stat().st_size) > 0:
        raise EOFError(f"it is cut short by {lacking:,} bytes")
    raw = xr.open_dataset(path, engine=engine, decode_cf=False)
    for variable in raw.variables.values():
        _correct_attributes(
            variable, zero_is_data=engine == "zarr" and not (path / "zarr.json").exists()
        )
    # Durations are not decoded, since a variable in hours, such as sunshine, may be a value to
    # score. Leads stay numbers with a `units` attribute.
    dataset = with_labels_as_coords(xr.decode_cf(decodable(raw), decode_timedelta=False))
    for name, field in dataset.data_vars.items():
        if field.dtype.kind in "biuf":
            dataset[name] = field.variable.chunk("auto")
    dataset.set_close(raw.close)
    return dataset


def _correct_attributes(variable: xr.Variable, zero_is_data: bool) -> None:
    """Correct, in place, the attributes about missing values that xarray would misread."""
    attrs = variable.attrs
    if variable.dtype.kind == "f" and np.asarray(attrs.get("missing_value")).dtype.kind == "f":
        # A float64 attribute of -99.9 equals no float32 value, so give it the variable's type.
        attrs["missing_value"] = np.asarray(attrs["missing_value"], variable.dtype)[()]
    if "_Unsigned" in attrs:
        attrs["_Unsigned"] = str(attrs["_Unsigned"]).lower()
        if attrs["_Unsigned"] == "true" and variable.dtype.kind == "i":
            for key in {"missing_value", *_LIMITS} & attrs.keys():
                if np.asarray(attrs[key]).dtype.kind == "i":
                    unsigned = np.asarray(attrs[key]).astype(f"u{variable.dtype.itemsize}")
                    attrs[key] = unsigned[()]
    # Zarr 2 arrays have a fill value of 0 by default, and xarray would mask every real zero.
    if (
        zero_is_data
        and "scale_factor" not in attrs
        and np.array_equal(attrs.get("_FillValue", 1), 0)
    ):
        del attrs["_FillValue"]
        variable.encoding[ZERO_FILL] = True
