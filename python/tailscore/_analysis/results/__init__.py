"""What `compare`, `rank`, `diagnose` and histories have in common.

At the start, `labelled` checks the cases and gives each a group and a time. At the end, `result`
turns arrays into records, frames and printed tables, in the order that `layout` defines.
"""
