"""Histories that have several variables: a folder with an SQLite file for each, such as "t2m.db".

Each file is called a *store*. The functions here treat a history that is a single file as one
store, so that callers need not tell the two forms apart.
"""

import contextlib
import re
import urllib.parse
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from tailscore._analysis.compare.joined import AnyResult, join_results
from tailscore._analysis.history.store import reading
from tailscore._analysis.results.layout import VARIABLE
from tailscore._base import names
from tailscore._base.options import naming

# The path of each variable's store. A history without variables has one store, under None.
Stores = Mapping[str | None, Path]


def stores_in(path: Path) -> Stores:
    """The stores of a history that exists, in the order of their names."""
    if not path.is_dir():
        return {None: path}
    # A first add that failed, or is still running, has an empty file.
    files = [file for file in path.glob("*.db") if file.stat().st_size]
    if not files:
        raise ValueError(f"{path} is not a file, nor a folder that has a tailscore history in it")
    files.sort(key=lambda file: names.natural_order(file.name))
    return {urllib.parse.unquote(file.stem): file for file in files}


def answer_each(path: Path, answer: Callable[[Path], AnyResult]) -> AnyResult:
    """Ask each of a history's stores the same question, and join the results."""
    results, units = {}, {}
    for variable, file in stores_in(path).items():
        if variable is None:
            return answer(file)
        with naming(variable):
            results[variable] = answer(file)
        with reading(file) as store:
            facts = store.facts()
        # The fact "scored" means that the values were rescaled, and so have lost their units.
        units[variable] = "" if "scored" in facts else facts.get("units", "")
    return join_results(VARIABLE, results, units)


@contextlib.contextmanager
def stores_for(path: Path, variables: Sequence[str | None]) -> Iterator[Stores]:
    """The stores to add these variables to. A new folder is removed again if the add fails."""
    if None in variables:
        yield {None: path}
        return
    if path.is_file():
        raise ValueError(
            f"{path} is a file, but the history of a study with variables is a folder, with a "
            "store for each"
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    stores = {name: path / f"{_as_file_name(str(name))}.db" for name in variables}
    if len({file.name.casefold() for file in stores.values()}) < len(stores):
        raise ValueError("two variables differ only in case, so their stores could be one file")
    is_new = not path.exists()
    path.mkdir(exist_ok=True)
    try:
        yield stores
    except BaseException:
        with contextlib.suppress(OSError):
            for file in stores.values():
                if is_new and file.exists() and not file.stat().st_size:
                    file.unlink()
            if is_new:
                path.rmdir()
        raise


def _as_file_name(variable: str) -> str:
    """Escape, as a URL does, the characters that some system does not allow in a file's name."""
    return re.sub(r'[%/\\:*?"<>|\x00-\x1f]|^\.', lambda found: f"%{ord(found[0]):02X}", variable)
