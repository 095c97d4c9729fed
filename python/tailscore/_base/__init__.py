"""Helpers that every other package may use: arrays, checks, text, threads and files.

Nothing here knows about scores.
"""
