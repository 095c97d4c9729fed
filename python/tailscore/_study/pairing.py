"""`Study.pair`: the matched forecasts and observations of a study, as DataArrays.

A study is a whole verification job, given by its `Options`: the files, the score, the regions
(ranges of the outcome), the geographic areas and so on.
"""

from __future__ import annotations

import dataclasses
from typing import Any

from tailscore._data.join.given import Remarks
from tailscore._data.join.result import Pairing
from tailscore._study.listener import Listener
from tailscore._study.opening import open_study
from tailscore._study.options import Options


def pairing_of(options: Options, listener: Listener) -> Pairing:
    """Pair a study's forecasts and observations, leaving out its regions, areas and rescaling.

    The result is what `ts.pair` returns. Grids stay lazy, and their readers open the files again
    when the values are needed. `listener` receives the notes on how the files were read.
    """
    # These four options define the regions and give them names.
    no_regions: dict[str, Any] = {"split": (), "threshold": (), "split_by": (), "names": None}
    bare = dataclasses.replace(options, **no_regions, areas=(), scale=None, transform=None)
    # Every column of labels is kept as a coordinate, even if no option uses it.
    with open_study(bare, listener, all_labels=True) as study:
        roles = study.paired.roles  # which fields are the forecasts, the observations and so on
        # The pairing keeps a reference to `remarks`, so it also prints the notes added below.
        remarks = Remarks()
        pairing = Pairing._make(study.paired, roles, remarks)  # its private constructor
        # Either all the systems or none are distributions, such as normal(mu,sd). Those were
        # paired as arrays of their parameters, which now become distribution objects.
        if roles.forecasts[0].family:
            parameters, _ = study.paired.as_arrays()
            pairing.systems = study.systems(parameters)
        # The notes from reading the files come before any from making the arrays.
        remarks.notes = dict.fromkeys([*listener.notes, *remarks.notes])
    return pairing
