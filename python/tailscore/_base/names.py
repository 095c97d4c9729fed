"""Finding the column, variable or dimension that a user means, and listing names in messages.

A name is matched exactly if it can be, then ignoring case and spacing, and last as a pattern such
as `member*`. If nothing matches, the error suggests the nearest names.
"""

import difflib
import fnmatch
import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from tailscore._base.text import elided, shortened

# A file that is misread can give a whole line, or a binary blob, as the name of a column.
_LONGEST_SHOWN = 200
_LONGEST_LISTING = 600  # characters


def folded(text: str) -> str:
    """`text` without the differences that people overlook: case, spacing, Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def comparable(text: str) -> str:
    """A key under which 24 and 24.0 are one label, and so are a date and its midnight."""
    key = re.sub(r"([0-9])[t ]([0-9]{2}:[0-9]{2})(:00)?$", r"\1 \2", folded(text))
    key = key.removesuffix(" 00:00")
    if number := re.fullmatch(r"(-?)0*([0-9]+)(?:[.,]([0-9]*?)0*)?", key):
        return f"{number[1]}{number[2]}.{number[3] or ''}"
    return key


def natural_order(text: str) -> list[tuple[int, str]]:
    """A sort key that puts m2 before m10."""
    parts = re.split(r"([0-9]+)", text.casefold())
    digits = [part.lstrip("0") for part in parts]
    return [(len(digits[i]), digits[i]) if i % 2 else (0, part) for i, part in enumerate(parts)]


def listing(names: Iterable[object], most: int = 20) -> str:
    """Quoted names for a message, cut short after `most`, or sooner if they are long."""
    shown = [elided(repr(name), 120) for name in names]
    lengths = itertools.accumulate(len(name) + 2 for name in shown[:most])
    count = sum(length <= _LONGEST_LISTING for length in lengths)
    rest = f" and {len(shown) - count:,} more" if len(shown) > count else ""
    return ", ".join(shown[:count]) + rest


def matching(wanted: str, names: Sequence[str]) -> list[str]:
    """The names spelled like `wanted`, or else those that fit it as a pattern."""
    if exact := [name for name in names if name == wanted]:
        return exact
    key = folded(wanted)
    if alike := [name for name in names if folded(name) == key]:
        return alike
    if not is_pattern(wanted):
        return []
    fitting = [name for name in names if fnmatch.fnmatchcase(folded(name), key)]
    return sorted(fitting, key=_by_value)


def _by_value(name: str) -> list[str | float]:
    """Like `natural_order`, but with decimals, so that q0.25 comes before q0.5."""
    parts = re.split(r"([0-9]+(?:[.,][0-9]+)?)", name.casefold())
    return [float(part.replace(",", ".")) if i % 2 else part for i, part in enumerate(parts)]


def is_pattern(text: str) -> bool:
    return "*" in text or "?" in text


def find_all(wanted: str, names: Sequence[str], place: str, kind: str = "column") -> list[str]:
    """The names that match `wanted`, of which there must be some.

    `place` and `kind` are for the error, as in "obs.csv has no column 'x'".
    """
    matches = matching(wanted, names)
    if not matches:
        by_key = {folded(name): name for name in names if name}
        close = [by_key[key] for key in difflib.get_close_matches(folded(wanted), by_key, n=4)]
        guess = f" Did you mean {' or '.join(listing([name]) for name in close)}?" if close else ""
        raise ValueError(
            f"{place} has no {kind} {wanted!r}.{guess}\n"
            f"It has {listing(by_key.values()) or 'none'}."
        )
    if len(set(matches)) < len(matches):
        twice = next(name for name in matches if matches.count(name) > 1)
        raise ValueError(f"{place} has more than one {kind} called {listing([twice])}. Rename one.")
    return matches


def find(wanted: str, names: Sequence[str], place: str, kind: str = "column") -> str:
    """As `find_all`, where exactly one name must match."""
    matches = find_all(wanted, names, place, kind)
    if len(matches) > 1:
        raise ValueError(
            f"{wanted!r} must name one {kind} of {place}, but fits {listing(matches)}."
        )
    return matches[0]


def show(labels: Any) -> str:
    """The first few labels, for a message."""
    shown = [repr(str(label)) if isinstance(label, str) else str(label) for label in labels[:4]]
    return f"[{shortened(', '.join(shown), _LONGEST_SHOWN)}{', …' * (len(labels) > 4)}]"
