"""The types of cases, and running the Rust core over them, in memory or in dask chunks."""
