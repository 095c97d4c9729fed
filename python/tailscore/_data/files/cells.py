"""Values as they are written into JSON, or into the cells of a CSV file."""

import csv
import datetime
import math
import re
from collections.abc import Sequence
from typing import Any, TextIO

# A spreadsheet runs a cell that starts like this as a formula, unless all of it is a number.
FORMULA = r"^\s*[=+\-@]|^[\t\r]"
NUMBER = r"^[+-]?[0-9]+(\.[0-9]+)?$"


def for_json(value: Any) -> Any:
    """A value that JSON can hold."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value) if isinstance(value, datetime.timedelta) else value


def for_csv(value: Any) -> Any:
    """A value for a CSV cell, marked as text if a spreadsheet would take it for a formula."""
    if isinstance(value, float):
        return None if math.isnan(value) else value
    value = for_json(value)
    if isinstance(value, str) and re.search(FORMULA, value) and not re.fullmatch(NUMBER, value):
        return "'" + value
    return value


def write_csv(records: Sequence[dict[str, Any]], stream: TextIO, delimiter: str = ",") -> None:
    writer = csv.writer(stream, lineterminator="\n", delimiter=delimiter)
    writer.writerow(map(for_csv, records[0]))
    writer.writerows(map(for_csv, record.values()) for record in records)
