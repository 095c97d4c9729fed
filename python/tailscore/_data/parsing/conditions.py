"""Conditions on labels, as in the options `where` and `areas` and the brackets of a field.

    station=OSL,BGO     station!=OSL     lead<=48h     date>=2024-03     35<=lat<=75 and lon=10

`parse_conditions` reads the text, which is never evaluated as code. What a value means depends on
the labels that it is compared with, so values stay text until `holds` meets those labels.
"""

import datetime
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._base import names
from tailscore._base.conventions import MONTHS, SECONDS
from tailscore._data.describe.vocabulary import is_longitude_name, unit_in_name
from tailscore._data.parsing.leads import parse_leads
from tailscore._data.parsing.reading import Condition

Mask = NDArray[np.bool_]

_FORMS = (
    "write it as COLUMN=VALUE, COLUMN=VALUE,VALUE or COLUMN!=VALUE, or as a comparison such as "
    "lead<=48h or 35<=lat<=75"
)
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_DATE = re.compile(r"[0-9]{4}(-[0-9]{2}){0,2}")


def parse_conditions(text: str) -> tuple[Condition, ...]:
    """Parse one condition, or several joined by "and".

    The word may also be part of a name or a value, as in `country=Trinidad and Tobago`. It joins
    two conditions only where there is an operator on both sides of it.
    """
    pieces = re.split(r"(\s+and\s+)", text, flags=re.IGNORECASE)
    parts = [pieces[0]]
    for word, piece in zip(pieces[1::2], pieces[2::2], strict=True):
        in_brackets = parts[-1].count("[") > parts[-1].count("]")
        if not in_brackets and all(re.search("[=<>≤≥]", side) for side in (parts[-1], piece)):
            parts.append(piece)
        else:
            parts[-1] += word + piece
    return merge_ranges(map(_parse_one, parts))


def _parse_one(text: str) -> Condition:
    # An operator in brackets, as in static.nc:lsm[time=0]>0.5, is part of the column's name.
    masked = re.sub(r"\[[^\]]*\]", lambda match: "_" * len(match[0]), text)
    if match := re.fullmatch(r"([^=<>≤≥]+?)(!=|==?)(.*)", masked, re.DOTALL):
        column, values = text[: match.end(1)].strip(), text[match.start(3) :]
        return Condition(column, tuple(values.split(",")), match[2] == "!=")
    found_operators = list(re.finditer("[<>]=?|[≤≥]", masked))
    edges = [0, *(at for operator in found_operators for at in operator.span()), len(text)]
    terms = [text[start:end].strip() for start, end in zip(edges[::2], edges[1::2], strict=True)]
    operators = [{"≤": "<=", "≥": ">="}.get(match[0], match[0]) for match in found_operators]
    if len(terms) == 2 and _is_value(terms[1]):
        column, bounds = terms[0], [(operators[0], terms[1])]
    elif len(terms) == 2:
        column, bounds = terms[1], [(_MIRRORED[operators[0]], terms[0])]
    elif len(terms) == 3 and operators[0][0] == operators[1][0]:
        column, bounds = terms[1], [(_MIRRORED[operators[0]], terms[0]), (operators[1], terms[2])]
    else:
        raise ValueError(_FORMS)
    if not all(terms):
        raise ValueError(_FORMS)
    if not all(_is_value(value) for _, value in bounds):
        raise ValueError(
            "a label can be compared only with a number, a date such as 2024-01-31, or a duration "
            'such as 48h. Join several conditions with "and"'
        )
    return Condition(column, (), bounds=tuple(bounds))


def merge_ranges(conditions: Iterable[Condition]) -> tuple[Condition, ...]:
    """Join each lower bound with an upper bound on the same label.

    This matters for longitudes, where `lon>=350` and `lon<=10` together describe one arc.
    """
    merged: list[Condition] = []
    for new in conditions:
        for at, old in enumerate(merged):
            halves = len(old.bounds) == len(new.bounds) == 1
            same_label = names.folded(old.column) == names.folded(new.column)
            # A bound is (operator, value), and its operator begins with "<" or ">".
            if halves and same_label and old.bounds[0][0][0] != new.bounds[0][0][0]:
                merged[at] = Condition(old.column, (), bounds=old.bounds + new.bounds)
                break
        else:
            merged.append(new)
    return tuple(merged)


def as_number(text: str) -> float | None:
    try:
        number = float(text.replace("−", "-").replace("_", "?"))
    except ValueError:
        return None
    return None if math.isnan(number) else number


def as_duration(text: str) -> tuple[float, str] | None:
    """Parse text such as "48h" or "2 days" as a number and a unit."""
    parsed = parse_leads([text.strip().lower()])
    return (float(parsed[0][0]), parsed[1]) if parsed and parsed[1] else None


