"""Deciding which forecast meets which observation.

`api` (through `given`) and the command both describe their inputs as a `request`. `sources` sends
it to `grids` if every forecast is a grid, and otherwise through `rows` to `tables`, whose cases
come as a `batch` at a time. Either may take a grid to `stations`, and both give their account in
`matched`. For Python, `result` turns the cases into DataArrays.
"""
