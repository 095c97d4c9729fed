"""Turning a user's arguments into checked `Cases`. Start at `cases.py`."""
