"""Scoring xarray Datasets: each variable that they share is scored on its own.

An `Operand` is one array argument. The first `cases.scored` operands are the forecasts and the
observations, and the rest are thresholds, weights and groups. An operand that is not a Dataset is
used for every variable.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from tailscore._base.arrays import is_instance
from tailscore._base.warn import warn
from tailscore._scoring.engine.cases import Cases, Operand
from tailscore._scoring.engine.frame import as_dims


def by_variable(run: Callable[..., Any], cases: Cases, **dim_options: Any) -> Any:
    """Call `run(cases, **dim_options)` for each variable, and return the results as a Dataset.

    The cases must not have been aligned yet. `dim_options` are reduce_dims and preserve_dims, which
    may name dimensions that only some of the variables have.
    """
    operands = list(cases.operands())
    variables = {
        name: [_variable(operand, name) for operand in operands]
        for name in _shared_variables(operands, cases.scored)
    }
    every_dim = _dims([operand for chosen in variables.values() for operand in chosen])
    named = {
        option: as_dims(option, given, every_dim)
        for option, given in dim_options.items()
        if given is not None
    }
    results = {}
    for name, chosen in variables.items():
        present = _dims(chosen)
        options = {
            option: [dim for dim in dims if dim in present] for option, dims in named.items()
        }
        results[name] = run(cases.replacing(chosen), **options)
    return sys.modules["xarray"].Dataset(results)


def _is_dataset(operand: Operand) -> bool:
    return is_instance(operand.values, "xarray", "Dataset")


def _shared_variables(operands: Sequence[Operand], scored: int) -> list[Hashable]:
    """Return the variables that all the Datasets of forecasts and observations have.

    Any other Dataset must have them too. If there are only others, they decide the variables.
    """
    datasets = list(filter(_is_dataset, operands[:scored]))
    others = list(filter(_is_dataset, operands[scored:]))
    if not datasets:
        datasets, others = others, []
    every = {name: None for dataset in datasets for name in dataset.values.data_vars}
    shared = [name for name in every if all(name in d.values.data_vars for d in datasets)]
    if not shared:
        listing = "; ".join(f"{d.name} has {list(d.values.data_vars)}" for d in datasets)
        raise ValueError(f"the Datasets have no variable in common: {listing}")
    for other in others:
        if lacking := [name for name in shared if name not in other.values.data_vars]:
            raise ValueError(f"{other.name} is a Dataset, but lacks the variables {lacking}")
    if dropped := [name for name in every if name not in shared]:
        warn(f"dropped the variables with no partner: {dropped}")
    return shared


def _variable(operand: Operand, name: Hashable) -> Operand:
    if not _is_dataset(operand):
        return operand
    return operand._replace(name=f"{operand.name}[{name!r}]", values=operand.values[name])


def _dims(operands: Sequence[Operand]) -> list[Hashable]:
    """Return the DataArrays' dimensions, without those of members, levels or thresholds."""
    dims = (
        dim
        for operand in operands
        if is_instance(operand.values, "xarray", "DataArray")
        for dim in operand.values.dims
        if not operand.items or dim != operand.items.dim
    )
    return list(dict.fromkeys(dims))
