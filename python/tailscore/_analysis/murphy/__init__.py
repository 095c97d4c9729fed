"""`ts.murphy`: Murphy diagrams, which show the mean elementary score at each decision threshold.

Start at `api.py`, which sums the curves, and `result.py`, which holds them. The other files serve
methods of the result: `band.py` the confidence bands, `exact.py` crossings and dominance, `area.py`
the area under a curve, and `summary.py` the printed text.
"""
