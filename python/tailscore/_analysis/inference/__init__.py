"""Intervals for the mean of a plain series, whatever it is a series of."""
