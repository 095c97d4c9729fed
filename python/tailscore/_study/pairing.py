"""A study's paired cases as DataArrays, for `Study.pair`."""

from __future__ import annotations

import dataclasses

from tailscore._data.join.given import Remarks
from tailscore._data.join.result import Pairing
from tailscore._study.listener import Listener
from tailscore._study.opening import open_study
from tailscore._study.options import Options


def pairing_of(options: Options, listener: Listener) -> Pairing:
    """Pair a study's forecasts and observations, leaving out its regions, areas and rescaling.

    Grids stay lazy, and their readers open the files again when the values are needed.
    """
    bare = dataclasses.replace(
        options,
        split=(),
        threshold=(),
        split_by=(),
        names=None,
        areas=(),
        scale=None,
        transform=None,
    )
    with open_study(bare, listener, all_labels=True) as study:
        roles, remarks = study.paired.roles, Remarks()
        pairing = Pairing._make(study.paired, roles, remarks)
        if roles.forecasts[0].family:  # Turn the arrays of parameters into distributions.
            pairing.systems = study.systems(study.paired.as_arrays()[0])
        remarks.notes = dict.fromkeys([*listener.notes, *remarks.notes])
    return pairing
