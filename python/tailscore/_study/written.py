"""A study's options as they were written, whether as keywords, in a file or on the command line.

`checked` brings all three to one plain form, from which a study is parsed, saved or changed. In
that form an option that may be repeated is a list, and one whose values have names is a dict, such
as `{"AI": "ai.zarr"}` for the forecasts. Each variable is a dict of its "field" and its own
options.
"""

from __future__ import annotations

import difflib
import os
from collections.abc import Collection, Mapping
from typing import Any

from tailscore._base.arrays import is_data
from tailscore._base.options import OptionError
from tailscore._base.options import option as spelled
from tailscore._scoring.scores.base import Score
from tailscore._study import spellings
from tailscore._study.options import FOR_EACH_VARIABLE, OPTIONS, Option, Options

Written = dict[str, Any]

# The command repeats an option in the singular, where a file has a table in the plural.
_SINGULARS = {option.singular: name for name, option in OPTIONS.items() if option.singular}
_REGIONS = ("split", "threshold")


def checked(given: Mapping[str, Any], within: str = "") -> Written:
    """Check the names and the types of options. `within` is the variable that they are for."""
    written: Written = {}
    for key, value in given.items():
        name, place = _option_name(key, within), _place(key, within)
        if name in written:
            raise TypeError(f"{place} gives the option {name} a second time.")
        if value is not None:
            written[name] = _checked_value(OPTIONS.get(name), value, place)
    return written


def _place(key: str, within: str) -> str:
    """A key as a study file would spell it in full."""
    return f"variables.{within}.{key}" if within else key


def _option_name(key: str, within: str) -> str:
    name = key.replace("-", "_")
    name, allowed = _SINGULARS.get(name, name), ["field", *FOR_EACH_VARIABLE] if within else OPTIONS
    if name in allowed:
        return name
    place = _place(key, within)
    if name in OPTIONS:
        raise TypeError(f"{place}: all the variables share {name}, so give it for the whole study.")
    nearest = difflib.get_close_matches(name.lower(), allowed, n=1, cutoff=0)[0]
    raise TypeError(f"{place:.80} is not an option of a study. Did you mean {nearest}?")


def _checked_value(option: Option | None, value: Any, place: str) -> Any:
    if option is None:  # a variable's field
        return _text(value, place)
    if option is OPTIONS["variables"]:
        return _variables(value, place)
    if option.singular or (option is OPTIONS["rename"] and isinstance(value, Mapping)):
        named = _by_name(option, value, place)
        values = {name: _single(option, own, f"{place}.{name}") for name, own in named.items()}
        return values if option.singular else [f"{old}={new}" for old, new in values.items()]
    if option.repeatable:
        return [_single(option, item, place) for item in _listed(value)]
    if option is OPTIONS["names"] and isinstance(value, str):
        return list(option.parsed(value))
    return _single(option, value, place)


def _listed(value: Any) -> list[Any]:
    several = isinstance(value, list | tuple | range) or type(value).__name__ == "ndarray"
    return list(value) if several else [value]


def _by_name(option: Option, value: Any, place: str) -> dict[str, Any]:
    """A mapping, or texts such as "NAME=VALUE", as a dict."""
    if isinstance(value, Mapping) and not is_data(value):
        return {str(name): own for name, own in value.items()}
    named: dict[str, Any] = {}
    for item in _listed(value):
        if is_data(item):
            name = str(getattr(item, "name", None) or "forecast")
        else:
            name, item = spellings.name_and_value(_text(item, place))
        if name in named:
            example = spelled(str(option.singular), "NAME=COLUMN")
            raise OptionError(
                f"two {option.singular}s have the same name. Name them as in {example}."
            )
        named[name] = item
    return named


def _variables(value: Any, place: str) -> dict[str, Written]:
    variables = {}
    for name, own in _by_name(OPTIONS["variables"], value, place).items():
        own = checked(own if isinstance(own, Mapping) else {"field": own}, name)
        variables[name] = {key: item for key, item in own.items() if (key, item) != ("field", name)}
    return variables


def _single(option: Option, value: Any, place: str) -> Any:
    """One value of an option: text, a number, a switch, data in memory, or a `Score`."""
    if hasattr(value, "item") and not is_data(value) and not getattr(value, "ndim", 0):
        value = value.item()  # a number of numpy's
    if (option.names_sources and is_data(value)) or (
        option is OPTIONS["score"] and isinstance(value, Score)
    ):
        return value
    if option.default is False:
        if not isinstance(value, bool):
            raise TypeError(f"{place} must be true or false, not {value!r:.60}.")
        return value
    if option.limits:
        low, high = option.limits
        if type(value) is not int or value < low or (high is not None and value > high):
            limits = f"of at least {low}" if high is None else f"from {low} to {high:,}"
            raise ValueError(f"{place} must be a whole number {limits}, not {value!r:.60}.")
        return value
    if option.separator and len(items := _listed(value)) and items[0] is not value:
        return [_single(option, item, place) for item in items]
    if option.choices:
        return _choice(option, _text(value, place), place)
    is_number = type(value) in (int, float) and option is not OPTIONS["files"]
    return value if is_number else _text(value, place)


def _choice(option: Option, text: str, place: str) -> str:
    if text.lower() not in option.choices:
        nearest = difflib.get_close_matches(text.lower(), option.choices, n=1)
        guess = f" Did you mean {nearest[0]}?" if nearest else ""
        choices = ", ".join(map(repr, option.choices))
        raise ValueError(f"{place} must be one of {choices}, not {text!r:.60}.{guess}")
    return text.lower()


def _text(value: Any, place: str) -> str:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{place} must be text, not {value!r:.60}.")
    return str(os.fspath(value))


def overridden(written: Written, changes: Written, cleared: Collection[str] = ()) -> Written:
    """The options with some replaced and some `cleared`, also where a variable had its own.

    If the changes name variables, only those are kept, each with the field and options that it had.
    """
    gone = {_option_name(key, "") for key in cleared}

    def kept(options: Written) -> Written:
        return {name: own for name, own in _without(options, changes).items() if name not in gone}

    found = kept(written) | changes
    earlier = written.get("variables", {})
    unchanged: dict[str, Written] = {name: {} for name in found.get("variables", ())}
    if chosen := changes.get("variables", unchanged):
        found["variables"] = {n: kept(earlier.get(n, {})) | own for n, own in chosen.items()}
    return found


def of_variable(written: Written, name: str) -> Written:
    """The options of one variable alone, before its field is put into the sources."""
    own = written["variables"][name]
    found = _without(written, own) | own
    return {key: value for key, value in found.items() if key not in ("variables", "field")}


def _without(written: Written, changes: Written) -> Written:
    """The options that still hold after the changes.

    New regions replace the old whether they are splits or thresholds. The old names are dropped if
    there is another number of regions, and `split_by` if there is no percentile.
    """
    dropped = set(changes)
    if changes.keys() & _REGIONS:
        splits = Options.of({name: changes.get(name) for name in _REGIONS}).splits
        count = len(splits) + ("split" in changes)
        dropped |= set(_REGIONS)
        if len(OPTIONS["names"].parsed(written.get("names")) or ()) != count:
            dropped.add("names")
        if not any(point.is_percentile for split in splits for point in split.ends):
            dropped.add("split_by")
    return {name: value for name, value in written.items() if name not in dropped}
