"""Turning the arguments of one call into `Cases` that the core can score.

`given_cases` collects the arguments as they are. `align_and_check` then pairs them by their labels,
converts them to float arrays, checks their shapes, and warns of likely mistakes. Every mean,
comparison and Murphy diagram starts here, so all accept the same containers.

An `Operand` is one array argument. `cases.operands()` lists the forecasts and then the
observations, which together number `cases.scored`, and then any *knots* (thresholds that vary by
case), weights and groups. `operand.items` describes a forecast's axis of members, levels or
thresholds, if it has one. `cases.frame` holds the labels of xarray or pandas arguments.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import columns_of, is_instance, is_labelled, is_lazy
from tailscore._base.floats import as_floats, check_dtype
from tailscore._base.warn import warn
from tailscore._scoring.engine.cases import Cases, Forecast, Operand, ScoreRegions
from tailscore._scoring.inputs.quantile_order import check_quantile_order
from tailscore._scoring.inputs.units import check_units, without_units


def checked_cases(
    region_set: ScoreRegions, forecasts: Sequence[Forecast], obs: Any, **options: Any
) -> Cases:
    """The arguments of one call, ready to score. The options are those of `given_cases`."""
    return align_and_check(given_cases(region_set, forecasts, obs, **options))


def given_cases(
    region_set: ScoreRegions,
    forecasts: Sequence[Forecast],
    obs: Any,
    weights: Any = None,
    groups: Sequence[Operand] = (),
) -> Cases:
    """The arguments as the user gave them."""
    return Cases(
        region_set,
        tuple(forecasts),
        Operand("obs", obs),
        region_set.knots,
        None if weights is None else Operand("weights", weights),
        tuple(groups),
    )


def align_and_check(cases: Cases) -> Cases:
    """Pair the arguments by their labels, make them float arrays, and check their shapes."""
    operands = list(cases.operands())
    check_units(cases)
    if "pint" in sys.modules:
        operands = [op._replace(values=without_units(op.values)) for op in operands]
    if any(type(op.values).__module__.startswith(("polars", "pyarrow")) for op in operands):
        from tailscore._scoring.inputs.columns import pair_columns

        operands = pair_columns(operands)
    if any(is_labelled(operand.values) for operand in operands):
        from tailscore._scoring.inputs.labelled.alignment import align

        operands, frame = align(operands, cases.scored)
        cases = cases._replace(frame=frame)
    operands = [check_quantile_order(_converted(operand)) for operand in operands]
    _warn_of_points_as_members(cases, operands)
    cases = cases.with_operands(operands)
    if cases.frame is None:
        # A column of thresholds against a row of cases is how one asks for every pair.
        paired = [operand for operand in operands if operand.name != "theta"]
        _refuse_column_against_row(paired, cases.shape)
        _warn_of_spare_axes([o for o in operands[: cases.scored] if o.name != "theta"], cases.shape)
    return cases


def check_averaged(cases: Cases, keep: Collection[int]) -> None:
    """Warn of a mean over a dimension that only weights or knots have.

    Weights along "latitude" for data along "lat" would otherwise have no effect, and thresholds
    by "month" would each apply to every day of the year.
    """
    operands = list(cases.operands())
    if cases.frame is None or not (scored := cases.spanned_by(operands[: cases.scored])):
        return
    for operand in operands[cases.scored :]:
        for axis in sorted(cases.spanned_by([operand]) - scored - set(keep)):
            warn(
                f"{operand.name} has the dimension {cases.frame.dims[axis]!r}, which the forecasts "
                "and observations lack, so each case is averaged over all of its values; rename "
                "it, select each case's own value with sel, or keep the dimension"
            )
            return


def _warn_of_points_as_members(given: Cases, operands: Sequence[Operand]) -> None:
    """Warn if an ensemble has the shape of the observations, and so may be a point forecast."""
    for raw, operand in zip(given.operands(), operands, strict=True):
        if operand.items is None or operand.items.size is not None:
            continue
        members, cases = operand.values.shape[-1], operands[given.scored - 1].case_shape
        square = members > 1 and len(cases) > 1 and operand.values.shape == cases
        # One vector as long as the observations. A DataArray's dimension says that it is members.
        single_vector = (
            members > 1
            and cases == (members,)
            and operand.values.size == members
            and np.ndim(raw.values) == 1
            and not is_instance(raw.values, "xarray", "DataArray")
        )
        if single_vector or square:
            warn(
                f"{operand.name} has the shape of obs, {cases}, and is scored as one ensemble for "
                f"{'many cases' if square else 'every case'}; if it is a point forecast add an "
                "axis of length 1 for the members, and if not add one for the cases"
            )


def _converted(operand: Operand) -> Operand:
    """The operand as a float array (or still a dask array), with any items along its last axis."""
    name, values, items = operand.name, operand.values, operand.items
    if is_lazy(values):
        check_dtype(name, values.dtype)
        if np.isnan(values.shape).any():
            raise ValueError(
                f"{name} is a dask array of unknown shape; call its compute_chunk_sizes() first"
            )
    else:
        values = as_floats(name, values)
    if items is None:
        return operand._replace(values=values)
    if not -values.ndim <= items.axis < values.ndim:
        raise ValueError(
            f"{name} must have its {items.noun}s along {items.noun}_axis={items.axis}, "
            f"but its shape is {values.shape}"
        )
    axis = items.axis % values.ndim
    if items.size not in (None, values.shape[axis]):
        raise ValueError(
            f"{name} must have {items.size} {items.noun}s along {items.noun}_axis={items.axis}, "
            f"but its shape is {values.shape}"
        )
    return operand._replace(values=np.moveaxis(values, axis, -1), items=items._replace(axis=axis))


def _refuse_column_against_row(operands: Sequence[Operand], shape: tuple[int, ...]) -> None:
    """Refuse shapes (n,) and (n, 1), which broadcast to n × n cases and are seldom meant to."""
    if any(operand.case_shape[-2:] == shape[-2:] for operand in operands):
        return
    for row, column in itertools.permutations(operands, 2):
        if row.case_shape and row.case_shape[-1] > 1 and column.case_shape == (*row.case_shape, 1):
            raise ValueError(
                f"{row.name} has shape {row.case_shape} and {column.name} {column.case_shape}, "
                f"which would pair every value with every other as {shape}. Drop the last axis "
                f"with {column.name}[..., 0]; or, if you want every pair, use {row.name}[None]"
            )


def _warn_of_spare_axes(operands: Sequence[Operand], shape: tuple[int, ...]) -> None:
    """Warn of shapes such as (n, 1) and (n, 1, 1), which differ only in trailing axes of length 1.

    They are surely the same cases, but broadcasting pairs every one with every other.
    """
    *forecasts, obs = operands
    for forecast in forecasts:
        short, long = sorted((forecast.case_shape, obs.case_shape), key=len)
        is_padded = len(short) < len(long) and long == short + (1,) * (len(long) - len(short))
        if is_padded and math.prod(short) > 1:
            warn(
                f"the cases of {forecast.name} have the shape {forecast.case_shape} and those of "
                f"{obs.name} {obs.case_shape}, so every one is paired with every other, as "
                f"{shape}; drop the spare axis with [..., 0]"
            )
            return


def as_systems(value: Any, name: str = "systems") -> dict[str, Any]:
    """Forecasts by name, from a mapping, a Dataset, or a data frame whose columns are systems."""
    pairs = list(value.items()) if isinstance(value, Mapping) else columns_of(value)
    if pairs is None:
        raise TypeError(
            f"{name} must map names to forecasts, as in {{'A': a, 'B': b}}, or be a data frame "
            f"or a Dataset with a column for each; got a {type(value).__name__}"
        )
    if not pairs:
        raise ValueError(f"{name} must hold at least one forecast system")
    systems: dict[str, Any] = {}
    for key, forecast in pairs:
        if str(key) in systems:
            raise ValueError(f"{name} has two forecast systems called {str(key)!r}")
        systems[str(key)] = forecast
    return systems
