"""Warning when two curvilinear grids are paired although they lie in different places.

Such grids have 2-D latitudes and longitudes, which are not indexes, so they are paired by row and
column. If one is flipped or is another grid of the same shape, alignment cannot notice.
"""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from tailscore._base.warn import warn

_NAME = re.compile(r"(?:x|nav_|grid_?)?(lat|lon)(?:itude|gitude|g|s)?", re.IGNORECASE)
# In degrees: what rounding to two decimals can do.
_ROUNDING = 0.01


def warn_of_other_places(arrays: Sequence[tuple[str, Any]]) -> None:
    """Compare each DataArray's latitudes and longitudes with those of the first that has them.

    `arrays` has the name and the DataArray of each argument.
    """
    first: dict[str, tuple[str, Any]] = {}
    for argument, array in arrays:
        for name, coord in array.coords.variables.items():
            if not (axis := _axis_of(name, coord)) or coord.chunks is not None:
                continue
            other, reference = first.setdefault(axis, (argument, coord))
            if (
                other != argument
                and coord.sizes == reference.sizes
                and _are_apart(coord, reference)
            ):
                warn(
                    f"{other} and {argument} differ in {name!r}, but are paired along "
                    f"{coord.dims}; if one is stored in reverse, turn it with "
                    f"isel({{{coord.dims[0]!r}: slice(None, None, -1)}}) or the like, and if they "
                    "are different grids, regrid one"
                )
                return


def axis_named(name: Hashable) -> str | None:
    """Either "lat" or "lon", for any of the names that curvilinear grids give them."""
    match = _NAME.fullmatch(str(name))
    return match and match[1].lower()


def _axis_of(name: Hashable, variable: Any) -> str | None:
    """Return "lat" or "lon" for such a coordinate of two or more dimensions, or else None."""
    usable = variable.dtype.kind in "fiu" and variable.ndim > 1 and variable.size
    return axis_named(name) or axis_named(variable.attrs.get("standard_name")) if usable else None


def _are_apart(coord: Any, reference: Any) -> bool:
    """Whether two coordinates differ by most of a grid cell, at any of 5 × 5 points."""
    lattice = {dim: np.linspace(0, size - 1, 5).astype(int) for dim, size in coord.sizes.items()}
    here, there = (v.isel(lattice).transpose(*coord.dims).values for v in (coord, reference))
    gap = _angle(here, there)
    if not (gap > _ROUNDING).any():
        return False
    # The size of a cell is the largest change from a point to its neighbour along any dimension.
    beside = (
        coord.isel(lattice | {d: np.abs(at - 1) % coord.sizes[d]}) for d, at in lattice.items()
    )
    cell = np.max([_angle(here, moved.values) for moved in beside], axis=0)
    return bool((gap > np.maximum(0.75 * cell, _ROUNDING)).any())


def _angle(left: Any, right: Any) -> Any:
    return np.abs((left.astype(np.float64) - right + 180) % 360 - 180)
