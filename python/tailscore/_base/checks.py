"""Checking a user's options, with errors that name the option and the value received.

Each `as_...` function takes the option's name and its value, and returns the value in a standard
form or raises.
"""

import contextlib
import math
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s, Floats, first_index, subscript
from tailscore._base.floats import as_floats


def as_number(name: str, value: Any) -> float:
    """One real number that is not NaN."""
    if np.ndim(value) != 0 or value is None:
        raise TypeError(f"{name} must be one number, got {value!r:.60}")
    number = float(as_floats(name, value))
    if math.isnan(number):
        raise ValueError(f"{name} must be a number, got NaN")
    return number


def as_vector(name: str, value: Any, *, increasing: bool = False) -> Float64s:
    """A private, read-only copy of a non-empty sequence of finite numbers."""
    vector = np.array(as_floats(name, value), dtype=np.float64)
    if vector.ndim != 1 or not vector.size:
        raise ValueError(f"{name} must be a non-empty 1-D sequence, got shape {vector.shape}")
    check_each(name, vector, np.isfinite(vector), "must be finite")
    if increasing:
        rises = np.concatenate([[True], vector[1:] > vector[:-1]])
        check_each(name, vector, rises, "must increase strictly")
    vector.flags.writeable = False
    return vector


def check_each(name: str, values: Floats, valid: NDArray[np.bool_] | np.bool_, rule: str) -> None:
    """Raise for the first value that is not `valid`. `rule` is a phrase like "must be finite"."""
    if not valid.all():
        index = first_index(~valid)
        raise ValueError(f"{name} {rule}, but {name}{subscript(index)} is {values[index]}")


def as_choice(name: str, value: object, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def as_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r:.60}")
    return bool(value)


def as_dim(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be the name of a dimension, got {value!r:.60}")
    return value


def as_integer(name: str, value: Any) -> int:
    if not isinstance(value, bool):
        with contextlib.suppress(TypeError):
            return operator.index(value)
    raise TypeError(f"{name} must be an integer, got {value!r:.60}")


def as_axis(name: str, axis: Any, shape: tuple[int, ...]) -> int:
    """An axis of `shape`, counted from 0 even if it was given from the end."""
    index = as_integer(name, axis)
    if not -len(shape) <= index < len(shape):
        raise ValueError(f"{name}={index} is out of range for cases of shape {shape}")
    return index % len(shape)
