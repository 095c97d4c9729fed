"""The public scores, with a file for each kind of forecast.

`base.py` has what they all share. Each score has a kernel (`kernel.py`), which names the Rust code
that integrates it over the regions.
"""
