"""Data in memory, given to a study in place of files.

Each DataArray, Dataset or frame gets a name such as "<grid obs>" or "<table A>", and is from then
on spelled as a file is: "<grid obs>:t2m" is one of its variables. `paths` knows such names.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from tailscore._base.arrays import is_data, is_instance
from tailscore._data.files import paths


def with_names(value: Any, name: str, data: dict[str, Any]) -> Any:
    """An option's value with a name in place of each object, which is added to `data`."""
    if is_data(value):
        if known := [earlier for earlier, source in data.items() if source is value]:
            return known[0]
        kind = "grid" if is_instance(value, "xarray", "DataArray", "Dataset") else "table"
        name = f"{kind} " + re.sub(r"\W", "_", name)
        name = f"<{name} {len(data) + 1}>" if f"<{name}>" in data else f"<{name}>"
        data[name] = value
        return name
    if isinstance(value, list):
        return [with_names(item, name, data) for item in value]
    if isinstance(value, dict) and name != "variables":
        return {key: with_names(item, key, data) for key, item in value.items()}
    return value


def with_column(field: str, data: Mapping[str, Any], role: str, others: Sequence[str]) -> str:
    """Turn the name of a frame, "<table A>", into "<table A>:COLUMN". Other fields are unchanged.

    The column is the one that holds the values, which is found as `pair` finds it and is none of
    `others`. `role` is "value" for a forecast, or "observed".
    """
    if paths.kind_in_memory(field) != "table":
        return field
    from tailscore._data.join.given import value_columns
    from tailscore._data.join.tables.frames import FrameTable

    table = FrameTable(field, data[field], lambda _: None)
    if len(candidates := value_columns(table, role, others)) != 1:
        raise ValueError(
            f"{field} has the columns {', '.join(table.columns[:20])}, and more than one could "
            "hold the values. Give a frame with only one of them, or name it with variables=."
        )
    return f"{field}:{candidates[0]}"


def as_dataset(name: str, source: Any, warn: Any) -> Any:
    """A DataArray or a Dataset as a reader would give it, with its labels as coordinates."""
    from tailscore._data.join.given import checked_array
    from tailscore._data.join.grids.decoding import with_labels_as_coords

    if is_instance(source, "xarray", "DataArray"):
        array = checked_array(source, name, warn)
        needs_name = array.name is None or array.name in array.coords
        return array.to_dataset(name="value" if needs_name else array.name)
    return with_labels_as_coords(source)
