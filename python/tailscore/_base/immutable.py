"""The base class of scores, regions and distributions, which cannot be changed once made.

Each remembers the public call that made it, such as `Weight.normal(10, scale=2)`. That one record
gives the object its repr, its equality, its pickle and its stored form in JSON.
"""

import functools
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tailscore._base.arrays import is_instance, is_labelled
from tailscore._base.floats import as_floats
from tailscore._base.text import show_number


class PerCase:
    """A knot (such as a region's threshold) that is an array, with a value for each case.

    It is compared by identity, so regions that share one `PerCase` read its array only once.
    """

    __slots__ = ("name", "values")

    def __init__(self, name: str, values: Any) -> None:
        self.name = name
        self.values = values


class Construction(NamedTuple):
    """A call of a public name, such as "Weight.normal". Defaults are left out."""

    name: str
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]


def follow(name: str, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Any:
    """Repeat the call that a `Construction` records. Pickles refer to this function by name."""
    maker: Any = functools.reduce(getattr, name.split("."), sys.modules["tailscore"])
    return maker(*args, **kwargs)


class Immutable:
    """A subclass sets its attributes in `__init__`, and then calls `_seal`."""

    _construction: Construction

    def _seal(self, name: str, *args: Any, **options: Any) -> None:
        """Record the call and forbid further changes. Options that are None are left out."""
        given = {key: value for key, value in options.items() if value is not None}
        self._construction = Construction(name, args, given)

    def __setattr__(self, name: str, value: object) -> None:
        if "_construction" in self.__dict__:
            raise AttributeError(f"{type(self).__name__} is immutable; make a new one")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one")

    def __repr__(self) -> str:
        name, args, kwargs = self._construction
        if name == "Weight.complement":
            return f"{args[0]!r}.complement()"
        shown = [
            *map(show_argument, args),
            *(f"{key}={show_argument(value)}" for key, value in kwargs.items()),
        ]
        return f"{name}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Immutable):
            return NotImplemented
        return _same(self._construction, other._construction)

    def __hash__(self) -> int:
        return hash(self._construction.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return follow, tuple(self._construction)


def unless_default(value: Any, default: object) -> Any:
    """None if `value` is the default, so that `_seal` leaves the option out."""
    return None if value == default else value


def show_argument(value: Any) -> str:
    if isinstance(value, PerCase):
        return show_argument(value.values)
    if isinstance(value, float):
        return show_number(float(value))
    if isinstance(value, list):
        return f"[{', '.join(map(show_argument, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(show_argument, value))}{',' * (len(value) == 1)})"
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.size <= 30:
        return show_argument(value.tolist())
    if is_instance(value, "xarray", "Dataset"):
        return f"<Dataset of {', '.join(map(str, value.data_vars))}>"
    if hasattr(value, "shape"):
        return f"<{type(value).__name__} of shape {tuple(value.shape)}>"
    return getattr(value, "__name__", None) or repr(value)


def _same(left: Any, right: Any) -> bool:
    if left is right:
        return True
    if type(left) is not type(right):
        return False
    if isinstance(left, PerCase):
        return _same(left.values, right.values)
    if isinstance(left, list | tuple):
        return len(left) == len(right) and all(map(_same, left, right))
    if isinstance(left, dict):
        return left.keys() == right.keys() and all(_same(left[key], right[key]) for key in left)
    if is_labelled(left):
        return bool(left.equals(right))
    if hasattr(left, "__array__"):
        return np.array_equal(as_floats("left", left), as_floats("right", right), equal_nan=True)
    return bool(left == right)
