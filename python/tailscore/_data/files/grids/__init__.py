"""Reads variables from NetCDF, Zarr and GRIB files as lazy DataArrays.

Start at `files.GridFiles`. It opens each file with `cf` or `grib`, cuts a variable into dask chunks
with `chunks`, masks missing values with `values`, and joins the parts from many files with
`pieces`.
"""
