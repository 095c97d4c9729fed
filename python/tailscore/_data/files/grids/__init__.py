"""NetCDF, Zarr and GRIB files as lazy DataArrays."""
