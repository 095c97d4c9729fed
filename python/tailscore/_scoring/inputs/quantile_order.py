"""Warning when quantiles fall as their level rises in most cases.

That usually means that the columns are in a different order from the score's levels. Only a small
sample of the cases is looked at.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s, is_lazy
from tailscore._base.floats import as_floats
from tailscore._base.warn import warn
from tailscore._scoring.engine.cases import Operand

_SAMPLE = 199


def check_quantile_order(operand: Operand) -> Operand:
    """Check an argument if it holds quantiles, and return it.

    `operand.items` describes its last axis. For quantiles the `noun` is "level", and the `labels`
    are the score's levels. A dask array is not computed here. It is returned with a check that runs
    on its first chunk.
    """
    items, values = operand.items, operand.values
    if items is None or items.noun != "level" or items.labels is None or not values.size:
        return operand
    if not is_lazy(values):
        _warn_of_falls(operand.name, items.labels, values)
        return operand
    check = partial(_check_first_chunk, operand.name, items.labels)
    whole_cases = values.rechunk({values.ndim - 1: -1})
    return operand._replace(values=whole_cases.map_blocks(check, meta=values._meta))


def _check_first_chunk(name: str, levels: Float64s, chunk: Any, block_id: Any = ()) -> Any:
    if not any(block_id) and chunk.size:
        _warn_of_falls(name, levels, as_floats(name, chunk))
    return chunk


def _warn_of_falls(name: str, levels: Float64s, values: Any) -> None:
    """Warn if one pair of neighbouring levels falls in most cases. A few crossings are normal."""
    count = math.prod(values.shape[:-1])
    if count < 2:
        return
    cases = np.arange(min(count, _SAMPLE)) * count // min(count, _SAMPLE)
    sample = values[np.unravel_index(cases, values.shape[:-1])][:, np.argsort(levels)]
    falls, rises = sample[:, 1:] < sample[:, :-1], sample[:, 1:] > sample[:, :-1]
    # A case that is missing, or certain of one value such as no rain, says nothing of the order.
    informative = np.count_nonzero((falls | rises).any(axis=1))
    if informative > 1 and 2 * falls.sum(axis=0).max() > informative:
        warn(
            f"the quantiles of {name} fall as the level rises in most cases, and are scored as "
            "they are; check that they are in the order of the score's levels"
        )
