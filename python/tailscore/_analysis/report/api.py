"""The public function `report`, and the page that it returns."""

import os
from collections.abc import Mapping

from tailscore._analysis.compare.ranking import Ranking
from tailscore._analysis.compare.result import Comparison
from tailscore._analysis.report.findings import CaseFindings
from tailscore._analysis.report.markup import tag
from tailscore._analysis.report.page import Provenance, page_text
from tailscore._base.atomic import replace_atomically
from tailscore._base.extras import require


class ReportPage(str):
    """The HTML of a report. A notebook shows it in a frame, which keeps its styles to itself."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        style = "width:100%;height:80vh;border:0;background:#fff"
        return tag("iframe", srcdoc=str(self), style=style, title="Report")

    def __repr__(self) -> str:
        return f"<a report: {len(self):,} characters of HTML>"


def report(
    result: Comparison | Ranking,
    path: str | os.PathLike[str] | None = None,
    *,
    title: str | None = None,
) -> str:
    """Make a report of a result: one HTML page that has no scripts and needs no network.

    A result holds no cases, so its report lacks the worst cases, the causes and the Murphy diagram.
    `Study.report` has those too. It needs the "plot" extra.

    Parameters
    ----------
    result
        A `Comparison` or a `Ranking`, from arrays, a study or a history.
    path
        Where to write the page, if anywhere.
    title
        A line to stand above the headline.

    Returns
    -------
    str
        The page, which a notebook shows.

    Examples
    --------
    >>> import numpy as np, tailscore as ts
    >>> errors = np.random.default_rng(0).normal(0, [[1], [2]], (2, 300))
    >>> result = ts.compare(ts.AbsoluteError(), {"new": errors[0], "old": errors[1]}, 0)
    >>> "new is the best overall." in ts.report(result)
    True
    """
    if not isinstance(result, Comparison | Ranking):
        raise TypeError(
            f"a report is of a Comparison or a Ranking, got {type(result).__name__}; make one "
            "with compare or rank"
        )
    return write_report(result, path, {}, Provenance(), title)


def write_report(
    result: Comparison | Ranking,
    path: str | os.PathLike[str] | None,
    found: Mapping[str, CaseFindings],
    made: Provenance,
    title: str | None = None,
) -> ReportPage:
    """Make the page, and write it if there is a `path`. See `page_text` for the rest."""
    require("matplotlib", "plot")
    page = page_text(result, found, made, None if title is None else str(title))
    if path is not None:
        with replace_atomically(os.fspath(path)) as temporary:
            temporary.write_text(page, encoding="utf-8", errors="backslashreplace")
    return ReportPage(page)
