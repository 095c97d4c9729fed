"""The executor: it reads a chunk, pairs it, reduces it to mergeable totals, and merges those.

An analysis says what it needs of the cases as a list of `Reduction` objects, which `reductions`
defines. `passes` runs any number of them in one reading of the data, on threads or on the dask
cluster that `cluster` connects to. Nothing here knows what the totals mean.
"""
