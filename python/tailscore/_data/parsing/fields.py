"""The syntax of a field: the text that names the data for one role, such as the observations.

    obs.csv:rain                    a column, or a variable of a grid
    clim.zarr:t[quantile=0.95]      a selection from that source alone
    synop.csv:t2m[units=degC]       units that the file leaves out
    sim/{station}.csv:day{lead}     placeholders, which turn parts of names into labels
    mean(m*), quantile(ens.nc:tp,0.9), hypot(a.grib:u10,v10)

`parse_field` reads the text into a small tree, and nothing in it is evaluated as code. If a real
column or file is named like an expression, the text is taken as that name, so the caller says which
names exist. `_data/files/spelled/` reads what the tree describes.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import PurePath

from tailscore._base import names
from tailscore._data.parsing.conditions import as_number, parse_conditions
from tailscore._data.parsing.reading import Condition

PLACEHOLDER = re.compile(r"\{([^\W\d][\w ]*)\}")
_CALL = re.compile(r"(mean|quantile|hypot)\((.+)\)", re.DOTALL | re.IGNORECASE)


@dataclass(frozen=True)
class PlainField:
    """FILE:COLUMN, FILE or COLUMN, and the conditions in any brackets that follow it."""

    name: str
    selection: tuple[Condition, ...] = ()

    def __str__(self) -> str:
        return self.name + "".join(f"[{condition}]" for condition in self.selection)


@dataclass(frozen=True)
class DerivedField:
    """A function of other fields: "mean", "quantile" (which has a `level`) or "hypot"."""

    function: str
    arguments: tuple[Field, ...]
    level: float | None = None

    def __str__(self) -> str:
        level = [] if self.level is None else [repr(self.level)]
        return f"{self.function}({','.join([*map(str, self.arguments), *level])})"


Field = PlainField | DerivedField


def parse_field(text: str, exists: Callable[[str], bool] = lambda _: False) -> Field:
    """Parse a field. Any part of it for which `exists` is true is taken as a name."""
    if not text.endswith(("]", ")")) or exists(text):
        return PlainField(text)
    # Brackets without an operator are part of a name, as in "rain [mm]".
    if found := re.fullmatch(r"(.+)\[([^\[\]]+[=<>≤≥][^\[\]]*)\]", text, re.DOTALL):
        field, selection = parse_field(found[1], exists), _parse_selection(found[2], text)
        return map_plain(field, lambda part: replace(part, selection=part.selection + selection))
    call = _CALL.fullmatch(text)
    # "mean(a),mean(b)" fits the pattern, but is not one call.
    if call is None or len(split_outside_brackets(text, ",")) > 1:
        return PlainField(text)
    function, level = call[1].lower(), None
    arguments = [argument.strip() for argument in split_outside_brackets(call[2], ",")]
    if function == "quantile":
        level = as_number(arguments.pop())
        if level is None or not 0 <= level <= 1 or not arguments:
            raise ValueError(
                f"{text!r} needs members and a level from 0 to 1, as in quantile(m*,0.9)."
            )
    if not all(arguments):
        raise ValueError(f"{text!r} has an empty argument.")
    if function == "hypot" and len(arguments) != 2:
        raise ValueError(f"{text!r} needs two components, as in hypot(a.grib:u10,v10).")
    return DerivedField(function, tuple(parse_field(part, exists) for part in arguments), level)


def _parse_selection(text: str, field: str) -> tuple[Condition, ...]:
    """Conditions are joined by "and" or by commas, as in [level=500,850,number=0].

    A comma starts a new condition if an operator comes before the next comma. Otherwise it
    separates the values of one condition.
    """
    try:
        return parse_conditions(re.sub(r",(?=[^,]*[=<>≤≥])", " and ", text))
    except ValueError as error:
        raise ValueError(f"in the brackets of {field!r}, {error}.") from None


def is_call(text: str) -> bool:
    """Return whether the text has the form of a function's call, such as "mean(m*)"."""
    return _CALL.fullmatch(text) is not None


def may_be_spelled(text: str) -> bool:
    """Return whether a field could be more than FILE:COLUMN, judging only by its characters."""
    return text.endswith(("]", ")")) or PLACEHOLDER.search(text) is not None


def without_units(
    field: PlainField, labels: Sequence[str]
) -> tuple[tuple[Condition, ...], str | None]:
    """Return a field's conditions, and the units that it states with [units=...].

    If the source has a label called "units" among its `labels`, that also stays a condition.
    """
    stating = [c for c in field.selection if c.column.lower() == "units" and c.is_one_value]
    ignored = [] if names.matching("units", labels) else stating
    units = stating[-1].values[0].strip() if stating else None
    return tuple(c for c in field.selection if c not in ignored), units


def is_derived(text: str) -> bool:
    """Return whether a field is spelled as a function of other fields."""
    return isinstance(parse_field(text), DerivedField)


def plain_fields(field: Field) -> Iterator[PlainField]:
    """Yield the plain fields from which a field is made, from left to right."""
    if isinstance(field, PlainField):
        yield field
    else:
        for argument in field.arguments:
            yield from plain_fields(argument)


def map_plain(field: Field, change: Callable[[PlainField], Field]) -> Field:
    """Return the field with each of its plain fields changed."""
    if isinstance(field, PlainField):
        return change(field)
    return replace(field, arguments=tuple(map_plain(part, change) for part in field.arguments))


def with_variable(source: str, variable: str) -> str:
    """Return the field of a variable in a source that is named without a column.

    >>> with_variable("mean(ens.zarr[number<10])", "hypot(u,v)")
    'mean(hypot(ens.zarr:u[number<10],ens.zarr:v[number<10]))'
    >>> with_variable("era5.zarr:t", "z[level=500]")
    'era5.zarr:t'
    """

    def in_file(file: PlainField) -> Field:
        if ":" in PurePath(file.name).name:
            return file
        return map_plain(
            parse_field(variable),
            lambda part: PlainField(f"{file.name}:{part.name}", part.selection + file.selection),
        )

    return str(map_plain(parse_field(source), in_file))


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split at each separator that no pair of round or square brackets encloses."""
    masked, count = text, 1
    while count:
        masked, count = re.subn(r"\([^()]*\)|\[[^\[\]]*\]", lambda x: "_" * len(x[0]), masked)
    cuts = [-1, *(at for at, char in enumerate(masked) if char == separator), len(text)]
    return [text[start + 1 : end] for start, end in pairwise(cuts)]


def placeholder_values(template: str, name: str) -> dict[str, str] | None:
    """Return what each placeholder stands for in a name, or None if the name does not fit.

    The template may also hold the wildcards * and ?. Nothing matches across a "/".

    >>> placeholder_values("sim/{station}_*.csv", "sim/north_2024.csv")
    {'station': 'north'}
    """
    labels: list[str] = []
    pattern = ""
    for at, part in enumerate(PLACEHOLDER.split(template)):
        if at % 2 == 0:  # The parts alternate between literal text and placeholders.
            pattern += re.escape(part).replace(r"\*", "[^/]*").replace(r"\?", "[^/]")
        elif part in labels:  # A repeated placeholder must stand for the same text again.
            pattern += f"(?:\\{labels.index(part) + 1})"
        else:
            labels.append(part)
            pattern += "([^/]+?)"
    found = re.fullmatch(pattern, name, re.IGNORECASE)
    return found and dict(zip(labels, found.groups(), strict=True))
