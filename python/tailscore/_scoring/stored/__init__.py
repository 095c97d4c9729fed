"""Scores, regions and arrays as JSON, for accumulator files and histories.

Users keep these files, so whatever an earlier release wrote must still be read.
"""
