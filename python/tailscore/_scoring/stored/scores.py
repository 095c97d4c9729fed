"""Writing a score as JSON, and reading it back.

What is stored is the public call that made the score, with the calls that made its regions nested
inside. Reading repeats those calls, but only if they are listed in `MAKERS`, so a file cannot run
other code.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

from tailscore._base.arrays import is_instance
from tailscore._base.immutable import Immutable, PerCase
from tailscore._scoring.regions.partition import Partition
from tailscore._scoring.regions.thresholds import Thresholds
from tailscore._scoring.regions.weight import Weight
from tailscore._scoring.scores.base import Score
from tailscore._scoring.stored.containers import decode_container, encode_container
from tailscore._scoring.stored.fields import CannotStore, decode_float, encode_float, expect, fields


def _complement(weight: Any) -> Weight:
    if not isinstance(weight, Weight):
        raise ValueError(f"only a Weight has a complement, not {weight!r:.60}")
    return weight.complement()


def _own_scores(base: type[Score]) -> Iterator[type[Score]]:
    """The package's scores that can be made. A user's subclass is not among them."""
    for kind in base.__subclasses__():
        if kind.__module__.startswith("tailscore.") and "__init__" in vars(kind):
            yield kind
        yield from _own_scores(kind)


# Everything that a file can call. A name is never removed from here, nor its meaning changed.
MAKERS: dict[str, Callable[..., Immutable]] = {
    **{kind.__name__: kind for kind in _own_scores(Score)},
    "Partition": Partition,
    "Partition.rectangular": Partition.rectangular,
    "Partition.split": Partition.split,
    "Partition.trapezoidal": Partition.trapezoidal,
    "Thresholds": Thresholds,
    "Weight.arctan": Weight.arctan,
    "Weight.complement": _complement,
    "Weight.logistic": Weight.logistic,
    "Weight.normal": Weight.normal,
    "Weight.piecewise_linear": Weight.piecewise_linear,
    "Weight.rectangular": Weight.rectangular,
    "Weight.trapezoidal": Weight.trapezoidal,
}


def encode(value: Any, knots: Callable[[Any], Any] = lambda values: values) -> Any:
    """Return a score, or any argument of a call, in a form that JSON can hold.

    `knots` is applied to each array of thresholds that vary by case, and gives what to store for
    it.
    """
    if isinstance(value, Immutable):
        name, args, options = value._construction
        encoded = {key: encode(option, knots) for key, option in options.items()}
        stored = {"type": "call", "name": name, "args": encode(args, knots), "options": encoded}
        if name not in MAKERS:
            raise CannotStore(f"{name}, which is not one of tailscore's own scores")
        return stored
    if isinstance(value, PerCase):
        return encode(knots(value.values))
    if isinstance(value, list | tuple):
        return [encode(item, knots) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": encode_float(float(value))}
    if isinstance(value, str | int | float | None):
        return value
    if hasattr(value, "shape"):
        return encode_container(value)
    if is_instance(value, "xarray", "Dataset"):
        raise CannotStore("a Dataset of knots; keep a file for each variable")
    raise CannotStore(
        f"the function {getattr(value, '__name__', value)!s:.60}, since a file holds no code; "
        "use built-in weights such as Weight.piecewise_linear, and a built-in score"
    )


def decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return [decode(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    if stored.get("type") == "float":
        return decode_float(fields("a float", stored, "type", "value")[1])
    if stored.get("type") != "call":
        return decode_container(stored)
    _, name, args, options = fields("a call", stored, "type", "name", "args", "options")
    if expect("a name", name, str) not in MAKERS:
        raise ValueError(f"there is no score or region called {name!r:.60}")
    named = {key: decode(option) for key, option in expect("options", options, dict).items()}
    return MAKERS[name](*decode(expect("args", args, list)), **named)


def same_score(left: Score, right: Score) -> bool:
    """Whether two scores are equal, or would be after a round trip through a file."""
    if left == right:
        return True
    try:
        return bool(decode(encode(left)) == decode(encode(right)))
    except CannotStore:
        return False
