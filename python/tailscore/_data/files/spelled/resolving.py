"""Tying the parts of a parsed field to files. This module loads no reader.

In `hypot(a.grib:u10,v10)` the file is named once, and here `v10` becomes `a.grib:v10`.

A field is the text that names the data for a role, such as the observations. Its parts are the
names of the form FILE:COLUMN, FILE or COLUMN that it is made from.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from tailscore._data.files import paths
from tailscore._data.parsing import fields
from tailscore._data.parsing.fields import Field, PlainField


def split_name(name: str) -> tuple[str, str]:
    """Split FILE:COLUMN as it was typed. Either part is empty if the name lacks it."""
    try:
        files, column = paths.split_field(name)
    except ValueError:  # There is no such file, which is reported when the field is read.
        return "", name
    if not files:
        return "", name
    return (name, "") if column is None else (name[: -len(column) - 1], column)


def resolve(text: str, exists: Callable[[str], bool]) -> Field:
    """Parse a field, and give each part that names no file the file of the part before it."""
    if not fields.may_be_spelled(text):
        return PlainField(text)
    file = ""

    def in_file(part: PlainField) -> PlainField:
        nonlocal file
        named_file, column = split_name(part.name)
        if fields.is_call(column) and not exists(part.name):
            inside = column.replace("(", f"({named_file}:", 1)
            raise ValueError(f"{part.name!r}: the file goes inside, as in {inside}.")
        file = named_file or file
        return part if named_file or not file else replace(part, name=f"{file}:{part.name}")

    return fields.map_plain(fields.parse_field(text, exists), in_file)


def part_names(text: str) -> list[str]:
    """Return the names that a field is made from, supposing that no column has its whole name."""
    with contextlib.suppress(ValueError):
        return [part.name for part in fields.plain_fields(resolve(text, lambda _: False))]
    return [text]


def first_source(text: str) -> str:
    """Return a name that shows which file, if any, a field is read from."""
    is_name = not fields.may_be_spelled(text) or split_name(text)[0]
    return text if is_name else part_names(text)[0]
