"""Converting between the physical units that files state, with pint.

Files spell units as UDUNITS does, such as "m s-1", or more loosely, such as "deg C". They are first
rewritten as pint spells them.
"""

import functools
import re
from typing import Any, NamedTuple

from tailscore._base.extras import require
from tailscore._scoring.inputs.units import same_units

# pint lacks some spellings of these, and reads others differently: to it "C" is a coulomb, and
# "mb" a millibarn.
_COMMON = ("K", "degC", "degF", "hPa", "knot", "m", "inch", "percent", "degree", "1")
_SUPERSCRIPTS = str.maketrans("⁻¹²³", "-123")
# Only products and quotients of simple factors are passed to pint. That rules out powers of powers,
# with which a few characters could ask for an enormous number.
_FACTOR = r"(?:[^\W\d]+|%|\d+(?:\.\d+)?(?:e-?\d\d?)?)(?:\*\*-?\d)?"
_PRODUCT = re.compile(rf"{_FACTOR}(?:\s*[ */]\s*{_FACTOR})*")


class Conversion(NamedTuple):
    """A value in the new units is `factor` times the old value, plus `offset`."""

    factor: float
    offset: float


def checked_units(units: str) -> str:
    """Return the text, after refusing any that is no unit."""
    _parsed(units)
    return units


@functools.lru_cache
def conversion(old: str, new: str) -> Conversion:
    """Return the factor and the offset that convert values from the units `old` to `new`.

    A mass over an area is taken to be water, and so is also a depth: 1 kg m-2 is 1 mm.
    """
    if old == new:
        return Conversion(1, 0)
    source, target, registry = _parsed(old), _parsed(new), _registry()
    water = registry.Quantity(1000, "kg / m**3")
    for density in (None, water, 1 / water):
        if (source if density is None else source * density).is_compatible_with(target):
            break
    else:
        raise ValueError(f"{old!r} cannot be converted to {new!r}")

    def converted(value: float) -> float:
        quantity = registry.Quantity(value * source.magnitude, source.units)
        quantity = quantity if density is None else quantity * density
        return float(quantity.to(target.units).magnitude / target.magnitude)

    # The factor is the slope from 0 to a large `step`, so that subtracting the offset loses no
    # digits. Rounding removes pint's own errors, so that 0.02 m is exactly a threshold of 20 mm.
    offset, step = converted(0), 2.0**30
    return Conversion(float(f"{(converted(step) - offset) / step:.14g}"), float(f"{offset:.14g}"))


@functools.cache
def _registry() -> Any:
    return require("pint", "files").UnitRegistry()


def _parsed(units: str) -> Any:
    """The units as a pint quantity, since they may hold a number, as "0.1 mm" does."""
    registry = _registry()
    text = units.strip().removesuffix(" of water equivalent")
    if common := next((known for known in _COMMON if same_units(text, known)), None):
        return registry.Quantity(1, "" if common == "1" else common)
    text = text.translate(_SUPERSCRIPTS).replace("^", "**").replace(" per ", "/")
    # Between two symbols a point multiplies, and after a symbol a digit is its power.
    text = re.sub(r"(?<=[^\W\d])\.(?=[^\W\d])", " ", text)
    text = re.sub(r"(?<=[^\W\d])(?<!\de)(-?\d)\b", r"**\1", text)
    try:
        if len(text) < 100 and _PRODUCT.fullmatch(text):
            return registry.Quantity(registry.parse_expression(text))
    except Exception:  # pint has many kinds of error for text that it cannot read.
        pass
    raise ValueError(f"{units!r:.60} is not a known unit, as degC, mm and 'm s-1' are")
