"""The drawing code behind the results' `plot` methods.

These functions take plain arrays and labels, and know nothing of the result classes. matplotlib is
imported only when something is drawn.
"""
