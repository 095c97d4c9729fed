"""Study files: a study's options as TOML, with paths that are relative to the file.

The keys are those of `options.OPTIONS`, and nothing in a file is evaluated. The options themselves
are always relative to the working folder, so paths are rewritten on reading and on writing.
"""

from __future__ import annotations

import glob
import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tailscore._base.atomic import replace_atomically
from tailscore._base.text import shortened
from tailscore._data.files import paths
from tailscore._data.parsing.fields import PLACEHOLDER
from tailscore._study.options import OPTIONS
from tailscore._study.suite import Suite
from tailscore._study.written import Written, checked

# Within an option such as "A=mean(ens/*.nc:tp)", a path starts and ends only at these places.
_PATH_STARTS = re.compile(r"^|(?<=[=(,<>≥ ])")
_PATH_ENDS = re.compile(r"(?=[:\[),*<>])|$")
_PLAIN_PATH = re.compile(r"(?:[A-Za-z]:[\\/])?[^=(),:\[<>≥ ]+")
_SPECIAL = re.compile(r"[(),\[\]{}<>*?]| and ")  # in a folder's name, these would be misread
_BACKSLASHES = "In double quotes a backslash starts an escape, so write a path with / instead."


def read_study(path: str | os.PathLike[str], *, absolute: bool) -> Written:
    """Read and check a study file. With `absolute`, its paths hold from any working folder."""
    import tomllib

    try:
        text = Path(path).read_bytes().decode("utf-8-sig")
        written = checked(tomllib.loads(text))
        folder = Path(path).absolute().parent
        if not absolute or _SPECIAL.search(str(folder)):
            folder = _seen_from(folder, Path.cwd())
        written = with_paths(written, folder, lambda own: os.path.normpath(folder / own))
        Suite.of(written)
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not text in UTF-8, as TOML must be.") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{path} is not valid TOML: {error}.{_line_at_fault(text, error)}"
        ) from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    return written


def _line_at_fault(text: str, error: Exception) -> str:
    """Quote the line that tomllib names, so that a character which cannot be seen is shown."""
    if not (place := re.search(r"at line (\d+)", str(error))):
        return ""
    line = shortened(text.split("\n")[int(place[1]) - 1].removesuffix("\r"), 200)
    shown = "".join(c if c.isprintable() else f"<U+{ord(c):04X}>" for c in line.expandtabs())
    return f"\nThe line is: {shown}" + f"\n{_BACKSLASHES}" * ("\\" in line)


def write_study(written: Written, path: str | os.PathLike[str]) -> None:
    """Write a study file. A path stays absolute only if it was, and leads outside that folder."""
    folder = Path(path).absolute().parent

    def moved(own: str) -> str:
        elsewhere = Path(own).is_absolute() and not Path(own).is_relative_to(folder)
        return own if elsewhere else _seen_from(Path(own), folder).as_posix()

    document = with_paths(written, Path(), moved)
    forecasts = document.get("forecasts", {})
    if forecasts and all(isinstance(own, str) and name == own for name, own in forecasts.items()):
        document["forecasts"] = list(forecasts)  # They have no names of their own.
    text = "\n".join(_table(document, "")).strip() + "\n"
    with replace_atomically(path) as file:
        file.write_text(text, "utf-8")


def _seen_from(path: Path, folder: Path) -> Path:
    try:
        return Path(os.path.relpath(path, folder))
    except ValueError:  # On Windows they may be on different drives.
        return path.absolute()


def with_paths(written: Written, folder: Path, change: Callable[[str], str]) -> Written:
    """The options with `change` applied to each path in them. `folder` is where paths start."""

    def changed(name: str, value: Any) -> Any:
        if isinstance(value, list):
            return [changed(name, item) for item in value]
        if isinstance(value, dict):
            return {key: changed(name, item) for key, item in value.items()}
        if not isinstance(value, str) or value == "-":
            return value
        return change(value) if name == "files" else _in_text(value, folder, change)

    found = dict(written)
    for name, value in written.items():
        if name == "variables":
            found[name] = {key: with_paths(own, folder, change) for key, own in value.items()}
        elif name in OPTIONS and OPTIONS[name].names_sources:
            found[name] = changed(name, value)
    return found


def _in_text(text: str, folder: Path, change: Callable[[str], str]) -> str:
    """Change the paths within the text of one option, and leave the rest as it is."""
    pieces, done = [], 0
    for start in (found.start() for found in _PATH_STARTS.finditer(text)):
        in_brackets = text.count("[", 0, start) > text.count("]", 0, start)
        if start >= done and not in_brackets and (path := _path_at(text, start, folder)):
            pieces += [text[done:start], change(path)]
            done = start + len(path)
    return "".join([*pieces, text[done:]])


def _path_at(text: str, start: int, folder: Path) -> str | None:
    """The path that begins at this place in the text, if one does.

    The longest path that exists is taken. One that does not exist is known by its suffix, so that
    it is reported as missing, and is not found by chance in the working folder.
    """
    for end in reversed([found.start() for found in _PATH_ENDS.finditer(text, start + 1)]):
        path = text[start:end]
        # A bare word is a column, even if a file or a folder has that name too.
        marked = text[end : end + 1] == ":" or "/" in path or paths.is_data_name(path)
        pattern = os.path.join(glob.escape(str(folder)), PLACEHOLDER.sub("*", path))
        if marked and (os.path.exists(folder / path) or paths.existing(pattern)):
            return path
    plain = _PLAIN_PATH.match(text, start)
    return plain[0] if plain and paths.is_data_name(plain[0]) else None


def _table(options: Mapping[str, Any], prefix: str) -> list[str]:
    """The lines of a TOML table. Mappings come last, as tables of their own."""
    tables = {key: value for key, value in options.items() if isinstance(value, dict)}
    lines = [
        f"{_key(key)} = {_value(key, own)}" for key, own in options.items() if key not in tables
    ]
    for key, inner in tables.items():
        only_tables = inner and all(isinstance(value, dict) for value in inner.values())
        lines += [] if only_tables else ["", f"[{prefix}{_key(key)}]"]
        lines += _table(inner, f"{prefix}{_key(key)}.")
    return lines


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key, key)


def _value(key: str, value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_value(key, item) for item in value)}]"
    if not isinstance(value, str | int | float):
        raise ValueError(
            f"a study file holds only text and numbers, but {key} is a {type(value).__name__}. "
            "Name a file in place of data in memory, and spell a score as the command does."
        )
    # JSON spells these as TOML does, except that it leaves the delete character bare.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
