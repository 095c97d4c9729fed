"""The CRPS of any scipy distribution, for `DistributionCRPS`.

Start at `native.py`, which sends the families that the Rust core knows straight to it. Any other
goes to `kernel.py`, and is integrated numerically: `families.py` reads scipy's object,
`distributions.py` checks its parameters, `tails.py` finds how far to integrate, and `quadrature.py`
fits polynomials to the integrand.
"""
