"""Warning when forecasts and observations state different units. Nothing is converted here.

Units are read from a DataArray's `units` attribute or from a pint quantity. Different spellings of
one unit, such as "m/s" and "m s-1", count as the same.
"""

import operator
import re
import sys
from collections import Counter
from typing import Any, TypeGuard

from tailscore._base.arrays import is_instance, is_lazy
from tailscore._base.warn import warn
from tailscore._scoring.engine.cases import Cases, Operand

# Each unit's symbol, and its other spellings.
_SPELLINGS = {
    "k": "kelvin kelvins degk degreek degreesk degreekelvin degreeskelvin",
    "c": "celsius centigrade degc degreec degreesc degreecelsius degreescelsius",
    "f": "fahrenheit degf degreef degreesf degreefahrenheit degreesfahrenheit",
    "deg": "degree degrees degreetrue degreestrue",
    "m": "meter meters metre metres gpm",
    "cm": "centimeter centimeters centimetre centimetres",
    "mm": "millimeter millimeters millimetre millimetres",
    "km": "kilometer kilometers kilometre kilometres",
    "in": "inch inches",
    "s": "sec second seconds",
    "h": "hr hour hours",
    "d": "day days",
    "kt": "kn kts knot knots",
    "pa": "pascal pascals",
    "hpa": "mb mbar millibar millibars hectopascal hectopascals",
    "kg": "kilogram kilograms",
    "w": "watt watts",
    "%": "percent pct",
}
_SYMBOLS = {word: symbol for symbol, words in _SPELLINGS.items() for word in words.split()}
# More symbols that `is_known_unit` accepts.
_OTHERS = {"kw", "mw", "gw", "wh", "kwh", "mwh", "gwh", "j", "g", "ug", "l", "ft", "mph", "ppb"}
# A key in the encoding of a paired forecast. It holds the units of the observations that the
# forecast's have been compared with already, so that a score does not warn of them again.
COMPARED_WITH = "units_compared_with"
_UNSTATED = {"", "-", "?", "~", "none", "unknown", "n/a", "na"}
_PURE_NUMBER = {"1", "dimensionless", "unitless", "fraction", "(0 - 1)", "0-1"}
_FACTOR = re.compile(r"(/?)\s*(?:([^\W\d]+|[%$€£])([-+]?\d+)?|(\d+(?:\.\d+)?(?:e[-+]?\d+)?))")
_SUPERSCRIPTS = str.maketrans("⁻¹²³µμ", "-123uu", "^")


def check_units(cases: Cases) -> None:
    """Warn of each forecast or array of thresholds whose units differ from the observations'."""
    if not (obs_units := stated_units(cases.obs.values)):
        return
    forecasts = [operand for forecast in cases.forecasts for operand in forecast.operands[:1]]
    # A scale is a difference, which is the same in kelvin and in degrees Celsius.
    knots = [knot for knot in cases.knots if not knot.name.startswith("scale")]
    for operand in forecasts + knots:
        operand_units = stated_units(_outcomes(operand))
        is_compared = getattr(operand.values, "encoding", {}).get(COMPARED_WITH) == obs_units
        if operand_units and not same_units(operand_units, obs_units) and not is_compared:
            warn(
                f"{operand.name} has units {operand_units!r} but {cases.obs.name} has "
                f"{obs_units!r}; nothing is converted"
            )


def same_units(one: str, other: str) -> bool:
    return one == other or _powers(one) == _powers(other)


def without_units(value: Any) -> Any:
    """The magnitudes of a pint quantity, also inside a DataArray or in the chunks of dask."""
    if _quantity_in(value) is None:
        return value
    if is_instance(value, "xarray", "DataArray"):
        return value.copy(deep=False, data=without_units(value.data))
    if is_lazy(value):
        return value.map_blocks(operator.attrgetter("magnitude"), meta=value._meta.magnitude)
    return value.magnitude


def _quantity_in(value: Any) -> Any:
    if "pint" not in sys.modules:
        return None
    if is_instance(value, "xarray", "DataArray"):
        value = value.variable._data  # Its public `data` would read the whole of a file.
    if is_lazy(value):
        value = value._meta
    return value if is_instance(value, "pint", "Quantity") else None


def _outcomes(operand: Operand) -> Any:
    """Return the part of an argument that should be in the observations' units.

    That is its values, except for a CDF, which holds probabilities: there it is the thresholds.
    """
    items = operand.items
    if items and items.noun == "threshold" and is_instance(operand.values, "xarray", "DataArray"):
        return operand.values.coords.get(items.dim)
    return operand.values


def stated_units(value: Any) -> str:
    """The units that an array states, or "" if it states none."""
    if (quantity := _quantity_in(value)) is not None:
        return f"{quantity.units:~C}" or "1"
    units = value.attrs.get("units") if is_instance(value, "xarray", "DataArray") else None
    return units if is_stated(units) else ""


def is_stated(units: object) -> TypeGuard[str]:
    """Whether an attribute or a cell gives units, and is not a placeholder such as "unknown"."""
    return isinstance(units, str) and units.strip().lower() not in _UNSTATED


def is_known_unit(text: str) -> bool:
    """Whether text is made of the symbols and names of common physical units."""
    symbols = _powers(text)
    return bool(symbols) and all(symbol in _SPELLINGS or symbol in _OTHERS for symbol in symbols)


def _powers(units: str) -> dict[str, int]:
    """The power of each symbol, so that "m/s", "m s-1" and "m s**-1" are alike."""
    text = units.strip().lower().replace("°", "deg").replace("**", "").translate(_SUPERSCRIPTS)
    if text in _PURE_NUMBER:
        return {}
    text = re.sub(r"\b(deg|degrees?)[ _]+", r"\1", text).replace("_", " ").replace(" per ", "/")
    powers: Counter[str] = Counter()
    for divides, word, power, number in _FACTOR.findall(text):
        symbol = _SYMBOLS.get(word, word) or repr(float(number))
        powers[symbol] += int(power or 1) * (-1 if divides else 1)
    if (powers["kg"], powers["m"]) == (1, -2):  # of water, which is a depth
        powers.update(kg=-1, m=2, mm=1)
    return {symbol: power for symbol, power in powers.items() if power and symbol != "1.0"}
