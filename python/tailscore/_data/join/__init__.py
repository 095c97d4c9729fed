"""Deciding which forecast meets which observation.

A study, and the function `pair` in `api`, both describe their inputs in the terms of `request`.
`sources.pair_up` then joins them: with the package `grids` if every forecast is a grid, and
otherwise with the package `tables`. Either way the result is a `paired.PairedCases`.
"""
