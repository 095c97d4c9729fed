"""Regions of the outcome range, over which a score is split.

The public classes are `Weight` (one region), `Partition` (several that sum to 1) and `Thresholds`
(single warning levels). Each is made of the shapes in `shapes.py`, and is handed to the core as a
`RegionSet`.
"""