def as_seconds(duration: object) -> float:
    """Return a positive length of time in seconds, from text such as "10min" or a timedelta."""
    seconds = 0.0
    if isinstance(duration, datetime.timedelta | np.timedelta64):
        seconds = float(np.timedelta64(duration) / np.timedelta64(1, "s"))
    elif isinstance(duration, str) and (found := as_duration(duration)):
        seconds = found[0] * SECONDS.get(found[1], 0)
    if not seconds > 0:
        raise ValueError("give a length of time with its unit, such as 10min or 1h")
    return seconds


def as_period(text: str) -> tuple[np.datetime64, np.datetime64] | None:
    """Return the first microsecond of a year, month, day or instant, and the first one after it."""
    text = text.strip()
    try:
        if _DATE.fullmatch(text):
            start = np.datetime64(text)
            unit: Any = np.datetime_data(start.dtype)[0]  # a year, a month or a day
            return start.astype("M8[us]"), (start + np.timedelta64(1, unit)).astype("M8[us]")
        instant = datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    if instant.tzinfo:
        instant = instant.astimezone(datetime.UTC).replace(tzinfo=None)
    start = np.datetime64(instant, "us")
    return start, start + np.timedelta64(1, "D" if text.isdigit() and len(text) == 8 else "us")


def has_zone(text: str) -> bool:
    return re.search(r":.*(Z|[-+][0-9:]+)$", text.strip()) is not None


def _is_value(text: str) -> bool:
    return any(parse(text) is not None for parse in (as_number, as_duration, as_period))


def holds(condition: Condition, labels: NDArray[Any], *, unit: str | None = None) -> Mask:
    """Return which of the labels meet the condition. A missing label meets no comparison.

    `unit` is that of labels which are leads held as numbers. By default it is read from their name.
    """
    labels, unit = np.asarray(labels), unit or unit_in_name(condition.column)
    if not condition.bounds:
        hits = [equals(condition.column, value, labels, unit) for value in condition.values]
        return np.asarray(np.any(hits, axis=0) != condition.negated)
    if labels.dtype.kind in "iuf" and is_longitude_name(condition.column):
        return _on_arc(condition, labels)
    met = np.ones(labels.shape, bool)
    for operator, value in condition.bounds:
        met &= _meets(operator, *_below_and_above(condition.column, value, labels, unit))
    return met


def select(condition: Condition, labels: NDArray[Any], asker: str, unit: str | None = None) -> Mask:
    """As `holds`, but a value that no label has is an error, since it is probably misspelt.

    The error begins with `asker`, which names the option or the field that has the condition.
    """
    for value in condition.values:
        if not equals(
            condition.column, value, labels, unit or unit_in_name(condition.column)
        ).any():
            shown = names.listing(dict.fromkeys(map(_as_text, labels.ravel()[:10_000])))
            shown += f", in {unit}s" if unit and labels.dtype.kind in "iuf" else ""
            raise ValueError(f"{asker}: {condition.column!r} has no {value!r}. It has {shown}.")
    return holds(condition, labels, unit=unit)


def _as_text(label: Any) -> str:
    if isinstance(label, np.datetime64 | np.timedelta64):
        label = label.astype(f"{label.dtype.kind}8[us]").item()
    return (
        label.decode(errors="replace")
        if isinstance(label, bytes)
        else str(label).removesuffix(".0")
    )


def equals(column: str, value: str, labels: NDArray[Any], unit: str | None = None) -> Mask:
    """Return which labels are this value, however it is spelled: 24.0 for 24, or 1d for 24h."""
    kind, number = labels.dtype.kind, as_number(value)
    if kind in "iuf" and number is not None:
        if is_longitude_name(column):
            return np.asarray(abs((labels - number + 180) % 360 - 180) <= _rounding(labels, 360))
        if kind != "f" and re.fullmatch(r"\s*-?[0-9]+\s*", value):  # A float could round a long id.
            return np.asarray(labels == int(value))
        return np.asarray(abs(labels - np.float64(number)) <= _rounding(labels, number))
    if (kind == "m" or (kind in "iuf" and unit)) and as_duration(value):
        below, above = _below_and_above(column, value, labels, unit)
        return _meets("<=", below, above) & _meets(">=", below, above)
    if kind == "M":
        period = as_period(value)
        return np.asarray(labels == (period[0] if period else np.datetime64("NaT")))
    wanted = names.comparable(value)
    texts = map(_as_text, labels.ravel())
    return np.array([names.comparable(x) == wanted for x in texts], bool).reshape(labels.shape)


# For each label, whether it is below a value and whether it is not; then the same for above. Each
# side needs both answers, since a missing label is neither.
_Side = tuple[Mask, Mask]


def _meets(operator: str, below: _Side, above: _Side) -> Mask:
    return {"<": below[0], ">=": below[1], ">": above[0], "<=": above[1]}[operator]


