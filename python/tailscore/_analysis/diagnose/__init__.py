"""`ts.diagnose`: why a system scores as it does, region by region.

A forecast is *recalibrated* by replacing it with the isotonic regression of the observations on it.
The mean score then splits into three terms: miscalibration (what recalibration saves),
discrimination (how far the recalibrated forecast beats the best constant one) and uncertainty (the
score of that constant).

Start at `api.py`. `runs.py` orders the cases, `by_level.py` and `by_threshold.py` recalibrate them,
`findings.py` tests for faults, and `result.py` prints the outcome.
"""
