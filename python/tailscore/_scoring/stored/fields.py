"""Helpers for reading parsed JSON strictly, and for the floats that JSON lacks (NaN and ±inf).

A missing key, an unknown key or a value of the wrong type raises `ValueError`. The argument
`what` names the thing being read, for that message.
"""

import math
from typing import Any

_SPECIAL = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}


class CannotStore(ValueError):
    """A score's definition, or a label, holds something that cannot be written as JSON."""


def fields(what: str, stored: Any, *names: str, **optional: Any) -> list[Any]:
    """Return the values of the required keys `names`, followed by those of the `optional` keys."""
    expect(what, stored, dict)
    if lacking := [name for name in names if name not in stored]:
        raise ValueError(f"{what} lacks {lacking[0]!r}")
    if unknown := [name for name in stored if name not in names and name not in optional]:
        raise ValueError(f"{what} has the unknown member {unknown[0]!r:.60}")
    return [*(stored[name] for name in names), *(stored.get(k, v) for k, v in optional.items())]


def expect(what: str, value: Any, *kinds: type) -> Any:
    """Return `value`, whose type must be exactly one of `kinds`."""
    if type(value) not in kinds:
        raise ValueError(f"{what} must not be {value!r:.60}")
    return value


def expect_each(what: str, values: Any, *kinds: type) -> list[Any]:
    items: list[Any] = expect(what, values, list)
    if not set(map(type, items)) <= set(kinds):
        for item in items:
            expect(f"an item of {what}", item, *kinds)
    return items


def encode_float(value: float) -> float | str:
    return value if math.isfinite(value) else repr(value)


def decode_float(stored: Any) -> float:
    if isinstance(stored, str) and stored in _SPECIAL:
        return _SPECIAL[stored]
    return float(expect("a float", stored, float, int))
