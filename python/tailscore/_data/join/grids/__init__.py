"""Which numbers of gridded forecasts and observations meet.

`cases` drives the rest. `fields` decodes each array (with `epochs` and `fill`), `systems` and
`items` set out the forecasts, and `at` takes them to any stations. `valid_time` makes each array
`timed`, in the ticks of `clock`, from its `leads` and `bounds`; `windows` and `layout` make those
alike. `joining` puts all on one set of cases, by `places` and by time (`meeting`, then `gather`),
or by season in `climate`. Last, `selection` narrows the cases and `account` counts them.
`among_tables` and `for_tables` prepare a grid for the other package, and `doubts` warns of arrays
given in Python.
"""

from tailscore._data.join.grids.cases import Grids

__all__ = ["Grids"]
