"""Importing an optional dependency, with an error that says how to install it if it is absent."""

import importlib
from typing import Any

from tailscore._base.forking import before_using_polars


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    if module == "polars":
        before_using_polars()
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which comes with tailscore's '{extra}' extra. "
            f'Install it with: pip install ".[{extra}]" in a checkout of tailscore, or add '
            f"[{extra}] to the name of the wheel ({error})"
        ) from error
