"""Reads variables from NetCDF, Zarr and GRIB files as lazy DataArrays.

Start at `files.GridFiles`. It opens each file with `cf` or `grib`, masks missing values with
`values`, and joins the parts of a variable from many files with `pieces`.
"""
