"""`ts.Thresholds`: scoring at a few single thresholds, such as warning levels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._base.checks import as_flag, as_vector, check_each
from tailscore._base.immutable import Immutable, PerCase, unless_default
from tailscore._scoring.regions.names import as_names, name_events
from tailscore._scoring.regions.partition import as_points
from tailscore._scoring.regions.region_set import Region, RegionSet
from tailscore._scoring.regions.shapes import Masses


class Thresholds(Immutable):
    """Warning levels, for ``regions=``: a part for each, and their sum as the total.

    A part is its weight times the score's Murphy curve at that level, whatever the score's g or φ.
    With `QuantileScore` the total is the FIRM score of tiered warnings (Taggart, Loveday and
    Griffiths 2022), and with `HuberLoss` its discounted form. With any CRPS the parts are Brier
    scores, and the total is the ranked probability score. The arguments are also attributes.

    Parameters
    ----------
    values : list
        The levels. Each may be an array that varies by case, as in `Partition.rectangular`.
    weights : list of float
        How much each level counts: not negative, and 1 by default.
    inclusive
        Whether the event is an outcome at or above a level. By default it must be above.
    names : list of str
        A name for each level.

    Examples
    --------
    >>> import tailscore as ts
    >>> levels = ts.Thresholds([50, 100], weights=[1, 4])
    >>> levels.names
    ('> 50', '> 100')
    >>> ts.QuantileScore(0.75, regions=levels)(20, 120)  # both were missed
    array([0.75, 3.  ])
    """

    values: tuple[Any, ...]
    weights: tuple[float, ...]
    inclusive: bool
    names: tuple[str, ...]
    _region_set: RegionSet

    def __init__(
        self,
        values: Sequence[Any],
        *,
        weights: Sequence[float] | None = None,
        inclusive: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        knots = as_points("values", "threshold", values)
        if not knots:
            raise ValueError("values must hold at least one threshold")
        for index, knot in enumerate(knots):
            if isinstance(knot, float) and knot in knots[:index]:
                raise ValueError(f"values must differ, but values[{index}] repeats {knot}")
        sizes = np.ones(len(knots)) if weights is None else as_vector("weights", weights)
        if len(sizes) != len(knots):
            raise ValueError(f"there are {len(knots)} thresholds but {len(sizes)} weights")
        check_each("weights", sizes, sizes >= 0, "must not be negative")
        self.values = tuple(knot.values if isinstance(knot, PerCase) else knot for knot in knots)
        self.weights, self.inclusive = tuple(sizes.tolist()), as_flag("inclusive", inclusive)
        self.names = as_names(names, name_events(knots, self.inclusive))
        pairs = zip(knots, self.weights, strict=True)
        parts = [Region(Masses((knot,), (size,), self.inclusive)) for knot, size in pairs]
        self._region_set = RegionSet(parts)
        # Record the call, for the repr, equality and storage, and make the object immutable.
        self._seal(
            "Thresholds",
            knots,
            weights=None if (sizes == 1).all() else list(self.weights),
            inclusive=unless_default(self.inclusive, False),
            names=None if names is None else list(self.names),
        )

    def __len__(self) -> int:
        return len(self.values)
