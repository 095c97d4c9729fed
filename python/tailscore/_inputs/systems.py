"""The named forecast systems of a comparison or a Murphy diagram."""

from collections.abc import Mapping
from typing import Any

from tailscore._base.arrays import columns_of


def as_systems(value: Any, name: str = "systems") -> dict[str, Any]:
    """Forecasts by name, from a mapping, a Dataset, or a data frame whose columns are systems."""
    pairs = list(value.items()) if isinstance(value, Mapping) else columns_of(value)
    if pairs is None:
        raise TypeError(
            f"{name} must map names to forecasts, as in {{'A': a, 'B': b}}, or be a data frame "
            f"or a Dataset with a column for each; got a {type(value).__name__}"
        )
    if not pairs:
        raise ValueError(f"{name} must hold at least one forecast system")
    systems: dict[str, Any] = {}
    for key, forecast in pairs:
        if str(key) in systems:
            raise ValueError(f"{name} has two forecast systems called {str(key)!r}")
        systems[str(key)] = forecast
    return systems
