"""Readers that turn users' tables and grids into forecasts and observations.

A mistake in a file is a ValueError that says where it is, and which option settles it.
"""
