"""`ts.Study`: the command's whole job, from Python."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailscore._base.arrays import is_data
from tailscore._base.options import as_keyword, spelling_options
from tailscore._base.text import Text, short_errors
from tailscore._base.warn import DataWarning, warn
from tailscore._study.listener import Listener
from tailscore._study.study_file import read_study, with_paths, write_study
from tailscore._study.suite import Suite
from tailscore._study.written import Written, checked, overridden

if TYPE_CHECKING:
    from tailscore._analysis.compare.ranking import Ranking
    from tailscore._analysis.compare.result import Comparison
    from tailscore._analysis.diagnose.result import Diagnosis
    from tailscore._data.join.result import Pairing
    from tailscore._study.mean_table import MeanTable


class Study:
    """A verification, from the files to the verdict: everything that the command's options say.

    A study is immutable, and holds only its options. They are checked when it is made, and the data
    are read by each method that needs them. Reading files needs the "files" extra.

    Parameters
    ----------
    forecasts
        The systems by name, or a list of them. Each is a field, such as "ifs/*.grib:t2m", or a
        DataArray, a Dataset or a data frame.
    obs
        The observations, likewise.
    **options
        Any option of the command, with underscores for hyphens, such as ``lead_unit="hours"``. One
        that the command repeats takes a list. `areas` and `variables` take a mapping by name, and a
        variable may be a mapping of its "field" and its own options. `files` lists the files in
        which bare columns are found. `score` may be a `Score`, and `split`, `weights` and `scale`
        may be data in memory.

    Examples
    --------
    >>> import pandas as pd, tailscore as ts
    >>> table = pd.DataFrame({"lat": [10, 40, 60], "y": [1, 5, 9], "A": [2, 5, 6]})
    >>> areas = {"all": "lat>=0", "north": "lat>=30"}
    >>> study = ts.Study(["A"], "y", files=table, score="mae", areas=areas)
    >>> [(r["area"], r["n"], round(r["mean"], 2)) for r in study.means().to_records()]
    [('all', 3, 1.33), ('north', 2, 1.5)]
    """

    __slots__ = ("_suite",)
    _suite: Suite

    def __init__(self, forecasts: Any = None, obs: Any = None, **options: Any) -> None:
        given = {"forecasts": forecasts, "obs": obs} | options
        self._set(checked({name: value for name, value in given.items() if value is not None}))

    def _set(self, written: Written) -> None:
        with spelling_options(as_keyword):
            suite = Suite.of(written)
            suite.check()
        object.__setattr__(self, "_suite", suite)

    @classmethod
    def _of(cls, written: Written) -> Study:
        study = object.__new__(cls)
        study._set(written)
        return study

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Study:
        """Read a study file, which is TOML. Its paths are relative to the file."""
        return cls._of(read_study(path, absolute=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a study file. Data in memory and `Score` objects cannot be written in one."""
        write_study(self._suite.written, path)

    def replace(self, **options: Any) -> Study:
        """A study with these options changed, in every variable too. None restores a default."""
        given = {name: value for name, value in options.items() if value is not None}
        cleared = [name for name, value in options.items() if value is None]
        return self._of(overridden(self._suite.written, checked(given), cleared))

    def describe(self) -> str:
        """What each column or coordinate is taken to mean, and why, and how the sources are joined.

        It is the text that `tailscore describe` prints. Nothing is scored.
        """
        from tailscore._study.describing import as_text, describe

        parts: list[str] = []
        with self._listening() as listener:
            describe(self._suite, listener, lambda *found: parts.append(as_text(*found)))
        return Text("\n".join(parts).rstrip())

    def pair(self, variable: str | None = None) -> Pairing:
        """The forecasts and observations as arrays that line up, as `tailscore.pair` gives them.

        `variable` chooses one of the study's variables. The values are in the study's `units`, but
        are not yet scaled or transformed.
        """
        from tailscore._study.pairing import pairing_of

        with self._listening() as listener:
            return pairing_of(self._suite.choose(variable), listener)

    def means(self) -> MeanTable:
        """Mean scores by group, system and region, as `tailscore score` gives them.

        Each system is averaged over its own cases. The result prints as a table, and has
        `to_records`, `to_pandas`, `to_xarray` and `plot`.
        """
        from tailscore._study.mean_table import MeanTable
        from tailscore._study.means import mean_scores

        with self._listening() as listener:
            return MeanTable(mean_scores(self._suite, listener))

    def compare(self) -> Comparison:
        """Set each system against the reference, on the cases that all have."""
        from tailscore._study.verdicts import compare

        with self._listening() as listener:
            return compare(self._suite, listener)

    def rank(self) -> Ranking:
        """Rank the systems, and say which cannot be told from the best."""
        from tailscore._study.verdicts import rank

        with self._listening() as listener:
            return rank(self._suite, listener)

    def diagnose(self) -> Diagnosis:
        """Say why each system scores as it does. All of a variable's cases are held in memory."""
        from tailscore._study.diagnosis import diagnosis

        with self._listening() as listener:
            return diagnosis(self._suite, listener)

    def murphy(self) -> Any:
        """The Murphy curves, as a `Murphy`.

        With variables, areas or `by`, the result maps the labels of each group to its `Murphy`. It
        also prints as a table, and has `to_records`, `to_pandas`, `to_xarray` and `plot`.
        """
        from tailscore._study.curves import diagrams

        with self._listening() as listener:
            return diagrams(self._suite, listener)

    def report(
        self, path: str | os.PathLike[str] | None = None, *, title: str | None = None
    ) -> str:
        """Make the command's report. It is `tailscore.report`'s, with maps and the worst cases.

        It is that of `compare` or, with ``cases="pairwise"``, of `rank`. The page is returned, and
        is written to `path` if there is one. The data are read twice.
        """
        from tailscore._study.reporting import Report
        from tailscore._study.verdicts import compare, rank

        made = Report(None if path is None else os.fspath(path), title)
        analysis = rank if self._suite.shared.cases == "pairwise" else compare
        with self._listening() as listener:
            analysis(self._suite, listener, made)
        return made.page

    def worst_cases(self, region: str = "total", n: int = 10) -> list[dict[str, Any]]:
        """The `n` cases in which each system's score in a region most exceeds the reference's.

        Each variable that has the region gets its own. They come from the cases that `compare`
        scores, but are not weighted. They describe, and carry no verdict.

        Returns
        -------
        list of dict
            For each system, the worst first. A record has the case's labels, such as its time and
            place, and then ``system``, ``obs``, ``forecast``, ``score``, ``reference``,
            ``reference_forecast``, ``reference_score`` and ``difference``. A forecast of members,
            quantiles or parameters is a list. A single system gets the cases that it scored highest
            in, and None for the fields that need a reference.
        """
        from tailscore._study.worst_cases import worst_cases

        with self._listening() as listener:
            return worst_cases(self._suite, listener, region, n)

    def add_to(self, history_path: str | os.PathLike[str]) -> None:
        """Add the totals to a history, in place of any for the same times and groups.

        With variables, the path is a folder, which gets a store for each, such as "t2m.db".
        """
        from tailscore._study.history import add_to_history

        with self._listening() as listener:
            add_to_history(self._suite, listener, Path(history_path))

    @contextlib.contextmanager
    def _listening(self) -> Iterator[Listener]:
        with spelling_options(as_keyword), short_errors():
            yield _WarningListener(repr(self))

    def _with_absolute_paths(self) -> Written:
        return with_paths(self._suite.written, Path(), os.path.abspath)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Study):
            return NotImplemented
        options, others = self._with_absolute_paths(), other._with_absolute_paths()
        # The order of the forecasts matters, since the last is the default reference.
        orders = ([*written.get("forecasts", ())] for written in (options, others))
        return _same(options, others) and _same(*orders)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Study is immutable; use its replace method")

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._suite.written,)

    def __repr__(self) -> str:
        options = self._suite.written.items()
        return f"Study({', '.join(f'{name}={_shown(value)}' for name, value in options)})"


class _WarningListener(Listener):
    """Gives warnings as Python does. Notes go to the logger "tailscore", at the level INFO."""

    def show_note(self, message: str) -> None:
        logging.getLogger("tailscore").info(message)

    def show_warning(self, message: str) -> None:
        warn(message, DataWarning if message in self.doubts else UserWarning)


def _same(one: Any, other: Any) -> bool:
    """Whether written options are equal. Data in memory is equal only to itself."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_same, one, other))
    return one is other or (not is_data(one) and not is_data(other) and one == other)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_shown(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return f"<{type(value).__name__}>" if is_data(value) else repr(value)
