"""Warnings that point at the user's own line."""

import inspect
import warnings

from tailscore._base.text import on_one_screen


class DataWarning(UserWarning):
    """A doubt about the data: it was scored, but perhaps not as you meant.

    Examples are units that differ, a code such as -9999 left among the values, and forecasts that
    seem to be paired with the wrong time. The option `strict` of a study turns these warnings into
    errors, and so does Python's own filter.

    Examples
    --------
    >>> import warnings, pandas as pd, tailscore as ts
    >>> table = pd.DataFrame({"obs": [1.5, -9999], "fcst": [2.0, 3.0]})
    >>> with warnings.catch_warnings(action="error", category=ts.DataWarning):
    ...     ts.pair(table, "obs")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    tailscore.DataWarning: column 'obs' of ... holds -9999, ...
    """

    __module__ = "tailscore"


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Give a warning from the first caller outside tailscore."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("tailscore."):
        frame, level = frame.f_back, level + 1
    warnings.warn(on_one_screen(message), category, stacklevel=level)
