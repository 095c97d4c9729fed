"""Running the Rust core over cases.

`cases.py` defines what is scored, and `drivers.py` is the entry point. It calls `jobs.py` for
arrays in memory, and `lazy.py` for dask arrays.
"""
