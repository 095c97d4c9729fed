"""The public class `History`, which keeps totals of scores in a file and compares systems on them.

The object holds only a path and a score. Each method opens the file for one transaction.
"""

import contextlib
import os
from pathlib import Path
from typing import Any

from tailscore._analysis.compare.ranking import Ranking
from tailscore._analysis.compare.result import Comparison
from tailscore._analysis.history import adding, description, folder, labels, window
from tailscore._analysis.history.contents import contents_of
from tailscore._analysis.history.plotting import plot_history
from tailscore._analysis.history.scoring import scored
from tailscore._analysis.history.store import NoHistory, reading, writing
from tailscore._analysis.inference.joint import as_joint_method
from tailscore._analysis.inference.methods import as_method
from tailscore._base.checks import as_choice
from tailscore._scoring.groups.labels import plain
from tailscore._scoring.scores.base import Score, check_score
from tailscore._scoring.scores.blanks import has_blanks


class History:
    """Totals for each time, group, system and region, in a file that grows day by day.

    It answers as `compare` and `rank` would on all the cases, without reading them again. Threads
    and processes may share the file, and the object pickles.

    Parameters
    ----------
    path
        An SQLite file, which the first `add` makes. The folder that a `Study` with variables adds
        to can be given too, with no score, to compare or rank all its variables.
    score
        Needed for the first `add`, and checked against the file's after that. Thresholds that vary
        along dates, or come from `Pairing.lookup`, are not stored or checked: give the score that
        has them for each `add`.

    Examples
    --------
    >>> import tempfile, tailscore as ts
    >>> folder = tempfile.TemporaryDirectory()
    >>> history = ts.History(f"{folder.name}/rain.db", ts.AbsoluteError())
    >>> history.add({"new": [1, 2], "old": [3, 5]}, [1, 1], time="2026-01-30")
    >>> history.add({"new": [4, 2], "old": [2, 2]}, [2, 2], time="2026-01-31")
    >>> history.compare().to_records()[0]["difference"]
    -0.75
    >>> history.compare(start="2026-01-31").to_records()[0]["difference"]
    1.0
    >>> folder.cleanup()
    """

    def __init__(self, path: str | os.PathLike[str], score: Score | None = None) -> None:
        self._path = Path(path).absolute()
        if score is None:
            # The stores of a folder have a score each, and `add` refuses a folder.
            with reading(next(iter(folder.stores_in(self._path).values()))) as store:
                self._score, self._description = description.score_of(store), store.about.score
            return
        check_score(score)
        self._score, self._description = score, description.described(score)
        with contextlib.suppress(NoHistory), reading(self._path) as store:
            description.check_same(store, self._description)

    def __repr__(self) -> str:
        return f"History({str(self._path)!r}, {self._score!r})"

    def add(
        self, systems: Any, obs: Any, *, time: Any, by: Any = None, weights: Any = None
    ) -> None:
        """Score some cases and keep their totals, in one transaction.

        They replace whatever was added before for the same time and group, with a warning if that
        had more cases or other systems. A system with no case at a time and group is absent there.

        Parameters
        ----------
        systems, obs, weights
            As for `tailscore.compare`.
        time
            One date or time for all the cases, or any form that `tailscore.compare` takes, so long
            as it has labels. Write any other single label as a list of one.
        by
            As for `tailscore.compare`, with the same names in every `add`. In a mapping, a list of
            one label is for all the cases.
        """
        if has_blanks(self._score):
            raise ValueError(
                f"the thresholds of {self._path} come with the cases, so to add to it, open it "
                "with the score that has them"
            )
        addition = scored(self._score, systems, obs, weights, time, by)
        contents = contents_of(systems, obs, by, addition.by)
        with writing(self._path) as store:
            adding.add(store, self._description, addition, contents)

    def compare(
        self,
        *,
        systems: Any = None,
        start: Any = None,
        end: Any = None,
        by: Any = ...,
        reference: str | None = None,
        method: str = "ewc-skew",
        lag: int | None = None,
        level: float = 0.95,
        seed: Any = None,
        draws: int | None = None,
        adjust: str | None = None,
        margin: float | None = None,
        independent: str | None = None,
    ) -> Comparison:
        """Compare systems, at the times and groups at which they were all added together.

        Parameters
        ----------
        systems
            Their names. By default all that have cases from `start` to `end`, oldest first.
        start, end
            The first and the last time. A day, or a month such as "2026-02", is included whole.
            Times that had a zone are kept in UTC, so give a local bound its zone too.
        by
            Some of the stored names, or None to pool all groups. By default all of them.
        reference, method, lag, level, seed, draws, adjust, margin
            As for `tailscore.compare`. If you ask every day, use the method "sequential".
        independent
            One of the stored names, whose series are then taken as independent in place of the
            times. It is left out of the groups.
        """
        options = as_method(method, lag, level, seed, draws, adjust, margin).across_series(
            independent
        )

        def compared(path: Path) -> Comparison:
            chosen_times = window.read(path, systems, start, end, by, together=True)
            return chosen_times.compared(options, reference, independent)

        return folder.answer_each(self._path, compared)

    def rank(
        self,
        *,
        systems: Any = None,
        start: Any = None,
        end: Any = None,
        by: Any = ...,
        cases: str = "common",
        level: float = 0.95,
        seed: Any = None,
        independent: str | None = None,
    ) -> Ranking:
        """Rank systems, as `tailscore.rank` does. The other options are those of `compare`.

        With ``cases="pairwise"``, each pair meets wherever the two were added together.
        """
        common = as_choice("cases", cases, "common", "pairwise") == "common"
        method = as_joint_method(level, seed)

        def ranked(path: Path) -> Ranking:
            chosen_times = window.read(path, systems, start, end, by, together=common)
            return chosen_times.ranked(method, common, independent)

        return folder.answer_each(self._path, ranked)

    def plot(
        self,
        *,
        systems: Any = None,
        start: Any = None,
        end: Any = None,
        reference: str | None = None,
        level: float = 0.95,
        ax: Any = None,
    ) -> Any:
        """Draw how each difference from the reference built up, and return the axes.

        There is a panel for the total and for each region, with all groups pooled; `ax` gives axes
        for each. Where a band leaves out 0, the method "sequential" had a verdict at that time.
        The other options are those of `compare`.
        """
        method = as_method("sequential", None, level, None, None)
        pooled = window.read(self._path, systems, start, end, None, together=True).pooled()
        if pooled.by:
            raise ValueError(
                "this plot pools all the groups, but the history's areas may overlap. Plot the "
                "result of compare instead"
            )
        return plot_history(pooled, method, reference, ax)

    @property
    def systems(self) -> tuple[str, ...]:
        """The names of the systems that have cases, in the order in which they joined."""
        names: dict[str, Any] = {}
        for path in folder.stores_in(self._path).values():
            with contextlib.suppress(NoHistory), reading(path) as store:
                names |= dict.fromkeys(store.spans())
        return tuple(names)

    @property
    def times(self) -> tuple[Any, ...]:
        """The times that have cases, in order."""
        all_times: set[Any] = set()
        for path in folder.stores_in(self._path).values():
            with contextlib.suppress(NoHistory), reading(path) as store:
                kind, times = store.about.time, store.times()
                with store.decoding():
                    all_times.update(plain(labels.restored(kind, times)) if times else ())
        return tuple(sorted(all_times))
