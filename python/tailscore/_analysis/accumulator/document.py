"""Writing an `Accumulator` to a JSON file, and reading it back.

The file holds a format version, the score, the totals and a checksum. Reading is strict, so that a
damaged file raises an error and never gives a wrong mean. docs/accumulator.md specifies the format.
Files of every earlier version must always load.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from tailscore._analysis.accumulator.running import Running
from tailscore._base.arrays import Float64s
from tailscore._base.atomic import replace_atomically
from tailscore._scoring.groups.totals import Totals
from tailscore._scoring.scores.base import Score
from tailscore._scoring.stored import scores as stored_scores
from tailscore._scoring.stored.arrays import decode_array, encode_array
from tailscore._scoring.stored.containers import decode_container, encode_container
from tailscore._scoring.stored.fields import CannotStore, expect, fields

FORMAT = "tailscore.Accumulator"
VERSION = 3
_TOTALS = ("count", "sums", "sums_low", "weight", "weight_low")


class _Unsupported(ValueError):
    """The file may be undamaged, but another program or a later release wrote it."""


def write(path: str | os.PathLike[str], score: Score, running: Running | None) -> None:
    try:
        content = {
            "format": FORMAT,
            "version": _oldest_version(score),
            "score": stored_scores.encode(score),
            "totals": None if running is None else _encode_totals(running),
        }
    except CannotStore as error:
        raise ValueError(f"this accumulator cannot be stored: it holds {error}") from None
    content["checksum"] = _checksum(content)
    members = (
        f' "{name}": {json.dumps(value, allow_nan=False)}' for name, value in content.items()
    )
    with replace_atomically(path) as temporary:
        temporary.write_bytes(("{\n" + ",\n".join(members) + "\n}\n").encode())


def _oldest_version(score: Score) -> int:
    """The first version that can hold this score, so that as many releases as possible read it."""
    if getattr(score, "level_weights", None) is not None:
        return 3
    return 2 if score._region_set.masses else 1  # only `Thresholds` have point masses


def read(path: str | os.PathLike[str]) -> tuple[Score, Running | None]:
    text = Path(path).read_bytes()
    try:
        if not text.strip():
            raise ValueError("it is empty")
        return _decode(
            json.loads(
                text, object_pairs_hook=_object_without_duplicates, parse_constant=_refuse_constant
            )
        )
    except _Unsupported as error:
        raise ValueError(f"{os.fspath(path)} {error}") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{os.fspath(path)} is damaged, or is not an accumulator file: byte {error.start} is "
            "not valid Unicode; if an editor saved it, save it again as UTF-8"
        ) from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(
            f"{os.fspath(path)} is damaged, or is not an accumulator file: {error}"
        ) from None


def _object_without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError("an object has a member twice")
    return members


def _refuse_constant(word: str) -> None:
    """Refuse NaN and Infinity, which Python's parser accepts although JSON does not."""
    raise ValueError(f'{word} is not JSON; such floats are written "nan", "inf" and "-inf"')


def _checksum(content: dict[str, Any]) -> str:
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _decode(content: Any) -> tuple[Score, Running | None]:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise _Unsupported(f'is not an accumulator file: it lacks "format": "{FORMAT}"')
    version = expect("the version", content.get("version"), int)
    if version > VERSION:
        raise _Unsupported(
            f"has format version {version}, which is newer than this tailscore can read "
            f"(version {VERSION}); upgrade tailscore"
        )
    if version < 1:
        raise ValueError(f"there is no version {version}")
    actual = _checksum({name: value for name, value in content.items() if name != "checksum"})
    members = ("format", "version", "score", "totals")
    # A file without a checksum is accepted: that member then defaults to the actual one.
    *_, stored, totals, checksum = fields("the file", content, *members, checksum=actual)
    if checksum != actual:
        raise ValueError(
            'its checksum does not match; if it was changed on purpose, delete its "checksum"'
        )
    score = stored_scores.decode(stored)
    if not isinstance(score, Score):
        raise ValueError(f"its score must not be {score!r:.60}")
    if totals is None:
        return score, None
    running = _decode_totals(totals, len(score._region_set))
    running.mean(score._names)  # raises if the labels clash with the regions' names
    return score, running


def _encode_totals(running: Running) -> dict[str, Any]:
    """Store each total as a float64 and its rounding error (the member that ends in "_low")."""
    # The planes are each region's weighted scores, and last the weights.
    planes, rounding, count = running.totals.planes, running.totals.rounding, running.count
    shape = (len(planes), *count.shape)
    high, low = planes.reshape(shape), np.broadcast_to(rounding, planes.shape).reshape(shape)
    parts = map(encode_array, (high[:-1], low[:-1], high[-1, ...], low[-1, ...]))
    return dict(zip(_TOTALS, (encode_container(count), *parts), strict=True))


def _decode_totals(stored: Any, regions: int) -> Running:
    """Read the totals, and refuse any values that no sequence of updates could have produced."""
    count, sums, sums_low, weight, weight_low = fields("totals", stored, *_TOTALS)
    count = decode_container(count)
    counts = np.asarray(count)
    if counts.dtype != np.int64 or (counts < 0).any():
        raise ValueError("count must hold int64 values that are not negative")

    def join(suffix: str, sums: Any, weight: Any) -> Float64s:
        planes = _decode_total(f"sums{suffix}", sums, (regions, *counts.shape))
        last = _decode_total(f"weight{suffix}", weight, counts.shape)
        return np.concatenate([planes, last[None]])

    high, low = join("", sums, weight), join("_low", sums_low, weight_low)
    if (high < 0).any():
        raise ValueError("a sum or a weight is negative")
    if np.isinf(high[-1]).any() or np.isnan(high).any():
        raise ValueError("a weight is infinite, or a total is NaN")
    if (high[:, (counts == 0) | (high[-1] == 0)] != 0).any():
        raise ValueError("a total is of no cases or of no weight, but is not 0")
    if not (np.abs(low) <= np.where(np.isfinite(high), high, 0) * 2.0**-52).all():
        raise ValueError("a low part is more than the rounding error of its total")
    planes, rounding = (part.reshape(regions + 1, -1) for part in (high, low))
    return Running(Totals(planes, counts.reshape(-1), rounding=rounding), count)


def _decode_total(name: str, stored: Any, shape: tuple[int, ...]) -> Float64s:
    total = decode_array(stored)
    if total.dtype != np.float64 or total.shape != shape:
        raise ValueError(
            f"{name} must be float64 of shape {shape}, not {total.dtype} {total.shape}"
        )
    return total