def _sides(labels: Any, first: Any, last: Any) -> tuple[_Side, _Side]:
    """Compare labels with a value that covers everything from `first` to `last`."""
    return (labels < first, labels >= first), (labels > last, labels <= last)


def _rounding(labels: NDArray[Any], size: float) -> float:
    """Return how far a label may be from a number and equal it, as 0.1 stored in float32 is."""
    return min(2e-7 * abs(size), 1e-4) + 1e-12 if labels.dtype.kind == "f" else 0


def _below_and_above(
    column: str, value: str, labels: NDArray[Any], unit: str | None
) -> tuple[_Side, _Side]:
    """Read `value` as the same kind of thing as the labels, and compare each label with it."""
    kind, number = labels.dtype.kind, as_number(value)
    if kind == "O" and labels.size and hasattr(labels.flat[0], "calendar"):
        return _in_calendar(column, value, labels)
    if kind == "M":
        if (period := as_period(value)) is None:
            raise ValueError(f"{column!r} holds dates, so compare it with one such as 2024-01-31.")
        return _sides(labels.astype("M8[us]"), period[0], period[1] - np.timedelta64(1, "us"))
    if kind == "m":
        labels, unit = labels / np.timedelta64(1, "s"), "second"
        if number:
            raise ValueError(f"{column!r} holds durations, so give a unit, as in {value}h.")
    elif kind not in "biuf":
        # One stray cell makes a column of numbers text, so such cells are shown first.
        texts = sorted(
            map(_as_text, labels.ravel()),
            key=lambda text: text[-1:].isdigit() and as_number(text) is not None,
        )
        raise ValueError(
            f"{column!r} holds text such as {names.listing(texts, 3)}, so it cannot be "
            "compared with < or >. List the values to keep, as in COLUMN=VALUE,VALUE."
        )
    if number is None:
        number = _in_unit(column, value, unit)
    margin = _rounding(labels, number)
    return _sides(labels, np.float64(number - margin), np.float64(number + margin))


def _in_unit(column: str, value: str, unit: str | None) -> float:
    """Convert a duration such as "2d" to the unit of a column of leads."""
    if (duration := as_duration(value)) is None:
        raise ValueError(f"{column!r} holds numbers, so it cannot be compared with {value!r}.")
    if unit is None:
        raise ValueError(
            f"the unit of {column!r} is unknown, so it cannot be compared with {value}. Give a "
            "plain number."
        )
    for sizes in (SECONDS, MONTHS):
        if unit in sizes and duration[1] in sizes:
            return duration[0] * sizes[duration[1]] / sizes[unit]
    raise ValueError(f"{column!r} is in {unit}s, which cannot be compared with {value}.")


def _in_calendar(column: str, value: str, labels: NDArray[Any]) -> tuple[_Side, _Side]:
    """Compare dates of a climate model's calendar as text, which sorts as the dates do."""
    if not re.fullmatch(rf"{_DATE.pattern}([T ][0-9:]+)?", value):
        raise ValueError(f"{column!r} holds dates, so compare it with one such as 2024-01-31.")
    texts = np.array([label.isoformat()[: len(value)] for label in labels.flat])
    bound = value.replace(" ", "T")
    return _sides(texts.reshape(labels.shape), bound, bound)


def _on_arc(condition: Condition, longitudes: NDArray[Any]) -> Mask:
    """Compare longitudes on the circle, whether they run from -180 or from 0.

    A range is the arc that goes east from its lower bound to its upper. A single bound is read on
    the scale that it suggests: -180 to 180 if it is at most 0, 0 to 360 if it is above 180, and
    otherwise the labels' own.
    """
    bounds = {}
    for operator, value in condition.bounds:
        if (number := as_number(value)) is None:
            raise ValueError(f"{condition.column!r} holds degrees, but {value!r} is not a number.")
        bounds[operator] = number
    margin, degrees = _rounding(longitudes, 360), longitudes.astype(np.float64)
    if len(bounds) == 2:
        upper, lower = sorted(bounds)  # "<" sorts before ">"
        start = bounds[lower]
        width = bounds[upper] - start
        bounds[upper] = start + (width if width >= 0 else width % 360)
    else:
        (bound,) = bounds.values()
        start = -180 if bound <= 0 else 0 if bound > 180 else math.nan
    # Each longitude is moved by whole turns into the 360 degrees from `start`, unless that is NaN.
    turned = (degrees - start + margin) % 360 - margin + start
    spellings = [degrees if math.isnan(start) else turned]
    if len(bounds) == 2:  # In 0<lon<=360, the meridian 0 is included as 360.
        spellings.append(turned + 360)
    met = [
        np.all([_meets(op, *_sides(x, at - margin, at + margin)) for op, at in bounds.items()], 0)
        for x in spellings
    ]
    return np.asarray(np.any(met, axis=0))
