"""The report's section "Why": the findings of `diagnose`, such as a system's bias in a region."""

from collections.abc import Iterator

from tailscore._analysis.diagnose.result import Diagnosis
from tailscore._analysis.report.markup import Markup, aside, bullets

_MOST_FINDINGS = 12


def why(diagnosis: Diagnosis | None) -> Iterator[Markup]:
    """Yield the findings as a list, with a note on their scope; or nothing without a diagnosis."""
    if diagnosis is None:
        return
    found = list(diagnosis._findings())
    if more := len(found[_MOST_FINDINGS:]):
        found[_MOST_FINDINGS:] = [f"… and {more:,} more, in the table of causes."]
    yield from bullets(found)
    yield aside(
        diagnosis._scope(bool(found)),
        "Post-processing can mend a bias or a wrong spread, but not a lack of information.",
    )
