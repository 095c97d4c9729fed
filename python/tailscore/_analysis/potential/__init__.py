"""The potential CRPS, which compares forecasts on the information that they hold.

Each system is reduced to a point forecast, and turned into the best distribution that keeps the
order of those forecasts (Gneiting and others 2025, arXiv:2506.03744). The CRPS of that is its
potential CRPS. So a single run can be set against an ensemble, whose spread would otherwise win.

`series.py` decides which cases are fitted together, `scores.py` has the Rust core fit and score
them, and `blocks.py` feeds those scores to `compare` and `rank`, a block of series at a time.
"""
