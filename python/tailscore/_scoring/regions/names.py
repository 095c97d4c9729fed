"""Default names for regions, such as "< 0", "0 to 10" and "≥ 10", and checks of users' names."""

import itertools
import math
from collections.abc import Sequence

from tailscore._base.immutable import PerCase
from tailscore._base.text import show_number
from tailscore._scoring.regions.region_set import Region
from tailscore._scoring.regions.shapes import Knot, Linear, Sigmoid, as_sequence

# Where the ramp between two regions starts and ends. For a sharp cut the two are the same.
Boundary = tuple[Knot, Knot]

# Comparisons report the unweighted score under this name.
TOTAL = "total"
_NAMELESS = "region"


def as_names(names: Sequence[str] | None, defaults: Sequence[str]) -> tuple[str, ...]:
    """Check the user's names, or else use the defaults, numbering any that would repeat."""
    if names is None:
        return tuple(
            f"{name} {index}" if name == _NAMELESS or defaults.count(name) > 1 else name
            for index, name in enumerate(defaults, 1)
        )
    given = as_sequence("names", names)
    if not all(isinstance(name, str) for name in given):
        raise TypeError(f"names must be strings, got {given!r}")
    if len(given) != len(defaults):
        raise ValueError(f"there are {len(defaults)} regions but {len(given)} names: {given!r}")
    if len(set(given)) < len(given) or TOTAL in given:
        raise ValueError(f"names must differ from each other and from {TOTAL!r}, got {given!r}")
    return tuple(map(str, given))


def name_intervals(boundaries: Sequence[Boundary]) -> list[str]:
    """Names for the regions below, between and above the boundaries."""
    labels = _labels(boundaries)
    between = [f"{low} to {high}" for low, high in itertools.pairwise(labels)]
    return [f"< {labels[0]}", *between, f"≥ {labels[-1]}"]


def name_events(knots: Sequence[Knot], inclusive: bool) -> list[str]:
    """Names for exceeding each threshold, such as "> 50"."""
    labels = _labels([(knot, knot) for knot in knots])
    return [f"{'≥' if inclusive else '>'} {label}" for label in labels]


def _labels(boundaries: Sequence[Boundary]) -> list[str]:
    """The boundaries as text, with more digits if six do not tell them apart."""
    for digits in (6, 17):
        labels = [
            _label(boundary, digits, f" {index}" if len(boundaries) > 1 else "")
            for index, boundary in enumerate(boundaries, 1)
        ]
        if len(set(labels)) == len(labels):
            break
    return labels


def describe(region: Region) -> str:
    """Return a name for one weight, which is a shape or, if `flipped`, 1 minus that shape."""
    shape, flipped = region
    if isinstance(shape, Sigmoid):
        return f"{'<' if flipped else '≥'} {_label((shape.centre, shape.centre))} (smooth)"
    if isinstance(shape, Linear) and shape.values in ((0, 1), (1, 0)):
        below = (shape.values[0] == 1) != flipped
        return f"{'<' if below else '≥'} {_label((shape.knots[0], shape.knots[1]))}"
    if not isinstance(shape, Linear) or shape.values != (0, 1, 1, 0):
        return _NAMELESS
    # A trapezoid, which rises from a to b and falls from c to d.
    a, b, c, d = shape.knots
    if b == -math.inf and c == math.inf:
        return "nowhere" if flipped else "everywhere"
    if b == -math.inf:
        return f"{'≥' if flipped else '<'} {_label((c, d))}"
    if c == math.inf:
        return f"{'<' if flipped else '≥'} {_label((a, b))}"
    return f"{'outside ' if flipped else ''}{_label((a, b))} to {_label((c, d))}"


def _label(boundary: Boundary, digits: int = 6, number: str = "") -> str:
    """A boundary as text: "10", "30…40" for a ramp, or "threshold" if it varies by case."""
    start, end = boundary
    if isinstance(start, PerCase) or isinstance(end, PerCase):
        return f"threshold{number}"
    return "…".join(_number(x, digits) for x in dict.fromkeys([start, end]))


def _number(value: float, digits: int) -> str:
    exact = show_number(value)
    return exact if len(exact) <= 10 or digits > 6 else f"{value:.{digits}g}"
