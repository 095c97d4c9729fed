"""Reads users' files: `tables` for CSV, Parquet and the like, `grids` for NetCDF, Zarr and GRIB.

`paths` finds the files, and `formats` tells which sort each is. The readers give rows or lazy
arrays to the joins in `_data/join/`, which pair forecasts with observations. A mistake in a file is
raised as a ValueError that says where it is, and which option would settle it.
"""
