"""Forecasts that are rows of tables, and finding each one's observation."""
